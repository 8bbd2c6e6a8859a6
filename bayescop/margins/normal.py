"""The normal law."""

import math
from typing import ClassVar

from bayescop._family import family
from bayescop._types import Tensor
from bayescop.margins.base import LIGHT_TAILS, LOCATION, SCALE, LocationScale
from bayescop.special import skewt


@family
class Normal(LocationScale):
    """The normal law with mean `mu` and standard deviation `sigma`."""

    _parameters: ClassVar = {"mu": LOCATION, "sigma": SCALE}

    def _standard_terms(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return skewt.t_logit_cdf(z, skewt.NORMAL), -0.5 * (z * z + math.log(2 * math.pi))

    def _standard_quantile(self, v: Tensor) -> Tensor:
        return skewt.t_quantile(v, skewt.NORMAL)

    def _tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
