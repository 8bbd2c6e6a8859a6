"""Pareto-smoothed importance sampling (Vehtari, Simpson, Gelman, Yao and Gabry 2024), for all rows at once.

ArviZ smooths one row at a time, and its two generations differ in what they offer.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop.core.parallel import slices, thread_map
from bayescop.runtime.types import Array

#: Above this shape, a row's importance weights are too heavy-tailed to trust.
LARGEST_K = 0.7


def _fit_pareto(excess: Array) -> tuple[Array, Array]:
    """The shape and scale of each row of sorted excesses, by Zhang and Stephens' (2009) posterior mean."""
    n = excess.shape[1]
    m = 30 + int(math.sqrt(n))
    grid = 1 - np.sqrt(m / (np.arange(1, m + 1) - 0.5))
    b = grid / (3 * excess[:, int(n / 4 + 0.5) - 1, None]) + 1 / excess[:, -1:]
    k = np.log1p(-b[:, :, None] * excess[:, None]).mean(axis=2)
    rate = np.sum(b * special.softmax(n * (np.log(-b / k) - k - 1), axis=1), axis=1)
    shape = np.log1p(-rate[:, None] * excess).mean(axis=1)
    return (n * shape + 5) / (n + 10), -shape / rate


def smooth(log_ratios: Array) -> tuple[Array, Array]:
    """Normalised log weights, and the Pareto shape k, for each row of (cases, draws)."""
    weights = log_ratios - log_ratios.max(axis=1, keepdims=True)
    draws = weights.shape[1]
    size, k = math.ceil(min(draws / 5, 3 * math.sqrt(draws))), np.full(len(weights), np.inf)
    if size >= 5:
        top = np.argpartition(weights, -size - 1, axis=1)[:, -size - 1 :]
        top = np.take_along_axis(top, np.argsort(np.take_along_axis(weights, top, 1), axis=1), 1)
        tail = np.take_along_axis(weights, top, 1)
        with np.errstate(all="ignore"):
            k, scale = _fit_pareto(np.exp(tail[:, 1:]) - np.exp(tail[:, :1]))
            quantiles = (
                np.expm1(-k[:, None] * np.log1p(-(np.arange(size) + 0.5) / size)) * (scale / k)[:, None]
            )
            smoothed = np.minimum(np.log(quantiles + np.exp(tail[:, :1])), 0.0)
        np.put_along_axis(weights, top[:, 1:], np.where(np.isfinite(smoothed), smoothed, tail[:, 1:]), 1)
        # Equal weights have no tail to fit, and need none.
        k = np.where(np.isfinite(k), k, np.where(tail[:, 0] > -1, 0.0, np.inf))
    return weights - np.log(np.exp(weights).sum(axis=1, keepdims=True)), k


class LeaveOneOut(NamedTuple):
    """For each row: its log predictive density when left out and when not, WAIC's version, and Pareto k."""

    elpd: Array
    fitted: Array
    waic: Array
    k: Array


def _log_sum(x: Array) -> Array:
    top = x.max(axis=1)
    return top + np.log(np.exp(x - top[:, None]).sum(axis=1))


def leave_one_out(log_likelihood: Array, score: Array | None = None) -> LeaveOneOut:
    """From an array of (draws, rows). `score` replaces the log-likelihood as what is predicted."""

    def of_rows(part: slice) -> list[Array]:
        own = np.ascontiguousarray(log_likelihood[:, part].T)
        weights, k = smooth(-own)
        fitted = _log_sum(own) - math.log(own.shape[1])
        elpd = _log_sum(weights + (own if score is None else score[:, part].T))
        return [elpd, fitted, fitted - own.var(axis=1), k]

    results = thread_map(of_rows, slices(log_likelihood.shape[1], 64), None)
    return LeaveOneOut(*np.concatenate(list(results), axis=1))


def stacking_weights(elpd: Array) -> Array:
    """The mixture of models, one a row of `elpd`, with the best leave-one-out score."""
    from scipy import optimize

    densities, count = np.exp(elpd - elpd.max(axis=0)), len(elpd)

    def objective(w: Array) -> tuple[float, Array]:
        # With the penalty Σw the optimum adds up to 1 of itself, and only bounds remain.
        mixed = np.maximum(w @ densities, 1e-300)
        return w.sum() - np.log(mixed).mean(), 1 - (densities / mixed).mean(axis=1)

    options = {"ftol": 1e-15, "gtol": 1e-10}
    found = optimize.minimize(
        objective, np.full(count, 1 / count), jac=True, bounds=[(0, None)] * count, options=options
    )
    return found.x / found.x.sum()
