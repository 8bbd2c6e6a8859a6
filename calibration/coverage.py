"""With default priors, at the published stock and bond parameters: how often does the 90% band hold the truth?"""

import numpy as np
import pandas as pd

import bayescop as bc
from bayescop.study.portfolio.demo import BOOK, TRUTH

COUNT = 300
CASES = {"coverage-250": 250, "coverage-1227": 1227}
MODEL = bc.Model(bc.margins.SkewT(), bc.copulas.StudentT())


def covered(risk, true):
    table, exact = risk.unmarked_summary(0.9), true.unmarked_summary(0.9)["predictive"]
    result = {}
    for label in table.index:
        low, high = table.loc[label, ["lower", "upper"]]
        result[f"band covers {label}"] = bool(low <= exact[label] <= high)
        result[f"band is below {label}"] = bool(high < exact[label])
        result[f"predictive over true {label}"] = table.loc[label, "predictive"] / exact[label]
    return result


def replicate(case, seed):
    data = TRUTH.sample(CASES[case], np.random.default_rng([seed, CASES[case]]))
    fit = MODEL.fit(data, seed=seed, chains=2, tune=150, draws=300, workers=1, progress=False)
    risk, true = fit.risk(BOOK, workers=1), TRUTH.risk(BOOK, workers=1)
    plug_in = MODEL.mle(data, method="joint").model.risk(BOOK, 0.99, workers=1).var.item()
    chances = true.engine.exceedance(BOOK, np.array([risk.figures.predictive[0, 0], plug_in]))[0]
    return covered(risk, true) | {
        "divergences": fit.divergences,
        "chance beyond predictive VaR 99%": chances[0],
        "chance beyond plug-in VaR 99%": chances[1],
    }


def judge(case, results):
    """Percentages with their standard errors. Coverage should be 87 to 93%, give or take two of those."""
    found = 100 * pd.DataFrame(results).drop(columns="divergences").astype(float)
    table = pd.DataFrame({"percent": found.mean(), "se": found.sem()})
    covers = table.filter(like="covers", axis=0)
    return table, bool(((covers["percent"] - 90).abs() <= 3 + 2 * covers["se"]).all())
