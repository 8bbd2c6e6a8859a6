"""Double-exponential quadrature for whole arrays of integrals at once."""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayescop.runtime.types import Array

_REACH = 3.5
_MOST_LEVELS = 9


def unit_integral(integrand: Callable[[Array], Array], tolerance: float = 1e-10) -> Array:
    """∫₀¹ f(t) dt by the tanh-sinh rule, halving its step until every element has settled.

    The integrand takes a vector of logit t, so that it can keep its digits at both ends, and returns
    an array whose first axis runs over them.
    """

    def rule(x: Array) -> Array:
        v = np.pi * np.sinh(x)
        weights = np.pi * np.cosh(x) * special.expit(v) * special.expit(-v)
        pieces = np.array_split(np.arange(x.size), -(-x.size // 64))
        return np.sum([np.tensordot(weights[piece], integrand(v[piece]), axes=1) for piece in pieces], axis=0)

    step = 0.25
    total = step * rule(np.arange(-_REACH, _REACH + step / 2, step))
    for _ in range(_MOST_LEVELS):
        finer = (total + step * rule(np.arange(-_REACH + step / 2, _REACH, step))) / 2
        settled = not np.any(np.abs(finer - total) > tolerance * np.abs(finer))
        total, step = finer, step / 2
        if settled:
            break
    return total


def increasing_root(
    function: Callable[[Array], Array], shape: tuple[int, ...], reach: float = 700.0
) -> Array:
    """Where each element of an increasing function crosses 0 within ±reach, by bisection in asinh x."""
    low, width = np.full(shape, -np.arcsinh(reach)), 2 * np.arcsinh(reach)
    for _ in range(56):
        width /= 2
        low = np.where(function(np.sinh(low + width)) < 0, low + width, low)
    return np.sinh(low + width / 2)
