"""Quadrature rules in one dimension for the logarithm of a positive stable frailty, of index 1/theta.

By Kanter's representation, log V = (theta − 1)(a(A) − log E) for a uniform angle A and an exponential E.
So r = a(A) − a(0) − log E has the density E g(a(A) − a(0) − r), where g(t) = exp(t − e^t).
"""

import functools
import math

import numpy as np
from scipy import interpolate, ndimage, special

from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.filters import filtered

#: Panels in t that cover g.
_EDGES = np.array([-30.0, -16.0, -8.0, -4.0, -2.0, 0.0, 1.3, 2.5, 3.8])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_TABLE = np.concatenate([np.linspace(0.0, 1.0, 100, endpoint=False), np.geomspace(1.0, 45.0, 900)])
_SHIFT, _REACH = 4.3, 30.0
#: theta − 1 is at least this, and the steps grow over this share of a tilted rule's nodes.
LEAST_EXCESS, _BEND = 1e-7, 0.35
_ASINHS, _LOG_EXCESSES = np.arange(-4.0, 21.0, 0.1), np.arange(-17.0, 15.0, 0.4)


def _rise(s: Array, theta: float) -> Array:
    """a(A) − a(0) at the angle A = π(1 − e^−s), which keeps its digits at both ends."""
    turn, share = np.maximum(-np.expm1(-s), 1e-300), (theta - 1) / theta
    rest = np.exp(-s)
    sine = np.sin(np.pi * np.minimum(turn, rest))
    first = np.sin(np.pi * np.minimum(turn / theta, share + rest / theta)) * theta
    return np.log(first / sine) / (theta - 1) + np.log(np.sin(np.pi * share * turn) / (share * sine))


def _log_density_without_wall(r: Array, theta: float) -> Array:
    """The log-density plus e^−r, which takes out its steep fall on the left."""
    table, levels = np.maximum(_rise(_TABLE, theta), 0.0), np.logaddexp(r[:, None] + _EDGES, 0.0)
    levels[:, 0] = np.maximum(r + _EDGES[0], 0.0)
    edges, slopes = np.interp(np.sqrt(levels), np.sqrt(table), _TABLE), np.gradient(table, _TABLE)
    for _ in range(2 + int(max(0.0, -math.log10(theta - 1)) / 2)):
        step = (_rise(edges, theta) - levels) / np.interp(edges, _TABLE, slopes)
        edges = np.where(levels > 1.0, edges - step, edges)
    half = np.diff(edges)[..., None] / 2
    s = edges[:, :-1, None] + half * (1 + _NODES)
    rise = _rise(s, theta)
    t = np.minimum(rise - r[:, None, None], 30.0)
    return np.log(np.sum(half * _WEIGHTS * np.exp(t + np.exp(t) * np.expm1(-rise) - s), axis=(1, 2)))


def _log_density(r: Array, theta: float) -> Array:
    return _log_density_without_wall(r, theta) - np.exp(-r)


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


@functools.cache
def _surface() -> Array:
    """What is left of the log-density without its two ends' asymptotes, over asinh r and log(theta − 1)."""
    columns = []
    for theta in 1 + np.exp(_LOG_EXCESSES):
        rate = 1 - 1 / theta
        wanted = np.sinh(_ASINHS)
        r = np.clip(wanted, -math.log(1e11 * rate), _REACH / rate)  # further left, rounding would swamp it
        further = np.maximum(r - wanted, 0.0) / 2
        columns.append(_log_density_without_wall(r, theta) + rate * np.logaddexp(r, 0.0) + further)
    return np.append(len(columns), ndimage.spline_filter(np.transpose(columns), mode="nearest"))


def _on_grid(x: Tensor, grid: Array) -> Tensor:
    return xp.minimum(xp.maximum((x - grid[0]) / (grid[1] - grid[0]), 1.0), grid.size - 2.001)


def tilted_stable_rule(
    alpha: Tensor, log_v: Tensor, log_tilt: Tensor, size: int, depth: float
) -> tuple[Tensor, Tensor]:
    """Nodes of log W and their log weights, where E exp(−t W) = exp(−V ((tilt + t)^alpha − tilt^alpha)).

    Each row is for one of a column of V, and leaves out a probability of about e^−depth. A `log_tilt` of None
    stands for no tilt. The nodes move smoothly with the arguments, which may be PyTensor variables.
    """
    excess = xp.maximum(1 / alpha - 1, LEAST_EXCESS)
    theta, rate = 1 + excess, excess / (1 + excess)
    low, high = np.full((1, 1), -math.log(depth + 3)), depth / rate
    if log_tilt is not None:  # a strong tilt leaves a normal law around r = −log mass
        mass = rate * xp.exp(xp.maximum(log_v + log_tilt / theta, -200.0))
        reach = xp.sqrt(2 * depth * mass / theta) + depth
        low = -xp.log(mass + reach + 3)
        high = xp.minimum(high, xp.log1p(excess * reach / mass) / excess - xp.log(mass))
    bend = (xp.log1p((high - low) / 6) + 0.01) / _BEND
    u = bend * (np.linspace(0.0, 1.0, size) - _BEND)
    rise = xp.softplus(u) - xp.softplus(u[:, :1])
    r = low + (high - low) * rise / rise[:, -1:]
    asinh = xp.where(r < 0, -1.0, 1.0) * xp.log(xp.abs(r) + xp.sqrt(1 + xp.square(r)))
    where = xp.stack([_on_grid(asinh, _ASINHS), _on_grid(xp.log(excess), _LOG_EXCESSES)]).reshape((2, -1))
    smooth = filtered("surface", where, _surface()).reshape((-1, size))
    log_weights = smooth - xp.exp(-r) - rate * xp.softplus(r) + xp.log_sigmoid(u)
    log_w = theta * (log_v - xp.log(theta)) + excess * (xp.log(excess) + r)
    if log_tilt is not None:
        log_weights = log_weights - xp.exp(log_tilt + log_w) + mass / rate
    return log_w, log_weights
