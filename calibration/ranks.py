"""Simulation-based calibration: for data simulated from the prior, the truth's rank among the draws is uniform."""

import numpy as np
import pandas as pd
from scipy import stats

import bayescop as bc
from bayescop.core.family import family
from bayescop.inference.labels import ordered
from bayescop.inference.space import Space
from bayescop.law import Draws, Law

COUNT, ROWS, DRAWS, BINS = 200, 200, 99, 10


@family
class WrongGumbel(bc.copulas.Gumbel):
    """Samples as the Gumbel copula does, but has its density the other way up."""

    def logpdf_at_logits(self, v, d):
        return super().logpdf_at_logits(-v, d)


@family
class KnownStart(bc.margins.GARCH):
    """Is simulated and fitted from one variance before the first row, 1. A usual fit has to guess it from the data."""

    def _opening(self, x):
        return np.array([1.0, -1.0])

    def _long_run_state(self):
        return (self.omega + self.alpha + self.beta,)


SKEW_T = bc.margins.SkewT(
    bc.Prior("Normal", mu=0, sigma=1),
    bc.Prior("LogNormal", mu=0, sigma=0.5),
    bc.Prior("Normal", mu=0, sigma=1),
    bc.Prior("Gamma", alpha=2, beta=0.3, shift=1.5),
)
RHO = bc.Prior("LKJCorr", eta=2)
THETA = bc.Prior("Gamma", alpha=2, beta=2, shift=1)


def beta(alpha, beta):
    return bc.Prior("Beta", alpha=alpha, beta=beta)


NORMAL = bc.margins.Normal(0, bc.Prior("LogNormal", mu=0, sigma=0.5))
GARCH = KnownStart(
    0,
    bc.Prior("LogNormal", mu=-2, sigma=0.5),
    beta(4, 30),
    beta(30, 15),
    0,
    bc.Prior("Gamma", alpha=4, beta=0.8, shift=3),
)
STATES = [
    bc.copulas.Gaussian(bc.Prior("Uniform", lower=low, upper=high))
    for low, high in ((-0.4, 0.3), (0.5, 0.95))
]
CASES = {
    "t": lambda: Law((SKEW_T,) * 2, bc.copulas.StudentT(RHO, bc.Prior("Gamma", alpha=2, beta=0.2, shift=2))),
    "gumbel": lambda: Law((SKEW_T,) * 2, bc.copulas.Gumbel(THETA)),
    "mixture": lambda: Law((SKEW_T,) * 2, bc.copulas.Mixture([bc.copulas.Gaussian(RHO)] * 2)),
    "gpd": lambda: Law(
        (bc.margins.GPD(bc.Prior("LogNormal", mu=0, sigma=1), bc.Prior("Uniform", lower=-0.4, upper=0.8)),),
        bc.copulas.Independence(),
    ),
    "wrong-density": lambda: Law((SKEW_T,) * 2, WrongGumbel(THETA)),
    "garch": lambda: Law((GARCH,), bc.copulas.Independence()),
    "dcc": lambda: Law((NORMAL,) * 2, bc.copulas.Gaussian(bc.copulas.DCC(beta(3, 30), beta(12, 2), RHO))),
    "switching": lambda: Law((NORMAL,) * 2, bc.copulas.Switching(STATES, beta(20, 1.5))),
}
CASES["t-short-moves"] = CASES["t"]


def quantities(draws):
    """One row a draw: every parameter, and the VaR and ES of a book that is short every factor."""
    posterior = bc.Posterior(draws, ())
    book = {name: bc.Linear(name, -1) for name in draws.factors}
    risk = posterior.risk(book, 0.99, 0.975, seed=0, workers=1)
    table = pd.DataFrame(posterior._variables.matrix(draws.values), columns=posterior._variables.labels())
    return table.assign(**{"VaR 99%": risk.var.to_numpy().ravel(), "ES 97.5%": risk.es.to_numpy().ravel()})


def replicate(case, seed):
    law, rng = CASES[case](), np.random.default_rng([seed, list(CASES).index(case)])
    factors = tuple("ab"[: len(law.margins)])
    # These priors do not depend on the data, so any table serves to draw from them.
    rising = np.sort(rng.random((len(factors), ROWS)), axis=1)
    values = ordered(law, Space(law, rising).draw(rng, 1), rising)
    truth = Draws(law, factors, values).at(0)
    data = pd.DataFrame(truth.history(ROWS, rng).T, columns=factors)
    x = data.to_numpy().T
    states = truth.states(truth.observed(x)[0], ROWS) if truth.copula.conditional_on_past else {}
    truth = Draws(
        law if states else law.after(x), factors, values | {k: np.array([v]) for k, v in states.items()}
    )
    nuts = {} if case.endswith("short-moves") else {"tune": 150, "target_accept": 0.8}
    model = bc.Model(law.margins, law.copula)
    fit = model.fit(data, seed=seed, chains=2, draws=200, workers=1, progress=False, **nuts)
    below = quantities(fit.draws.thinned(DRAWS)) < quantities(truth).iloc[0]
    return {"divergences": fit.divergences, "ranks": {name: int(rank) for name, rank in below.sum().items()}}


def judge(case, results):
    """A chi-square test of each quantity's ranks in ten bins, at 5% for the whole case."""
    ranks = pd.DataFrame([result["ranks"] for result in results])
    counts = ranks.apply(lambda column: np.bincount(column * BINS // (DRAWS + 1), minlength=BINS)).T
    table = counts.assign(p=stats.chisquare(counts, axis=1).pvalue)
    return table, (table["p"].min() > 0.05 / len(table)) == (case != "wrong-density")
