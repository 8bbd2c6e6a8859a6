"""Turns the nodes of a PyTensor graph into instructions.

Ops are recognised by the names of their classes, because their modules differ between PyTensor versions.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from bayescop.runtime.types import Array, Tensor
from bayescop.tape import codes
from bayescop.tape.builder import Builder, Slot, Value


class UnsupportedOpError(Exception):
    """The graph has an Op for which there is no instruction, or none that gives what PyTensor would."""


_DIRECT = {
    "Reciprocal": codes.RECIPROCAL,
    "Sqr": codes.SQUARE,
    "Sqrt": codes.SQRT,
    "Abs": codes.ABS,
    "Exp": codes.EXP,
    "Expm1": codes.EXPM1,
    "Log": codes.LOG,
    "Log1p": codes.LOG1P,
    "Log1mexp": codes.LOG1MEXP,
    "Softplus": codes.SOFTPLUS,
    "Sigmoid": codes.SIGMOID,
    "Tanh": codes.TANH,
    "GammaLn": codes.GAMMALN,
    "Cos": codes.COS,
    "ArcSin": codes.ARCSIN,
    "Erfc": codes.ERFC,
    "Sub": codes.SUBTRACT,
    "GT": codes.GREATER,
    "GE": codes.GREATER_EQUAL,
}
# The tape holds doubles. Ops that only compare or choose are exact in them, whatever their own type.
_CHOICES = {
    "GT",
    "GE",
    "LT",
    "LE",
    "EQ",
    "NEQ",
    "IsNan",
    "Maximum",
    "Minimum",
    "Switch",
    "Second",
    "Identity",
}
_LOGIC = {"AND", "OR", "Invert", "Mul"}
_ZERO, _ONE = np.array(0.0), np.array(1.0)


def _equal(b: Builder, x: Value, y: Value) -> Value:
    return b.multiply(b.elementwise(codes.GREATER_EQUAL, x, y), b.elementwise(codes.GREATER_EQUAL, y, x))


def _unequal(b: Builder, x: Value, y: Value) -> Value:
    return b.elementwise(codes.SUBTRACT, _ONE, _equal(b, x, y))


def _power(b: Builder, x: Value, y: Value) -> Value:
    if not isinstance(y, Slot) and y.size == 1 and y.item() in range(1, 9):
        return b.multiply(*[x] * int(y.item()))
    return b.elementwise(codes.POWER, x, y)


def _switch(b: Builder, condition: Value, x: Value, y: Value) -> Value:
    if isinstance(condition, Slot) or condition.any() != condition.all():
        return b.elementwise(codes.SWITCH, condition, x, y)
    return _broadcast(x if condition.all() else y, condition, x, y)


def _broadcast(value: Value, *others: Value) -> Value:
    shape = np.broadcast_shapes(value.shape, *(other.shape for other in others))
    return (
        Slot(np.broadcast_to(value.addresses, shape))
        if isinstance(value, Slot)
        else np.broadcast_to(value, shape)
    )


_COMPOSED: dict[str, Callable[..., Value]] = {
    "Add": Builder.add,
    "Mul": Builder.multiply,
    "AND": Builder.multiply,
    "OR": Builder.larger,
    "Maximum": Builder.larger,
    "Minimum": Builder.smaller,
    "Neg": lambda b, x: b.multiply(x, -_ONE),
    "TrueDiv": lambda b, x, y: b.multiply(
        x, b.elementwise(codes.RECIPROCAL, y) if isinstance(y, Slot) else 1.0 / y.astype(float)
    ),
    "LT": lambda b, x, y: b.elementwise(codes.GREATER, y, x),
    "LE": lambda b, x, y: b.elementwise(codes.GREATER_EQUAL, y, x),
    "EQ": _equal,
    "NEQ": _unequal,
    "IsNan": lambda b, x: _unequal(b, x, x),
    "Invert": lambda b, x: b.elementwise(codes.SUBTRACT, _ONE, x),
    "Pow": _power,
    "Switch": _switch,
    "Second": lambda _, x, y: _broadcast(y, x),
    "Identity": lambda _, x: x,
    "Cast": lambda _, x: x,
}
# Ops that only move elements about, and which of their inputs hold the elements.
_MOVES: dict[str, slice] = {
    **dict.fromkeys(
        [
            "DimShuffle",
            "Reshape",
            "Subtensor",
            "AdvancedSubtensor",
            "AdvancedSubtensor1",
            "Alloc",
            "SpecifyShape",
        ],
        slice(0, 1),
    ),
    "Join": slice(None),
    "MakeVector": slice(None),
}


def _perform(node: Any, inputs: Sequence[Any]) -> list[Any]:
    storage: list[list[Any]] = [[None] for _ in node.outputs]
    if type(node.op).__name__ == "Elemwise" and node.outputs[0].dtype.startswith("float"):
        # NumPy would take the log of a small integer in half precision.
        inputs = [np.asarray(x, np.promote_types(np.asarray(x).dtype, node.outputs[0].dtype)) for x in inputs]
    node.op.perform(node, list(inputs), storage)
    return [cell[0] for cell in storage]


def _move(b: Builder, node: Any, name: str, inputs: list[Any]) -> list[Value]:
    """Apply the Op to the addresses instead of the elements."""
    moved = list(inputs)
    for k in range(len(inputs))[_MOVES[name]]:
        if not (name == "Join" and np.ndim(getattr(inputs[k], "addresses", inputs[k])) == 0):  # its axis
            moved[k] = b.addresses(inputs[k]).astype(float)
    if any(isinstance(value, Slot) for value in moved):
        raise UnsupportedOpError(name)
    if name in ("Join", "MakeVector") and node.outputs[0].dtype != "float64":
        raise UnsupportedOpError(name)
    return [Slot(np.asarray(out).astype(np.int64)) for out in _perform(node, moved)]


def _reduce(b: Builder, op: Any, name: str, value: Any) -> Value:
    for axis in sorted(range(len(value.shape)) if op.axis is None else op.axis, reverse=True):
        if name == "Sum":
            value = b.sum(value, axis)
        else:
            parts: list[Value] = [Slot(np.asarray(part)) for part in np.moveaxis(value.addresses, axis, 0)]
            value = b.multiply(*parts) if name == "All" else functools.reduce(b.larger, parts)
    return value


def _cholesky(b: Builder, matrix: Slot) -> Value:
    """Column by column, which suits the small matrices that a correlation structure leaves.

    Without a factor the last element is NaN, and makes all the others so.
    """
    lower = np.full(matrix.shape, b.addresses(_ZERO))
    for j in range(len(lower)):
        column: Value = Slot(matrix.addresses[j:, j])
        if j:
            column = b.elementwise(codes.SUBTRACT, column, b.dot(Slot(lower[j:, :j]), Slot(lower[j, :j])))
        root = b.elementwise(codes.SQRT, Slot(b.addresses(column)[:1]))
        lower[j:, j] = b.addresses(b.multiply(column, b.elementwise(codes.RECIPROCAL, root)))
    return b.add(Slot(lower), b.multiply(Slot(lower[-1:, -1:]), _ZERO))


def _elementwise(b: Builder, name: str, dtype: str, inputs: list[Any]) -> Value:
    if not (dtype == "float64" or name in _CHOICES or (dtype == "bool" and name in _LOGIC)):
        raise UnsupportedOpError(f"{name} in {dtype}")
    if name in _DIRECT:
        return b.elementwise(_DIRECT[name], *inputs)
    if name not in _COMPOSED:
        raise UnsupportedOpError(name)
    result = _COMPOSED[name](b, *inputs)
    return result if isinstance(result, Slot) else result.astype(dtype)


def _link(b: Builder, node: Any, inputs: list[Any]) -> Sequence[Value | None]:
    op, dtype = node.op, getattr(node.outputs[0], "dtype", "")
    if hasattr(op, "core_op") and not op.batch_ndim(node):
        op = op.core_op
    name = type(op).__name__
    if name == "Elemwise":
        return [_elementwise(b, type(op.scalar_op).__name__.removeprefix("Scalar"), dtype, inputs)]
    if name in ("Shape", "Shape_i"):
        return _perform(node, [inputs[0].addresses])
    if name in _MOVES:
        return _move(b, node, name, inputs)
    if name in ("Max", "All", "Any") or (name == "Sum" and dtype in ("float64", "int64")):
        return [_reduce(b, op, name, inputs[0])]
    if name == "Dot" and max(len(value.shape) for value in inputs) <= 2:
        return [b.dot(*inputs)]
    if name == "SolveTriangular" and op.lower and not op.unit_diagonal and len(inputs[1].shape) == 2:
        return b.by_rows(codes.SOLVE_LOWER, inputs[1].shape, *inputs)
    if name == "Cholesky" and op.lower:
        return [_cholesky(b, inputs[0])]
    if name == "Recursion":
        return b.by_rows(codes.RECURSION, inputs[0].shape, *inputs)
    if name == "Filtered":
        return [b.call(op.kernels, *inputs)]
    if name == "SkewT":
        skewed = isinstance(inputs[1], Slot) or bool(inputs[1].any())
        code = codes.SKEWT_INVERSE if op.inverted else codes.SKEWT
        return [*b.by_rows(code, inputs[0].shape, *inputs, extra=int(skewed)), None]
    if name in ("CheckParameterValue", "CheckAndRaise", "Assert") and not any(
        isinstance(value, Slot) for value in inputs[1:]
    ):
        return _perform(node, inputs)
    raise UnsupportedOpError(name)


def link(builder: Builder, known: dict[Tensor, Any], outputs: Sequence[Tensor]) -> list[Value]:
    """Write the instructions for the outputs. What does not depend on a `Slot` is computed now."""

    def value_of(variable: Tensor) -> Any:
        if isinstance(variable, Constant):
            return variable.data
        value = known.get(variable)
        if value is None:
            raise UnsupportedOpError(str(variable))
        empty = isinstance(value, Slot) and not value.addresses.size
        return np.zeros(value.shape, variable.dtype) if empty else value

    with np.errstate(all="ignore"):
        for node in toposort(outputs):
            inputs = [value_of(variable) for variable in node.inputs]
            if any(isinstance(value, Slot) for value in inputs):
                results = _link(builder, node, inputs)
            else:
                results = _perform(node, inputs)
            known.update(zip(node.outputs, results, strict=True))
    return [value_of(output) for output in outputs]


def constant_value(expression: Tensor) -> Array:
    """The value of an expression of constants, without compiling it."""
    return np.asarray(link(Builder(0), {}, [expression])[0])
