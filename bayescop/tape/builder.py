"""Writes instructions. An array that depends on the input is a `Slot`; any other is a NumPy array."""

import functools
import math
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special.simd import LANES
from bayescop.tape import codes


@dataclass(frozen=True)
class Slot:
    """Where each element of an array lives, so that reshaping, slicing and joining cost no instruction."""

    addresses: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.addresses.shape


Value: TypeAlias = Slot | Array


@dataclass(frozen=True)
class _Operand:
    address: int
    row_step: int
    column_step: int
    active: bool
    extent: int


class Call(NamedTuple):
    """A filter's kernels, and the address and shape of its series, its parameters and its output."""

    kernels: Any
    arrays: list[tuple[int, tuple[int, ...]]]

    def views(self, buffer: Array) -> list[Array]:
        return [buffer[start : start + math.prod(shape)].reshape(shape) for start, shape in self.arrays]


class Builder:
    """Collects instructions, writing each distinct one once."""

    def __init__(self, inputs: int) -> None:
        self.size = self.inputs = inputs
        self.tables = 0
        self.constants: dict[bytes, int] = {}
        self.indices: list[Array] = []
        self.calls: list[Call] = []
        #: Each instruction, with the addresses that it reads and the end of those that it writes.
        self.steps: list[tuple[list[int], list[Array | slice], int]] = []
        self._written: dict[tuple[object, ...], int] = {}

    def _reserve(self, count: int) -> int:
        start = -(-self.size // LANES) * LANES if count >= 4 * LANES else self.size
        self.size = start + count
        return start

    def addresses(self, value: Value) -> Array:
        if isinstance(value, Slot):
            return value.addresses
        key = np.asarray(value, dtype=float).tobytes()
        if key not in self.constants:
            self.constants[key] = self._reserve(np.size(value))
        return self.constants[key] + np.arange(np.size(value)).reshape(np.shape(value))

    def _gather(self, addresses: Array) -> int:
        key = (addresses.tobytes(),)
        if key not in self._written:
            out = self._written[key] = self._reserve(addresses.size)
            fields = [codes.GATHER, out, 1, addresses.size, sum(part.size for part in self.indices)]
            self.indices.append(addresses.ravel())
            self.steps.append((fields + [0] * (codes.FIELDS - len(fields)), [addresses], self.size))
        return self._written[key]

    def _operand(self, value: Value, shape: tuple[int, ...], rows: int, dense: bool = False) -> _Operand:
        """The value, broadcast to the shape, as rows at even steps; gathered first if it does not lie so."""
        grid = np.broadcast_to(self.addresses(value), shape).reshape(rows, -1)
        columns, first = grid.shape[1], int(grid[0, 0])
        row_step = int(grid[1, 0]) - first if rows > 1 else 0
        column_step = int(grid[0, 1]) - first if columns > 1 else 1
        even = first + row_step * np.arange(rows)[:, None] + column_step * np.arange(columns)
        if row_step < 0 or column_step not in ((1,) if dense else (0, 1)) or not np.array_equal(grid, even):
            # A lone row has no step: every row of a product reads the whole of its right operand.
            first, row_step, column_step = self._gather(np.ascontiguousarray(grid)), columns * (rows > 1), 1
        extent = row_step * (rows - 1) + column_step * (columns - 1) + 1
        return _Operand(first, row_step, column_step, isinstance(value, Slot), extent)

    def _emit(self, code: int, rows: int, columns: int, operands: list[_Operand], extra: int = 0) -> Array:
        """Write an instruction; return its outputs' addresses, with one row an output."""
        key, outputs = (code, rows, columns, extra, *operands), 2 if code >= codes.SKEWT else 1
        if key not in self._written:
            out = self._written[key] = self._reserve(rows * columns * (2 + LANES if outputs == 2 else 1))
            fields = [code, out, rows, columns, extra, self.tables]
            for operand in operands:
                fields += [operand.address, operand.row_step, operand.column_step, operand.active]
            reads: list[Array | slice] = [slice(x.address, x.address + x.extent) for x in operands]
            self.steps.append((fields + [0] * (codes.FIELDS - len(fields)), reads, self.size))
            self.tables += rows * (outputs == 2)
        return self._written[key] + np.arange(outputs * rows * columns).reshape(outputs, -1)

    def elementwise(self, code: int, *values: Value, extra: int = 0) -> Value:
        shape = np.broadcast_shapes(*(value.shape for value in values))
        size = math.prod(shape)
        if size == 0:
            return np.zeros(shape)
        rows = size // next((length for length in reversed(shape) if length > 1), 1)
        operands = [self._operand(value, shape, rows) for value in values]
        if all(x.row_step == x.column_step * (size // rows) for x in operands):
            rows = 1
        if code <= codes.MULTIPLY and not operands[0].column_step:
            if code in (codes.ADD, codes.MULTIPLY) and operands[1].column_step:
                operands.reverse()
            elif code == codes.SUBTRACT and operands[1].column_step:
                return self.add(self.multiply(values[1], np.array(-1.0)), values[0])
            else:
                operands[0] = self._operand(values[0], shape, rows, dense=True)
        return Slot(self._emit(code, rows, size // rows, operands, extra).reshape(shape))

    def add(self, *values: Value) -> Value:
        return functools.reduce(functools.partial(self.elementwise, codes.ADD), values)

    def multiply(self, *values: Value) -> Value:
        return functools.reduce(functools.partial(self.elementwise, codes.MULTIPLY), values)

    def larger(self, a: Value, b: Value) -> Value:
        """NaN if either is; and a at a tie, so that the gradient goes there."""
        return self.elementwise(codes.SWITCH, self.elementwise(codes.GREATER, b, a, extra=codes.A), b, a)

    def smaller(self, a: Value, b: Value) -> Value:
        return self.elementwise(codes.SWITCH, self.elementwise(codes.GREATER, a, b, extra=codes.B), b, a)

    def sum(self, value: Slot, axis: int) -> Value:
        shape = value.shape
        rows, columns, kept = (
            math.prod(shape[:axis]),
            math.prod(shape[axis + 1 :]),
            shape[:axis] + shape[axis + 1 :],
        )
        if shape[axis] == 0 or rows * columns == 0:
            return np.zeros(kept)
        if shape[axis] <= 2:
            return self.add(*(Slot(np.asarray(part)) for part in np.moveaxis(value.addresses, axis, 0)))
        operand = self._operand(value, shape, rows, dense=True)
        return Slot(self._emit(codes.SUM, rows, columns, [operand], shape[axis]).reshape(kept))

    def dot(self, a: Value, b: Value) -> Slot:
        rows, columns = math.prod(a.shape[:-1]), math.prod(b.shape[1:])
        operands = [self._operand(a, a.shape, rows, dense=True), self._operand(b, b.shape, 1, dense=True)]
        return Slot(
            self._emit(codes.DOT, rows, columns, operands, b.shape[0]).reshape(a.shape[:-1] + b.shape[1:])
        )

    def by_rows(self, code: int, shape: tuple[int, ...], *values: Value, extra: int = 0) -> list[Slot]:
        """An instruction whose operands each have one row, or one number, for each row of its matrix output."""
        operands = [self._operand(value, value.shape, shape[0], dense=True) for value in values]
        return [Slot(out.reshape(shape)) for out in self._emit(code, shape[0], shape[1], operands, extra)]

    def call(self, kernels: Any, series: Value, parameters: Value) -> Slot:
        shape = kernels.outputs, series.shape[1]
        operands = [self._operand(value, value.shape, 1, dense=True) for value in (series, parameters)]
        out = self._emit(codes.CALL, *shape, operands, extra=len(self.calls))
        starts = [operands[0].address, operands[1].address, int(out[0, 0])]
        self.calls.append(
            Call(kernels, list(zip(starts, (series.shape, parameters.shape, shape), strict=True)))
        )
        return Slot(out.reshape(shape))

    def program(self, wanted: Array) -> Array:
        """The instructions that the wanted addresses depend on."""
        live, kept = np.zeros(self.size, dtype=bool), []
        live[wanted] = True
        for fields, reads, end in reversed(self.steps):
            if live[fields[codes.OUT] : end].any():
                kept.append(fields)
                for addresses in reads:
                    live[addresses] = True
        return np.array(kept[::-1], dtype=np.int64).reshape(-1, codes.FIELDS)
