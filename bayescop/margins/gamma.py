"""The gamma law."""

import math
from typing import ClassVar

import numpy as np

from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.margins.base import LIGHT_TAILS, Frame
from bayescop.margins.losses import Positive, is_placed
from bayescop.runtime.types import Array, Tensor
from bayescop.special import gamma, xp


def _wide(median: Tensor) -> Prior:
    return Prior.unchecked("LogNormal", mu=np.log(median), sigma=2.0)


@family
class Gamma(Positive):
    """The gamma law with shape `alpha` and scale `sigma`: f(x) = x^(alpha − 1) e^(−x/sigma) / (Γ(alpha) sigma^alpha).

    Its mean is alpha sigma, and its tail is exponential.
    """

    sigma: Tensor = None
    alpha: Tensor = None

    parameters: ClassVar = {
        "sigma": Parameter(0.0, prior=lambda centre, spread: _wide(spread**2 / centre), kind="scale"),
        "alpha": Parameter(0.0, prior=lambda centre, spread: _wide(0.3 + (centre / spread) ** 2)),
    }
    _allows_zero: ClassVar = False

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        inside = (x > 0) & (x < math.inf)
        z = xp.where(inside, x, 1.0) * (1 / self.sigma)
        logpdf = (self.alpha - 1) * xp.log(z) - z - (xp.gammaln(self.alpha) + xp.log(self.sigma))
        beyond = xp.where(x > 0, math.inf, -math.inf)
        return xp.where(inside, gamma.logit_cdf(z, self.alpha), beyond), xp.where(inside, logpdf, -math.inf)

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        if xp.is_symbolic(v, self.alpha):
            upper = v > 0
            tail = xp.sigmoid(xp.where(upper, -v, v))
            z = xp.where(upper, xp.gammainccinv(self.alpha, tail), xp.gammaincinv(self.alpha, tail))
            return self.sigma * z
        return self.sigma * gamma.quantile(v, self.alpha)

    def starting_values(self, x: Array) -> dict[str, float]:
        """Thom's approximation to the maximum of the likelihood."""
        gap = math.log(x.mean()) - np.log(x).mean()
        alpha = (1 + math.sqrt(1 + 4 * gap / 3)) / (4 * gap)
        return {"sigma": x.mean() / alpha, "alpha": alpha}

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # The mean and the shape are orthogonal; the scale and the shape are not.
        if name == "sigma" and is_placed(self.alpha):
            return Frame(unit=x.mean(axis=1) / self.alpha)
        return super().sampler_frame(name, x, centre, spread)

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
