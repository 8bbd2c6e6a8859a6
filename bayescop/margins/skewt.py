"""Azzalini and Capitanio's skew-t."""

from typing import ClassVar

from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.margins.base import LOCATION, SCALE, TAIL_INDEX, Frame, LocationScale
from bayescop.runtime.types import Array, Tensor
from bayescop.special import skewt, xp


@family
class SkewT(LocationScale):
    """The skew-t law of Azzalini and Capitanio (2003), as in R's `sn`. With z = (x − mu)/sigma,

        f(x) = (2/sigma) t_nu(z) T_{nu+1}(alpha z √((nu + 1)/(nu + z²)))

    A negative `alpha` leans to the left. Both tails fall as the power `nu`.
    """

    alpha: Tensor = None
    nu: Tensor = None

    parameters: ClassVar = {
        "mu": LOCATION,
        "sigma": SCALE,
        "alpha": Parameter(prior=lambda *_: Prior.unchecked("Normal", mu=0.0, sigma=2.0)),
        "nu": TAIL_INDEX,
    }

    def standard_logit_cdf_and_logpdf(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return skewt.logit_cdf_and_logpdf(z, self.alpha, self.nu)

    def standard_quantile_at_logit(self, v: Tensor) -> Tensor:
        return skewt.quantile(v, self.alpha, self.nu)

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return self.nu, self.nu

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # The data fix the law's centre and width, not mu and sigma, which bend with alpha. Moving the
        # former straightens the posterior.
        if name not in ("mu", "sigma"):
            return Frame()
        lean = 0.75 * self.alpha / xp.sqrt(1 + xp.square(self.alpha))
        if name == "sigma":
            return Frame(unit=spread / xp.sqrt(1 - xp.square(lean)))
        return Frame(origin=centre - self.sigma * lean, unit=spread)
