"""Weights for unlike models, learnt from how well each forecast the rows before."""

import numpy as np

from bayescop.runtime.types import Array

#: A row counts half as much after this many more, and is forgotten after this many.
_HALF_LIFE, MEMORY = 250, 1000
#: Equal weights count for as much as this many rows. Learnt weights are noisy, and an even average is hard to beat.
_EVEN_ROWS = 60
_STEPS = 40


def held_out(log_likelihood: Array) -> Array:
    """Each fitted row's log-density under a posterior that has not seen it, to second order; from (draws, rows)."""
    return log_likelihood.mean(axis=0) - log_likelihood.var(axis=0) / 2


def recent_weights(scores: Array) -> Array:
    """The mixture that has forecast best of late, drawn towards equal weights. `scores` is (models, rows) of logs.

    This is stacking with fading memory under a Dirichlet prior, solved by expectation and maximisation.
    """
    scores = np.maximum(scores[:, -MEMORY:], -1e300)
    densities, count = np.exp(scores - scores.max(axis=0)), len(scores)
    fading = 0.5 ** (np.arange(scores.shape[1])[::-1] / _HALF_LIFE)
    weights = np.full(count, 1 / count)
    for _ in range(_STEPS):
        rows_explained = weights * (densities @ (fading / (weights @ densities)))
        weights = (rows_explained + _EVEN_ROWS / count) / (fading.sum() + _EVEN_ROWS)
    return weights
