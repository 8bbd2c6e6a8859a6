"""How often does the two-Gaussian mixture converge under default settings, on data that may not need it?"""

import numpy as np
import pandas as pd

import bayescop as bc
from bayescop.study.portfolio.demo import TRUTH

COUNT = 60
CASES = {"mixture-defaults": bc.Model(bc.margins.SkewT(), bc.copulas.from_name("gaussian_mixture"))}
COPULAS = [bc.copulas.Gaussian(0.47), TRUTH.copula, bc.copulas.Clayton(1.0)]


def replicate(case, seed):
    rows = (250, 1227)[seed % 2]
    data = bc.Model(TRUTH.margins, COPULAS[seed % 3]).sample(rows, np.random.default_rng([seed, 11]))
    fit = CASES[case].fit(data, seed=seed, workers=1, progress=False)
    by_nuts = bool(fit.sampler_stats["tree_depth"].any())
    return {"divergences": fit.divergences, "converged": fit.converged, "needed NUTS": by_nuts}


def judge(case, results):
    shares = pd.DataFrame(results).drop(columns="divergences").mean()
    return (100 * shares).to_frame("percent"), bool(shares["converged"] > 0.97)
