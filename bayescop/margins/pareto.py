"""Pareto's law of the second kind."""

import math
from typing import ClassVar

import numpy as np

from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.margins.base import Frame
from bayescop.margins.losses import Positive, is_placed
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.shape import logit_from_hazard


@family
class Pareto(Positive):
    """Pareto's law as actuaries write it, also called Lomax's: P(X > x) = (1 + x/sigma)^−alpha for x ≥ 0.

    It has a mean only if `alpha` > 1. It is `GPD(sigma/alpha, 1/alpha)`, for a tail known to be heavy.
    """

    sigma: Tensor = None
    alpha: Tensor = None

    parameters: ClassVar = {
        "sigma": Parameter(
            0.0, prior=lambda _, s: Prior.unchecked("LogNormal", mu=np.log(2 * s), sigma=1.5), kind="scale"
        ),
        "alpha": Parameter(0.0, prior=lambda *_: Prior.unchecked("LogNormal", mu=1.0, sigma=1.0)),
    }

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        log_base = xp.log1p(xp.maximum(x, 0.0) * (1 / self.sigma))
        logpdf = xp.log(self.alpha / self.sigma) - (1 + self.alpha) * log_base
        return logit_from_hazard(self.alpha * log_base), xp.where(x >= 0, logpdf, -math.inf)

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        with np.errstate(over="ignore"):
            return self.sigma * xp.expm1(xp.softplus(v) / self.alpha)

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return math.inf, self.alpha

    def starting_values(self, x: Array) -> dict[str, float]:
        return {"sigma": float(np.median(x)) / (2**0.5 - 1), "alpha": 2.0}

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # The data fix the median, along which sigma and alpha move together.
        if name == "sigma" and is_placed(self.alpha):
            return Frame(unit=spread / xp.expm1(np.log(2) / self.alpha))
        return super().sampler_frame(name, x, centre, spread)
