"""The Laplace law."""

import math
from typing import ClassVar

from bayescop.core.family import family
from bayescop.margins.base import LIGHT_TAILS, LOCATION, SCALE, LocationScale
from bayescop.runtime.types import Tensor
from bayescop.special import xp


@family
class Laplace(LocationScale):
    """The Laplace law, f(x) = exp(−|x − mu|/sigma) / (2 sigma). Its standard deviation is √2 sigma."""

    parameters: ClassVar = {"mu": LOCATION, "sigma": SCALE}

    def standard_logit_cdf_and_logpdf(self, z: Tensor) -> tuple[Tensor, Tensor]:
        sign = xp.where(z < 0, -1.0, 1.0)
        size = sign * z
        return sign * (size + xp.log1p(-xp.expm1(-size))), -size - math.log(2)

    def standard_quantile_at_logit(self, v: Tensor) -> Tensor:
        sign = xp.where(v < 0, -1.0, 1.0)
        return sign * (xp.softplus(sign * v) - math.log(2))

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
