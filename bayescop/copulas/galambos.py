"""Galambos's copula."""

from typing import ClassVar

import numpy as np

from bayescop.copulas.extreme import ExtremeValue
from bayescop.copulas.strength import strength_of_same_sign
from bayescop.core.family import Parameter, family
from bayescop.runtime.types import Tensor
from bayescop.special import xp

_STEP = 0.6
_NODES = _STEP * (np.arange(100) + 0.5)


@family
class Galambos(ExtremeValue):
    """C(u, v) = uv exp((x^−theta + y^−theta)^(−1/theta)), with x = −log u and y = −log v.

    Theta is 0 at independence, and the upper tail coefficient is 2^(−1/theta). It is the limit of the
    componentwise maxima of a survival Clayton copula with the same theta. It joins two factors.
    """

    theta: Tensor = None

    parameters: ClassVar = {"theta": Parameter(0.0, closed=True)}
    main_parameter: ClassVar = "theta"

    @property
    def _power(self) -> Tensor:
        return xp.maximum(self.theta, 1e-12)

    def exponent_terms(self, ratio: Tensor, given: int = 0) -> tuple[Tensor, Tensor]:
        # With D = (x^−theta + y^−theta)^(−1/theta): ℓ − x = y − D, and ℓ_x = 1 − (D/x)^(1 + theta).
        theta = self._power
        log_rise = ratio + xp.log1mexp_of_log(xp.log_softplus(theta * ratio) - xp.log(theta))
        return log_rise, -xp.logit_from_loglog(xp.log_softplus(-theta * ratio) + xp.log1p(1 / theta))

    def log_cross_derivative(self, ratio: Tensor) -> Tensor:
        theta = self._power
        return xp.log1p(theta) - xp.softplus(-theta * ratio) - (1 + 1 / theta) * xp.softplus(theta * ratio)

    def pair_tau(self) -> Tensor:
        """τ = (1 + 1/theta) ∫₀¹ dw / (w^(−1/theta) + (1 − w)^(−1/theta) − 1)

        By a fixed rule in logit w, scaled to the integrand's width, because the default prior needs its gradient.
        """
        theta = self._power
        r = xp.lead(_NODES, xp.ndim(theta)) * (theta / (1 + theta))
        far, near = xp.softplus(r), xp.softplus(-r)
        rest = 1 + xp.exp(-r / theta) - xp.exp(-far / theta)
        return 2 * np.float64(_STEP) * (xp.exp(-far - near - far / theta) / rest).sum(axis=0)

    def main_parameter_at(self, tau: float) -> float:
        return strength_of_same_sign(self, tau)
