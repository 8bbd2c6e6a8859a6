"""`bc.Joint` in a PyMC model of your own, where the dependence rises with a covariate. The data are simulated."""

import numpy as np
import pymc as pm

import bayescop as bc

rng = np.random.default_rng(1)
fear, margin = rng.standard_normal(300), bc.margins.Laplace(0, 1)
data = margin.ppf(np.vstack([bc.copulas.Clayton(np.exp(0.3 + 0.8 * x)).sample(1, rng) for x in fear]))

with pm.Model():
    level, slope = pm.Normal("level", 0, 1), pm.Normal("slope", 0, 1)
    copula = bc.copulas.Clayton(theta=pm.math.exp(level + slope * fear))
    bc.Joint("x", margins=[margin, margin], copula=copula, observed=data)
    trace = pm.sample(500, tune=500, chains=2, cores=1, random_seed=1)

for name, true in {"level": 0.3, "slope": 0.8}.items():
    draws = trace["posterior"][name]
    print(f"{name}: {float(draws.mean()):.2f} ± {float(draws.std()):.2f}; the true value is {true}")
