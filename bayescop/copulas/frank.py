"""Frank's copula."""

import functools
import math
from collections.abc import Sequence
from typing import ClassVar

import numpy as np

from bayescop.copulas.base import BOTH, PairTerms
from bayescop.copulas.frailty import WithFrailty, off_zero
from bayescop.copulas.points import PathUniforms, log_geometric
from bayescop.copulas.strength import strength_of_same_sign
from bayescop.core.family import Parameter, family
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)


@functools.cache
def _log_eulerian(n: int) -> Array:
    """The coefficients of A_n, where Li_{−n}(h) = h A_n(h) / (1 − h)^(n+1)."""
    row = [1]
    for m in range(2, n + 1):
        row = [(k + 1) * a + (m - k) * b for k, (a, b) in enumerate(zip([*row, 0], [0, *row], strict=True))]
    return np.array([math.log(value) for value in row])


@family
class Frank(WithFrailty):
    """C(u) = −log(1 − h) / theta, where h = ∏ (1 − e^(−theta u_j)) / (1 − e^−theta)^(d−1).

    It has no tail dependence. For two factors theta may be negative, which reflects one of them.
    """

    parameters: ClassVar = {"theta": Parameter()}

    def _size_and_sign(self) -> tuple[Tensor, Tensor]:
        theta = off_zero(self.theta)
        sign = xp.where(theta < 0, -1.0, 1.0)
        return theta * sign, sign

    @staticmethod
    def _loglog(theta: Tensor, u: Tensor, d: int) -> Tensor:
        """log(−log h), from which both h and 1 − h follow without cancellation."""
        terms = xp.log_neg_log1mexp(-theta * u)
        top = terms.max(axis=0)
        return top + xp.log(
            xp.exp(terms - top).sum(axis=0) - xp.exp(xp.log_neg_log1mexp(-theta) - top) * float(d - 1)
        )

    @staticmethod
    def _pair_logpdf(theta: Tensor, u: Tensor, w: Tensor) -> Tensor:
        # 1 − h is a sum of two positive terms, once the smaller exponential is taken out.
        gap, high = -theta * xp.abs(u - w), xp.maximum(u, w)
        rest = xp.expm1(-theta * high) + xp.exp(gap) * xp.expm1(theta * (high - 1))
        return xp.log(-theta * xp.expm1(-theta) / xp.square(rest)) + gap

    def _is_moderate_pair(self, d: int) -> bool:
        """Whether plain exponentials neither cancel nor underflow. They take half the time of the careful forms."""
        return d == 2 and isinstance(self.theta, float) and 0.5 <= abs(self.theta) <= 100

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        if not self._is_moderate_pair(d):
            return super().sample_uniforms(size, d, rng)
        u = rng.random((2, size))
        odds = (1 - u[1]) * np.exp(-self.theta * u[0])
        u[1] = np.log((odds + u[1]) / (odds + u[1] * math.exp(-self.theta))) / self.theta
        return u

    def _uniform_logpdf(self, u: Array, d: int) -> Array:
        if d > 2:
            return super()._uniform_logpdf(u, d)
        if self._is_moderate_pair(d):
            end, (a, b) = math.exp(-self.theta), np.exp(-self.theta * u)
            return np.log(self.theta * (1 - end) * a * b / np.square(a * (1 - b) + (b - end)))
        return self._pair_logpdf(abs(off_zero(self.theta)), u[0] if self.theta >= 0 else 1 - u[0], u[1])

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        theta, sign = self._size_and_sign()
        if d == 2:
            return self._pair_logpdf(theta, xp.sigmoid(v[0] * sign), xp.sigmoid(v[1]))
        u = xp.sigmoid(v)
        loglog = self._loglog(theta, u, d)
        powers, coefficients = (xp.lead(x, loglog.ndim) for x in (np.arange(d - 1), _log_eulerian(d - 1)))
        polynomial = xp.logsumexp(coefficients - powers * xp.exp(loglog))
        constant = (xp.log(theta) - xp.log1mexp(-theta)) * float(d - 1)
        return constant + polynomial - xp.log1mexp_of_log(loglog) * float(d) - theta * u.sum(axis=0)

    def cdf_at_logits(self, v: Array) -> Array:
        theta, sign = self._size_and_sign()
        u = xp.sigmoid(v)
        log_minus_h = (theta * u + xp.log1mexp(-theta * u)).sum(axis=0) - theta - xp.log1mexp(-theta)
        return (
            np.where(sign > 0, -xp.log1mexp_of_log(self._loglog(theta, u, len(v))), xp.softplus(log_minus_h))
            / theta
        )

    @staticmethod
    def _ends(theta: Tensor, v: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """u; e^(−theta u) − 1; the same for 1 − u; and the logarithm of the ratio of those two."""
        u, rest = xp.sigmoid(v) + 1e-280, xp.sigmoid(-v) + 1e-280
        below, above = xp.expm1(-theta * u), xp.expm1(-theta * rest)
        return u, below, above, v + xp.log(below * rest / (above * u))

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        theta, sign = self._size_and_sign()
        w, *_, log_ratio = self._ends(theta, b)
        return theta * (w - xp.sigmoid(a * sign)) + log_ratio

    def pair_terms(self, a: Tensor, b: Tensor, wanted: Sequence[bool] = BOTH) -> PairTerms:
        theta, sign = self._size_and_sign()
        (u, *_, first), (w, below, above, second) = self._ends(theta, a * sign), self._ends(theta, b)
        gap = theta * (w - u)
        size = xp.abs(gap)
        apart = xp.exp(-size)
        rest = xp.where(gap > 0, below + apart * above, apart * below + above)
        logpdf = xp.log(-theta * xp.expm1(-theta)) - size - 2 * xp.log(-rest)
        return (first - gap) * sign, second + gap, logpdf

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        theta, sign = self._size_and_sign()

        def log_theta_v(k: Array) -> Array:
            return xp.log_softplus(k + xp.log1mexp(-theta) - xp.softplus(k - theta))

        return log_theta_v(w + theta * xp.sigmoid(a * sign)) - log_theta_v(theta * xp.sigmoid(-a * sign) - w)

    def log_inverse_generator(self, v: Array) -> Array:
        # t = log(1 + (e^(−theta u) − e^−theta) / (1 − e^(−theta u)))
        theta = off_zero(self.theta)
        below, above = (xp.log1mexp_of_log(xp.log(theta) + xp.log_sigmoid(side)) for side in (v, -v))
        return xp.log_softplus(above - below - theta * xp.sigmoid(v))

    def log_derivative(self, log_t: Tensor, order: int) -> Tensor:
        """With h = (1 − e^−theta) e^−t, it is the polylogarithm Li of order 1 − `order` at h, over theta."""
        theta = off_zero(self.theta)
        loglog = xp.logaddexp(log_t, xp.log_neg_log1mexp(-theta))
        log_h = -xp.exp(loglog)
        if not order:
            return xp.log_neg_log1mexp(log_h) - xp.log(theta)
        coefficients = _log_eulerian(order - 1)
        powers = xp.lead(np.arange(1, coefficients.size + 1), log_h.ndim) * log_h
        polynomial = xp.logsumexp(xp.lead(coefficients, log_h.ndim) + powers)
        return polynomial - xp.log1mexp_of_log(loglog) * float(order) - xp.log(theta)

    def logit_generator(self, log_t: Array) -> Array:
        theta = off_zero(self.theta)
        rest = xp.log1mexp_of_log(log_t)
        odds = xp.log1mexp(-theta) - np.exp(np.minimum(log_t, 700.0))
        below = xp.log_softplus(odds - xp.logaddexp(rest, odds - xp.log1mexp(-theta) - theta))
        return below - xp.log_softplus(theta + xp.log1mexp(-theta) + rest)

    def _uniform(self, log_t: Array) -> Array:
        if not (isinstance(self.theta, float) and 0.1 < self.theta < 500):
            return super()._uniform(log_t)
        minus_t = -np.exp(np.minimum(log_t, 700.0))
        odds = -math.expm1(-self.theta) * np.exp(minus_t) / (np.exp(minus_t - self.theta) - np.expm1(minus_t))
        return np.log1p(odds) / self.theta

    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        """A logarithmic variable, as a mixture of geometric ones with the ratio 1 − e^(−theta u) (Kemp's method)."""
        exponential, u = rng.standard_exponential(size), rng.random(size)
        return log_geometric(exponential, xp.log_neg_log1mexp(-off_zero(self.theta) * u))

    def log_frailty_given(self, a: Array, points: PathUniforms) -> Array:
        return points.log_geometric(xp.log_neg_log1mexp(-off_zero(self.theta) * xp.sigmoid(a)))

    def pair_tau(self) -> Tensor:
        """τ = 1 − (4/theta)(1 − D₁(theta)), with the Debye function D₁; a series near 0."""
        size, sign = self._size_and_sign()
        theta = xp.maximum(size, 0.02)
        reach = xp.minimum(theta, 40.0)
        t = xp.lead((_NODES + 1) / 2, xp.ndim(theta)) * reach
        integral = reach * (xp.lead(_WEIGHTS / 2, xp.ndim(theta)) * t / xp.expm1(t)).sum(axis=0)
        series = size * (1 / 9 - xp.square(size) * (1 / 900 - xp.square(size) / 52920))
        return sign * xp.where(size < 0.02, series, 1 - 4 / theta * (1 - integral / theta))

    def tau_range(self, d: int) -> tuple[float, float]:
        return (-1.0 if d == 2 else 0.0), 1.0

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 0.0

    def main_parameter_at(self, tau: float) -> float:
        return strength_of_same_sign(self, tau)
