"""Losses that are recorded only above a floor."""

import math
from typing import ClassVar

import numpy as np

from bayescop.core.family import family
from bayescop.margins.base import Frame, Margin, refuse
from bayescop.margins.losses import finite_number
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.shape import logit_from_hazard


@family
class Truncated(Margin):
    """The law of a loss from `base`, given that it is at least `floor`: P(X > x) = S(x)/S(floor).

    The parameters are those of `base`, the law of all losses. Risk figures are for a recorded loss.
    """

    base: Margin
    floor: float

    for_losses: ClassVar = True

    def __post_init__(self) -> None:
        if not isinstance(self.base, Margin) or not self.base.is_continuous or self.base.conditional_on_past:
            raise InputError(f"Truncated: base must be a margin such as LogNormal(); got {self.base!r}.")
        object.__setattr__(self, "floor", finite_number("Truncated: floor", self.floor))
        fixed = all(isinstance(leaf.value, float) for leaf in self.all_parameters())
        if fixed and np.isinf(self._hazard_at_floor()):
            raise InputError(f"Truncated: {self.base!r} has no mass above the floor, {self.floor:g}.")

    def _hazard_at_floor(self) -> Tensor:
        return xp.softplus(self.base.logit_cdf_and_logpdf(np.asarray(self.floor))[0])

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        (v, logpdf), at_floor = (
            self.base.logit_cdf_and_logpdf(xp.maximum(x, self.floor)),
            self._hazard_at_floor(),
        )
        return (
            xp.where(x > self.floor, logit_from_hazard(xp.softplus(v) - at_floor), -math.inf),
            xp.where(x >= self.floor, logpdf + at_floor, -math.inf),
        )

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        x = self.base.quantile_at_logit(logit_from_hazard(xp.softplus(v) + self._hazard_at_floor()))
        return xp.maximum(x, self.floor)

    def lowest_value(self) -> float:
        return max(self.floor, self.base.lowest_value())

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return math.inf, self.base.tail_indices()[1]

    def starting_values(self, x: Array) -> dict[str, float]:
        return {f"base.{path}": value for path, value in self.base.starting_values(x).items()}

    def frame_order(self) -> list[str]:
        return [f"base.{path}" for path in self.base.frame_order()]

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        return self.base.sampler_frame(name.removeprefix("base."), x, centre, spread)

    def needs_small_steps(self, x: Array) -> bool:
        return self.base.needs_small_steps(x)

    def check_data(self, name: str, x: Array) -> None:
        refuse(name, x, x < self.floor, f"below the floor of {self.floor:g}", "Lower the floor.")
        self.base.check_data(name, x)
