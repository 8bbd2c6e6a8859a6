"""The generalised Pareto law."""

import math
from typing import ClassVar

import numpy as np

from bayescop.core.family import family
from bayescop.margins.base import SCALE, Frame, refuse
from bayescop.margins.losses import FEW_VALUES, LOWEST_SHAPE, SHAPE, Positive, index_of, is_placed
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.shape import logit_from_hazard, shape_exp, shape_log


@family
class GPD(Positive):
    """The generalised Pareto law of excesses over a high threshold: for x ≥ 0,

        P(X > x) = (1 + xi x/sigma)^(−1/xi)

    `xi` > 0 is a power tail of index 1/xi, with no mean from xi = 1 on. At 0 the law is exponential,
    and below 0 it ends at −sigma/xi.
    """

    sigma: Tensor = None
    xi: Tensor = None

    parameters: ClassVar = {"sigma": SCALE, "xi": SHAPE}

    def cumulative_hazard(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """−log P(X > x) for x ≥ 0, and whether that is finite."""
        return shape_log(xp.maximum(x, 0.0) * (1 / self.sigma), self.xi)

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        g, inside = self.cumulative_hazard(x)
        logpdf = -(1 + self.xi) * g - xp.log(self.sigma)
        return xp.where(inside, logit_from_hazard(g), math.inf), xp.where(
            inside & (x >= 0), logpdf, -math.inf
        )

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        return self.excess_at_hazard(xp.softplus(v))

    def excess_at_hazard(self, hazard: Tensor) -> Tensor:
        """The inverse of `cumulative_hazard`."""
        return self.sigma * shape_exp(hazard, self.xi)

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return math.inf, index_of(self.xi)

    def parameter_range(self, name: str, d: int) -> tuple[float, float]:
        return (LOWEST_SHAPE, math.inf) if name == "xi" else super().parameter_range(name, d)

    def starting_values(self, x: Array) -> dict[str, float]:
        """From the median and the upper quartile, whose ratio is 1 + 2^xi."""
        median, quartile = np.quantile(x, [0.5, 0.75])
        xi = float(np.log2(np.clip(quartile / max(median, 1e-300) - 1, 1.0, 2.0)))
        return {"sigma": float(median / shape_exp(math.log(2), xi)), "xi": xi}

    def frame_order(self) -> list[str]:
        return ["sigma", "xi"]

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # The largest value is inside the support if xi > −sigma/largest. As a limit on xi that is smooth;
        # as one on sigma it has a corner at xi = 0, so sigma carries it only when xi is fixed.
        largest = x.max(axis=1)
        if name == "xi":
            return Frame(lower=-self.sigma / largest)
        return Frame(lower=max(-self.xi, 0.0) * largest if is_placed(self.xi) else 0.0, unit=spread)

    def needs_small_steps(self, x: Array) -> bool:
        return x.size < FEW_VALUES

    def check_data(self, name: str, x: Array) -> None:
        super().check_data(name, x)
        if isinstance(self.sigma, float) and isinstance(self.xi, float):
            beyond = self.sigma + self.xi * x <= 0
            refuse(name, x, beyond, f"beyond the end of {self!r}", "Leave sigma or xi free.")
