"""The marginal likelihood by bridge sampling (Meng and Wong 1996), with a normal proposal."""

import math
from collections.abc import Callable

import numpy as np
from scipy import linalg, special

from bayescop.runtime.types import Array


def log_evidence(
    log_posterior: Callable[[Array], Array], z: Array, rng: np.random.Generator
) -> tuple[float, float]:
    """log ∫ p, and its standard error, from draws of p with shape (chain, draw, element).

    The first half of each chain shapes the proposal and the second is used for the estimate, since
    using the same draws for both would bias it.
    """
    half, size = z.shape[1] // 2, z.shape[2]
    shaping, kept = z[:, :half].reshape(-1, size), z[:, half:].reshape(-1, size)
    if len(shaping) < 2 * size:
        return math.nan, math.nan
    centre, lower = shaping.mean(axis=0), np.linalg.cholesky(np.atleast_2d(np.cov(shaping.T)))
    constant = np.log(np.diag(lower)).sum() + size / 2 * math.log(2 * math.pi)

    def log_ratio(points: Array) -> Array:
        whitened = linalg.solve_triangular(lower, (points - centre).T, lower=True)
        heights = log_posterior(points)
        return np.where(np.isnan(heights), -np.inf, heights) + (whitened**2).sum(axis=0) / 2 + constant

    at_draws, at_proposals = log_ratio(kept), log_ratio(centre + rng.standard_normal(kept.shape) @ lower.T)
    estimate = float(np.median(at_draws))
    for _ in range(1000):
        above, below = special.expit(at_proposals - estimate), special.expit(estimate - at_draws)
        step = math.log(max(above.mean(), 1e-300) / below.mean())
        estimate += step
        if abs(step) < 1e-9:
            break
    # Frühwirth-Schnatter's (2004) error; means of batches allow for the chains' autocorrelation.
    batches = [part.mean() for part in np.array_split(below, min(40, below.size))]
    of_draws = max(np.var(batches, ddof=1) / len(batches), below.var() / below.size) / below.mean() ** 2
    return estimate, math.sqrt(of_draws + above.var() / above.size / above.mean() ** 2)
