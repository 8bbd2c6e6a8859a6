"""Three markets in 2018 share a prior for the weight of their tails. Needs `pip install 'bayescop[examples]'`."""

import pymc as pm
from arch.data import nasdaq, sp500, wti

import bayescop as bc

prices = {
    "sp500": sp500.load()["Adj Close"],
    "nasdaq": nasdaq.load()["Adj Close"],
    "oil": wti.load()["DCOILWTICO"],
}
moves = {name: bc.changes(x.loc["2018"].dropna().to_frame(name), "log") for name, x in prices.items()}

with pm.Model(coords={"market": list(moves)}):
    typical, spread = pm.Normal("typical", 1.2, 0.6), pm.HalfNormal("spread", 0.4)
    nu = 1 + pm.math.exp(typical + spread * pm.Normal("own", dims="market"))
    models = {name: bc.Model(bc.margins.StudentT(mu=0, nu=nu[k])) for k, name in enumerate(moves)}
    for name, model in models.items():
        model.to_pymc(moves[name], name=name)
    trace = pm.sample(1000, tune=700, chains=2, cores=1, target_accept=0.95, random_seed=1)

for name, model in models.items():
    print(name, model.posterior(trace, name=name).risk(bc.Stock(name, 100), var=0.99), sep="\n")
