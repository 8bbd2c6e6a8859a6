"""The Laplace law."""

import math
from typing import ClassVar

from bayescop._family import family
from bayescop._types import Tensor
from bayescop.margins.base import LIGHT_TAILS, LOCATION, SCALE, LocationScale
from bayescop.special import xp


@family
class Laplace(LocationScale):
    """The Laplace law, f(x) = exp(−|x − mu|/sigma) / (2 sigma). Its standard deviation is √2 sigma."""

    _parameters: ClassVar = {"mu": LOCATION, "sigma": SCALE}

    def _standard_terms(self, z: Tensor) -> tuple[Tensor, Tensor]:
        sign = xp.where(z < 0, -1.0, 1.0)
        size = sign * z
        return sign * (size + xp.log1p(-xp.expm1(-size))), -size - math.log(2)

    def _standard_quantile(self, v: Tensor) -> Tensor:
        sign = xp.where(v < 0, -1.0, 1.0)
        return sign * (xp.softplus(sign * v) - math.log(2))

    def _tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
