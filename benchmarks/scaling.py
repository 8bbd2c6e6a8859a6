"""Time and memory for ten times the rows, and ten times the draws."""

import functools

import bayescop as bc
from benchmarks._common import BOOK, JOINT_T, peak_megabytes, show, side_by_side, simulated


def fit(rows, draws=500):
    return JOINT_T.fit(simulated(rows), seed=1, draws=draws, progress=False)


def risk(count, **options):
    return bc.Posterior(many._draws.thinned(count), ()).risk(BOOK, seed=1, **options)


many = fit(1227, 5000)
CASES = {
    "fit, rows": (fit, 1227),
    "fit, draws": (functools.partial(fit, 1227), 500),
    "risk, draws": (risk, 2000),
    "simulated risk, draws": (functools.partial(risk, method="simulation"), 400),
}
for name, (function, size) in CASES.items():
    pair = [functools.partial(function, size * times) for times in (1, 10)]
    small, large = side_by_side(*pair, repeats=1)
    show(f"{name}: time for ten times {size}", large / small, f"{large:.1f} s against {small:.1f} s", most=12)
    small, large = map(peak_megabytes, pair)
    show(
        f"{name}: memory for ten times {size}",
        large / small,
        f"{large:.0f} MB against {small:.0f} MB",
        most=12,
    )
