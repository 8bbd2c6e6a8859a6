"""A quadrature rule in one dimension for the logarithm of Gumbel's positive stable frailty.

By Kanter's representation, log V = (theta − 1)(a(A) − log E) for a uniform angle A and an exponential E.
So r = a(A) − a(0) − log E has the density E g(a(A) − a(0) − r), where g(t) = exp(t − e^t).
"""

import math

import numpy as np
from scipy import interpolate, special

from bayescop.runtime.types import Array

#: Panels in t that cover g.
_EDGES = np.array([-30.0, -16.0, -8.0, -4.0, -2.0, 0.0, 1.3, 2.5, 3.8])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TABLE = np.concatenate([np.linspace(0.0, 1.0, 100, endpoint=False), np.geomspace(1.0, 45.0, 900)])
_SHIFT, _REACH = 4.3, 30.0


def _rise(s: Array, theta: float) -> Array:
    """a(A) − a(0) at the angle A = π(1 − e^−s), which keeps its digits at both ends."""
    turn, share = np.maximum(-np.expm1(-s), 1e-300), (theta - 1) / theta
    rest = np.exp(-s)
    sine = np.sin(np.pi * np.minimum(turn, rest))
    first = np.sin(np.pi * np.minimum(turn / theta, share + rest / theta)) * theta
    return np.log(first / sine) / (theta - 1) + np.log(np.sin(np.pi * share * turn) / (share * sine))


def _log_density(r: Array, theta: float) -> Array:
    table, levels = _rise(_TABLE, theta), np.maximum(r[:, None] + _EDGES, 0.0)
    edges, slopes = np.interp(levels, table, _TABLE), np.gradient(table, _TABLE)
    for _ in range(2 + int(max(0.0, -math.log10(theta - 1)) / 2)):
        step = (_rise(edges, theta) - levels) / np.interp(edges, _TABLE, slopes)
        edges = np.where(levels > 1.0, edges - step, edges)
    half = np.diff(edges)[..., None] / 2
    s = edges[:, :-1, None] + half * (1 + _NODES)
    t = np.minimum(_rise(s, theta) - r[:, None, None], 6.0)
    return np.log(np.sum(half * _WEIGHTS * np.exp(t - np.exp(t) - s), axis=(1, 2)))


def stable_rule(theta: float, speed: float, fineness: float, most: int) -> tuple[Array, Array]:
    """Nodes of log V at most 1/speed apart, and their log weights up to a constant.

    As theta nears 1 the law becomes a spike with a long tail, so the steps start small and grow.
    """
    growth, end = 0.07 / fineness, _REACH * theta / (theta - 1) + _SHIFT
    scale = max(1 / (speed * (theta - 1)), end / most) / growth
    first, last = (x / scale + math.log(-math.expm1(-x / scale)) for x in (1.0, end))
    u = np.arange(first, last, growth)
    shifted = scale * np.logaddexp(0.0, u)
    knots = np.linspace(0.0, math.log(end), math.ceil(14 * math.log(end)))
    spline = interpolate.make_interp_spline(knots, _log_density(np.exp(knots) - _SHIFT, theta), k=7)
    at_zero = (theta - 1) * math.log(theta - 1) - theta * math.log(theta)
    return at_zero + (theta - 1) * (shifted - _SHIFT), spline(np.log(shifted)) + special.log_expit(u)
