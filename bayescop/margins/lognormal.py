"""The lognormal law."""

import math
from typing import ClassVar

import numpy as np

from bayescop._family import Parameter, family
from bayescop._types import Array, Tensor
from bayescop.margins.base import LIGHT_TAILS, Frame, centre_and_spread
from bayescop.margins.losses import Positive
from bayescop.margins.normal import Normal
from bayescop.priors import Prior
from bayescop.special import xp


def _width(centre: Tensor, spread: Tensor) -> Tensor:
    """The sigma of the lognormal law with this median and spread."""
    return np.arcsinh(0.6745 * spread / centre) / 0.6745


@family
class LogNormal(Positive):
    """The law of a loss whose logarithm is normal, with mean `mu` and standard deviation `sigma`."""

    mu: Tensor = None
    sigma: Tensor = None

    _parameters: ClassVar = {
        "mu": Parameter(prior=lambda c, s: Prior._default("Normal", mu=np.log(c), sigma=4 * _width(c, s))),
        "sigma": Parameter(
            0.0, prior=lambda c, s: Prior._default("LogNormal", mu=np.log(_width(c, s)), sigma=1.0)
        ),
    }
    _allows_zero: ClassVar = False

    @property
    def _of_log(self) -> Normal:
        return Normal()._changed(mu=self.mu, sigma=self.sigma)

    def _terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        log_x = xp.log(xp.where(x > 0, x, 1.0))
        v, logpdf = self._of_log._terms(log_x)
        return xp.where(x > 0, v, -math.inf), xp.where(x > 0, logpdf - log_x, -math.inf)

    def _quantile(self, v: Tensor) -> Tensor:
        return xp.exp(self._of_log._quantile(v))

    def _guess(self, x: Array) -> dict[str, float]:
        return dict(zip(("mu", "sigma"), centre_and_spread(np.log(x)), strict=True))

    def _frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        return Frame(origin=np.log(centre), unit=_width(centre, spread))

    def _tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
