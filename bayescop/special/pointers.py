"""Runs of numbers without a length, for use inside kernels.

A slice of an array checks and carries its bounds, and an index may be negative. In helpers that know their lengths,
leaving all that out takes a quarter off the time to compile.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model


class _Run(types.CPointer):
    """Its indices are marked as staying in bounds, without which LLVM would not vectorise loops over it."""

    def __init__(self, dtype: Any) -> None:
        super().__init__(dtype)
        self.name = f"run of {dtype}"


register_model(_Run)(models.PointerModel)
FLOATS, INTEGERS = _Run(types.float64), _Run(types.int64)


def _element(builder: Any, start: Any, index: Any) -> Any:
    return builder.gep(start, [index], inbounds=True)


@lower_builtin(operator.getitem, _Run, types.Integer)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_element(builder, *args))


@lower_builtin(operator.setitem, _Run, types.Integer, types.Any)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> None:
    builder.store(args[2], _element(builder, *args[:2]))


def address_of(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Where an array's numbers start; any other value as it is."""
    return context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value


@intrinsic
def onward(_: Any, numbers: Any, start: Any) -> Any:
    """numbers[start:], of a run or of a contiguous array read as flat."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _element(builder, address_of(context, builder, numbers, args[0]), args[1])

    if getattr(numbers, "layout", "C") == "C":
        return _Run(numbers.dtype)(numbers, types.int64), generate
    return None


@intrinsic
def as_integers(_: Any, run: Any) -> Any:
    """The same memory, for whole numbers."""
    to = ir.IntType(64).as_pointer()
    return INTEGERS(run), lambda _, builder, __, args: builder.bitcast(args[0], to)
