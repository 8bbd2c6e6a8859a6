"""The linear recursion along each row of a matrix."""

from bayescop.runtime.types import Array
from bayescop.special.jit import kernel


@kernel
def recur_rows(a: Array, b: Array) -> Array:
    y = a.copy()
    for i in range(y.shape[0]):
        for t in range(1, y.shape[1]):
            y[i, t] += b[i] * y[i, t - 1]
    return y
