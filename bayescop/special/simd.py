"""Branch-free log and exp, and arithmetic in eight lanes, for use inside kernels.

A loop that calls the C library's log or exp handles one number at a time. These forms are good to
about one unit in the last place, and let the compiler handle four or eight.
"""

import itertools
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayescop.runtime.types import Array
from bayescop.special.jit import helper, inline
from bayescop.special.pointers import address_of

LANES = 8
DEGREE = 10
#: So many polynomials are evaluated in turns, since each step of one waits for the last.
TOGETHER = 4

# log 2 in two parts; the first has trailing zero bits, so that its multiples are exact.
_LOG2_HIGH = 0.6931471803691238
_LOG2_LOW = 1.9082149292705877e-10
_ROOT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_ATANH_SERIES = tuple(2 / k for k in range(21, 1, -2))
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13, 1, -1))


def aligned(*shape: int) -> Array:
    """Zeros that start at a cache line. Eight lanes that straddle two lines are slower to load and store."""
    size = math.prod(shape)
    block = np.zeros(size + LANES)
    return block[-block.ctypes.data // 8 % LANES :][:size].reshape(shape)


@intrinsic
def _bits(_: Any, x: Any) -> Any:
    return types.int64(types.float64), lambda _, builder, __, args: builder.bitcast(args[0], ir.IntType(64))


@intrinsic
def _from_bits(_: Any, x: Any) -> Any:
    return types.float64(types.int64), lambda _, builder, __, args: builder.bitcast(args[0], ir.DoubleType())


@intrinsic
def horner(_: Any, x: Any, coefficients: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, args: Any) -> Any:
        total, *rest = cgutils.unpack_tuple(builder, args[1])
        for coefficient in rest:
            total = builder.fadd(builder.fmul(total, args[0]), coefficient)
        return total

    return types.float64(types.float64, coefficients), generate


class _Vectors:
    """Emits loads, stores and arithmetic on several neighbouring elements of an intrinsic's arrays."""

    def __init__(self, context: Any, builder: Any, signature: Any, args: Any, width: int) -> None:
        self.builder, self.width, self.type = builder, width, ir.VectorType(ir.DoubleType(), width)
        self.data = [
            address_of(context, builder, kind, value)
            for kind, value in zip(signature.args, args, strict=True)
        ]

    def element(self, array: int, offset: int, start: Any = None) -> Any:
        index = ir.Constant(ir.IntType(64), offset)
        return self.builder.gep(
            self.data[array], [index if start is None else self.builder.add(start, index)]
        )

    def load(self, address: Any) -> Any:
        return self.builder.load(self.builder.bitcast(address, self.type.as_pointer()), align=8)

    def store(self, value: Any, address: Any) -> None:
        self.builder.store(value, self.builder.bitcast(address, self.type.as_pointer()), align=8)

    def copies(self, scalar: Any) -> Any:
        blank, index = ir.Constant(self.type, ir.Undefined), ir.IntType(32)
        first = self.builder.insert_element(blank, scalar, ir.Constant(index, 0))
        return self.builder.shuffle_vector(first, blank, ir.Constant(ir.VectorType(index, self.width), None))

    def times(self, vector: Any, scalar: Any) -> Any:
        return self.builder.fmul(vector, self.copies(scalar))


def _horner_of(width: int) -> Any:
    @intrinsic
    def horner_lanes(_: Any, table: Any, starts: Any, x: Any, out: Any) -> Any:
        """For `TOGETHER` points i, set out[width i + j] to the sum over k of table[starts[i] + LANES k + j] x[i]^k."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            emit, points = _Vectors(context, builder, signature, args, width), range(TOGETHER)
            starts = [builder.load(emit.element(1, i)) for i in points]
            x = [emit.copies(builder.load(emit.element(2, i))) for i in points]
            totals = [emit.load(emit.element(0, LANES * DEGREE, start)) for start in starts]
            for k, i in itertools.product(reversed(range(DEGREE)), points):
                coefficient = emit.load(emit.element(0, LANES * k, starts[i]))
                totals[i] = builder.fadd(builder.fmul(totals[i], x[i]), coefficient)
            for i in points:
                emit.store(totals[i], emit.element(3, width * i))
            return context.get_dummy_value()

        return types.void(table, starts, x, out), generate

    return horner_lanes


horner_lanes, horner_two_lanes = _horner_of(LANES), _horner_of(2)


@intrinsic
def transpose(_: Any, source: Any, starts: Any, out: Any, step: Any) -> Any:
    """Set out[step j + i] to source[starts[i] + j], for every lane j and for as many points i."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit = _Vectors(context, builder, signature, args, LANES)
        rows = [emit.load(emit.element(0, 0, builder.load(emit.element(1, i)))) for i in range(LANES)]
        for bit in (1, 2, 4):  # each round swaps one bit of the row's number with that of the lane's
            low = [j + LANES - bit if j & bit else j for j in range(LANES)]
            picks = [
                ir.Constant(ir.VectorType(ir.IntType(32), LANES), [j + up for j in low]) for up in (0, bit)
            ]
            rows = [
                builder.shuffle_vector(rows[i & ~bit], rows[i | bit], picks[bool(i & bit)])
                for i in range(LANES)
            ]
        for j, row in enumerate(rows):
            emit.store(row, emit.element(2, 0, builder.mul(args[3], ir.Constant(ir.IntType(64), j))))
        return context.get_dummy_value()

    return types.void(source, starts, out, types.int64), generate


@intrinsic
def copy(_: Any, source: Any, out: Any, count: Any) -> Any:
    """Set out[:count] to source[:count], which lies elsewhere."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        cgutils.raw_memcpy(builder, args[1], args[0], args[2], 8)
        return context.get_dummy_value()

    return types.void(source, out, types.int64), generate


@intrinsic
def combine_lanes(_: Any, weights: Any, values: Any, out: Any, at: Any) -> Any:
    """Set out[at + j] to the sum over k ≤ DEGREE of weights[k] values[LANES k + j], for every lane j."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit = _Vectors(context, builder, signature, args, LANES)
        total = ir.Constant(emit.type, None)
        for k in range(DEGREE + 1):
            term = emit.times(emit.load(emit.element(1, LANES * k)), builder.load(emit.element(0, k)))
            total = builder.fadd(total, term)
        emit.store(total, emit.element(2, 0, args[3]))
        return context.get_dummy_value()

    return types.void(weights, values, out, types.int64), generate


@intrinsic
def subtract_product(_: Any, out: Any, first: Any, second: Any) -> Any:
    """out[j] −= first[j] second[j], for every lane j."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit = _Vectors(context, builder, signature, args, LANES)
        own, first, second = map(emit.load, emit.data)
        emit.store(builder.fsub(own, builder.fmul(first, second)), emit.data[0])
        return context.get_dummy_value()

    return types.void(out, first, second), generate


@intrinsic
def divide_lanes(_: Any, out: Any, divisor: Any) -> Any:
    """out[j] /= divisor[j], for every lane j."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit = _Vectors(context, builder, signature, args, LANES)
        emit.store(builder.fdiv(*map(emit.load, emit.data)), emit.data[0])
        return context.get_dummy_value()

    return types.void(out, divisor), generate


@inline
def log(x: float) -> float:
    """With x = 2^k m and r = (m − 1)/(m + 1), log x = k log 2 + 2 atanh r."""
    tiny = x < 1e-300
    bits = _bits(x * 2.0**64 if tiny else x)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    f = _from_bits(bits - (exponent << 52)) - 1.0
    k = float(np.int32(exponent)) - (64.0 if tiny else 0.0)
    r = f / (2.0 + f)
    value = k * _LOG2_HIGH + (f - r * (f - r * r * horner(r * r, _ATANH_SERIES)) + k * _LOG2_LOW)
    edge = -math.inf if x == 0.0 else (x if x > 0.0 else math.nan)
    return value if (x > 0.0) & (x < math.inf) else edge


@inline
def log1p(x: float) -> float:
    u = 1.0 + x
    return log(u) + ((x - (u - 1.0)) / u if (u > 0.0) & (u < math.inf) else 0.0)


@inline
def _split_exp(x: float) -> tuple[float, float, float]:
    """Return p, a and b with exp x = (1 + p) a b; the power of two is split so that neither part overflows."""
    x = -750.0 if x < -750.0 else (750.0 if x > 750.0 else x)
    shifted = x * (1 / math.log(2)) + 1.5 * 2.0**52
    k = shifted - 1.5 * 2.0**52
    power = _bits(shifted) - _bits(1.5 * 2.0**52)
    r = (x - k * _LOG2_HIGH) - k * _LOG2_LOW
    half = power >> 1
    p = r + r * r * horner(r, _EXP_SERIES)
    return p, _from_bits((half + 1023) << 52), _from_bits((power - half + 1023) << 52)


@inline
def exp(x: float) -> float:
    p, a, b = _split_exp(x)
    return (1.0 + p) * a * b


@inline
def expm1(x: float) -> float:
    p, a, b = _split_exp(x)
    return (1.0 + p) * a * b if x > 40.0 else p * (a * b) + (a * b - 1.0)


@helper
def digamma(x: float) -> float:
    total = 0.0
    if x < 0.0:  # ψ(x) = ψ(1 − x) − π cot πx, with no value at a pole
        turn = x - np.rint(x)
        total, x = -math.pi / math.tan(math.pi * turn) if turn else math.nan, 1.0 - x
    while x < 12.0:
        total, x = total - 1.0 / x, x + 1.0
    y = 1.0 / (x * x)
    return (
        total + math.log(x) - 0.5 / x - y * (1 / 12 - y * (1 / 120 - y * (1 / 252 - y * (1 / 240 - y / 132))))
    )
