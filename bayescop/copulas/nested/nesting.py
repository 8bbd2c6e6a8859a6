"""How one generator of a family nests in another.

Given the outer frailty V, a sector's frailty has the Laplace transform exp(−V g(t)), with g = ψ_between⁻¹ ∘ ψ_within.
In all four families g(t) = G(c + t) − G(c), for a shift c and a G that depends only on alpha = between/within.
Below, T is c + t.
"""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from scipy import special

from bayescop.copulas.clayton import Clayton
from bayescop.copulas.frank import Frank
from bayescop.copulas.gumbel import Gumbel
from bayescop.copulas.joe import Joe
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

#: The logarithm of a T of 0.
LOG_ZERO = -1e30


def _triangle(alpha: Tensor, n: int) -> Tensor:
    """`xp.log_stirling` for a = 1 and b = −alpha, not in logarithms, with one row for each order up to n."""
    rows, k = [np.eye(n)[0]], np.arange(1.0, n + 1)
    for m in range(1, n):
        rows.append(xp.concatenate([np.zeros(1), rows[-1][:-1]]) + (float(m) - alpha * k) * rows[-1])
    return xp.stack(rows)


def _log_polynomials(lower: Tensor, n: int, log_x: Tensor) -> Tensor:
    """log Σ_j lower[k, j] x^(j + 1) for each row k of a triangle with no negative entry, and each x of a vector."""
    k, j = np.indices((n, n))
    log_diagonal = xp.log(lower[k[:, :1], k[:, :1]]) + (k[:, :1] + 1.0) * log_x
    if n == 1:
        return log_diagonal
    # Counted from the first term for a small x, and from the last for a large one, no power exceeds 1.
    powers, from_the_last = xp.exp(-xp.lead(range(n), 1) * xp.abs(log_x)), lower[k, (k - j) % n]
    scaled = xp.where(log_x < 0, xp.dot(lower, powers), xp.dot(from_the_last, powers))
    whole = xp.log(xp.maximum(scaled, 1e-250)) + log_x + k[:, :1] * 1.0 * xp.maximum(log_x, 0.0)
    return xp.where(scaled > 1e-250, whole, log_diagonal)


class Nesting(ABC):
    """A sector's nth derivative of exp(−V g) is that exponential times a polynomial in V, with no negative term.

    Where V is a whole number, the polynomial is kept in falling factorials V(V − 1)⋯(V − k + 1), and else in powers.
    """

    pair: ClassVar[type]
    #: The parameter under independence.
    least: ClassVar[float]
    discrete: ClassVar[bool]

    def log_shift(self, theta: Tensor) -> Tensor:
        return LOG_ZERO

    def shifted(self, theta: Tensor, log_t: Tensor) -> Tensor:
        """log T"""
        shift = self.log_shift(theta)
        return log_t if shift is LOG_ZERO else xp.logaddexp(log_t, shift)

    @abstractmethod
    def outward(self, alpha: Tensor, log_total: Tensor) -> Tensor:
        """log G(T). At 1/alpha it is its inverse."""

    @abstractmethod
    def log_coefficients(self, alpha: Tensor, n: int, log_total: Tensor) -> Tensor:
        """Those of the polynomial, with one row for each degree from 1 to n."""

    @abstractmethod
    def log_moments(self, theta: Tensor, n: int, log_total: Tensor) -> Tensor:
        """log E[exp(−V t) times the kth power or factorial of V], with one row for each k from 1 to n."""

    @abstractmethod
    def risks(
        self, alpha: float, log_v: Array, log_total: Array, state: Array, log_exponential: Array
    ) -> Array:
        """The logarithms of competing times, of which the least is the t of a sector's next factor.

        The sector's frailty is a sum of jumps, each a sum of units if it is discrete. `state` counts the jumps and
        the units that set the times so far. The risks are from a new jump, a new unit, and a unit that is known.
        """


class _Continuous(Nesting):
    """G(T) = T^alpha"""

    discrete = False

    def outward(self, alpha: Tensor, log_total: Tensor) -> Tensor:
        return alpha * log_total

    def log_coefficients(self, alpha: Tensor, n: int, log_total: Tensor) -> Tensor:
        powers = xp.lead(range(1, n + 1), 1) * (xp.log(alpha) + alpha * log_total)
        return xp.log_stirling(n, 1.0, -alpha, 1) + powers - float(n) * log_total

    def risks(
        self, alpha: float, log_v: Array, log_total: Array, state: Array, log_exponential: Array
    ) -> Array:
        jumps, units = state
        rise, so_far = log_exponential[0] - log_v, alpha * log_total
        growth = xp.log_softplus(rise - so_far) - math.log(alpha)
        of_new = xp.logaddexp(rise, so_far) / alpha + xp.log1mexp_of_log(growth)
        of_known = log_total + xp.log_expm1_of_log(log_exponential[1] - np.log(units - alpha * jumps))
        return np.array([of_new, of_known])


class _Gumbel(_Continuous):
    pair, least = Gumbel, 1.0

    def log_moments(self, theta: Tensor, n: int, log_total: Tensor) -> Tensor:
        log_z = log_total / theta
        polynomials = _log_polynomials(_triangle(1 / theta, n), n, log_z - xp.log(theta))
        return polynomials - xp.exp(log_z) - xp.lead(range(1, n + 1), 1) * log_total


class _Clayton(_Continuous):
    pair, least = Clayton, 0.0

    def log_shift(self, theta: Tensor) -> Tensor:
        return 0.0

    def log_moments(self, theta: Tensor, n: int, log_total: Tensor) -> Tensor:
        return xp.log_rising(1 / theta, n + 1, 1)[1:] - (1 / theta + xp.lead(range(1, n + 1), 1)) * log_total


class _Discrete(Nesting):
    """G(T) = −log(1 − (1 − e^−T)^alpha)"""

    discrete = True

    def outward(self, alpha: Tensor, log_total: Tensor) -> Tensor:
        return xp.loglog_complement(xp.log(alpha) + xp.loglog_complement(log_total))

    def log_coefficients(self, alpha: Tensor, n: int, log_total: Tensor) -> Tensor:
        log_odds = xp.logit_from_loglog(log_total)
        outer_odds = xp.logit_from_loglog(xp.log(alpha) + xp.loglog_complement(log_total))
        by_power_of_odds = special.stirling2(n, np.arange(1, n + 1), exact=True).astype(float)[
            :, None
        ] * _triangle(alpha, n)
        sums = _log_polynomials(by_power_of_odds[::-1, ::-1].T, n, -log_odds)[::-1] + (n + 1.0) * log_odds
        return sums + xp.lead(range(1, n + 1), 1) * (xp.log(alpha) + outer_odds)

    def risks(
        self, alpha: float, log_v: Array, log_total: Array, state: Array, log_exponential: Array
    ) -> Array:
        jumps, units = state
        log_unseen = np.where(log_v > 36, log_v, np.log(np.rint(np.exp(np.minimum(log_v, 36.0))) - jumps))
        rise = xp.logaddexp(self.outward(alpha, log_total), log_exponential[0] - log_unseen)
        left = xp.loglog_complement(log_total)
        fall = np.minimum(log_exponential[1] - np.log(units - alpha * jumps) - left, 0.0)
        ends = np.array([self.outward(1 / alpha, rise), xp.loglog_complement(left + xp.log1mexp(fall))])
        times = ends + xp.log1mexp(np.minimum(log_total - ends, -1e-16))
        return np.vstack([times, log_exponential[2] - np.log(units)])


class _Joe(_Discrete):
    pair, least = Joe, 1.0

    def log_moments(self, theta: Tensor, n: int, log_total: Tensor) -> Tensor:
        log_odds = xp.logit_from_loglog(log_total)
        terms = xp.log_rising(1 - 1 / theta, n, 1) + xp.lead(range(1, n + 1), 1) * log_odds
        return terms - xp.log(theta) - xp.softplus(log_odds) / theta


class _Frank(_Discrete):
    pair, least = Frank, 0.0

    def log_shift(self, theta: Tensor) -> Tensor:
        return xp.log_neg_log1mexp(-theta)

    def log_moments(self, theta: Tensor, n: int, log_total: Tensor) -> Tensor:
        k = xp.lead(range(1, n + 1), 1)
        return special.gammaln(k) + k * xp.logit_from_loglog(log_total) - xp.log(theta)


NESTINGS: dict[str, Any] = {"clayton": _Clayton(), "gumbel": _Gumbel(), "frank": _Frank(), "joe": _Joe()}
