"""Goodness of fit of one margin whose parameters were estimated from the same data.

The statistics' law comes from a parametric bootstrap in which each refit is linearised: the estimate
moves by I⁻¹ Σ score, and each value's logit with it. Both the score and the logit's derivative are
functions of the logit alone, so they are tabulated once, and a replicate needs no fit.
"""

import numpy as np
from scipy import special

from bayescop.core.parallel import slices
from bayescop.margins import Margin
from bayescop.runtime.types import Array
from bayescop.special import xp

_GRID = np.linspace(-16.0, 16.0, 3200)


def statistics(v: Array) -> Array:
    """The Kolmogorov–Smirnov and Anderson–Darling statistics of each row of logits."""
    v, n = np.sort(v, axis=-1), v.shape[-1]
    middle = (np.arange(n) + 0.5) / n
    log_u = xp.log_sigmoid(v)
    ks = np.abs(np.exp(log_u) - middle).max(axis=-1) + 0.5 / n
    return np.array([ks, -n - 2 * (log_u @ middle + (log_u - v) @ (1 - middle))])


def _derivatives(margin: Margin, path: str, x: Array) -> Array:
    """The derivatives of the logit and of the log-density in one parameter, in some unit."""
    leaf = next(leaf for leaf in margin.all_parameters() if leaf.path == path)
    unit = (
        np.ptp(margin.quantile_at_logit(np.array([-1.0, 1.0])))
        if leaf.parameter.kind == "location"
        else abs(leaf.value)
    )
    step = 1e-5 * (unit if leaf.parameter.kind != "number" else max(unit, 0.1))
    with np.errstate(all="ignore"):
        up, down = (margin.with_values({path: leaf.value + h}).logit_cdf_and_logpdf(x) for h in (step, -step))
        change = np.subtract(up, down)
    return np.where(np.isfinite(change), change, 0.0)


def tested(
    margin: Margin, free: list[str], x: Array, replicates: int, rng: np.random.Generator
) -> list[float]:
    """KS, its p-value, AD and its p-value."""
    observed, larger = statistics(margin.logit_cdf_and_logpdf(x)[0]), np.ones(2)
    mass = special.expit(_GRID) * special.expit(-_GRID) * (_GRID[1] - _GRID[0])
    tables = np.array([_derivatives(margin, path, margin.quantile_at_logit(_GRID)) for path in free]).reshape(
        -1, 2, _GRID.size
    )
    moves, scores = np.moveaxis(
        tables / np.sqrt(np.maximum(tables[:, 1:] ** 2 @ mass, 1e-300))[..., None], 1, 0
    )
    steps = np.linalg.pinv((scores * mass) @ scores.T, rtol=1e-9) @ scores / x.size
    for part in slices(replicates, max(1, 200_000 // x.size)):
        v = rng.logistic(size=(part.stop - part.start, x.size))
        cells = np.rint((np.clip(v, _GRID[0], _GRID[-1]) - _GRID[0]) / (_GRID[1] - _GRID[0])).astype(int)
        for move, step in zip(moves, steps, strict=True):
            v += move[cells] * step[cells].sum(axis=1, keepdims=True)
        larger += np.sum(statistics(v) >= observed[:, None], axis=1)
    ks_p, ad_p = larger / (replicates + 1)
    return [observed[0], ks_p, observed[1], ad_p]
