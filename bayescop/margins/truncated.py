"""Losses that are recorded only above a floor."""

import math
from typing import ClassVar

import numpy as np

from bayescop._errors import InputError
from bayescop._family import family
from bayescop._types import Array, Tensor
from bayescop.margins.base import Frame, Margin, refuse
from bayescop.margins.losses import finite_number
from bayescop.special import xp
from bayescop.special.shape import logit_from_hazard


@family
class Truncated(Margin):
    """The law of a loss from `base`, given that it is at least `floor`: P(X > x) = S(x)/S(floor).

    The parameters are those of `base`, the law of all losses. Risk figures are for a recorded loss.
    """

    base: Margin
    floor: float

    _for_losses: ClassVar = True

    def __post_init__(self) -> None:
        if not isinstance(self.base, Margin) or not self.base._continuous or self.base._conditional_on_past:
            raise InputError(f"Truncated: base must be a margin such as LogNormal(); got {self.base!r}.")
        object.__setattr__(self, "floor", finite_number("Truncated: floor", self.floor))
        fixed = all(isinstance(leaf.value, float) for leaf in self._leaves())
        if fixed and np.isinf(self._hazard_at_floor()):
            raise InputError(f"Truncated: {self.base!r} has no mass above the floor, {self.floor:g}.")

    def _hazard_at_floor(self) -> Tensor:
        return xp.softplus(self.base._terms(np.asarray(self.floor))[0])

    def _terms(self, x: Tensor) -> tuple[Tensor, Tensor]:
        (v, logpdf), at_floor = self.base._terms(xp.maximum(x, self.floor)), self._hazard_at_floor()
        return (
            xp.where(x > self.floor, logit_from_hazard(xp.softplus(v) - at_floor), -math.inf),
            xp.where(x >= self.floor, logpdf + at_floor, -math.inf),
        )

    def _quantile(self, v: Tensor) -> Tensor:
        x = self.base._quantile(logit_from_hazard(xp.softplus(v) + self._hazard_at_floor()))
        return xp.maximum(x, self.floor)

    def _lowest(self) -> float:
        return max(self.floor, self.base._lowest())

    def _tail_indices(self) -> tuple[Tensor, Tensor]:
        return math.inf, self.base._tail_indices()[1]

    def _guess(self, x: Array) -> dict[str, float]:
        return {f"base.{path}": value for path, value in self.base._guess(x).items()}

    def _frame_order(self) -> list[str]:
        return [f"base.{path}" for path in self.base._frame_order()]

    def _frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        return self.base._frame(name.removeprefix("base."), x, centre, spread)

    def _needs_small_steps(self, x: Array) -> bool:
        return self.base._needs_small_steps(x)

    def _check_data(self, name: str, x: Array) -> None:
        refuse(name, x, x < self.floor, f"below the floor of {self.floor:g}", "Lower the floor.")
        self.base._check_data(name, x)
