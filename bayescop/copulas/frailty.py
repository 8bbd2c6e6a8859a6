"""Archimedean copulas whose generator ψ is the Laplace transform of a frailty V that can be drawn.

Given V the factors are independent, with ψ⁻¹(U_j) = E_j / V for standard exponential E_j. All of it
is done in logarithms, so that no parameter is too large.
"""

from abc import abstractmethod
from typing import ClassVar

import numpy as np
from scipy import special

from bayescop.copulas.archimedean import Archimedean
from bayescop.copulas.base import Copula
from bayescop.core.family import family
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class WithFrailty(Archimedean):
    theta: Tensor = None

    main_parameter: ClassVar = "theta"

    @abstractmethod
    def _log_frailty(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of log V."""

    def _uniform(self, log_t: Array) -> Array:
        """ψ(t)"""
        return special.expit(self.logit_generator(log_t))

    def generator(self, t: Array) -> Array:
        return self._uniform(np.log(t))

    def cdf_at_logits(self, v: Array) -> Array:
        return self._uniform(xp.logsumexp(self.log_inverse_generator(v)))

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        if self.theta < 0:
            return Copula.sample_uniforms(self, size, d, rng)
        log_t = np.log(rng.standard_exponential((d, size)))
        log_t -= self._log_frailty(size, rng)
        return self._uniform(log_t)

    def parameter_range(self, name: str, d: int) -> tuple[float, float]:
        lower, upper = super().parameter_range(name, d)
        return (lower if d == 2 else max(lower, 0.0)), upper

    def check_dim(self, d: int) -> None:
        Copula.check_dim(self, d)
        if d > 2 and isinstance(self.theta, float) and self.theta < 0:
            raise InputError(
                f"{type(self).__name__}: a negative theta is for two factors only, but there are {d}."
            )

    def tau_range(self, d: int) -> tuple[float, float]:
        return 0.0, 1.0


def off_zero(theta: Tensor) -> Tensor:
    """Theta, moved by a negligible amount where the formulas would divide by 0."""
    return theta + xp.where(xp.abs(theta) < 1e-12, 2e-12, 0.0)
