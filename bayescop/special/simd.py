"""Branch-free log and exp, and arithmetic in eight lanes, for use inside kernels.

A loop that calls the C library's log or exp handles one number at a time. These forms are good to
about one unit in the last place, and let the compiler handle four or eight.
"""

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
        copies = ir.Constant(self.type, ir.Undefined)
        for lane in range(self.width):
            copies = self.builder.insert_element(copies, scalar, ir.Constant(ir.IntType(32), lane))
        return copies

    def times(self, vector: Any, scalar: Any) -> Any:
        return self.builder.fmul(vector, self.copies(scalar))


def _horner_of(width: int) -> Any:
    @intrinsic
    def horner_lanes(_: Any, table: Any, start: Any, x: Any, out: Any, at: Any) -> Any:
        """Set out[at + j] to the sum over k of table[start + LANES k + j] x^k, for every lane j below `width`."""

        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            emit = _Vectors(context, builder, signature, args, width)
            total = emit.load(emit.element(0, LANES * DEGREE, args[1]))
            for k in range(DEGREE - 1, -1, -1):
                total = builder.fadd(
                    emit.times(total, args[2]), emit.load(emit.element(0, LANES * k, args[1]))
                )
            emit.store(total, emit.element(3, 0, args[4]))
            return context.get_dummy_value()

        return types.void(table, types.int64, types.float64, out, types.int64), generate

    return horner_lanes


horner_lanes, horner_two_lanes = _horner_of(LANES), _horner_of(2)


@intrinsic
def chained_lanes(_: Any, lanes: Any, first: Any, second: Any) -> Any:
    """The last three of `first` × the first four lanes + `second` × the others. A factor of 0 hides even a NaN."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        emit, terms = _Vectors(context, builder, signature, args, LANES // 2), []
        for half, factor in enumerate(args[1:]):
            product = emit.times(emit.load(emit.element(0, half * emit.width)), factor)
            counts = builder.fcmp_unordered("!=", emit.copies(factor), ir.Constant(emit.type, None))
            terms.append(builder.select(counts, product, ir.Constant(emit.type, None)))
        total = builder.fadd(*terms)
        each = [builder.extract_element(total, ir.Constant(ir.IntType(32), lane)) for lane in (1, 2, 3)]
        return context.make_tuple(builder, signature.return_type, each)

    return types.UniTuple(types.float64, 3)(lanes, types.float64, types.float64), generate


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
def eliminate(_: Any, system: Any, k: Any) -> Any:
    """One Gauss–Jordan step, on column k of DEGREE rows of 2 LANES numbers each."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        width = 2 * LANES
        emit = _Vectors(context, builder, signature, args, width)
        start = builder.mul(args[1], ir.Constant(ir.IntType(64), width))
        diagonal = builder.load(emit.element(0, 0, builder.add(start, args[1])))
        scale = builder.fdiv(ir.Constant(ir.DoubleType(), 1.0), diagonal)
        pivot = emit.times(emit.load(emit.element(0, 0, start)), scale)
        for row in range(0, DEGREE * width, width):
            multiple = emit.times(pivot, builder.load(emit.element(0, row, args[1])))
            emit.store(builder.fsub(emit.load(emit.element(0, row)), multiple), emit.element(0, row))
        emit.store(pivot, emit.element(0, 0, start))
        return context.get_dummy_value()

    return types.void(system, types.int64), generate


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
