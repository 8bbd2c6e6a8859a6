"""PyTensor Ops that call Python functions."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_funcify, numba_njit

from bayescop.runtime.types import Array, Tensor


class LogDensity(Op):
    """A function of a vector that returns its value and its gradient."""

    def __init__(self, function: Callable[[Array], tuple[float, Array]]) -> None:
        self.function = function

    def make_node(self, vector: Tensor) -> Apply:
        return Apply(self, [vector], [pt.dscalar(), vector.type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Any) -> None:
        storage[0][0], storage[1][0] = map(np.asarray, self.function(inputs[0]))

    def pullback(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Any) -> list[Tensor]:
        return [cotangents[0] * outputs[1]]

    if not hasattr(Op, "pullback"):
        L_op = pullback


class Sampler(Op):
    """Rows of random numbers from `function(rng, count, *parameters)`, as a function of a seed."""

    def __init__(self, function: Callable[..., Array], width: int) -> None:
        self.function, self.width = function, width

    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(
            self, [pt.as_tensor(x) for x in inputs], [pt.matrix(dtype="float64", shape=(None, self.width))]
        )

    def draw(self, seed: Array, count: Array, *parameters: Array) -> Array:
        rows = self.function(np.random.default_rng(int(seed)), int(count), *parameters)
        return np.ascontiguousarray(rows, dtype=float)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Any) -> None:
        storage[0][0] = self.draw(*inputs)

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] for _ in node.inputs]

    def pullback(self, inputs: Sequence[Tensor], *_: Any) -> list[Tensor]:
        return [DisconnectedType()() for _ in inputs]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@numba_funcify.register(Sampler)
def _sampler_in_numba(op: Sampler, node: Any = None, **_: Any) -> Any:
    """What PyTensor would fall back to, without its warning: the time goes into NumPy either way."""

    def call(inputs: tuple[Array, ...]) -> Array:
        return op.draw(*inputs)

    @numba_njit
    def sampler(*inputs: Any) -> Any:
        with numba.objmode(rows="float64[:, ::1]"):
            rows = call(inputs)
        return rows

    return sampler
