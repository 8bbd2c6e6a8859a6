"""The lognormal law."""

import math
from typing import ClassVar

import numpy as np

from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.margins.base import LIGHT_TAILS, Frame, centre_and_spread
from bayescop.margins.losses import Positive
from bayescop.margins.normal import Normal
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


def _width(centre: Tensor, spread: Tensor) -> Tensor:
    """The sigma of the lognormal law with this median and spread."""
    return np.arcsinh(0.6745 * spread / centre) / 0.6745


@family
class LogNormal(Positive):
    """The law of a loss whose logarithm is normal, with mean `mu` and standard deviation `sigma`."""

    mu: Tensor = None
    sigma: Tensor = None

    parameters: ClassVar = {
        "mu": Parameter(prior=lambda c, s: Prior.unchecked("Normal", mu=np.log(c), sigma=4 * _width(c, s))),
        "sigma": Parameter(
            0.0, prior=lambda c, s: Prior.unchecked("LogNormal", mu=np.log(_width(c, s)), sigma=1.0)
        ),
    }
    _allows_zero: ClassVar = False

    @property
    def _of_log(self) -> Normal:
        return Normal().with_fields(mu=self.mu, sigma=self.sigma)

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        log_x = xp.log(xp.where(x > 0, x, 1.0))
        v, logpdf = self._of_log.logit_cdf_and_logpdf(log_x)
        return xp.where(x > 0, v, -math.inf), xp.where(x > 0, logpdf - log_x, -math.inf)

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        return xp.exp(self._of_log.quantile_at_logit(v))

    def starting_values(self, x: Array) -> dict[str, float]:
        return dict(zip(("mu", "sigma"), centre_and_spread(np.log(x)), strict=True))

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        return Frame(origin=np.log(centre), unit=_width(centre, spread))

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
