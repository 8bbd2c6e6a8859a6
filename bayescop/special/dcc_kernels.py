"""Engle's recursion for a moving correlation matrix R, which is Q scaled to a unit diagonal:

    Q[t + 1] = (1 − a − b) S + a z[t] z[t]ᵀ + b Q[t]

`parameters` holds a, b, and then S and Q[0] row by row. The likelihood's kernels work on `_TILE` rows of data at a
time, which lie along the last axis so that the loops are vectorised for any number of factors.
"""

import math

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.jit import helper, kernel

_TILE = 64


@helper
def _subtract_product(out: Array, x: Array, y: Array) -> None:
    for t in range(_TILE):
        out[t] -= x[t] * y[t]


@helper
def _sweep(m: Array, k: int, first: int, column: Array, scaled: Array) -> None:
    """Goodnight's sweep on pivot k of the lower triangle m, for its rows and columns from `first` on."""
    inverse = scaled[k]
    for t in range(_TILE):
        inverse[t] = 1.0 / m[k, k, t]
    for i in range(first, m.shape[0]):
        if i != k:
            entry = m[max(i, k), min(i, k)]
            for t in range(_TILE):
                column[i, t] = entry[t]
                entry[t] = scaled[i, t] = entry[t] * inverse[t]
            for j in range(first, i + 1):
                if j != k:
                    _subtract_product(m[i, j], scaled[i], column[j])
    for t in range(_TILE):
        m[k, k, t] = -inverse[t]


@helper
def _fill_tile(series: Array, parameters: Array, start: int, q: Array, m: Array, variance: Array) -> None:
    """Put [[Q, w], [wᵀ, 0]] in m for the rows from `start` on, where w = y √diag Q; and move q past them."""
    d, a, b = q.shape[0], parameters[0], parameters[1]
    count = min(_TILE, series.shape[1] - start)
    for i in range(d):
        for j in range(i + 1):
            pull, entry, out = (1.0 - a - b) * parameters[2 + i * d + j], q[i, j], m[i, j]
            first, second = series[i, start:], series[j, start:]
            for t in range(count):
                out[t] = entry
                entry = (pull + a * first[t] * second[t]) + b * entry
            for t in range(count, _TILE):
                out[t] = 1.0 if i == j else 0.0
            q[i, j] = entry
        for t in range(_TILE):
            variance[i, t] = m[i, i, t]
            m[d, i, t] = series[d + i, start + t] * math.sqrt(m[i, i, t]) if t < count else 0.0
    for t in range(_TILE):
        m[d, d, t] = 0.0


@helper
def _first_state(parameters: Array, q: Array) -> None:
    for i in range(q.shape[0]):
        for j in range(q.shape[0]):
            q[i, j] = parameters[2 + (q.shape[0] + i) * q.shape[0] + j]


@kernel
def forms(series: Array, parameters: Array, out: Array) -> None:
    """yᵀR⁻¹y and log det R for each row of data. `series` has the d scores z, and then the d values y."""
    d, n = series.shape[0] // 2, series.shape[1]
    q, m, work = np.empty((d, d)), np.empty((d + 1, d + 1, _TILE)), np.empty((3, d + 1, _TILE))
    variance, determinant = work[0], work[0, d]
    _first_state(parameters, q)
    for start in range(0, n, _TILE):
        _fill_tile(series, parameters, start, q, m, variance)
        for t in range(_TILE):
            determinant[t] = 1.0
        for k in range(d):
            for t in range(_TILE):
                determinant[t] *= max(m[k, k, t], 0.0) / variance[k, t]
            _sweep(m, k, k, work[1], work[2])
        for t in range(min(_TILE, n - start)):
            out[0, start + t], out[1, start + t] = -m[d, d, t], simd.log(determinant[t])


@helper
def _gradient_in_q(m: Array, variance: Array, of_form: Array, of_logdet: Array) -> None:
    """Replace −Q⁻¹ in a swept tile by the gradient in each entry of Q's lower triangle. Row d holds u = Q⁻¹w."""
    d = m.shape[0] - 1
    for i in range(d):
        for j in range(i + 1):
            entry, times = m[i, j], 1.0 if i == j else 2.0
            for t in range(_TILE):
                entry[t] = -times * (of_logdet[t] * entry[t] + of_form[t] * m[d, i, t] * m[d, j, t])
        for t in range(_TILE):
            m[i, i, t] -= of_logdet[t] / variance[i, t]


@kernel
def forms_back(
    series: Array, parameters: Array, out: Array, adjoint: Array, to_series: Array, to_parameters: Array
) -> None:
    """Add the gradient of Σ adjoint × `forms` to the last two arguments."""
    d, n, a, b = series.shape[0] // 2, series.shape[1], parameters[0], parameters[1]
    tiles = (n + _TILE - 1) // _TILE
    m, work = np.empty((d + 1, d + 1, _TILE)), np.empty((4, d + 1, _TILE))
    states, first_states, carried = np.empty((d, d, _TILE)), np.empty((tiles + 1, d, d)), np.zeros((d, d))
    variance, of_form, of_logdet, later = work[0], work[3, 0], work[3, 1], work[3, 2]
    q = first_states[tiles]
    _first_state(parameters, q)
    for tile in range(tiles):
        for i in range(d):
            for j in range(i + 1):
                first_states[tile, i, j] = q[i, j]
        _fill_tile(series, parameters, tile * _TILE, q, m, variance)
    for tile in range(tiles - 1, -1, -1):
        start = tile * _TILE
        count = min(_TILE, n - start)
        _fill_tile(series, parameters, start, first_states[tile], m, variance)
        for i in range(d):
            for j in range(i + 1):
                for t in range(_TILE):
                    states[i, j, t] = m[i, j, t]
        for k in range(d):
            _sweep(m, k, 0, work[1], work[2])
        for t in range(_TILE):
            of_form[t] = adjoint[0, start + t] if t < count else 0.0
            of_logdet[t] = adjoint[1, start + t] if t < count else 0.0
        _gradient_in_q(m, variance, of_form, of_logdet)
        for i in range(d):
            for t in range(count):
                by_w, scale = 2.0 * of_form[t] * m[d, i, t], math.sqrt(variance[i, t])
                to_series[d + i, start + t] += by_w * scale
                m[i, i, t] += by_w * series[d + i, start + t] / (2.0 * scale)
            for j in range(i + 1):
                first, second, long_run = series[i, start:], series[j, start:], parameters[2 + i * d + j]
                total, by_a, by_b, by_pull = carried[i, j], 0.0, 0.0, 0.0
                for t in range(count - 1, -1, -1):
                    later[t] = total  # the gradient in Q[t + 1], through all the rows after it
                    by_a += total * (first[t] * second[t] - long_run)
                    by_b += total * (states[i, j, t] - long_run)
                    by_pull += total
                    total = m[i, j, t] + b * total
                carried[i, j] = total
                to_parameters[0] += by_a
                to_parameters[1] += by_b
                to_parameters[2 + i * d + j] += (1.0 - a - b) * by_pull
                to_parameters[2 + (d + i) * d + j] += total if tile == 0 else 0.0
                for own, other in ((i, j), (j, i)):
                    to_own, of_other = to_series[own, start:], series[other, start:]
                    for t in range(count):
                        to_own[t] += a * later[t] * of_other[t]


@helper
def _advance(q: Array, z: Array, t: int, parameters: Array, out: Array) -> None:
    d, a, b = q.shape[0], parameters[0], parameters[1]
    for i in range(d):
        for j in range(d):
            out[i, j] = (1.0 - a - b) * parameters[2 + i * d + j] + a * z[i, t] * z[j, t] + b * q[i, j]


@helper
def _root(q: Array, lower: Array) -> None:
    """The Cholesky factor of R."""
    for i in range(q.shape[0]):
        for j in range(i + 1):
            rest = q[i, j]
            for k in range(j):
                rest -= lower[i, k] * lower[j, k]
            lower[i, j] = math.sqrt(max(rest, 1e-30)) if i == j else rest / lower[j, j]
    for i in range(q.shape[0]):
        scale = 1.0 / math.sqrt(q[i, i])
        for j in range(i + 1):
            lower[i, j] *= scale


@kernel
def states_along(z: Array, parameters: Array) -> Array:
    """Q for each row of a history, and then for the next."""
    q = np.empty((z.shape[1] + 1, z.shape[0], z.shape[0]))
    _first_state(parameters, q[0])
    for t in range(z.shape[1]):
        _advance(q[t], z, t, parameters, q[t + 1])
    return q


@kernel
def states_after(q: Array, z: Array, parameters: Array) -> Array:
    """Each path's next Q. There is one q for all paths, or one for each."""
    out = np.empty((z.shape[1], z.shape[0], z.shape[0]))
    for path in range(z.shape[1]):
        _advance(q[min(path, q.shape[0] - 1)], z, path, parameters, out[path])
    return out


@kernel
def correlated(q: Array, normal: Array) -> Array:
    """Independent normals, one column a path, with the correlations of each q for an equal run of paths."""
    d, each = q.shape[1], normal.shape[1] // q.shape[0]
    lower, out = np.empty((d, d)), np.zeros((d, normal.shape[1]))
    for run in range(q.shape[0]):
        _root(q[run], lower)
        for i in range(d):
            for j in range(i + 1):
                for path in range(np.uint64(run * each), np.uint64((run + 1) * each)):
                    out[i, path] += lower[i, j] * normal[j, path]
    return out


@kernel
def series(
    q: Array, parameters: Array, normal: Array, shift: Array, scale: Array, scores: Array, reach: float
) -> Array:
    """Rows y = (W + shift) × scale, for normals W whose correlations start at q and follow the rows' normal scores.

    Row i of `scores` tabulates factor i's normal score, at even steps of asinh y from −reach to reach.
    """
    d, last = q.shape[0], scores.shape[1] - 1
    state, lower, y, z = q.copy(), np.empty((d, d)), np.empty(normal.shape), np.empty((d, 1))
    for t in range(normal.shape[1]):
        _root(state, lower)
        for i in range(d):
            total = shift[i, t]
            for j in range(i + 1):
                total += lower[i, j] * normal[j, t]
            y[i, t] = total * scale[t]
            position = min(max((math.asinh(y[i, t]) / reach + 1.0) / 2.0, 0.0), 1.0 - 1e-12) * last
            cell = int(position)
            z[i, 0] = scores[i, cell] + (position - cell) * (scores[i, cell + 1] - scores[i, cell])
        _advance(state, z, 0, parameters, state)
    return y
