"""Predictive scenarios handed to skfolio for the portfolio of least CVaR. Needs `pip install 'bayescop[examples]'`."""

import pandas as pd
from skfolio import RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.optimization import MeanRisk

import bayescop as bc

prices = load_sp500_dataset().loc["2016":"2018", ["AAPL", "JPM", "KO", "XOM"]]
fit = bc.Model(bc.margins.StudentT(), bc.copulas.StudentT()).fit(bc.changes(prices, "simple"), seed=1)

# Each row comes from its own posterior draw, so the optimiser sees the doubt about the parameters too.
scenarios = pd.DataFrame(fit.sample(10_000, seed=1))
optimiser = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=0.975).fit(scenarios)
best = pd.Series(optimiser.weights_, scenarios.columns)
print(best.round(3))

# An optimiser flatters its own scenarios, so the portfolios are judged on new ones.
for name, weights in {"least CVaR": best, "equal weights": dict.fromkeys(best.index, 0.25)}.items():
    risk = fit.risk(bc.Portfolio.from_weights(weights, value=100), es=0.975, paths=1024, seed=2)
    print(name, risk.summary().loc["ES 97.5%", ["lower", "predictive", "upper"]].round(2).to_dict())
