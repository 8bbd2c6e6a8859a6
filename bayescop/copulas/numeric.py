"""Probabilities and concordance by quadrature, for families that have no closed form.

Everything here needs only a copula's conditional distribution, and works on posterior draws too.
"""

import contextlib
import contextvars
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import special

from bayescop.runtime.types import Array
from bayescop.special import xp
from bayescop.special.quadrature import unit_integral

#: How often the step of a double integral may be halved.
_halvings = contextvars.ContextVar("halvings", default=7)


@contextlib.contextmanager
def roughly() -> Iterator[None]:
    """Within this, tau and rho under very strong dependence are good to two digits only, and quick."""
    before = _halvings.set(4)
    try:
        yield
    finally:
        _halvings.reset(before)


def tail_limit(copula: Any, upper: tuple[bool, bool]) -> Array:
    """The two conditional probabilities of the corner add up to its slope. NaN unless that settles by 1e-13."""
    signs = np.where(upper, 1.0, -1.0)

    def slope(depth: float) -> Array:
        each = (
            signs[1 - k] * copula.conditional_logit(signs[k] * depth, signs[1 - k] * depth, k) for k in (0, 1)
        )
        return np.add(*(special.expit(-logit) for logit in each))

    with np.errstate(all="ignore"):
        near, far = slope(20.0), slope(30.0)
    return np.where(np.abs(far - near) < 1e-3, np.where(far < 1e-4, 0.0, far), np.nan)


def bivariate_orthant(copula: Any, v: Array, signs: Array) -> Array:
    """P(signs · V ≤ v) = ∫ h(larger | w) du(w) up to the smaller argument, to full relative accuracy.

    Under strong dependence h falls steeply near w = ±larger, so the range is split there.
    """
    given = v[1] < v[0]
    a, b = np.minimum(v[0], v[1]), np.maximum(v[0], v[1])
    split = np.minimum(a, -b)
    ndim = max(a.ndim, np.ndim(copula.conditional_logit(0.0, 0.0)))

    def conditional(w: Array) -> Array:
        sides = [
            signs[1 - k] * copula.conditional_logit(signs[k] * w, signs[1 - k] * b, k)
            if np.any(given == k)
            else 0.0
            for k in (0, 1)
        ]
        return special.expit(np.where(given, sides[1], sides[0]))

    def integrand(nodes: Array) -> Array:
        t = xp.lead(nodes, ndim)
        log_u = np.maximum(xp.log_sigmoid(split) + xp.log_sigmoid(t), -745.0)
        total = special.expit(split) * conditional(log_u - xp.log1mexp(log_u))
        if np.any(split < a):
            w = split + (a - split) * special.expit(t)
            total = total + (a - split) * special.expit(w) * special.expit(-w) * conditional(w)
        return total

    return unit_integral(integrand)


def reflected_cdf(copula: Any, v: Array, signs: Array) -> Array:
    """P(signs · V ≤ v) by inclusion and exclusion; for two factors, by quadrature where that would cancel."""
    flipped = np.flatnonzero(signs < 0)
    total, size = np.zeros(()), np.zeros(())
    for chosen in itertools.product((False, True), repeat=flipped.size):
        corner = v.copy()
        for axis, below in zip(flipped, chosen, strict=True):
            corner[axis] = -v[axis] if below else 100.0
        term = copula.cdf_at_logits(corner)
        total, size = total + (-1) ** sum(chosen) * term, size + term
    cancelled = total < 1e-5 * size
    if len(v) == 2 and copula.has_density and cancelled.any():
        total = np.where(cancelled, bivariate_orthant(copula, np.where(cancelled, v, 0.0), signs), total)
    return np.maximum(total, 0.0)


def _square_integral(integrand: Callable[[Array, Array], Array]) -> Any:
    """∫∫ f du dv by the trapezoid rule in logits, on finer grids until it settles."""
    previous: Any = np.inf
    for step in 0.5 ** np.arange(1, _halvings.get() + 1):
        grid = np.arange(-16.0, 16.0 + step / 2, step)
        weights = step * special.expit(grid) * special.expit(-grid)
        weights /= weights.sum()
        total = np.zeros(())
        for rows in np.array_split(np.arange(grid.size), grid.size // 8):
            total = total + np.tensordot(
                weights[rows], integrand(xp.lead(grid[rows], 2), grid) @ weights, axes=1
            )
        if np.all(np.abs(total - previous) < 1e-6):
            break
        previous = total
    return total[:, None] if np.size(total) > 1 else float(np.squeeze(total))


def kendall_tau(copula: Any) -> Any:
    """τ = 1 − 4 ∫∫ h(v | u) h(u | v) du dv"""

    def product(a: Array, b: Array) -> Array:
        return special.expit(copula.conditional_logit(a, b, 0)) * special.expit(
            copula.conditional_logit(b, a, 1)
        )

    return 1 - 4 * _square_integral(product)


def spearman_rho(copula: Any) -> Any:
    """ρ = 3 − 12 ∫∫ u h(v | u) du dv"""
    return 3 - 12 * _square_integral(
        lambda a, b: special.expit(a) * special.expit(copula.conditional_logit(a, b, 0))
    )


def spearman_by_density(copula: Any) -> Any:
    """ρ = 12 ∫∫ (u − 1/2)(v − 1/2) c du dv, for a family whose density costs less than its conditionals."""
    return 3 * _square_integral(
        lambda a, b: np.tanh(a / 2) * np.tanh(b / 2) * np.exp(copula.logpdf_at_logits(xp.stack([a, b]), 2))
    )
