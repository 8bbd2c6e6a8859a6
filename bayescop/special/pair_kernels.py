"""A step of a vine's simulation for the usual pair copulas, in a tenth of the time that their formulas take in NumPy.

Each takes the logits a of one factor, and w of the other's conditional probability. It returns two rows: the other's
logit b, and that of the first factor given b.
"""

import math

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special import simd
from bayescop.special.jit import inline, kernel
from bayescop.special.logistic import log_expm1_of_log, log_softplus, softplus
from bayescop.special.skewt_cubics import read_by_size


@kernel
def frank(theta: float, a: Array, w: Array) -> Array:
    """For theta from 0 to 100."""
    out, end, rest = np.empty((2, a.size)), math.exp(-theta), -math.expm1(-theta)
    b, back = out[0], out[1]
    for i in range(a.size):
        odds = simd.exp(min(max(a[i], -300.0), 300.0))
        u, not_u = odds / (1.0 + odds), 1.0 / (1.0 + odds)
        k = w[i] + theta * u
        within = min(max(k, -300.0), 300.0)
        grown = simd.exp(within)
        below, above = (
            simd.log1p(grown * rest / (1.0 + grown * end)),
            simd.log1p(rest / (end * (1.0 + grown))),
        )
        b[i] = simd.log(below / above) + (k - within)
        back[i] = (
            theta * u - below + a[i] + simd.log(simd.expm1(-theta * u) / (simd.expm1(-theta * not_u) * odds))
        )
    return out


@kernel
def gumbel(theta: float, a: Array, w: Array) -> Array:
    """By Newton's method for the delta of `Gumbel.conditional_quantile_logit`."""
    out, x, target, delta = np.empty((2, a.size)), np.empty(a.size), np.empty(a.size), np.empty(a.size)
    b, back = out[0], out[1]
    for i in range(a.size):
        x[i], target[i] = max(softplus(-a[i]), 1e-300), max(softplus(-w[i]), 1e-300)
        delta[i] = min(simd.log1p(target[i] / x[i]), target[i] / (x[i] + (theta - 1.0)))
    for _ in range(100):
        unsettled = 0
        for i in range(a.size):
            grown = x[i] * simd.expm1(delta[i])
            step = (grown + (theta - 1.0) * delta[i] - target[i]) / (grown + x[i] + (theta - 1.0))
            delta[i] -= step
            unsettled += abs(step) > 1e-7 * delta[i]
        if not unsettled:
            break
    for i in range(a.size):
        gap = theta * delta[i] + simd.log(-simd.expm1(-theta * delta[i]))
        b[i], back[i] = simd.log(x[i]) + gap / theta, log_softplus(-gap) - math.log(theta)
    for i in range(a.size):
        other = simd.exp(back[i]) + 1e-280
        back[i] += simd.log(theta - 1.0 + 1e-300 - x[i] * simd.exp(delta[i]) * (simd.expm1(-other) / other))
    for row in (b, back):
        for i in range(a.size):
            row[i] = -log_expm1_of_log(row[i])
    return out


@kernel
def clayton(theta: float, a: Array, w: Array) -> Array:
    """For a positive theta. With t = u^−theta − 1, −log h = (1 + 1/theta) log(1 + t_b / (1 + t_a))."""
    out, log_theta, log_power = np.empty((2, a.size)), math.log(theta), math.log1p(1.0 / theta)
    b, back, log_t = out[0], out[1], np.empty(a.size)
    for i in range(a.size):
        log_t[i] = log_expm1_of_log(log_theta + log_softplus(-a[i]))
    for i in range(a.size):
        b[i] = log_expm1_of_log(log_softplus(-w[i]) - log_power) + softplus(log_t[i])
    for i in range(a.size):
        back[i], b[i] = log_power + log_softplus(log_t[i] - softplus(b[i])), log_softplus(b[i]) - log_theta
    for row in (b, back):
        for i in range(a.size):
            row[i] = -log_expm1_of_log(row[i])
    return out


@kernel
def student(
    rho: float,
    nu: float,
    tables: Array,
    fewest: float,
    both: bool,
    a: Array,
    w: Array,
    lanes: Array,
    work: Array,
) -> Array:
    """`tables` are those for nu and nu + 1, read as by `read_by_size`. Without `both`, the second row is not set."""
    out, share = np.empty((2, a.size)), (1.0 - rho) * (1.0 + rho) / (nu + 1.0)
    x, y = (
        read_by_size(tables[0], a, np.bool_(True), fewest, lanes, work),
        read_by_size(tables[1], w, np.bool_(True), fewest, lanes, work),
    )
    for i in range(a.size):
        y[i] = rho * x[i] + y[i] * _scale(x[i], nu, share)
        x[i] = (x[i] - rho * y[i]) / _scale(y[i], nu, share)
    for row in range(1 + both):
        found = read_by_size(tables[row], x if row else y, np.bool_(False), fewest, lanes, work)
        for i in range(a.size):
            out[row, i] = found[i]
    return out


@inline
def _scale(x: float, nu: float, share: float) -> float:
    return (abs(x) if abs(x) > 1e150 else math.sqrt(nu + x * x)) * math.sqrt(share)
