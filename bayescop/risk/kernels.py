"""The loops over all paths that NumPy is slowest at."""

import math

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.jit import kernel

_CELLS, _PER_LOGIT = 256, 8.0
_DIGIT = 11
#: The binary digits of a Sobol point.
SOBOL_BITS = 30


@kernel
def pushed(uniform: Array, chances: Array, stretches: Array, far: float) -> tuple[Array, Array]:
    """Each path's factor and logit. Its uniform picks a tail by the `chances`, and its place in that is stretched.

    The chances run over the stretches, then the factors, then the two sides. There is one uniform in each of
    as many equal cells, so the tails can be dealt out cell by cell.
    """
    size, tails, tail, start = uniform.size, chances.size // stretches.size, 0, 0.0
    factor, power = 0, stretches[0]
    owner, axis = np.empty(size, np.uint64), np.empty(size, np.int64)
    logit, stretch = np.empty(size), np.empty(size)
    for path in range(size):
        owner[np.uint64(uniform[path] * size)] = path
    for i in owner:
        while uniform[i] >= start + chances[tail] and tail < chances.size - 1:
            tail, start = tail + 1, start + chances[tail]
            factor, power = tail % tails >> 1, stretches[tail // tails] * (1 - 2 * (tail & 1))
        axis[i], stretch[i], logit[i] = factor, power, (uniform[i] - start) / chances[tail]
    for j in range(size):
        log_p = max(abs(stretch[j]) * simd.log(min(max(logit[j], 1e-16), 1 - 1e-16)), -far)
        logit[j] = (1.0 if stretch[j] > 0.0 else -1.0) * (log_p - simd.log(-simd.expm1(log_p)))
    return axis, logit


@kernel
def tail_powers(v: Array, chances: Array, power: float) -> Array:
    """Σ_j chances[j, 0] u_j^−power + chances[j, 1] (1 − u_j)^−power for each column of v = logit u, to 6 digits."""
    ends = np.empty((2 * _CELLS + 1, 2))  # the value and slope of (1 + e^v)^power
    for k in range(2 * _CELLS + 1):
        odds = math.exp((k - _CELLS) / _PER_LOGIT)
        ends[k, 0] = (1.0 + odds) ** power
        ends[k, 1] = ends[k, 0] * power * odds / (1.0 + odds) / _PER_LOGIT
    total, cubics = (
        np.zeros(v.shape[1]),
        np.zeros(8 * _CELLS + 4),
    )  # rounding can reach the cell past the last
    for j in range(v.shape[0]):
        row, left, right = v[j], chances[j, 0], chances[j, 1]
        for k in range(2 * _CELLS + 1):
            cubics[4 * k] = right * ends[k, 0] + left * ends[2 * _CELLS - k, 0]
            cubics[4 * k + 1] = right * ends[k, 1] - left * ends[2 * _CELLS - k, 1]
        for k in range(0, 8 * _CELLS, 4):
            rise, first, last = cubics[k + 4] - cubics[k], cubics[k + 1], cubics[k + 5]
            cubics[k + 2], cubics[k + 3] = 3.0 * rise - 2.0 * first - last, first + last - 2.0 * rise
        for i in range(row.size):
            if abs(row[i]) < _CELLS / _PER_LOGIT:
                position = row[i] * _PER_LOGIT + _CELLS
                cell = int(position)
                at, t = np.uint64(4 * cell), position - cell
                high = cubics[at + np.uint64(2)] + t * cubics[at + np.uint64(3)]
                total[i] += cubics[at] + t * (cubics[at + np.uint64(1)] + t * high)
            else:
                far = math.exp(power * abs(row[i]))
                total[i] += left + right * far if row[i] > 0.0 else right + left * far
    return total


@kernel
def falling_order(x: Array) -> Array:
    """The order from the largest down; or an empty array, if too many values differ only in their last digits.

    A radix sort orders the leading bits, with the index carried in the others. Insertion does the rest.
    """
    bits, low = x.view(np.int64), 64 - 3 * _DIGIT
    keys, spare = np.empty(x.size, np.int64), np.empty(x.size, np.int64)
    for i in range(x.size):
        key = bits[i] ^ (~bits[i] >> 63 & (1 << 63) - 1)
        keys[i] = key >> low << low | i
    for shift in range(low, 64, _DIGIT):
        starts = np.zeros((1 << _DIGIT) + 1, np.uint32)
        for key in keys:
            starts[np.uint64((key >> shift & (1 << _DIGIT) - 1) + 1)] += 1
        for digit in range(1 << _DIGIT):
            starts[digit + 1] += starts[digit]
        for key in keys:
            bucket = np.uint64(key >> shift & (1 << _DIGIT) - 1)
            spare[starts[bucket]] = key
            starts[bucket] += 1
        keys, spare = spare, keys
    order, moves = spare, 0
    for i in range(x.size):
        index, at = keys[i] & (1 << low) - 1, i
        if i and keys[i] >> low == keys[i - 1] >> low:
            while at and x[order[at - 1]] < x[index]:
                order[at], at, moves = order[at - 1], at - 1, moves + 1
            if moves > 8 * x.size:
                return order[:0]
        order[at] = index
    return order


@kernel
def range_sums(losses: Array, total: Array, weights: Array, order: Array, cuts: Array) -> Array:
    """From each rank in `cuts` to the next: Σ weight, Σ weight × total, and Σ weight × each row of losses.

    The totals and weights are by rank, and `order` has each rank's column of `losses`.
    """
    sums = np.zeros((cuts.size - 1, 2 + losses.shape[0]))
    for k in range(cuts.size - 1):
        mass = weighted = 0.0
        for rank in range(np.uint64(cuts[k]), np.uint64(cuts[k + 1])):
            mass, weighted = mass + weights[rank], weighted + weights[rank] * total[rank]
        sums[k, 0], sums[k, 1] = mass, weighted
    for j in range(losses.shape[0]):
        row = losses[j]
        for k in range(cuts.size - 1):
            weighted = 0.0
            for rank in range(np.uint64(cuts[k]), np.uint64(cuts[k + 1])):
                weighted += weights[rank] * row[np.uint64(order[rank])]
            sums[k, 2 + j] = weighted
    return sums


@kernel
def digital_net(directions: Array, starts: Array) -> Array:
    """Row j holds starts[j] XOR each subset of directions[j], as the midpoints of cells in (0, 1)."""
    size = 1 << directions.shape[1]
    points, digits = np.empty((starts.size, size)), np.empty(size, np.int32)
    for j in range(starts.size):
        digits[0], row = starts[j], points[j]
        for k in range(directions.shape[1]):
            upper, direction = digits[1 << k : 2 << k], directions[j, k]
            for i in range(upper.size):
                upper[i] = digits[i] ^ direction
        for i in range(size):
            row[i] = (digits[i] + 0.5) * 0.5**SOBOL_BITS
    return points
