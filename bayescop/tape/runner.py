"""Runs instructions on one thread's memory: on the machine, with a pause at each call of another kernel."""

import numpy as np

from bayescop.runtime.types import Array
from bayescop.tape import codes, machine
from bayescop.tape.builder import Call

_NOTHING_WANTED, _NO_POINT = np.zeros(0, dtype=np.int64), np.empty((1, 0))


class Runner:
    """`memory` is the machine's indices, buffers, tables and workspace."""

    def __init__(self, program: Array, calls: list[Call], wanted: Array, memory: tuple[Array, ...]) -> None:
        pauses = np.flatnonzero(program[:, codes.CODE] == codes.CALL)
        edges = zip([0, *(pauses + 1)], [*pauses, len(program)], strict=True)
        *self._before_calls, self._last = (program[start:stop] for start, stop in edges)
        values, _, adjoints, _ = memory[1]
        made = [calls[k] for k in program[pauses, codes.EXTRA]]
        self._calls = [(call.kernels, call.views(values), call.views(adjoints)) for call in made]
        self._wanted, self._memory = wanted, memory

    def _up_to_the_last_part(self, point: Array) -> None:
        for part, (kernels, arrays, _) in zip(self._before_calls, self._calls, strict=True):
            machine.run(part, *self._memory, point, _NOTHING_WANTED, _NO_POINT, _NO_POINT, codes.FORWARD)
            kernels.forward(*arrays)

    def evaluate(self, points: Array) -> Array:
        """The wanted numbers, with one row a point."""
        results = np.empty((len(points), self._wanted.size))
        for rows in [slice(k, k + 1) for k in range(len(points))] if self._calls else [slice(None)]:
            self._up_to_the_last_part(points[rows])
            machine.run(
                self._last, *self._memory, points[rows], self._wanted, results[rows], _NO_POINT, codes.FORWARD
            )
        return results

    def gradient(self, point: Array, result: Array) -> Array:
        """That of the one wanted number, which goes to `result`. All three have one row."""
        gradient, both = np.empty_like(point), codes.FORWARD | codes.REVERSE
        if not self._calls:
            machine.run(self._last, *self._memory, point, self._wanted, result, gradient, both)
            return gradient
        self._up_to_the_last_part(point)
        machine.run(self._last, *self._memory, point, self._wanted, result, _NO_POINT, both)
        for k in reversed(range(len(self._calls))):
            kernels, arrays, (to_series, to_parameters, adjoint) = self._calls[k]
            kernels.backward(*arrays, adjoint, to_series, to_parameters)
            adjoint.fill(0.0)
            collected = _NO_POINT if k else gradient
            machine.run(
                self._before_calls[k],
                *self._memory,
                _NO_POINT,
                _NOTHING_WANTED,
                _NO_POINT,
                collected,
                codes.REVERSE,
            )
        return gradient
