"""The normal law."""

import math
from typing import ClassVar

from bayescop.core.family import family
from bayescop.margins.base import LIGHT_TAILS, LOCATION, SCALE, LocationScale
from bayescop.runtime.types import Tensor
from bayescop.special import skewt


@family
class Normal(LocationScale):
    """The normal law with mean `mu` and standard deviation `sigma`."""

    parameters: ClassVar = {"mu": LOCATION, "sigma": SCALE}

    def standard_logit_cdf_and_logpdf(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return skewt.t_logit_cdf(z, skewt.NORMAL), -0.5 * (z * z + math.log(2 * math.pi))

    def standard_quantile_at_logit(self, v: Tensor) -> Tensor:
        return skewt.t_quantile(v, skewt.NORMAL)

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
