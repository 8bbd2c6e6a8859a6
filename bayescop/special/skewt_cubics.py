"""A long run of points under one skew-t law, read from short cubics: seven digits, in a tenth of the time.

The cubics match the table's values and slopes at their ends. A point finds its cubic with no search
and no logarithm: logits have even cells, and the cells of z are those of floating-point numbers.
"""

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special.jit import helper, inline, kernel
from bayescop.special.simd import _bits
from bayescop.special.skewt_kernels import read
from bayescop.special.skewt_table import STRETCH

#: Cells on each side of 0: for logits up to 32, and for 1 + |z| up to 2⁸.
_SIDE, _PER_LOGIT, _OCTAVE_BITS = 256, 8.0, 5
_SHIFT, _ONE = 52 - _OCTAVE_BITS, int(np.float64(1.0).view(np.int64))
_LOGIT_EDGES = np.arange(_SIDE + 1) / _PER_LOGIT
_Z_EDGES = (_ONE + (np.arange(_SIDE + 1) << _SHIFT)).view(np.float64) - 1
_BLOCK = 512


@helper
def _cubics(edges: Array, lanes: Array, out: Array) -> None:
    for k in range(_SIDE):
        width, slope = edges[k + 1] - edges[k], edges.size + k
        rise, first, last = lanes[k + 1] - lanes[k], lanes[slope] * width, lanes[slope + 1] * width
        out[4 * k], out[4 * k + 1] = lanes[k], first
        out[4 * k + 2], out[4 * k + 3] = 3.0 * rise - 2.0 * first - last, first + last - 2.0 * rise


@inline
def _position(x: float, inverted: bool, stretch: float) -> float:
    """How many cells x lies from 0."""
    return abs(x) * _PER_LOGIT if inverted else (_bits(1.0 + abs(x) * stretch) - _ONE) * 0.5**_SHIFT


@kernel
def _read(table: Array, edges: Array, x: Array, inverted: bool, lanes: Array, work: Array) -> Array:
    out, cubics, stretch = np.empty(x.size), np.empty(8 * _SIDE), 1.0 if inverted else table[STRETCH]
    for side in range(2):
        signed = edges * ((1.0 - 2.0 * side) / stretch)
        read(table, signed, inverted, lanes, work)
        _cubics(signed, lanes, cubics[4 * _SIDE * side :])
    cells, rests, far = np.empty(_BLOCK, np.uint64), np.empty(_BLOCK), np.empty(_BLOCK)
    for start in range(0, x.size, _BLOCK):
        block, found, missed = x[start : start + _BLOCK], out[start:], 0
        for i in range(block.size):
            position = _position(block[i], inverted, stretch)
            inside = position < _SIDE
            cell = int(position if inside else 0.0)
            cells[i], rests[i] = 4 * (cell + _SIDE * (block[i] < 0.0)), position - cell if inside else -1.0
            missed += not inside
        for i in range(block.size):
            c, t = cubics[cells[i] :], rests[i]
            found[i] = c[0] + t * (c[1] + t * (c[2] + t * c[3]))
        if missed:  # the few points beyond the cells are read from the table itself
            missed = 0
            for i in range(block.size):
                far[missed], cells[missed] = block[i], i
                missed += rests[i] < 0.0
            read(table, far[:missed], inverted, lanes, work)
            for i in range(missed):
                found[cells[i]] = lanes[i]
    return out


@kernel
def read_by_size(table: Array, x: Array, inverted: bool, fewest: float, lanes: Array, work: Array) -> Array:
    """For a kernel: `read_cubics` if there are at least `fewest` points, and else the table's own values."""
    if x.size >= fewest:
        return _read(
            table, (_LOGIT_EDGES if inverted else _Z_EDGES).copy(), x, np.bool_(inverted), lanes, work
        )
    out = np.empty(x.size)
    for start in range(0, x.size, _BLOCK):
        read(table, x[start : start + _BLOCK], np.bool_(inverted), lanes, work)
        for i in range(min(_BLOCK, x.size - start)):
            out[start + i] = lanes[i]
    return out


def read_cubics(table: Array, x: Array, inverted: bool, lanes: Array, work: Array) -> Array:
    """logit F(x), or if `inverted` the quantile at the logit x."""
    flat = np.require(x, float, ["C", "W"]).reshape(-1)
    return _read(table, _LOGIT_EDGES if inverted else _Z_EDGES, flat, inverted, lanes, work).reshape(x.shape)
