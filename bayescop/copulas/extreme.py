"""What extreme value copulas share. With x = −log u and y = −log v,

    C(u, v) = exp(−ℓ(x, y)),    ℓ(x, y) = (x + y) A(y/(x + y))

where A is the Pickands function. A family gives ℓ and its derivatives, in logarithms.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

from bayescop.copulas.base import Copula
from bayescop.copulas.points import PathUniforms
from bayescop.core.family import Family, family, plain, probabilities_of
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.quadrature import unit_integral


class Pickands(Family, ABC):
    """A copula that has a Pickands function."""

    @abstractmethod
    def exponent_terms(self, ratio: Tensor, given: int = 0) -> tuple[Tensor, Tensor]:
        """log(ℓ/x − 1) and logit ∂ℓ/∂x at ratio = log(y/x), where x belongs to factor `given`."""

    @abstractmethod
    def log_cross_derivative(self, ratio: Tensor) -> Tensor:
        """log(−x ∂²ℓ/∂x∂y) at ratio = log(y/x)."""

    def pickands_values(self, ratio: Tensor) -> Tensor:
        """A at the t whose logit is `ratio`."""
        return xp.exp(xp.softplus(self.exponent_terms(ratio)[0]) - xp.softplus(ratio))

    def pickands(self, t: Any) -> Any:
        """The Pickands function: C(u, v) = (uv)^A(t) at t = log v / log(uv).

        It is 1 under independence, and max(t, 1 − t) under perfect dependence.
        """
        self.require_values()
        return plain(
            self.pickands_values(xp.minimum(xp.maximum(xp.logit(probabilities_of("t", t)), -700.0), 700.0))
        )

    def tau_range(self, d: int) -> tuple[float, float]:
        return 0.0, 1.0


@family
class ExtremeValue(Copula, Pickands):
    """An extreme value copula of two factors, with everything else worked out from ℓ."""

    def _corner(self) -> Tensor:
        """The log(y/x) at which A has its corner under the strongest dependence."""
        return 0.0

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        """c = exp(x + y − ℓ) (ℓ_x ℓ_y − ℓ_xy)"""
        log_x, log_y = xp.log_softplus(-v[0]), xp.log_softplus(-v[1])
        ratio = log_y - log_x
        (log_rise, slope_x), slope_y = self.exponent_terms(ratio), self.exponent_terms(-ratio, 1)[1]
        mixed = xp.logaddexp(
            xp.log_sigmoid(slope_x) + xp.log_sigmoid(slope_y), self.log_cross_derivative(ratio) - log_x
        )
        return xp.exp(log_y) - xp.exp(log_x + log_rise) + mixed

    def cdf_at_logits(self, v: Array) -> Array:
        log_x, log_y = xp.log_softplus(-v)
        return np.exp(-np.exp(log_x + xp.softplus(self.exponent_terms(log_y - log_x)[0])))

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        """h = exp(x − ℓ) ℓ_x"""
        log_x = xp.log_softplus(-a)
        log_rise, slope = self.exponent_terms(xp.log_softplus(-b) - log_x, given)
        return xp.logit_from_loglog(xp.logaddexp(log_x + log_rise, xp.log_softplus(-slope)))

    def _other(self, a: Array, first: Array, second: Array, given: int, nodes: int) -> Array:
        """The other factor's logit given a, from two logistic variables.

        h is the product of two CDFs, so the other factor is the larger of a draw from each. Both depend
        on y through y/x alone, so one table inverts them for every path.
        """
        ratios = (1 - 2 * given) * self._corner() + 1e-4 * np.sinh(np.linspace(-16.5, 16.5, nodes))
        log_rise, slope = self.exponent_terms(ratios, given)
        log_x = xp.log_softplus(-a)
        by_rise = np.interp(xp.log_softplus(-first) - log_x, log_rise, ratios)
        return xp.logit_from_loglog(log_x + np.minimum(by_rise, np.interp(-second, -slope, ratios)))

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        a, first, second = rng.logistic(size=(3, size))
        return special.expit([a, self._other(a, first, second, 0, 16001)])

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        other = np.empty_like(a)
        for given in (0, 1):
            paths = axis == given
            other[paths] = self._other(a[paths], points.logit[0, paths], points.logit[1, paths], given, 1501)
        return np.where(axis == 0, [a, other], [other, a])

    def _over_t(self, function: Callable[[Array], Array]) -> Tensor:
        """∫₀¹ function(logit t) dt, in two pieces that meet at the corner."""
        corner, ndim = self._corner(), np.ndim(self.pickands_values(0.0))

        def integrand(nodes: Array) -> Array:
            total: Tensor = 0.0
            for sign in (1.0, -1.0):
                log_t = xp.log_sigmoid(sign * corner) + xp.log_sigmoid(xp.lead(nodes, ndim))
                total = total + special.expit(sign * corner) * function(sign * (log_t - xp.log1mexp(log_t)))
            return total

        return unit_integral(integrand)

    def pair_tau(self) -> Tensor:
        """τ = 1 − ∫ ℓ_x ℓ_y / A² dt"""

        def product(ratio: Array) -> Array:
            slopes = special.expit(self.exponent_terms(ratio)[1]) * special.expit(
                self.exponent_terms(-ratio, 1)[1]
            )
            return slopes / self.pickands_values(ratio) ** 2

        return 1 - self._over_t(product)

    def pair_spearman(self) -> Tensor:
        return 12 * self._over_t(lambda ratio: (1 + self.pickands_values(ratio)) ** -2) - 3

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 2 - 2 * self.pickands_values(0.0) if all(upper) else 0.0

    def check_dim(self, d: int) -> None:
        if d != 2:
            raise InputError(
                f"{type(self).__name__} joins two factors, but there are {d}. Gumbel joins any number."
            )
