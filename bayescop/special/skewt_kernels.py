"""The entry points that build and read skew-t tables for many parameter sets."""

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special.jit import helper, kernel
from bayescop.special.pointers import onward
from bayescop.special.simd import LANES, aligned, copy
from bayescop.special.skewt_build import WORKSPACE, build, table_size
from bayescop.special.skewt_table import CAPACITY, FIRST, PANELS, SECOND, forward, inverse, pulled_back

_CHUNK = 512


@helper
def read(table: Array, x: Array, inverted: bool, out: Array, work: Array) -> None:
    if inverted:
        inverse(onward(table, 0), onward(x, 0), x.size, onward(out, 0), onward(work, 0))
    else:
        forward(onward(table, 0), onward(x, 0), x.size, onward(out, 0), onward(work, 0))


@kernel
def largest_table(alpha: Array, nu: Array) -> int:
    size = 0
    for i in range(alpha.size):
        size = max(size, table_size(alpha[i], nu[i]))
    return size


@kernel
def build_tables(alpha: Array, nu: Array, tables: Array, work: Array) -> None:
    for i in range(alpha.size):
        tables[i, PANELS] = 0.0
        build(onward(tables[i], 0), alpha[i], nu[i], int(alpha[i] != 0.0), onward(work, 0))


@kernel
def read_values(
    tables: Array, which: Array, x: Array, inverted: bool, out: Array, lanes: Array, work: Array
) -> None:
    """Write the two values for row i of x, under table which[i], to out[:, i]."""
    for row in range(x.shape[0]):
        for start in range(0, x.shape[1], _CHUNK):
            points, at = x[row][start : start + _CHUNK], row * x.shape[1] + start
            read(tables[which[row]], points, inverted, lanes, work)
            copy(onward(lanes, FIRST * points.size), onward(out, at), points.size)
            copy(onward(lanes, SECOND * points.size), onward(out, x.size + at), points.size)


@kernel
def read_lanes(x: Array, alpha: Array, nu: Array, inverted: bool) -> Array:
    """Both values and all derivatives for row i of x under (alpha[i], nu[i]), in a middle axis of eight."""
    rows, size = x.shape
    table, work, out = np.empty(CAPACITY), np.empty(WORKSPACE), np.empty(rows * size * LANES)
    table[PANELS] = 0.0
    for row in range(rows):
        build(onward(table, 0), alpha[row], nu[row], 1, onward(work, 0))
        read(table, x[row], inverted, out[row * size * LANES :], work)
    return out.reshape(rows, LANES, size)


def lane_buffer() -> Array:
    return aligned(_CHUNK * LANES)


@kernel
def rows_pulled_back(lanes: Array, first: Array, second: Array) -> tuple[Array, Array, Array]:
    """The slopes in x, alpha and nu, from what `read_lanes` gave and the slopes in its two values."""
    rows, size = first.shape
    by_x, by_alpha, by_nu = np.zeros((rows, size)), np.empty(rows), np.empty(rows)
    for row in range(rows):
        at = row * size
        by_alpha[row], by_nu[row] = pulled_back(
            size, onward(first, at), onward(second, at), onward(lanes, at * LANES), onward(by_x, at)
        )
    return by_x, by_alpha, by_nu
