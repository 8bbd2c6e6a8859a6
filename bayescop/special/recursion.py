"""The linear recursion y[t] = a[t] + b y[t − 1], which is how a GARCH variance moves."""

import numpy as np

from bayescop.runtime.types import Tensor
from bayescop.special import xp
from bayescop.special.recursion_kernel import recur_rows


def recur(a: Tensor, b: Tensor) -> Tensor:
    """The recursion along the last axis of a, from y[−1] = 0. b has length 1 on that axis, or no axes."""
    if xp.is_symbolic(a, b):
        from bayescop.special.recursion_op import apply_recursion

        return apply_recursion(a, b)
    a, b = np.broadcast_arrays(a, b)
    rows = np.array(a.reshape(-1, a.shape[-1]), dtype=float, order="C")
    return recur_rows(rows, np.array(b[..., 0], dtype=float).ravel()).reshape(a.shape)
