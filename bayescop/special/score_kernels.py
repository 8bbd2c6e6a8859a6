"""The step that takes most of a t copula's simulation, in one pass."""

import math

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.jit import kernel


@kernel
def cubics_at(cubics: Array, cells: Array, rests: Array) -> Array:
    """Each point's cubic, whose coefficients are a column, at its place in the cell."""
    out = np.empty(cells.size)
    for i in range(cells.size):
        k, t = np.uint64(cells[i]), rests[i]
        out[i] = cubics[0, k] + t * (cubics[1, k] + t * (cubics[2, k] + t * cubics[3, k]))
    return out


@kernel
def t_scores_given(
    normal: Array, column: Array, axis: Array, score: Array, nu: float, log_gamma: Array
) -> None:
    """Turn correlated normals into t scores, given the `score` of each path's factor `axis` and its `column` of R."""
    own, scale = np.empty(axis.size), np.empty(axis.size)
    for i in range(axis.size):
        own[i] = normal[np.uint64(axis[i]), i]
    for i in range(axis.size):
        size = abs(score[i])
        scale[i] = (size if size > 1e150 else math.sqrt(size * size + nu)) * simd.exp(
            -0.5 * (math.log(2) + log_gamma[i])
        )
    for j in range(normal.shape[0]):
        row, rho = normal[j], column[j]
        for i in range(axis.size):
            row[i] = (row[i] - rho[i] * own[i]) * scale[i] + rho[i] * score[i]
