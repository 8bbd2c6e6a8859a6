"""What a long book costs beside a short one, and a table with gaps beside a full one. The data are simulated."""

import functools
import warnings

import numpy as np
import pandas as pd

import bayescop as bc
from benchmarks._common import show, side_by_side

warnings.simplefilter("ignore", bc.BayescopWarning)
STOCKS, CURVE = [f"s{k}" for k in range(25)], {2: "y2", 5: "y5", 10: "y10", 30: "y30"}
FACTORS = [*STOCKS, "eur", *CURVE.values()]
rng = np.random.default_rng(1)


def holding(k):
    make = bc.Linear if k % 7 == 0 else functools.partial(bc.Stock, change="simple")
    return make(FACTORS[k % 30], rng.normal(50, 60))


def option(k):
    terms = rng.uniform(80, 120), rng.uniform(0.1, 2), rng.uniform(0.15, 0.4), rng.normal(0, 1)
    return bc.Option(FACTORS[k % 30], ("put", "call")[k // 30 % 2], 100, *terms, change="simple")


def bond(k):
    return bc.Bond(CURVE, 4.0, rng.uniform(10, 100), rng.uniform(1, 6), rng.uniform(0.5, 30), unit=0.01)


def mixed(k):
    """One in ten is an option, one a bond and one a foreign stock."""
    special = {0: option, 1: bond, 2: lambda k: bc.Foreign(bc.Stock(STOCKS[k % 25], 50), "eur")}
    return special.get((k + k // 30) % 10, holding)(k)


margin = bc.margins.StudentT(0, 0.01, 4)
truth = bc.Model(dict.fromkeys(FACTORS, margin), bc.copulas.StudentT(0.3, 6))
model = bc.Model(bc.margins.StudentT(), bc.copulas.StudentT(bc.copulas.Equicorrelation()))
fit = model.fit(truth.sample(300, seed=1), seed=1, draws=50, progress=False)
for name, make in {
    "stocks and exposures": holding,
    "a mixed book": mixed,
    "distinct options": option,
}.items():
    books = [bc.Portfolio({f"p{k}": make(k) for k in range(size)}) for size in (30, 1000)]
    short, long = side_by_side(*(functools.partial(fit.risk, book, seed=1) for book in books), repeats=1)
    show(f"1,000 positions over 30: {name}", long / short, f"{long:.1f} s against {short:.1f} s", most=3)

x = pd.DataFrame(truth.sample(1000, seed=2)).iloc[:, :10]
late, scattered = x.copy(), x.copy()
for k in range(1, 10):
    late.iloc[: 50 * k, k] = np.nan
    scattered.iloc[k::40, k] = np.nan
for name, copula in {"t": bc.copulas.StudentT(), "Gumbel": bc.copulas.Gumbel()}.items():
    fitted = functools.partial(
        bc.Model(bc.margins.StudentT(), copula).fit, seed=1, draws=500, missing="integrate", progress=False
    )
    full, *others = side_by_side(
        *(functools.partial(fitted, rows) for rows in (x, late, scattered)), repeats=1
    )
    for kind, time in zip(("late listings", "holidays"), others, strict=True):
        show(f"ten patterns of {kind}, {name}", time / full, f"{time:.1f} s against {full:.1f} s", most=2)
