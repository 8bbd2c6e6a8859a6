"""How often do a fit's own rows refute its figures: when the model is true, and when it is wrong in a usual way?"""

from typing import NamedTuple

import numpy as np
import pandas as pd

import bayescop as bc
from bayescop.copulas import Clayton, Equicorrelation, Gaussian, Gumbel
from bayescop.margins import GJR, GPD, LogNormal, Normal, Pareto, SkewT, StudentT, Truncated
from bayescop.study.portfolio.demo import BOOK, ROWS, TRUTH

COUNT = 100
MARKET, INSURANCE = (0.99, 0.975), (0.995, 0.99)
T4, FIVE = StudentT(0, 0.01, 4), "abcde"
LONG, BASKET = bc.Linear("x", 1), {name: bc.Linear(name, 1) for name in FIVE}


class Case(NamedTuple):
    """`fault` is what the warning should name, if the model is wrong. Losses beyond `limit` are censored."""

    truth: bc.Model
    model: bc.Model
    rows: int
    book: object
    levels: tuple
    fault: str = ""
    limit: float | None = None


def one(margin):
    return bc.Model({"x": margin})


CASES = {
    "true-market": Case(TRUTH, bc.Model(SkewT(), bc.copulas.StudentT()), ROWS, BOOK, MARKET),
    "true-one-year": Case(one(T4), one(SkewT()), 250, LONG, MARKET),
    "true-garch": Case(one(GJR(0, 2e-6, 0.02, 0.14, 0.9, -0.5, 8)), one(GJR()), 1000, LONG, MARKET),
    "true-losses": Case(one(LogNormal(0, 1)), one(LogNormal()), 2000, bc.Line("x"), INSURANCE),
    "true-censored": Case(one(GPD(1, 0.4)), one(GPD()), 2000, bc.Line("x"), INSURANCE, limit=12.0),
    "true-treaty": Case(
        bc.Model(dict.fromkeys("xy", GPD(1, 0.4)), Gumbel(1.5)),
        bc.Model(GPD(), Gumbel()),
        1000,
        bc.StopLoss(["x", "y"], 20, 30),
        INSURANCE,
    ),
    "normal-on-heavy-tails": Case(one(T4), one(Normal()), ROWS, LONG, MARKET, "margin"),
    "missing-tail-dependence": Case(
        bc.Model(dict.fromkeys(FIVE, Normal(0, 1)), Clayton(1.0)),
        bc.Model(Normal(), Gaussian(Equicorrelation())),
        2000,
        BASKET,
        MARKET,
        "copula",
    ),
    "lognormal-on-pareto": Case(
        one(Pareto(2.0, 2.0)), one(LogNormal()), 1000, bc.Line("x"), INSURANCE, "margin"
    ),
    "lognormal-above-a-floor": Case(
        one(Truncated(Pareto(0.01, 2.0), 1.0)), one(LogNormal()), 500, bc.Line("x"), INSURANCE, "margin"
    ),
}


def replicate(name, seed):
    case = CASES[name]
    x, censored = case.truth.simulate(case.rows, np.random.default_rng([seed, case.rows])), None
    if case.limit is not None:
        x, censored = x.clip(upper=case.limit), {"x": x["x"] > case.limit}
    short = {"chains": 1, "tune": 150, "draws": 100, "workers": 1, "progress": False}
    fit = case.model.fit(x, seed=seed, censored=censored, **short)
    risk = fit.risk(case.book, *case.levels, seed=seed, paths=1024, workers=1)
    result = {"divergences": fit.divergences, "refuted": risk.refuted}
    if case.fault:
        result[f"and the {case.fault} blamed"] = risk.refuted and f"The {case.fault}" in risk.notes[0]
    return result


def judge(name, results):
    """Percentages with their standard errors. At most 3% of true models may be refuted; power has no target."""
    found = 100 * pd.DataFrame(results).drop(columns="divergences").astype(float)
    table = pd.DataFrame({"percent": found.mean(), "se": found.sem()})
    return table, bool(CASES[name].fault or found["refuted"].mean() <= 3)
