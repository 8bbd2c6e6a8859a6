"""The logarithm and the exponential that a shape xi bends. Values and gradients are smooth through xi = 0."""

import math

import numpy as np

from bayescop.runtime.types import Tensor
from bayescop.special import xp

#: Below this size of xi z a series takes over: the closed forms are 0/0 at 0, and their gradients cancel near it.
_SMALL = 2e-3
_HUGE = np.float64(1e300)


def shape_log(z: Tensor, xi: Tensor) -> tuple[Tensor, Tensor]:
    """g = log(1 + xi z)/xi, which is z at xi = 0; and whether it is finite. Where it is not, g is 0."""
    finite = xp.abs(z) < _HUGE
    z = xp.where(finite, z, 0.0)
    inside = finite & (xi * z > -1)
    z = xp.where(inside, z, 0.0)
    w = xi * z
    small = xp.abs(w) < _SMALL
    near, far = xp.where(small, w, 0.0), xp.where(small, 1.0, w)
    series = 1 + near * (-1 / 2 + near * (np.float64(1 / 3) + near * (-1 / 4 + near * (1 - near / 1.2) / 5)))
    return z * xp.where(small, series, xp.log1p(far) / far), inside


def shape_exp(g: Tensor, xi: Tensor) -> Tensor:
    """z = (exp(xi g) − 1)/xi, the inverse of `shape_log`."""
    w = xi * xp.minimum(xp.maximum(g, -_HUGE), _HUGE)
    small = xp.abs(w) < _SMALL
    near = xp.where(small, w, 0.0)
    series = 1 + near / 2 * (1 + near / 3 * (1 + near / 4 * (1 + near / 5 * (1 + near / 6))))
    with np.errstate(over="ignore"):
        return xp.where(small, g * series, xp.expm1(w) / xp.where(small, 1.0, xi))


def logit_from_hazard(h: Tensor) -> Tensor:
    """logit F for h = −log(1 − F), and −∞ where h is not positive."""
    safe = xp.where(h > 0, h, 1.0)
    return xp.where(h > 0, safe + xp.log1mexp(-safe), -math.inf)
