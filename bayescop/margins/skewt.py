"""Azzalini and Capitanio's skew-t."""

from typing import ClassVar

from bayescop._family import Parameter, family
from bayescop._types import Array, Tensor
from bayescop.margins.base import LOCATION, SCALE, TAIL_INDEX, Frame, LocationScale
from bayescop.priors import Prior
from bayescop.special import skewt, xp


@family
class SkewT(LocationScale):
    """The skew-t law of Azzalini and Capitanio (2003), as in R's `sn`. With z = (x − mu)/sigma,

        f(x) = (2/sigma) t_nu(z) T_{nu+1}(alpha z √((nu + 1)/(nu + z²)))

    A negative `alpha` leans to the left. Both tails fall as the power `nu`.
    """

    alpha: Tensor = None
    nu: Tensor = None

    _parameters: ClassVar = {
        "mu": LOCATION,
        "sigma": SCALE,
        "alpha": Parameter(prior=lambda *_: Prior._default("Normal", mu=0.0, sigma=2.0)),
        "nu": TAIL_INDEX,
    }

    def _standard_terms(self, z: Tensor) -> tuple[Tensor, Tensor]:
        return skewt.logit_cdf_and_logpdf(z, self.alpha, self.nu)

    def _standard_quantile(self, v: Tensor) -> Tensor:
        return skewt.quantile(v, self.alpha, self.nu)

    def _tail_indices(self) -> tuple[Tensor, Tensor]:
        return self.nu, self.nu

    def _frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # The data fix the law's centre and width, not mu and sigma, which bend with alpha. Moving the
        # former straightens the posterior.
        if name not in ("mu", "sigma"):
            return Frame()
        lean = 0.75 * self.alpha / xp.sqrt(1 + xp.square(self.alpha))
        if name == "sigma":
            return Frame(unit=spread / xp.sqrt(1 - xp.square(lean)))
        return Frame(origin=centre - self.sigma * lean, unit=spread)
