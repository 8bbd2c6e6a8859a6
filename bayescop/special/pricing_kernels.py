"""Options and bonds on many paths. NumPy and SciPy take three times as long or more, which a long book would feel."""

import math
from typing import Any

import numpy as np
from scipy import special

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.jit import helper, inline, kernel

_BEND, _SMALL, _BLOCK = 4.0, 0.4, 512


def _mills_series() -> tuple[float, ...]:
    """(z + bend) e^(z²/2) Φ(−z) as a polynomial in (z − bend)/(z + bend), for z ≥ 0 and to 13 digits."""

    def smooth(t: Any) -> Any:
        z = _BEND * (1 + t) / (1 - t)
        return (z + _BEND) * special.erfcx(z / math.sqrt(2)) / 2

    return tuple(np.polynomial.chebyshev.cheb2poly(np.polynomial.chebyshev.chebinterpolate(smooth, 19))[::-1])


_MILLS = _mills_series()
_EXPM1 = tuple(1 / math.factorial(k) for k in range(12, 0, -1))


@inline
def _mills(z: float) -> float:
    inverse = 1.0 / (z + _BEND)
    return simd.horner((z - _BEND) * inverse, _MILLS) * inverse


@kernel
def black(sign: float, asset: Array, strike: float, deviation: Array) -> Array:
    """The value of (sign (S − K))⁺, from the present values of S and K and the standard deviation of log S.

    S φ(d₁) = K φ(d₂), so one exponential serves both terms.
    """
    # Each loop is short, so that the processor can work on several paths' long chains of arithmetic at once.
    first, second, value = np.empty(asset.size), np.empty(asset.size), np.empty(asset.size)
    for i in range(asset.size):
        spread = min(max(deviation[i], 1e-12), 1e4)
        second[i] = sign * (simd.log(max(asset[i] * (1 / strike), 1e-300)) / spread - spread / 2)
        first[i] = second[i] + sign * spread
    for i in range(asset.size):
        value[i] = strike * simd.exp(max(-0.5 * second[i] * second[i], -745.0))
    for i in range(asset.size):
        of_asset, of_strike = value[i] * _mills(abs(first[i])), value[i] * _mills(abs(second[i]))
        of_asset = asset[i] - of_asset if first[i] > 0.0 else of_asset
        value[i] = sign * (of_asset - (strike - of_strike if second[i] > 0.0 else of_strike))
    return value


@helper
def _add_payment(value: float, durations: Array, x: Array, start: int, y: Array, total: Array) -> None:
    """For the paths from `start` on, by the series."""
    for i in range(total.size):
        y[i] = 0.0
    for j in range(durations.size):
        duration, row = durations[j], x[j, start:]
        for i in range(total.size if duration != 0.0 else 0):
            y[i] -= duration * row[i]
    for i in range(total.size):
        total[i] += value * y[i] * simd.horner(y[i], _EXPM1)


@kernel
def discounted(values: Array, durations: Array, x: Array) -> Array:
    """Σ_k values[k] (exp(−durations[k] · x) − 1) for each column of x."""
    total, y = np.zeros(x.shape[1]), np.empty(_BLOCK)
    for start in range(0, total.size, _BLOCK):
        for k in range(values.size):
            _add_payment(values[k], durations[k], x, start, y, total[start : start + _BLOCK])
    reach = np.zeros(total.size)
    for j in range(x.shape[0]):
        longest = 0.0
        for k in range(values.size):
            longest = max(longest, durations[k, j])
        for i in range(total.size):
            reach[i] += longest * abs(x[j, i])
    for i in range(total.size):
        if not reach[i] <= _SMALL:  # beyond the series
            total[i] = 0.0
            for k in range(values.size):
                exponent = 0.0
                for j in range(x.shape[0]):
                    if durations[k, j] != 0.0:
                        exponent -= durations[k, j] * x[j, i]
                total[i] += values[k] * math.expm1(exponent)
    return total
