"""The gamma law."""

import math
from typing import ClassVar

import numpy as np

from bayescop._family import Parameter, family
from bayescop._types import Array, Tensor
from bayescop.margins.base import LIGHT_TAILS, Frame
from bayescop.margins.losses import Positive, is_placed
from bayescop.priors import Prior
from bayescop.special import gamma, xp


def _wide(median: Tensor) -> Prior:
    return Prior._default("LogNormal", mu=np.log(median), sigma=2.0)


@family
class Gamma(Positive):
    """The gamma law with shape `alpha` and scale `sigma`: f(x) = x^(alpha − 1) e^(−x/sigma) / (Γ(alpha) sigma^alpha).

    Its mean is alpha sigma, and its tail is exponential.
    """

    sigma: Tensor = None
    alpha: Tensor = None

    _parameters: ClassVar = {
        "sigma": Parameter(0.0, prior=lambda centre, spread: _wide(spread**2 / centre), kind="scale"),
        "alpha": Parameter(0.0, prior=lambda centre, spread: _wide(0.3 + (centre / spread) ** 2)),
    }
    _allows_zero: ClassVar = False

    def _terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        inside = (x > 0) & (x < math.inf)
        z = xp.where(inside, x, 1.0) * (1 / self.sigma)
        logpdf = (self.alpha - 1) * xp.log(z) - z - (xp.gammaln(self.alpha) + xp.log(self.sigma))
        beyond = xp.where(x > 0, math.inf, -math.inf)
        return xp.where(inside, gamma.logit_cdf(z, self.alpha), beyond), xp.where(inside, logpdf, -math.inf)

    def _quantile(self, v: Tensor) -> Tensor:
        if xp.is_symbolic(v, self.alpha):
            upper = v > 0
            tail = xp.sigmoid(xp.where(upper, -v, v))
            z = xp.where(upper, xp.gammainccinv(self.alpha, tail), xp.gammaincinv(self.alpha, tail))
            return self.sigma * z
        return self.sigma * gamma.quantile(v, self.alpha)

    def _guess(self, x: Array) -> dict[str, float]:
        """Thom's approximation to the maximum of the likelihood."""
        gap = math.log(x.mean()) - np.log(x).mean()
        alpha = (1 + math.sqrt(1 + 4 * gap / 3)) / (4 * gap)
        return {"sigma": x.mean() / alpha, "alpha": alpha}

    def _frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # The mean and the shape are orthogonal; the scale and the shape are not.
        if name == "sigma" and is_placed(self.alpha):
            return Frame(unit=x.mean(axis=1) / self.alpha)
        return super()._frame(name, x, centre, spread)

    def _tail_indices(self) -> tuple[Tensor, Tensor]:
        return LIGHT_TAILS
