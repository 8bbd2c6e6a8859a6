"""How optimistic a vine's band and leave-one-out score are, if its own data chose it."""

import numpy as np
import pandas as pd
from scipy import special

import bayescop as bc
from bayescop.comparison import scores
from bayescop.copulas import Frank, Gumbel, StudentT, Vine
from bayescop.core import psis
from bayescop.core.scheduling import quietly

COUNT, ROWS, FRESH = 40, 500, 20_000
MARGIN = bc.margins.StudentT(0, 1, 4)
#: As among stocks: strong t pairs in the first tree, and ever weaker dependence after it.
PAIRS = [
    *(StudentT(rho, nu) for rho, nu in [(0.7, 4), (0.6, 6), (0.65, 5), (0.55, 8), (0.6, 5)]),
    *[Frank(1.8), Gumbel(1.2).flip(), StudentT(0.3, 8), Frank(1.5)],
    *[Frank(1.0), Gumbel(1.1).flip(), Frank(0.8)],
    *[Frank(0.6), Gumbel(1.05).flip(), Frank(0.4)],
]
TRUTH = bc.Model([MARGIN] * 6, Vine.d_vine(range(6), PAIRS))
BOOK = {str(j): bc.Linear(str(j), 1) for j in range(6)}
CASES = {
    "vine-given": bc.Model(
        MARGIN, TRUTH.copula.with_values({x.path: None for x in TRUTH.copula.all_parameters()})
    ),
    "vine-chosen": bc.Model(MARGIN, Vine()),
    "vine-chosen-with-margins": bc.Model(bc.margins.StudentT(), Vine()),
}


def replicate(case, seed):
    rng = np.random.default_rng([seed, ROWS])
    with quietly():
        fit = CASES[case].fit(TRUTH.sample(ROWS, rng), seed=seed, workers=1, progress=False)
    few = bc.Posterior(fit.draws.thinned(128), ())
    band = few.risk(BOOK, var=0.99, seed=seed, paths=4096, workers=1).summary().iloc[0]
    true = TRUTH.risk(BOOK, var=0.99, seed=0, paths=1 << 18, workers=1).var.item()
    # Scores are taken against the truth's on the same rows, which removes most of their noise.
    law, fresh = TRUTH.draws.law, TRUTH.sample(FRESH, rng).to_numpy().T
    forecast = special.logsumexp([few.draws.at(k).logpdf(fresh) for k in range(0, 128, 16)], axis=0) - np.log(
        8
    )
    due = law.logpdf(fit.observations.x).sum() + ROWS * np.mean(forecast - law.logpdf(fresh))
    return {
        "divergences": fit.divergences,
        "band covers VaR 99%, in percent": 100 * bool(band["lower"] <= true <= band["upper"]),
        "band is below it, in percent": 100 * bool(band["upper"] < true),
        "error of the predictive VaR, in percent": 100 * (band["predictive"] / true - 1),
        "half the band's width, in percent": 50 * (band["upper"] - band["lower"]) / true,
        "optimism of the plain score": psis.leave_one_out(fit.log_likelihood).elpd.sum() - due,
        "optimism of the corrected score": scores.leave_one_out(fit).elpd.sum() - due,
    }


def judge(case, results):
    """The corrected score must not flatter. The coverage is reported: nothing corrects it."""
    found = pd.DataFrame(results).drop(columns="divergences")
    table = pd.DataFrame({"mean": found.mean(), "se": found.sem()})
    left = table.loc["optimism of the corrected score"]
    return table, bool(left["mean"] < 2 + 2 * left["se"])
