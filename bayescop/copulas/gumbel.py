"""Gumbel's copula."""

from typing import ClassVar

import numpy as np
from scipy import special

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
            polynomial = xp.logsumexp(self._log_coefficients(d, log_z.ndim) + powers * log_z)
        return polynomial - z - log_t * float(d) + (theta - 1) * log_x.sum(axis=0) + x.sum(axis=0)

    def _log_coefficients(self, d: int, ndim: int) -> Tensor:
        """The coefficients of theta^d P_d, by a_{n+1,k} = a_{n,k−1} + (n theta − k) a_{n,k}: no term is negative."""
        coefficients = np.zeros((1,) * (ndim + 1))
        for n in range(1, d):
            factor = xp.maximum(self.theta * float(n) - xp.lead(np.arange(1, n + 1), ndim), 1e-300)
            kept = coefficients + xp.log(factor)
            middle = xp.logaddexp(kept[1:], coefficients[:-1])
            coefficients = xp.concatenate([kept[:1], middle, xp.zeros_like(kept[:1])])
        return coefficients

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        # With z = x e^delta, −log h = z − x + (theta − 1) delta.
        log_x = xp.log_softplus(-a)
        delta = xp.softplus(self.theta * (xp.log_softplus(-b) - log_x)) / self.theta
        minus_log = xp.maximum((self.theta - 1) * delta - xp.exp(log_x + delta) * xp.expm1(-delta), 1e-300)
        return -minus_log - xp.log1mexp(-minus_log)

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

    def _generator(self, log_t: Array) -> Array:
        return xp.logit_from_loglog(log_t / self.theta)

    def _uniform(self, log_t: Array) -> Array:
        return np.exp(-np.exp(log_t / self.theta))

    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        """A positive stable variable of index 1/theta, by Kanter's representation."""
        theta, angle = self.theta, np.pi * (1 - rng.random(size))
        rest = special.xlogy(theta - 1, np.sin((1 - 1 / theta) * angle) / rng.standard_exponential(size))
        return np.log(np.sin(angle / theta)) + rest - theta * np.log(np.sin(angle))

    def _log_frailty_given(self, a: Array, points: PathUniforms) -> Array:
        from bayescop.special.stable import log_tilted_stable

        return log_tilted_stable(1 / self.theta, xp.log_softplus(-a), points.uniform[1], points.spare)

    def pair_tau(self) -> Tensor:
        return 1 - 1 / self.theta

    def main_parameter_at(self, tau: float) -> float:
        return 1 / (1 - tau)

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 2 - 2.0 ** (1 / self.theta) if all(upper) else 0.0
