"""Clayton's copula."""

from typing import ClassVar

import numpy as np

from bayescop.copulas.frailty import WithFrailty, off_zero
from bayescop.copulas.points import PathUniforms
from bayescop.core.family import Parameter, family
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Clayton(WithFrailty):
    """C(u) = (1 + Σ (u_j^−theta − 1))^(−1/theta), with dependence in the lower tail.

    Kendall's tau is theta / (theta + 2). For two factors theta may lie in (−1, 0), where the copula
    has no mass near the origin; the default prior keeps it positive.
    """

    parameters: ClassVar = {"theta": Parameter(-1.0)}

    @staticmethod
    def _log_sum(a: Tensor, d: int) -> tuple[Tensor, Tensor]:
        """log(1 + Σ (e^a − 1)), safe for huge and for tiny a, and whether its argument is positive."""
        top = xp.maximum(a.max(axis=0), 0.0)
        rest = xp.expm1(a - top).sum(axis=0) - xp.expm1(-top) * float(d - 1)
        return top + xp.log1p(xp.where(rest > -1, rest, 0.0)), rest > -1

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        return self._logpdf_of_logs(xp.softplus(-v), d)

    def _uniform_logpdf(self, u: Array, d: int) -> Array:
        return self._logpdf_of_logs(-np.log(u), d)

    def _logpdf_of_logs(self, x: Tensor, d: int) -> Tensor:
        """For x = −log u."""
        theta = off_zero(self.theta)
        log_sum, inside = self._log_sum(theta * x, d)
        constant = xp.log1p(xp.lead(np.arange(1, d), xp.ndim(theta)) * theta).sum(axis=0)
        return xp.where(
            inside, constant + (1 + theta) * x.sum(axis=0) - (float(d) + 1 / theta) * log_sum, -np.inf
        )

    def cdf_at_logits(self, v: Array) -> Array:
        theta = off_zero(self.theta)
        log_sum, inside = self._log_sum(theta * xp.softplus(-v), len(v))
        return np.where(inside, np.exp(-log_sum / theta), 0.0)

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        # −log h = (1 + 1/theta) log(1 ± e^r), with e^r = u^theta |v^−theta − 1| and the sign of theta.
        theta = off_zero(self.theta)
        y = xp.log(xp.abs(theta)) + xp.log_softplus(-b)
        r = xp.log1mexp_of_log(y) + xp.maximum(theta, 0.0) * xp.softplus(-b) - theta * xp.softplus(-a)
        loglog = xp.log(xp.abs(1 + 1 / theta)) + xp.where(
            theta > 0, xp.log_softplus(r), xp.log_neg_log1mexp(r)
        )
        return xp.where((theta > 0) | (r < 0), xp.logit_from_loglog(loglog), -np.inf)

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        theta = off_zero(self.theta)
        y = xp.log_softplus(-w) - np.log(np.abs(1 + 1 / theta))
        r = np.where(theta > 0, xp.log_expm1_of_log(y), xp.log1mexp_of_log(y)) + theta * xp.softplus(-a)
        loglog = np.where(theta > 0, xp.log_softplus(r), xp.log_neg_log1mexp(r)) - np.log(np.abs(theta))
        return xp.logit_from_loglog(loglog)

    def log_inverse_generator(self, v: Array) -> Array:
        return xp.log_expm1_of_log(xp.log(off_zero(self.theta)) + xp.log_softplus(-v))

    def log_derivative(self, log_t: Tensor, order: int) -> Tensor:
        shape = 1 / off_zero(self.theta)
        return sum(
            (xp.log(shape + float(k)) for k in range(order)), -(shape + float(order)) * xp.softplus(log_t)
        )

    def logit_generator(self, log_t: Array) -> Array:
        return xp.logit_from_loglog(xp.log_softplus(log_t) - np.log(off_zero(self.theta)))

    def _uniform(self, log_t: Array) -> Array:
        return np.exp(xp.softplus(log_t) / -off_zero(self.theta))

    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        # A gamma variable of small shape k underflows; it is one of shape k + 1 times U^(1/k).
        theta = off_zero(self.theta)
        return np.log(rng.standard_gamma(1 / theta + 1, size)) - theta * rng.standard_exponential(size)

    def log_frailty_given(self, a: Array, points: PathUniforms) -> Array:
        theta = off_zero(self.theta)
        return points.log_gamma(1 / theta + 1) - theta * xp.softplus(-a)

    def pair_tau(self) -> Tensor:
        return self.theta / (self.theta + 2)

    def main_parameter_at(self, tau: float) -> float:
        return 2 * tau / (1 - tau)

    def allows_negative_tau(self) -> bool:
        return (self.dim or 2) == 2

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 0.0 if any(upper) else 2.0 ** (-1 / np.maximum(self.theta, 1e-12))
