"""A table of the standard skew-t law for one (alpha, nu), and the kernels that read it.

In s = asinh(c z), both logit F and log f are smooth and turn linear in the tails, so a few dozen
polynomial panels hold them, and their derivatives in s, alpha and nu, on the whole line.

A table is a flat array: a header, then one record a panel. A record holds the coefficients, in
eight lanes, and then the panel's ends. The first and last panels are straight lines to infinity.
"""

import math

import numpy as np
from numba import int64

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.chain_rule import add_chained, sum_chained
from bayescop.special.jit import helper, routine
from bayescop.special.pointers import FLOATS, INTEGERS, as_integers, onward
from bayescop.special.simd import DEGREE, LANES, TOGETHER

NODES = DEGREE + 1
# The lanes: two values, each followed by its derivatives in the argument, in alpha and in nu.
FIRST, SECOND = 0, 4
# The header.
ALPHA, NU, STRETCH, PANELS = 0, 1, 2, 3
HEADER = LANES
# A record, after its coefficients.
S_LOW, V_LOW, MIDDLE, PER_HALF, PER_RISE, SLOPE_LOW, SLOPE_HIGH = range(NODES * LANES, NODES * LANES + 7)
RECORD = (NODES + 1) * LANES

_MOST_STEPS = 20
MOST_PANELS_A_SIDE = 128
CAPACITY = HEADER + (2 * MOST_PANELS_A_SIDE + 2) * RECORD
_BLOCK = 160  # no power of two, so that a block's rows keep out of each other's cache sets
# A reader's scratch space has rows of one number a point of a block. Those from `_BY_POINT` on come in eights.
_RECORDS, _PLACES, _S, _RATE, _BY_POINT, _BY_LANE, _ENDS = (k * _BLOCK for k in (0, 1, 2, 3, 4, 12, 20))
READER_SPACE = _ENDS + LANES * _BLOCK
_SIDE_BY_SIDE = np.arange(LANES) * LANES


@routine(FLOATS, int64, FLOATS, int64, INTEGERS)
def _locate(table: Array, field: int, values: Array, size: int, records: Array) -> None:
    """Write where each record starts whose panel holds a value. All the points pass each edge together."""
    panels = int(table[PANELS])
    middle = HEADER + panels // 2 * RECORD
    for i in range(size + -size % LANES):  # so that the last eight are whole
        records[i] = middle
    for record in range(middle + RECORD, HEADER + panels * RECORD, RECORD):
        edge, passed = table[record + field], False
        for i in range(size):
            records[i] += RECORD * (values[i] >= edge)
            passed |= values[i] >= edge
        if not passed:
            break
    for record in range(middle, HEADER, -RECORD):
        edge, passed = table[record + field], False
        for i in range(size):
            records[i] -= RECORD * (values[i] < edge)
            passed |= values[i] < edge
        if not passed:
            break


@routine(FLOATS, int64, int64, FLOATS)
def _evaluate(table: Array, first: int, stop: int, work: Array) -> None:
    """Every lane of these points' panels, each at its x. They are taken in eights."""
    for i in range(first, stop, TOGETHER):
        records, x = as_integers(onward(work, _RECORDS + i)), onward(work, _PLACES + i)
        simd.horner_lanes(table, records, x, onward(work, _BY_POINT + i * LANES))
    for i in range(first, stop, LANES):
        simd.transpose(onward(work, _BY_POINT + i * LANES), _SIDE_BY_SIDE, onward(work, _BY_LANE + i), _BLOCK)


@helper
def _hand_over(work: Array, size: int, out: Array, count: int) -> None:
    for lane in range(LANES):
        simd.copy(onward(work, _BY_LANE + lane * _BLOCK), onward(out, lane * count), size)


@routine(FLOATS, FLOATS, int64, FLOATS, FLOATS)
def forward(table: Array, z: Array, count: int, out: Array, work: Array) -> None:
    """Write logit F(z) and log f(z) with their derivatives to out, one row a lane."""
    stretch, records = table[STRETCH], as_integers(onward(work, _RECORDS))
    s, x, rate = onward(work, _S), onward(work, _PLACES), onward(work, _RATE)
    v, logf = onward(work, _BY_LANE + FIRST * _BLOCK), onward(work, _BY_LANE + SECOND * _BLOCK)
    for first in range(0, count, _BLOCK):
        block, size = onward(z, first), min(count - first, _BLOCK)
        for i in range(size):
            y = abs(stretch * block[i])
            root = y if y > 1e150 else math.sqrt(1.0 + y * y)
            s[i] = math.copysign(simd.log(y + root), block[i])
            rate[i] = stretch / root
        _locate(table, S_LOW, s, size, records)
        for i in range(size):
            x[i] = (s[i] - table[records[i] + MIDDLE]) * table[records[i] + PER_HALF]
        _evaluate(table, 0, size, work)
        for i in range(size):
            v[_BLOCK + i] *= rate[i]
            logf[_BLOCK + i] *= rate[i]
            infinite = abs(s[i]) == math.inf
            v[i], logf[i] = s[i] if infinite else v[i], -math.inf if infinite else logf[i]
        _hand_over(work, size, onward(out, first), count)


@routine(FLOATS, FLOATS, int64, FLOATS, FLOATS)
def inverse(table: Array, v: Array, count: int, out: Array, work: Array) -> None:
    """Write the z with logit F(z) = v, and log f(z), with their derivatives to out, one row a lane."""
    stretch, last = table[STRETCH], HEADER + (int(table[PANELS]) - 1) * RECORD
    records, x, wanted = as_integers(onward(work, _RECORDS)), onward(work, _PLACES), onward(work, _S)
    found, logf = onward(work, _BY_LANE + FIRST * _BLOCK), onward(work, _BY_LANE + SECOND * _BLOCK)
    ends, pairs = onward(work, _ENDS - S_LOW * _BLOCK), onward(work, _BY_POINT)
    per_half = onward(ends, PER_HALF * _BLOCK)
    for first in range(0, count, _BLOCK):
        size = min(count - first, _BLOCK)
        simd.copy(onward(v, first), wanted, size)
        _locate(table, V_LOW, wanted, size, records)
        for i in range(0, size, LANES):
            simd.transpose(onward(table, S_LOW), onward(records, i), onward(work, _ENDS + i), _BLOCK)
        for i in range(size):
            t = (wanted[i] - ends[V_LOW * _BLOCK + i]) * ends[PER_RISE * _BLOCK + i]
            low, high = ends[SLOPE_LOW * _BLOCK + i], ends[SLOPE_HIGH * _BLOCK + i]
            cubic = t * (t * (6.0 - 4.0 * t) + (1.0 - t) * ((1.0 - t) * low - t * high))
            x[i] = t if (records[i] == HEADER) | (records[i] == last) else cubic - 1.0
        # From that cubic, two of Newton's steps are enough for most points. The first needs only two lanes.
        for i in range(0, size, TOGETHER):
            simd.horner_two_lanes(table, onward(records, i), onward(x, i), onward(pairs, 2 * i))
        for i in range(size):
            x[i] += (wanted[i] - pairs[2 * i]) / pairs[2 * i + 1] * per_half[i]
        _evaluate(table, 0, size, work)
        for i in range(size):
            left = _MOST_STEPS
            while abs(wanted[i] - found[i]) > 1e-7 * found[_BLOCK + i] and left:
                x[i] += (wanted[i] - found[i]) / found[_BLOCK + i] * per_half[i]
                _evaluate(table, i - i % LANES, min(i - i % LANES + LANES, size), work)
                left -= 1
        for i in range(size):
            by_v, slope = 1.0 / found[_BLOCK + i], logf[_BLOCK + i]
            step = (wanted[i] - found[i]) * by_v
            s = ends[MIDDLE * _BLOCK + i] + step + x[i] / per_half[i]
            growth = simd.exp(wanted[i] if abs(wanted[i]) == math.inf else s)
            rate = (growth + 1.0 / growth) * (0.5 / stretch)
            found[i], found[_BLOCK + i] = (growth - 1.0 / growth) * (0.5 / stretch), rate * by_v
            logf[i], logf[_BLOCK + i] = logf[i] + step * slope, slope * by_v
            by_alpha, by_nu = -found[2 * _BLOCK + i] * by_v, -found[3 * _BLOCK + i] * by_v
            found[2 * _BLOCK + i], found[3 * _BLOCK + i] = rate * by_alpha, rate * by_nu
            logf[2 * _BLOCK + i] += slope * by_alpha
            logf[3 * _BLOCK + i] += slope * by_nu
        _hand_over(work, size, onward(out, first), count)


@helper
def pulled_back(n: int, first: Array, second: Array, lanes: Array, to_x: Array) -> tuple[float, float]:
    """For these slopes in each point's two values: add those in its argument to `to_x`; give those in alpha and nu."""
    by_alpha, by_nu = 0.0, 0.0
    for lane, slopes in ((FIRST, first), (SECOND, second)):
        add_chained(to_x, n, slopes, onward(lanes, (lane + 1) * n))
        by_alpha += sum_chained(n, slopes, onward(lanes, (lane + 2) * n))
        by_nu += sum_chained(n, slopes, onward(lanes, (lane + 3) * n))
    return by_alpha, by_nu
