"""A year's total under 1,000 posterior draws, beside plain NumPy's 100,000 years under one. The data are simulated."""

import functools
import warnings

import numpy as np
import pandas as pd

import bayescop as bc
from bayescop.counts import Poisson
from bayescop.margins import GPD, LogNormal, ZeroInflated
from benchmarks._common import peak_megabytes, show, side_by_side

warnings.simplefilter("ignore", bc.BayescopWarning)
YEARS, CLAIMS = 100_000, 200


def plain():
    rng = np.random.default_rng(1)
    counts = rng.poisson(CLAIMS, YEARS)
    totals = np.add.reduceat(rng.lognormal(0, 1.5, counts.sum()), np.cumsum(counts) - counts)
    return np.quantile(totals, 0.995)


def year_of(truth, model, book):
    fit = model.fit(pd.DataFrame(truth.sample(1000, seed=1)), seed=1, chains=2, draws=500, progress=False)
    events = Poisson().fit([190, 205, 212, 198, 195], seed=1)
    return functools.partial(fit.risk, book, var=0.995, es=[], events=events, seed=1)


one = year_of(bc.Model({"a": LogNormal(0, 1.5)}), bc.Model(LogNormal()), bc.Line("a"))
lines = {
    "a": ZeroInflated(LogNormal(0, 1.5), 0.1),
    "b": ZeroInflated(GPD(1, 0.4), 0.3),
    "c": ZeroInflated(LogNormal(-1, 1.2), 0.7),
}
free = {name: ZeroInflated(type(margin.base)()) for name, margin in lines.items()}
treaties = {
    "a": bc.ExcessOfLoss("a", 20, 80, reinstatements=2, premium=10),
    "b": bc.QuotaShare("b", 0.3),
    "c": bc.ExcessOfLoss("c", 5, 20, aggregate_deductible=10),
}
three = year_of(
    bc.Model(lines, bc.copulas.Gumbel(1.5), floor=0), bc.Model(free, bc.copulas.Gumbel()), treaties
)

numpy, first, second = side_by_side(plain, one, three, repeats=1)
show("one line, over NumPy", first / numpy, f"{first:.2f} s against {numpy:.2f} s", most=3)
show("three lines with treaties, over NumPy", second / numpy, f"{second:.1f} s", most=20)
found = three().summary().iloc[0]
show("its mc_error, in percent", 100 * found["mc_error"] / found["predictive"], "", most=1)

fixed = functools.partial(bc.Model(lines, bc.copulas.Gumbel(1.5)).risk, treaties, seed=1, workers=1)
few, many = (peak_megabytes(functools.partial(fixed, events=Poisson(n))) for n in (CLAIMS, 10 * CLAIMS))
show("memory for ten times the claims", many / few, f"{many:.0f} MB against {few:.0f} MB", most=1.5)
