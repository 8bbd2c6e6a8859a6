"""Coverage at truths that played no part in the choice of the default priors, by the default sampler."""

import numpy as np

import bayescop as bc
from bayescop.copulas import Gaussian, StudentT
from bayescop.margins import GJR, Normal, SkewT
from calibration import coverage
from calibration.coverage import MODEL, covered

COUNT = 200
_LOADINGS = np.linspace(0.45, 0.8, 10)
_CORRELATIONS = np.outer(_LOADINGS, _LOADINGS) + np.diag(1 - _LOADINGS**2)
#: The true margins and copula, the rows, and the model that is fitted.
CASES = {
    "light-tails": ([Normal(0, 1)] * 2, Gaussian(0.5), 250, MODEL),
    "light-tails-1227": ([Normal(0, 1)] * 2, Gaussian(0.5), 1227, MODEL),
    "index-near-2": ([SkewT(0, 1, -0.2, 2.1), SkewT(0, 1, 0.1, 2.1)], StudentT(0.4, 4.0), 250, MODEL),
    "ten-columns": (
        [SkewT(0, 1, -0.2, 3 + k / 3) for k in range(10)],
        StudentT(_CORRELATIONS, 6.0),
        500,
        MODEL,
    ),
    "gjr": (
        [GJR(0.03, 0.03, 0.02, 0.14, 0.88, -0.5, 7.0), GJR(0, 0.02, 0.05, 0.06, 0.92, 0.2, 6.0)],
        StudentT(0.3, 6.0),
        1000,
        bc.Model(GJR(), StudentT()),
    ),
}


def replicate(case, seed):
    margins, copula, rows, model = CASES[case]
    named = {f"x{k}": margin for k, margin in enumerate(margins)}
    data = bc.Model(named, copula).simulate(rows, np.random.default_rng([seed, rows, len(case)]))
    # Under GJR, the truth is that of the day after these rows.
    truth = bc.Model({name: x.given_data(data[name].to_numpy()) for name, x in named.items()}, copula)
    book = {name: bc.Linear(name, 1) for name in named}
    fit = model.fit(data, seed=seed, chains=2, draws=200, workers=1, progress=False)
    true = truth.risk(book, seed=1, workers=1, paths=1 << 17)
    return {"divergences": fit.divergences} | covered(fit.risk(book, seed=seed, workers=1), true)


def judge(case, results):
    """Normal tails lie at the edge of the family, so there the band is only asked not to err low."""
    table, as_expected = coverage.judge(case, results)
    if case.startswith("light"):
        as_expected = bool((table.filter(like="below", axis=0)["percent"] < 8).all())
    return table, as_expected
