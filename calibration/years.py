"""From five simulated years of claims, with default priors: how often does the 90% band hold a year's true VaR?"""

import warnings

import numpy as np
import pandas as pd

import bayescop as bc
from bayescop.counts import NegativeBinomial, Poisson
from bayescop.margins import GPD, LogNormal
from calibration.coverage import judge

__all__ = ["CASES", "COUNT", "judge", "replicate"]

COUNT = 200
#: The true margin and law of counts.
CASES = {
    "year-lognormal": (LogNormal(0, 1.5), Poisson(100)),
    "year-gpd": (GPD(1, 0.4), NegativeBinomial(100, 25)),
}
_SHORT = {"chains": 2, "tune": 150, "draws": 300, "workers": 1, "progress": False}


def replicate(case, seed):
    (margin, events), rng = CASES[case], np.random.default_rng([seed, 995])
    dispersion = getattr(events, "dispersion", 1e12)
    counts = rng.poisson(rng.gamma(dispersion, events.mean / dispersion, 5))
    claims, asked = pd.DataFrame({"a": margin.sample(counts.sum(), rng)}), {"var": 0.995, "workers": 1}
    with warnings.catch_warnings(action="ignore", category=bc.BayescopWarning):
        true = bc.Model({"a": margin}).risk(bc.Line("a"), events=events, **asked).var.item()
        fit = bc.Model(type(margin)()).fit(claims, seed=seed, **_SHORT)
        counted = type(events)().fit(counts, seed=seed, **_SHORT)
        low, high = (
            fit.risk(bc.Line("a"), events=counted, **asked).unmarked_summary(0.9).iloc[0][["lower", "upper"]]
        )
    return {
        "divergences": fit.divergences + counted.diagnostics.divergences,
        "band covers VaR 99.5%": bool(low <= true <= high),
        "band is below VaR 99.5%": bool(high < true),
    }
