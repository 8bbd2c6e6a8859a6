"""Loan books: the published quantiles against drawing every loan, and ten times the loans."""

import functools
import math
import resource

import numpy as np
import pandas as pd

import bayescop as bc
from benchmarks._common import ROOT, show, side_by_side, ten_times

EQUAL = bc.credit.LoanBook(np.full(10_000, 0.005), 1, 1)
PATHS, TIMED = 100_000, 5_000


def uniforms():
    """A twentieth of the paths, in blocks that fit the cache."""
    rng, block = np.random.default_rng(1), np.empty((10, 10_000))
    for _ in range(TIMED // len(block)):
        rng.random(out=block)


def unequal(loans, copula):
    rng = np.random.default_rng(1)
    p, exposure = np.exp(rng.uniform(math.log(1e-4), math.log(0.2), loans)), rng.lognormal(0, 1.5, loans)
    book = bc.credit.LoanBook(p, exposure, rng.uniform(0.2, 0.6, loans), group=rng.integers(12, size=loans))
    return book.risk(copula, var=0.999, es=0.99).contributions()


cases, misses = [], []
for (name, rho), rows in pd.read_csv(ROOT / "tests/reference/loan_book.csv").groupby(["copula", "rho"]):
    copula = bc.copulas.from_name(
        name, tau=2 / math.pi * math.asin(rho), **({"nu": 10} if name == "t" else {})
    )
    cases.append(functools.partial(EQUAL.risk, copula, var=list(rows["level"])))
    gaps = np.abs(cases[-1]().var.to_numpy().ravel() - rows["recomputed"])
    misses += list(gaps / np.maximum(0.02 * rows["recomputed"], 1))
show("largest miss, in units of 2% or one default", max(misses), f"{len(misses)} quantiles", most=1)
theirs, *ours = side_by_side(uniforms, *cases) * [PATHS / TIMED, *[1] * len(cases)]
show(
    "slowest copula, times faster than the uniforms",
    theirs / max(ours),
    f"{max(ours):.3f} s against {theirs:.1f} s",
    least=100,
)

rng = np.random.default_rng(1)
loans = rng.choice([0.002, 0.01, 0.05], 10_000), rng.lognormal(0, 1, 10_000), 0.45
BY_SECTOR = [
    bc.copulas.Gaussian(bc.copulas.Blocks(within=0.2, sector_rho=0.5)),
    bc.copulas.StudentT(bc.copulas.Blocks(within=0.2, sector_rho=0.5), 8),
    bc.copulas.Nested("clayton", within=0.3, between=0.1),
    bc.copulas.Nested("gumbel", within=1.2, between=1.05).flip(),
    bc.copulas.Nested("joe", within=1.2, between=1.05).flip(),
    bc.copulas.Nested("frank", within=2, between=1),
]
for what, options in {"fixed": {}, "random": {"lgd_sd": 0.25, "lgd_correlation": 0.4}}.items():
    book = bc.credit.LoanBook(*loans, sector=np.arange(10_000) % 10, **options)
    cases = [functools.partial(book.risk, copula, var=0.999) for copula in BY_SECTOR]
    theirs, *ours = side_by_side(uniforms, *cases, repeats=3) * [PATHS / TIMED, *[1] * len(cases)]
    detail = f"{min(ours):.2f} to {max(ours):.2f} s against {theirs:.1f} s"
    show(f"ten sectors, {what} lgd: slowest, times faster", theirs / max(ours), detail, least=10)

for copula in (bc.copulas.Gaussian(0.2), bc.copulas.StudentT(0.2, 5), bc.copulas.Gumbel(1.2).flip()):
    ten_times(f"{bc.copulas.name_of(copula)}, loans", functools.partial(unequal, copula=copula), 10_000)
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
show("100,000 unequal loans: the whole process, in GB", peak, "with contributions", most=1)
