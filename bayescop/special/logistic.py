"""The functions between logits and probabilities, for long arrays: NumPy's take four times as long."""

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.jit import large_helper

NAMES = ("sigmoid", "softplus", "log1mexp", "logit")


@large_helper
def _apply(which: int, x: Array, y: Array) -> None:
    if which == 0:
        for j in range(x.size):
            r = simd.exp(-abs(x[j]))
            y[j] = (1.0 if x[j] > 0.0 else r) / (1.0 + r)
    elif which == 1:
        for j in range(x.size):
            y[j] = (x[j] if x[j] > 0.0 else 0.0) + simd.log1p(simd.exp(-abs(x[j])))
    elif which == 2:
        for j in range(x.size):
            y[j] = simd.log1p(-simd.exp(x[j])) if x[j] < -0.693 else simd.log(-simd.expm1(x[j]))
    else:
        for j in range(x.size):
            y[j] = simd.log(x[j] / (1.0 - x[j]))


def apply(name: str, x: Array) -> Array:
    flat = np.require(x, float, ["C", "W"]).reshape(-1)
    out = np.empty(flat.size)
    _apply(NAMES.index(name), flat, out)
    return out.reshape(x.shape)
