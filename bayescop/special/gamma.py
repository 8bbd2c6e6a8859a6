"""The standard gamma law in logits, from elementary functions alone, so that it has a gradient in its shape."""

import numpy as np
from scipy import interpolate, special

from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_SERIES_BELOW, _TERMS = 3.0, 26
#: The integrals stop where their integrands have fallen by e^−_DEPTH.
_DEPTH = 30.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(22)
_GRID = np.linspace(-7.4, 7.4, 601)


def logit_cdf(x: Tensor, a: Tensor) -> Tensor:
    """logit P(a, x), for finite x > 0.

    With k = xᵃ e⁻ˣ / Γ(a), a small x takes the series P = (k/a) Σ xⁿ / ((a + 1) ⋯ (a + n)). Otherwise the
    tail away from a is k ∫ exp(a s − x (eˢ − 1)) |ds|, over s > 0 for the upper and s < 0 for the lower.
    """
    low = x < _SERIES_BELOW
    small, large = xp.where(low, x, 1.0), xp.where(low, _SERIES_BELOW, x)
    series: Tensor = 1.0
    for n in range(_TERMS, 0, -1):
        series = 1 + series * small * (1 / (a + np.float64(n)))
    upper = large > a
    span = xp.where(upper, _upper_span(large, a), -_lower_span(large, a))
    s = span * xp.lead((_NODES + 1) / 2, span.ndim)
    integral = (xp.exp(a * s - large * xp.expm1(s)) * xp.lead(_WEIGHTS / 2, span.ndim)).sum(axis=0)
    log_tail = a * xp.log(x) - x - xp.gammaln(a) + xp.log(xp.where(low, series / a, integral * xp.abs(span)))
    log_tail = xp.minimum(log_tail, -1e-300)
    return (log_tail - xp.log1mexp(log_tail)) * xp.where(low, 1.0, xp.where(upper, -1.0, 1.0))


def _upper_span(x: Tensor, a: Tensor) -> Tensor:
    """From eˢ − 1 − s ≥ s²/2, tightened by one step of the fixed point."""
    gap = xp.abs(x - a)
    bound = 2 * _DEPTH / (gap + xp.hypot(gap, xp.sqrt(x) * np.sqrt(2 * _DEPTH)))
    return xp.minimum(bound, xp.log1p((_DEPTH + a * bound) / x))


def _lower_span(x: Tensor, a: Tensor) -> Tensor:
    """From e⁻ˢ − 1 + s ≥ s²/(2 + s)."""
    b = 2 * xp.maximum(a - x, 0.0) - _DEPTH
    return 4 * _DEPTH / (b + xp.sqrt(xp.square(b) + 8 * _DEPTH * xp.maximum(a, _SERIES_BELOW)))


def quantile(v: Array, a: Tensor) -> Array:
    """The x with logit P(a, x) = v."""
    if np.size(a) > 1 or np.size(v) < 4 * _GRID.size or not np.all(np.abs(v) < 700):
        return np.exp(_log_quantile(v, a))
    # SciPy's inverse iterates for every point, which would be most of a simulation's time.
    shape, a = np.broadcast_shapes(np.shape(v), np.shape(a)), np.asarray(a).item()
    grid = _GRID[np.abs(_GRID) < 7.26]
    nodes = np.sinh(grid)
    y = _log_quantile(nodes, a)
    log_slope = xp.log_sigmoid(nodes) + xp.log_sigmoid(-nodes) - (a * y - np.exp(y) - special.gammaln(a))
    table = interpolate.CubicHermiteSpline(grid, y, np.exp(log_slope) * np.cosh(grid))
    return np.exp(table(np.arcsinh(v))).reshape(shape)


def _log_quantile(v: Array, a: Tensor) -> Array:
    v, a = np.broadcast_arrays(v, a)
    x, tail, upper = np.empty(v.shape), special.expit(-np.abs(v)), v > 0
    x[upper] = special.gammainccinv(a[upper], tail[upper])
    x[~upper] = special.gammaincinv(a[~upper], tail[~upper])
    leading = (xp.log_sigmoid(v) + special.gammaln(a + 1)) / a  # exact where x would underflow
    return np.where(leading < -40, leading, np.log(np.maximum(x, 1e-300)))
