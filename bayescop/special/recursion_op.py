"""The linear recursion as a PyTensor Op. Its gradient is the same recursion, run backwards."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_and_cache_key

from bayescop.runtime.types import Tensor
from bayescop.special.cache import source_digest
from bayescop.special.recursion_kernel import recur_rows


class Recursion(Op):
    """y[i, t] = a[i, t] + b[i] y[i, t − 1]"""

    __props__ = ()

    def make_node(self, a: Tensor, b: Tensor) -> Apply:
        inputs = [pt.as_tensor(value).astype("float64") for value in (a, b)]
        return Apply(self, inputs, [inputs[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Any], storage: Any) -> None:
        storage[0][0] = recur_rows(*(np.array(value, order="C") for value in inputs))

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, ...]]:
        return [arguments[-1][0]]

    def pullback(self, inputs: Sequence[Tensor], outputs: Sequence[Tensor], cotangents: Any) -> list[Tensor]:
        by_a = self(cotangents[0][:, ::-1], inputs[1])[:, ::-1]
        return [by_a, (by_a[:, 1:] * outputs[0][:, :-1]).sum(axis=1)]

    if not hasattr(Op, "pullback"):
        L_op = pullback


@register_funcify_and_cache_key(Recursion)
def _recursion_in_numba(op: Recursion, node: Any = None, **_: Any) -> tuple[Any, str]:
    @numba_njit
    def recursion(a: Any, b: Any) -> Any:
        return recur_rows(a.copy(), b.copy())

    return recursion, f"bayescop_recursion_{source_digest()}"


def apply_recursion(a: Tensor, b: Tensor) -> Tensor:
    a, b = pt.broadcast_arrays(pt.as_tensor(a), pt.as_tensor(np.float64(b) if isinstance(b, float) else b))
    y = Recursion()(a.reshape((-1, a.shape[-1])), b[..., 0].ravel())
    return pt.specify_shape(y.reshape(a.shape), a.type.shape)
