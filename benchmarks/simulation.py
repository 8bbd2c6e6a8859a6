"""Simulation of five factors, against statsmodels' t copula followed by SciPy's t quantiles."""

import functools
import time

import numpy as np
from scipy import stats
from statsmodels.distributions.copula.api import StudentTCopula

import bayescop as bc
from benchmarks._common import peak_megabytes, show, side_by_side

RHO, OURS, THEIRS = 0.45 + 0.55 * np.eye(5), 1 << 22, 1 << 19
MODEL = bc.Model(dict.fromkeys("abcde", bc.margins.StudentT(0, 1, 4)), bc.copulas.StudentT(RHO, 5.5))
risk = functools.partial(MODEL.risk, {name: bc.Linear(name, 1) for name in "abcde"})


def usual():
    return stats.t.ppf(StudentTCopula(RHO, 5.5, 5).rvs(THEIRS), 4)


def cpu_seconds(function):
    start = time.process_time()
    function()
    return time.process_time() - start


ours, theirs = np.divide([OURS, THEIRS], side_by_side(lambda: risk(paths=OURS), usual, repeats=3)) / 1e6
show(
    "paths a second, in times those of statsmodels",
    ours / theirs,
    f"{ours:.1f} against {theirs:.2f} million",
    least=10,
)
ours, theirs = (
    OURS / cpu_seconds(lambda: risk(paths=OURS, workers=1)) / 1e6,
    THEIRS / cpu_seconds(usual) / 1e6,
)
print(f"  on one core: {ours / theirs:.1f} times, {ours:.1f} against {theirs:.2f} million a second of CPU")
small, large = (peak_megabytes(functools.partial(risk, paths=n << 19, workers=1)) for n in (1, 10))
show("memory for ten times the paths", large / small, f"{large:.0f} MB against {small:.0f} MB", most=1.2)
runs = np.array([risk(paths=1 << 17, seed=seed).summary()[["predictive", "mc_error"]] for seed in range(50)])
ratios = np.sqrt(np.square(runs[..., 1]).mean(axis=0)) / runs[..., 0].std(axis=0, ddof=1)
detail = f"VaR {ratios[0]:.2f}, ES {ratios[1]:.2f} times the spread over 50 seeds"
show("reported error, off by a factor of", np.maximum(ratios, 1 / ratios).max(), detail, most=1.5)
