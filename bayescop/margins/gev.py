"""The generalised extreme value law."""

import math
from typing import ClassVar

import numpy as np

from bayescop.core.family import family
from bayescop.margins.base import LOCATION, SCALE, Frame, LocationScale, centre_and_spread, refuse
from bayescop.margins.losses import FEW_VALUES, LOWEST_SHAPE, SHAPE, index_of, is_placed
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.shape import shape_exp, shape_log

#: The likelihood also grows without bound as xi does, with the lower end at the smallest value.
_HIGHEST_SHAPE = 3.0


@family
class GEV(LocationScale):
    """The generalised extreme value law of block maxima. With z = (x − mu)/sigma,

        P(X ≤ x) = exp(−(1 + xi z)^(−1/xi))

    `xi` > 0 is Fréchet's law, with a power tail of index 1/xi; 0 is Gumbel's; and below 0 the law ends at
    mu − sigma/xi. SciPy's `genextreme` has c = −xi. A fit keeps xi between −1 and 3.
    """

    xi: Tensor = None

    parameters: ClassVar = {"mu": LOCATION, "sigma": SCALE, "xi": SHAPE}
    for_losses: ClassVar = True

    def standard_logit_cdf_and_logpdf(self, z: Tensor) -> tuple[Tensor, Tensor]:
        g, inside = shape_log(z, self.xi)
        logpdf = -(1 + self.xi) * g - xp.exp(xp.minimum(-g, 700.0))
        beyond = xp.where(z > 0, math.inf, -math.inf)
        return xp.where(inside, xp.logit_from_loglog(-g), beyond), xp.where(inside, logpdf, -math.inf)

    def standard_quantile_at_logit(self, v: Tensor) -> Tensor:
        return shape_exp(-xp.log_softplus(-v), self.xi)

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return math.inf, index_of(self.xi)

    def parameter_range(self, name: str, d: int) -> tuple[float, float]:
        return (LOWEST_SHAPE, _HIGHEST_SHAPE) if name == "xi" else super().parameter_range(name, d)

    def starting_values(self, x: Array) -> dict[str, float]:
        """Gumbel's law, whose support holds any data, and wide enough for the smallest value."""
        mu = float(np.quantile(x, math.exp(-1)))
        return {"mu": mu, "sigma": max(0.86 * centre_and_spread(x)[1], (mu - x.min()) / 3), "xi": 0.0}

    def frame_order(self) -> list[str]:
        return ["mu", "sigma", "xi"]

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        # sigma + xi (x − mu) must be positive at both ends of the data. The last free parameter carries
        # that limit, and on xi it is smooth.
        smallest, largest = x.min(axis=1), x.max(axis=1)
        if name == "xi":
            return Frame(
                lower=-self.sigma / xp.maximum(largest - self.mu, self.sigma / -LOWEST_SHAPE),
                upper=self.sigma / xp.maximum(self.mu - smallest, self.sigma / _HIGHEST_SHAPE),
            )
        if is_placed(self.xi) and self.xi != 0:
            nearest = smallest if self.xi > 0 else largest
            if name == "sigma":
                return Frame(lower=xp.maximum((self.mu - nearest) * np.float64(self.xi), 0.0), unit=spread)
            if is_placed(self.sigma):
                end = nearest + self.sigma / self.xi
                return Frame(upper=end, unit=spread) if self.xi > 0 else Frame(lower=end, unit=spread)
        return super().sampler_frame(name, x, centre, spread)

    def needs_small_steps(self, x: Array) -> bool:
        return x.size < FEW_VALUES

    def check_data(self, name: str, x: Array) -> None:
        if all(isinstance(value, float) for value in (self.mu, self.sigma, self.xi)):
            beyond = self.sigma + self.xi * (x - self.mu) <= 0
            refuse(name, x, beyond, f"beyond the end of {self!r}", "Leave a parameter free.")
