"""The skew-t kernels as a PyTensor Op, with gradients in every argument."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayescop.runtime.types import Tensor
from bayescop.special.cache import source_digest
from bayescop.special.jit import link_routines
from bayescop.special.simd import LANES
from bayescop.special.skewt_kernels import read_lanes, rows_pulled_back
from bayescop.special.skewt_table import FIRST, SECOND


class SkewT(Op):
    """Row i of a matrix under the standard skew-t law with parameters (alpha[i], nu[i]).

    The outputs are logit F(x) and log f(x), or if `inverted` the quantile at logit x and the
    log-density there. A third output holds their derivatives, which come from the same table.
    """

    __props__ = ("inverted",)

    def __init__(self, inverted: bool) -> None:
        self.inverted = inverted

    def make_node(self, x: Tensor, alpha: Tensor, nu: Tensor) -> Apply:
        inputs = [pt.as_tensor(value).astype("float64") for value in (x, alpha, nu)]
        rows, size = inputs[0].type.shape
        lanes = pt.tensor(dtype="float64", shape=(rows, LANES, size))
        return Apply(self, inputs, [inputs[0].type(), inputs[0].type(), lanes])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Any) -> None:
        x, alpha, nu = (np.array(value, order="C") for value in inputs)
        lanes = read_lanes(x, alpha, nu, self.inverted)
        storage[0][0], storage[1][0], storage[2][0] = (
            lanes[:, FIRST].copy(),
            lanes[:, SECOND].copy(),
            lanes,
        )

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        shape = arguments[-1][0]  # the input shapes come last, in every PyTensor version
        return [shape, shape, (shape[0], LANES, shape[1])]

    def pullback(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Any) -> list[Tensor]:
        if not isinstance(cotangents[2].type, DisconnectedType):
            return [grad_not_implemented(self, i, x, "second derivatives") for i, x in enumerate(inputs)]
        slopes = (
            pt.zeros_like(outputs[0]) if isinstance(each.type, DisconnectedType) else each
            for each in cotangents[:2]
        )
        by_x, by_alpha, by_nu = SkewTBack()(outputs[2], *slopes)
        return [by_x, by_alpha, by_nu]

    if not hasattr(Op, "pullback"):
        L_op = pullback


class SkewTBack(Op):
    """The slopes in the inputs of `SkewT`, from its third output and the slopes in the other two."""

    __props__ = ()

    def make_node(self, *inputs: Tensor) -> Apply:
        rows, _, size = inputs[0].type.shape
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in ((rows, size), (rows,), (rows,))]
        return Apply(self, [each.astype("float64") for each in inputs], outputs)

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Any) -> None:
        for cell, slopes in zip(
            storage, rows_pulled_back(*(np.array(x, order="C") for x in inputs)), strict=True
        ):
            cell[0] = slopes

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        rows, _, size = arguments[-1][0]
        return [(rows, size), (rows,), (rows,)]

    def pullback(self, inputs: Sequence[Tensor], *_: Any) -> list[Tensor]:
        return [grad_not_implemented(self, i, x, "second derivatives") for i, x in enumerate(inputs)]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_funcify_and_cache_key(SkewTBack)
def _skewt_back_in_numba(op: SkewTBack, node: Any = None, **_: Any) -> tuple[Any, str]:
    @numba_njit
    def skewt_back(lanes: Any, first: Any, second: Any) -> Any:
        return rows_pulled_back(np.ascontiguousarray(lanes), first.copy(), second.copy())

    return skewt_back, f"bayescop_skewt_back_{source_digest()}"


@register_funcify_and_cache_key(SkewT)
def _skewt_in_numba(op: SkewT, node: Any = None, **_: Any) -> tuple[Any, str]:
    inverted = op.inverted
    link_routines()  # PyTensor may load this code from a cache of its own

    @numba_njit
    def skewt(x: Any, alpha: Any, nu: Any) -> Any:
        lanes = read_lanes(x.copy(), alpha.copy(), nu.copy(), np.bool_(inverted))
        return lanes[:, FIRST].copy(), lanes[:, SECOND].copy(), lanes

    return skewt, f"bayescop_skewt_{inverted}_{source_digest()}"


def apply_skewt(x: Tensor, alpha: Tensor, nu: Tensor, inverted: bool) -> tuple[Tensor, Tensor]:
    """Apply the Op to arguments that broadcast, with as few parameter sets as their shapes allow."""
    x, alpha, nu = (pt.as_tensor(np.float64(a) if isinstance(a, int | float) else a) for a in (x, alpha, nu))
    if alpha.ndim == nu.ndim == 0:
        rows, alpha, nu = x.reshape((1, -1)), alpha[None], nu[None]
    else:
        x, *parameters = pt.broadcast_arrays(x, alpha, nu)
        shared = all(p.ndim == 0 or p.type.shape[-1] == 1 for p in (alpha, nu))
        rows = x.reshape((-1, x.shape[-1] if shared else 1))
        alpha, nu = ((p[..., 0] if shared else p).ravel() for p in parameters)
    first, second, _ = SkewT(inverted)(rows, alpha, nu)
    return tuple(pt.specify_shape(out.reshape(x.shape), x.type.shape) for out in (first, second))
