"""Student's t."""

from typing import ClassVar

from bayescop._family import family
from bayescop._types import Tensor
from bayescop.margins.base import LOCATION, SCALE, TAIL_INDEX, LocationScale
from bayescop.special import skewt


@family
class StudentT(LocationScale):
    """Student's t law: with z = (x − mu)/sigma, f(x) ∝ (1 + z²/nu)^(−(nu + 1)/2)."""

    nu: Tensor = None

    _parameters: ClassVar = {"mu": LOCATION, "sigma": SCALE, "nu": TAIL_INDEX}

    def _standard_terms(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return skewt.logit_cdf_and_logpdf(z, 0.0, self.nu)

    def _standard_quantile(self, v: Tensor) -> Tensor:
        return skewt.t_quantile(v, self.nu)

    def _tail_indices(self) -> tuple[Tensor, Tensor]:
        return self.nu, self.nu
