"""Time and memory for ten times the rows, and ten times the draws."""

import functools

import bayescop as bc
from benchmarks._common import BOOK, JOINT_T, simulated, ten_times


def fit(rows, draws=500):
    return JOINT_T.fit(simulated(rows), seed=1, draws=draws, progress=False)


def risk(count, **options):
    return bc.Posterior(many.draws.thinned(count), ()).risk(BOOK, seed=1, **options)


many = fit(1227, 5000)
CASES = {
    "fit, rows": (fit, 1227),
    "fit, draws": (functools.partial(fit, 1227), 500),
    "risk, draws": (risk, 2000),
    "simulated risk, draws": (functools.partial(risk, method="simulation"), 400),
}
for name, (function, size) in CASES.items():
    ten_times(name, function, size)
