"""Student's t."""

from typing import ClassVar

from bayescop.core.family import family
from bayescop.margins.base import LOCATION, SCALE, TAIL_INDEX, LocationScale
from bayescop.runtime.types import Tensor
from bayescop.special import skewt


@family
class StudentT(LocationScale):
    """Student's t law: with z = (x − mu)/sigma, f(x) ∝ (1 + z²/nu)^(−(nu + 1)/2)."""

    nu: Tensor = None

    parameters: ClassVar = {"mu": LOCATION, "sigma": SCALE, "nu": TAIL_INDEX}

    def standard_logit_cdf_and_logpdf(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return skewt.logit_cdf_and_logpdf(z, 0.0, self.nu)

    def standard_quantile_at_logit(self, v: Tensor) -> Tensor:
        return skewt.t_quantile(v, self.nu)

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return self.nu, self.nu
