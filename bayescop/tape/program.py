"""Named outputs of a graph, and their gradients, as functions of one input vector."""

import math
import threading
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pytensor

from bayescop.runtime.errors import announce
from bayescop.runtime.library_lock import library_lock
from bayescop.runtime.types import Array, Gradient, Tensor
from bayescop.special.simd import aligned
from bayescop.special.skewt_build import WORKSPACE
from bayescop.special.skewt_table import CAPACITY
from bayescop.tape.builder import Builder, Slot
from bayescop.tape.linker import UnsupportedOpError, link
from bayescop.tape.runner import Runner


class Program(ABC):
    """Any number of threads may use one program at once."""

    @abstractmethod
    def evaluate(self, names: Sequence[str], points: Array) -> dict[str, Array]:
        """The named outputs, with a first axis that runs over the rows of `points`."""

    @abstractmethod
    def gradient(self, name: str) -> Gradient:
        """A function, for one thread at a time, that gives a scalar output and its gradient at a point."""


def build_program(vector: Tensor, size: int, outputs: Mapping[str, Tensor]) -> Program:
    """A tape if every Op has an instruction; if not, as for an unusual prior, PyTensor compiles the graph."""
    try:
        return Tape(vector, size, outputs)
    except UnsupportedOpError as error:
        announce(f"compiling this model with PyTensor, because it uses {error}; this can take a minute")
        return Compiled(vector, outputs)


class Tape(Program):
    def __init__(self, vector: Tensor, size: int, outputs: Mapping[str, Tensor]) -> None:
        builder = self._builder = Builder(size)
        values = link(builder, {vector: Slot(np.arange(size))}, list(outputs.values()))
        self._addresses = {
            name: builder.addresses(value) for name, value in zip(outputs, values, strict=True)
        }
        self._indices = np.concatenate([np.zeros(0, dtype=np.int64), *builder.indices])
        self._programs: dict[tuple[str, ...], tuple[Array, Array]] = {}
        self._local = threading.local()

    def _program(self, names: Sequence[str]) -> tuple[Array, Array]:
        if tuple(names) not in self._programs:
            wanted = np.concatenate([self._addresses[name].ravel() for name in names])
            self._programs[tuple(names)] = self._builder.program(wanted), wanted
        return self._programs[tuple(names)]

    def _new_memory(self) -> tuple[Array, ...]:
        """The machine's buffers for one thread. Pages that it never touches cost nothing."""
        # An odd number of cache lines between the buffers keeps them out of each other's cache sets.
        length = (self._builder.size // 512 + 1) * 512 + 136
        buffers = aligned(4, length)
        for data, start in self._builder.constants.items():
            buffers[0, start : start + len(data) // 8] = np.frombuffer(data)
        return self._indices, buffers, aligned(self._builder.tables, CAPACITY), aligned(WORKSPACE)

    def _runner(self, names: Sequence[str], memory: tuple[Array, ...]) -> Runner:
        program, wanted = self._program(names)
        return Runner(program, self._builder.calls, wanted, memory)

    def evaluate(self, names: Sequence[str], points: Array) -> dict[str, Array]:
        if not hasattr(self._local, "memory"):
            self._local.memory = self._new_memory()
        results = self._runner(names, self._local.memory).evaluate(np.array(points, dtype=float, order="C"))
        shapes = [self._addresses[name].shape for name in names]
        parts = np.split(results, np.cumsum([math.prod(shape) for shape in shapes])[:-1], axis=1)
        return {
            name: part.reshape(len(points), *shape)
            for name, part, shape in zip(names, parts, shapes, strict=True)
        }

    def gradient(self, name: str) -> Gradient:
        runner = self._runner([name], self._new_memory())
        point, result = np.empty((1, self._builder.inputs)), np.empty((1, 1))

        def function(z: Array) -> tuple[float, Array]:
            point[0] = z
            gradient = runner.gradient(point, result)
            return result.item(), gradient[0]

        return function


class Compiled(Program):
    def __init__(self, vector: Tensor, outputs: Mapping[str, Tensor]) -> None:
        self._vector, self._outputs = vector, outputs
        self._functions: dict[tuple[object, ...], Any] = {}
        self._lock = threading.Lock()

    def _compile(self, names: Sequence[str], gradient: bool) -> Any:
        outputs = [self._outputs[name] for name in names]
        if gradient:
            outputs.append(pytensor.grad(outputs[0], self._vector, disconnected_inputs="ignore"))
        return pytensor.function([self._vector], outputs, mode="NUMBA", on_unused_input="ignore")

    def _call(self, names: Sequence[str], z: Array, gradient: bool) -> list[Array]:
        key = (gradient, *names)
        if key not in self._functions:
            with library_lock:
                self._functions[key] = self._functions.get(key) or self._compile(names, gradient)
        with self._lock:
            return self._functions[key](z)

    def evaluate(self, names: Sequence[str], points: Array) -> dict[str, Array]:
        rows = [self._call(names, z, gradient=False) for z in points]
        return {name: np.array(column) for name, column in zip(names, zip(*rows, strict=True), strict=True)}

    def gradient(self, name: str) -> Gradient:
        def function(z: Array) -> tuple[float, Array]:
            value, gradient = self._call([name], z, gradient=True)
            return float(value), gradient

        return function
