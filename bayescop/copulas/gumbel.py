"""Gumbel's copula."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy import special

from bayescop.copulas.base import BOTH, PairTerms
from bayescop.copulas.extreme import Pickands
from bayescop.copulas.frailty import WithFrailty
from bayescop.copulas.points import PathUniforms
from bayescop.core.family import Parameter, family
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Gumbel(WithFrailty, Pickands):
    """C(u) = exp(−(Σ (−log u_j)^theta)^(1/theta)), with dependence in the upper tail.

    Theta is at least 1, and Kendall's tau is 1 − 1/theta.
    """

    parameters: ClassVar = {"theta": Parameter(1.0, closed=True)}

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        return self._logpdf_of_logs(xp.softplus(-v), xp.log_softplus(-v), d)

    def _uniform_logpdf(self, u: Array, d: int) -> Array:
        x = -np.log(u)
        return self._logpdf_of_logs(x, np.log(x), d)

    def _logpdf_of_logs(self, x: Tensor, log_x: Tensor, d: int) -> Tensor:
        """For x = −log u. With t = Σ x_j^theta and z = t^(1/theta), ψ's d-th derivative is ± e^−z t^−d P_d(z)."""
        theta = self.theta
        log_t = xp.logaddexp(*(theta * log_x[j] for j in range(2))) if d == 2 else xp.logsumexp(theta * log_x)
        log_z = log_t * (1 / theta)
        z = xp.exp(log_z)
        if d == 2:
            polynomial = log_z + xp.log(xp.maximum(z + (theta - 1), 1e-300))
        else:
            powers = xp.lead(np.arange(1, d + 1), log_z.ndim)
            polynomial = xp.logsumexp(xp.log_stirling(d, theta, -1.0, log_z.ndim) + powers * log_z)
        return polynomial - z - log_t * float(d) + (theta - 1) * log_x.sum(axis=0) + x.sum(axis=0)

    def _given(self, log_x: Tensor, log_y: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """With z = x e^delta, −log h = z − x + (theta − 1) delta. Returns logit h, z and delta."""
        log_delta = xp.log_softplus(self.theta * (log_y - log_x)) - xp.log(self.theta)
        delta = xp.exp(log_delta) + 1e-280
        z = xp.exp(log_x + delta)
        rate = self.theta - 1 + 1e-300 - z * (xp.expm1(-delta) / delta)
        return xp.logit_from_loglog(log_delta + xp.log(rate)), z, delta

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        return self._given(xp.log_softplus(-a), xp.log_softplus(-b))[0]

    def pair_terms(self, a: Tensor, b: Tensor, wanted: Sequence[bool] = BOTH) -> PairTerms:
        log_x, log_y, theta = xp.log_softplus(-a), xp.log_softplus(-b), self.theta
        own, other = (log_y, log_x) if wanted[0] else (log_x, log_y)
        given, z, delta = self._given(own, other)
        log_z = own + delta
        powers = (theta - 1) * (other - log_z - delta) - log_z
        logpdf = xp.exp(log_x) + xp.exp(log_y) - z + powers + xp.log(z + (theta - 1 + 1e-300))
        if not wanted[0]:
            return None, given, logpdf
        return given, self._given(log_x, log_y)[0] if wanted[1] else None, logpdf

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        x, target = (np.maximum(xp.softplus(-value), 1e-300) for value in (a, w))
        # The equation for delta is convex, so Newton's method descends to the root from this upper bound.
        delta = np.minimum(np.log1p(target / x), target / (x + (self.theta - 1)))
        for _ in range(100):
            grown = x * np.expm1(delta)
            step = (grown + (self.theta - 1) * delta - target) / (grown + x + (self.theta - 1))
            delta = delta - step
            if not np.any(np.abs(step) > 1e-9 * delta):
                break
        return xp.logit_from_loglog(np.log(x) + xp.log_expm1_of_log(np.log(self.theta * delta)) / self.theta)

    def exponent_terms(self, ratio: Tensor, given: int = 0) -> tuple[Tensor, Tensor]:
        # With ℓ = x e^delta, ℓ_x = exp(−(theta − 1) delta).
        log_delta = xp.log_softplus(self.theta * ratio) - xp.log(self.theta)
        slope = xp.logit_from_loglog(log_delta + xp.log(xp.maximum(self.theta - 1, 1e-300)))
        return xp.log_expm1_of_log(log_delta), slope

    def log_cross_derivative(self, ratio: Tensor) -> Tensor:
        theta = self.theta
        ends = xp.softplus(theta * ratio) + (1 - 1 / theta) * xp.softplus(-theta * ratio)
        return xp.log(xp.maximum(theta - 1, 1e-300)) - ends

    def log_inverse_generator(self, v: Array) -> Array:
        return self.theta * xp.log_softplus(-v)

    def log_derivative(self, log_t: Tensor, order: int) -> Tensor:
        log_z = log_t * (1 / self.theta)
        if not order:
            return -xp.exp(log_z)
        powers = xp.lead(np.arange(1, order + 1), log_z.ndim) * log_z
        polynomial = xp.logsumexp(xp.log_stirling(order, self.theta, -1.0, log_z.ndim) + powers)
        return polynomial - xp.exp(log_z) - (log_t + xp.log(self.theta)) * float(order)

    def logit_generator(self, log_t: Array) -> Array:
        return xp.logit_from_loglog(log_t / self.theta)

    def _uniform(self, log_t: Array) -> Array:
        return np.exp(-np.exp(log_t / self.theta))

    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        """A positive stable variable of index 1/theta, by Kanter's representation."""
        theta, angle = self.theta, np.pi * (1 - rng.random(size))
        rest = special.xlogy(theta - 1, np.sin((1 - 1 / theta) * angle) / rng.standard_exponential(size))
        return np.log(np.sin(angle / theta)) + rest - theta * np.log(np.sin(angle))

    def log_frailty_given(self, a: Array, points: PathUniforms) -> Array:
        from bayescop.special.stable import log_tilted_stable

        return log_tilted_stable(1 / self.theta, xp.log_softplus(-a), points.uniform[1], points.spare)

    def pair_tau(self) -> Tensor:
        return 1 - 1 / self.theta

    def main_parameter_at(self, tau: float) -> float:
        return 1 / (1 - tau)

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 2 - 2.0 ** (1 / self.theta) if all(upper) else 0.0
