"""The skew-t's factor T_{nu+1}(u √(nu + 1)), for |u| ≤ |alpha|, by a series. A mild skew needs few terms.

With a = nu/2 + 1 and x = u²/(1 + u²),

    T = 1/2 + u (1 + u²)^−a Γ(a)/(√π Γ(a − 1/2)) Σ x^k (a)_k/(3/2)_k
"""

import math

from numba import float64, int64

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.jit import helper, routine
from bayescop.special.pointers import FLOATS, onward

_MOST_TERMS = 96


@helper
def series_for(alpha: float, nu: float, out: Array) -> int:
    """Write each coefficient and its derivative in a, and give their number; or 0 if the series does not serve."""
    a, x = nu / 2 + 1, alpha * alpha / (1 + alpha * alpha)
    # Beyond these, Γ's logarithms cancel; or the smallest T does, against the 1/2.
    if not (nu < 200.0 and a * math.log(1 + alpha * alpha) < 6.0):
        return 0
    coefficient, log_slope, power = 1.0, 0.0, 1.0
    for k in range(_MOST_TERMS):
        out[2 * k], out[2 * k + 1] = coefficient, coefficient * log_slope
        if coefficient * power < 1e-15:
            return k + 1
        coefficient *= (a + k) / (1.5 + k)
        log_slope += 1 / (a + k)
        power *= x
    return 0


@routine(FLOATS, int64, float64, int64, FLOATS, FLOATS, FLOATS, FLOATS)
def by_series(
    series: Array, terms: int, nu: float, n: int, u: Array, log_density: Array, by_u: Array, by_nu: Array
) -> None:
    """Add log T to `log_density`, and write its derivatives. The second is at a fixed u."""
    a = nu / 2 + 1
    constant = math.exp(math.lgamma(a) - math.lgamma(a - 0.5)) / math.sqrt(math.pi)
    log_slope = simd.digamma(a) - simd.digamma(a - 0.5)
    x, sums, slopes = onward(series, 2 * _MOST_TERMS), by_u, by_nu
    for i in range(n):
        x[i], sums[i], slopes[i] = u[i] * u[i] / (1 + u[i] * u[i]), 0.0, 0.0
    for k in range(terms - 1, -1, -1):
        coefficient, slope = series[2 * k], series[2 * k + 1]
        for i in range(n):
            sums[i] = sums[i] * x[i] + coefficient
            slopes[i] = slopes[i] * x[i] + slope
    for i in range(n):
        spread = simd.log(1 + u[i] * u[i])
        density = constant * simd.exp(-a * spread)
        total = 0.5 + u[i] * density * sums[i]
        by_nu[i] = 0.5 * u[i] * density * (sums[i] * (log_slope - spread) + slopes[i]) / total
        by_u[i] = density / total
        log_density[i] += simd.log(total)
