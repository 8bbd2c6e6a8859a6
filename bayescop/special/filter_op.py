"""A filter as a PyTensor Op, and its gradient as another."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayescop.runtime.types import Tensor
from bayescop.special.cache import source_digest

if TYPE_CHECKING:
    from bayescop.special.filters import Filter


class _OfFilter(Op):
    __props__ = ("kind",)

    def __init__(self, kind: str, kernels: "Filter") -> None:
        self.kind, self.kernels = kind, kernels


class Filtered(_OfFilter):
    def make_node(self, series: Tensor, parameters: Tensor) -> Apply:
        inputs = [pt.as_tensor(value).astype("float64") for value in (series, parameters)]
        shape = self.kernels.outputs, inputs[0].type.shape[1]
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Any) -> None:
        storage[0][0] = self.kernels.values(*inputs)

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [(self.kernels.outputs, arguments[-1][0][1])]

    def pullback(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Any) -> list[Tensor]:
        return FilteredBack(self.kind, self.kernels)(*inputs, outputs[0], cotangents[0])

    if not hasattr(Op, "pullback"):
        L_op = pullback


class FilteredBack(_OfFilter):
    def make_node(self, *inputs: Tensor) -> Apply:
        return Apply(self, [x.astype("float64") for x in inputs], [inputs[0].type(), inputs[1].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Any) -> None:
        storage[0][0], storage[1][0] = np.zeros(inputs[0].shape), np.zeros(inputs[1].shape)
        self.kernels.backward(*(np.array(x, order="C") for x in inputs), storage[0][0], storage[1][0])

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return list(arguments[-1][:2])


@register_funcify_and_cache_key(Filtered)
def _filtered_in_numba(op: Filtered, node: Any = None, **_: Any) -> tuple[Any, str]:
    forward, outputs = op.kernels.forward, op.kernels.outputs

    @numba_njit
    def filtered(series: Any, parameters: Any) -> Any:
        out = np.empty((outputs, series.shape[1]))
        forward(series.copy(), parameters.copy(), out)
        return out

    return filtered, f"bayescop_{op.kind}_{source_digest()}"


@register_funcify_and_cache_key(FilteredBack)
def _filtered_back_in_numba(op: FilteredBack, node: Any = None, **_: Any) -> tuple[Any, str]:
    backward = op.kernels.backward

    @numba_njit
    def filtered_back(series: Any, parameters: Any, out: Any, adjoint: Any) -> Any:
        to_series, to_parameters = np.zeros(series.shape), np.zeros(parameters.shape)
        backward(series.copy(), parameters.copy(), out.copy(), adjoint.copy(), to_series, to_parameters)
        return to_series, to_parameters

    return filtered_back, f"bayescop_{op.kind}_back_{source_digest()}"
