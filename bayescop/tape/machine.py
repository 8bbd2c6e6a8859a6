"""The interpreter: a forward pass over the instructions, and a reverse pass for the gradient.

`value` holds every array of the graph, `slope` each one-operand function's derivative, and `adjoint`
the gradient in each number. An adjoint of exactly 0 stops the chain rule, so that the side of a switch
that was not taken cannot leak a NaN. The reverse pass leaves `adjoint` clear for the next one.
"""

import math

import numpy as np
from numba import int64

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.chain_rule import add_chained, chain, sum_chained
from bayescop.special.jit import helper, inline, large_helper, reduction, routine
from bayescop.special.pointers import FLOATS, INTEGERS, onward
from bayescop.special.simd import LANES
from bayescop.special.skewt_build import build
from bayescop.special.skewt_table import CAPACITY, FIRST, SECOND, forward, inverse, pulled_back
from bayescop.tape import codes
from bayescop.tape.codes import ACTIVE, CODE, COLUMN_STEP, COLUMNS, EXTRA, OUT, ROW_STEP, ROWS, TABLE, A, B, C


@inline
def _at(op: Array, operand: int, i: int) -> int:
    """Where row i of an operand starts."""
    return op[operand] + i * op[operand + ROW_STEP]


@helper
def _fill(out: Array, n: int, x: float) -> None:
    for j in range(n):
        out[j] = x


@helper
def _add_multiple(out: Array, n: int, factor: float, x: Array) -> None:
    for j in range(n):
        out[j] += factor * x[j]


@reduction
def _sum(n: int, x: Array) -> float:
    total = 0.0
    for j in range(n):
        total += x[j]
    return total


@routine(int64, int64, FLOATS, FLOATS, FLOATS)
def _function(code: int, n: int, x: Array, y: Array, slope: Array) -> None:
    if code == codes.RECIPROCAL:
        for j in range(n):
            r = 1.0 / x[j]
            y[j], slope[j] = r, -r * r
    elif code == codes.SQUARE:
        for j in range(n):
            y[j], slope[j] = x[j] * x[j], 2.0 * x[j]
    elif code == codes.SQRT:
        for j in range(n):
            r = math.sqrt(x[j])
            y[j], slope[j] = r, 0.5 / r
    elif code == codes.ABS:
        for j in range(n):
            y[j], slope[j] = abs(x[j]), np.sign(x[j])
    elif code == codes.EXP:
        for j in range(n):
            y[j] = slope[j] = simd.exp(x[j])
    elif code == codes.EXPM1:
        for j in range(n):
            y[j], slope[j] = simd.expm1(x[j]), simd.exp(x[j])
    elif code == codes.LOG:
        for j in range(n):
            y[j], slope[j] = simd.log(x[j]), 1.0 / x[j]
    elif code == codes.LOG1P:
        for j in range(n):
            y[j], slope[j] = simd.log1p(x[j]), 1.0 / (1.0 + x[j])
    elif code == codes.LOG1MEXP:
        for j in range(n):
            r = -simd.exp(x[j]) / abs(simd.expm1(x[j])) if x[j] <= 0.0 else math.nan
            y[j], slope[j] = -simd.log1p(-r), r
    elif code == codes.SOFTPLUS:
        for j in range(n):
            r = simd.exp(-abs(x[j]))
            y[j], slope[j] = (
                (x[j] if x[j] > 0.0 else 0.0) + simd.log1p(r),
                (1.0 if x[j] > 0.0 else r) / (1.0 + r),
            )
    elif code == codes.SIGMOID:
        for j in range(n):
            r = simd.exp(-abs(x[j]))
            larger = 1.0 / (1.0 + r)
            y[j], slope[j] = larger if x[j] > 0.0 else r * larger, r * larger * larger
    elif code == codes.TANH:
        for j in range(n):
            e = simd.expm1(-2.0 * abs(x[j]))
            r = 1.0 / (2.0 + e)
            y[j], slope[j] = math.copysign(e * r, x[j]), 4.0 * simd.exp(-2.0 * abs(x[j])) * r * r
    else:
        for j in range(n):
            if code == codes.GAMMALN:
                y[j], slope[j] = math.lgamma(x[j]), simd.digamma(x[j])
            elif code == codes.COS:
                y[j], slope[j] = math.cos(x[j]), -math.sin(x[j])
            elif code == codes.ARCSIN:
                y[j], slope[j] = math.asin(x[j]), 1.0 / math.sqrt(1.0 - x[j] * x[j])
            else:
                y[j], slope[j] = math.erfc(x[j]), -2.0 / math.sqrt(math.pi) * math.exp(-x[j] * x[j])


@routine(INTEGERS, int64, FLOATS, FLOATS)
def _elementwise(op: Array, i: int, value: Array, y: Array) -> None:
    code, n, a, b = op[CODE], op[COLUMNS], onward(value, _at(op, A, i)), onward(value, _at(op, B, i))
    if code <= codes.MULTIPLY:
        sign = -1.0 if code == codes.SUBTRACT else 1.0
        if not op[B + COLUMN_STEP]:
            factor, term = (b[0], -0.0) if code == codes.MULTIPLY else (1.0, sign * b[0])
            for j in range(n):
                y[j] = a[j] * factor + term
        elif code == codes.MULTIPLY:
            for j in range(n):
                y[j] = a[j] * b[j]
        else:
            for j in range(n):
                y[j] = a[j] + sign * b[j]
        return
    c, along_a, along_b, along_c = (
        onward(value, _at(op, C, i)),
        op[A + COLUMN_STEP] > 0,
        op[B + COLUMN_STEP] > 0,
        op[C + COLUMN_STEP] > 0,
    )
    a0, b0, c0 = a[0], b[0], c[0]
    if code == codes.SWITCH:
        for j in range(n):
            p, q, r = a[j] if along_a else a0, b[j] if along_b else b0, c[j] if along_c else c0
            y[j] = q if p != 0.0 else r
    elif code == codes.POWER:
        for j in range(n):
            y[j] = math.pow(a[j] if along_a else a0, b[j] if along_b else b0)
    else:
        ties, nan_a, nan_b = code == codes.GREATER_EQUAL, op[EXTRA] == A, op[EXTRA] == B
        for j in range(n):
            p, q = a[j] if along_a else a0, b[j] if along_b else b0
            y[j] = 1.0 if (p > q) | (ties & (p == q)) | (nan_a & (p != p)) | (nan_b & (q != q)) else 0.0


@routine(INTEGERS, int64, FLOATS, FLOATS, FLOATS, FLOATS)
def _elementwise_back(op: Array, i: int, value: Array, adjoint: Array, g: Array, spare: Array) -> None:
    code, n, a, b = op[CODE], op[COLUMNS], onward(value, _at(op, A, i)), onward(value, _at(op, B, i))
    to_a, to_b = onward(adjoint, _at(op, A, i)), onward(adjoint, _at(op, B, i))
    if code == codes.MULTIPLY:
        if op[A + ACTIVE] and op[B + COLUMN_STEP]:
            add_chained(to_a, n, g, b)
        elif op[A + ACTIVE]:
            factor = b[0]
            for j in range(n):
                to_a[j] += chain(g[j], factor)
        if op[B + ACTIVE] and op[B + COLUMN_STEP]:
            add_chained(to_b, n, g, a)
        elif op[B + ACTIVE]:
            to_b[0] += sum_chained(n, g, a)
    elif code < codes.MULTIPLY:
        sign = -1.0 if code == codes.SUBTRACT else 1.0
        if op[A + ACTIVE]:
            _add_multiple(to_a, n, 1.0, g)
        if op[B + ACTIVE] and op[B + COLUMN_STEP]:
            _add_multiple(to_b, n, sign, g)
        elif op[B + ACTIVE]:
            to_b[0] += sign * _sum(n, g)
    elif code == codes.POWER:
        for j in range(n):
            at_a, at_b = j * op[A + COLUMN_STEP], j * op[B + COLUMN_STEP]
            base, power = a[at_a], b[at_b]
            to_a[at_a] += chain(g[j], power * math.pow(base, power - 1.0))
            to_b[at_b] += chain(g[j], math.pow(base, power) * math.log(base) if base != 0.0 else 0.0)
    elif code == codes.SWITCH:
        along, first = op[A + COLUMN_STEP] > 0, a[0]
        for operand in range(B, C + 1, C - B):
            if op[operand + ACTIVE]:
                wanted, to = operand == B, onward(adjoint, _at(op, operand, i))
                for j in range(n):
                    spare[j] = g[j] if ((a[j] if along else first) != 0.0) == wanted else 0.0
                if op[operand + COLUMN_STEP]:
                    _add_multiple(to, n, 1.0, spare)
                else:
                    to[0] += _sum(n, spare)


@routine(INTEGERS, int64, INTEGERS, FLOATS, FLOATS, FLOATS, FLOATS)
def _forward(
    program: Array, steps: int, indices: Array, value: Array, slope: Array, tables: Array, work: Array
) -> None:
    for step in range(steps):
        op = onward(program, step * codes.FIELDS)
        code, rows, n, extra = op[CODE], op[ROWS], op[COLUMNS], op[EXTRA]
        for i in range(rows):
            at = op[OUT] + i * n
            y, a, b = onward(value, at), onward(value, _at(op, A, i)), onward(value, _at(op, B, i))
            if code < codes.ADD:
                _function(code, n, a, y, onward(slope, at))
            elif code <= codes.SWITCH:
                _elementwise(op, i, value, y)
            elif code == codes.SUM and n == 1:
                y[0] = _sum(extra, a)
            elif code <= codes.DOT:
                _fill(y, n, 0.0)
                for k in range(extra):
                    factor, terms = (1.0, a) if code == codes.SUM else (a[k], b)
                    _add_multiple(y, n, factor, onward(terms, k * n))
            elif code == codes.SOLVE_LOWER:
                _fill(y, n, 0.0)
                _add_multiple(y, n, 1.0 / a[i], b)
                for k in range(i):
                    _add_multiple(y, n, -a[k] / a[i], onward(value, op[OUT] + k * n))
            elif code == codes.GATHER:
                for j in range(n):
                    y[j] = value[indices[extra + j]]
            elif code == codes.RECURSION:
                last = 0.0
                for j in range(n):
                    last = y[j] = a[j] + b[0] * last
            else:
                table, second = onward(tables, (op[TABLE] + i) * CAPACITY), onward(y, rows * n)
                lanes = onward(slope, op[OUT] + 2 * rows * n + i * n * LANES)
                build(table, b[0], value[_at(op, C, i)], extra, work)
                if code == codes.SKEWT:
                    forward(table, a, n, lanes, work)
                else:
                    inverse(table, a, n, lanes, work)
                simd.copy(onward(lanes, FIRST * n), y, n)
                simd.copy(onward(lanes, SECOND * n), second, n)


@routine(INTEGERS, int64, INTEGERS, FLOATS, FLOATS, FLOATS, FLOATS)
def _reverse(
    program: Array, steps: int, indices: Array, value: Array, slope: Array, adjoint: Array, spare: Array
) -> None:
    for step in range(steps - 1, -1, -1):
        op = onward(program, step * codes.FIELDS)
        code, rows, n, extra = op[CODE], op[ROWS], op[COLUMNS], op[EXTRA]
        for i in range(rows - 1, -1, -1):
            at = op[OUT] + i * n
            g, a, b = onward(adjoint, at), onward(value, _at(op, A, i)), onward(value, _at(op, B, i))
            to_a, to_b = onward(adjoint, _at(op, A, i)), onward(adjoint, _at(op, B, i))
            if code < codes.ADD:
                add_chained(to_a, n, g, onward(slope, at))
            elif code <= codes.SWITCH:
                _elementwise_back(op, i, value, adjoint, g, spare)
            elif code == codes.SUM and n == 1:
                share = g[0]
                for k in range(extra):
                    to_a[k] += share
            elif code == codes.SUM:
                for k in range(extra):
                    _add_multiple(onward(to_a, k * n), n, 1.0, g)
            elif code == codes.DOT:
                for k in range(extra):
                    if op[A + ACTIVE]:
                        to_a[k] += sum_chained(n, g, onward(b, k * n))
                    if op[B + ACTIVE]:
                        _add_multiple(onward(to_b, k * n), n, a[k], g)
            elif code == codes.SOLVE_LOWER:
                _add_multiple(to_b, n, 1.0 / a[i], g)
                for k in range(i + 1):
                    to_a[k] -= sum_chained(n, g, onward(value, op[OUT] + k * n)) / a[i]
                    if k < i:
                        _add_multiple(onward(adjoint, op[OUT] + k * n), n, -a[k] / a[i], g)
            elif code == codes.GATHER:
                for j in range(n):
                    adjoint[indices[extra + j]] += g[j]
            elif code == codes.RECURSION:
                carried = 0.0
                for j in range(n - 1, -1, -1):
                    to_b[0] += carried * value[at + j]
                    carried = g[j] + b[0] * carried
                    to_a[j] += carried
            else:
                second, lanes = onward(g, rows * n), onward(slope, op[OUT] + 2 * rows * n + i * n * LANES)
                by_alpha, by_nu = pulled_back(n, g, second, lanes, to_a)
                to_b[0] += by_alpha
                adjoint[_at(op, C, i)] += by_nu
                _fill(second, n, 0.0)
            _fill(g, n, 0.0)


@large_helper
def run(
    program: Array,
    indices: Array,
    buffers: Array,
    tables: Array,
    work: Array,
    points: Array,
    wanted: Array,
    results: Array,
    gradients: Array,
    passes: int,
) -> None:
    """For each row of `points`, write the numbers at the `wanted` addresses to that row of `results`.

    The reverse pass writes the gradient of the first wanted number to `gradients`. The point sits at address 0.
    A part of a program runs with no wanted number or no point, and takes up the buffers as they are.
    """
    first, length = onward(program, 0), buffers.shape[1]
    value, slope = onward(buffers, 0), onward(buffers, length)
    adjoint, spare = onward(buffers, 2 * length), onward(buffers, 3 * length)
    for row in range(points.shape[0]):
        for j in range(points.shape[1]):
            value[j] = points[row, j]
        if passes & codes.FORWARD:
            _forward(
                first, len(program), onward(indices, 0), value, slope, onward(tables, 0), onward(work, 0)
            )
        for j in range(wanted.size):
            results[row, j] = value[wanted[j]]
        if passes & codes.REVERSE:
            if wanted.size:
                adjoint[wanted[0]] = 1.0
            _reverse(first, len(program), onward(indices, 0), value, slope, adjoint, spare)
            for j in range(gradients.shape[1]):
                gradients[row, j], adjoint[j] = adjoint[j], 0.0
