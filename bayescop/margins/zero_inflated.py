"""Losses that are often exactly 0."""

import math
from typing import ClassVar

import numpy as np

from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.margins.base import Frame, Margin, refuse
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.shape import logit_from_hazard

_FEWEST_LOSSES = 10


@family
class ZeroInflated(Margin):
    """Exactly 0 with the probability `zero`, and otherwise a loss from `base`: P(X > x) = (1 − zero) S(x).

    At 0, `logpdf` is the logarithm of that probability.
    """

    base: Margin
    zero: Tensor = None

    parameters: ClassVar = {"zero": Parameter(0.0, 1.0, Prior.unchecked("Beta", alpha=1.0, beta=1.0))}
    is_continuous: ClassVar = False
    for_losses: ClassVar = True
    has_mass_at_zero: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        base = self.base
        if not isinstance(base, Margin) or not base.is_continuous or base.lowest_value() < 0:
            raise InputError(
                f"ZeroInflated: base must be a law of losses from 0 up, such as LogNormal(); got {base!r}."
            )

    @property
    def goes_by_ranks(self) -> bool:
        return False

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        v, logpdf = self.base.logit_cdf_and_logpdf(xp.where(x > 0, x, self.base.lowest_value() + 1e-3))
        log_rest, at_zero = xp.log1p(-self.zero), x >= 0
        return (
            xp.where(
                x > 0,
                logit_from_hazard(xp.softplus(v) - log_rest),
                xp.where(at_zero, xp.logit(self.zero), -math.inf),
            ),
            xp.where(x > 0, logpdf + log_rest, xp.where(at_zero, xp.log(self.zero), -math.inf)),
        )

    def logit_below(self, x: Array, inclusive: bool) -> Array:
        return np.where((x > 0) | inclusive, self.logit_cdf_and_logpdf(x)[0], -math.inf)

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        hazard = xp.softplus(v) + xp.log1p(-self.zero)
        return xp.where(
            hazard > 1e-15, self.base.quantile_at_logit(logit_from_hazard(xp.maximum(hazard, 1e-15))), 0.0
        )

    def lowest_value(self) -> float:
        return 0.0

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return math.inf, self.base.tail_indices()[1]

    def telling_values(self, x: Array) -> Array:
        return x[x != 0]

    def starting_values(self, x: Array) -> dict[str, float]:
        own = {f"base.{path}": value for path, value in self.base.starting_values(x[x > 0]).items()}
        return own | {"zero": float((np.sum(x == 0) + 1) / (x.size + 2))}

    def frame_order(self) -> list[str]:
        return [*(f"base.{path}" for path in self.base.frame_order()), "zero"]

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        if name == "zero":
            return Frame()
        losses = xp.where(x > 0, x, centre[:, None])
        return self.base.sampler_frame(name.removeprefix("base."), losses, centre, spread)

    def needs_small_steps(self, x: Array) -> bool:
        return self.base.needs_small_steps(x[x > 0])

    def check_data(self, name: str, x: Array) -> None:
        refuse(name, x, x < 0, "negative, which a loss cannot be", "Net each recovery against its claim.")
        if (losses := x[x > 0]).size < _FEWEST_LOSSES:
            raise InputError(
                f"Column {name!r} has {losses.size} values above 0, and a fit needs {_FEWEST_LOSSES}."
            )
        if np.ptp(losses) == 0:
            raise InputError(
                f"Every loss in column {name!r} is {losses[0]:g}, so there is no law of sizes to fit."
            )
        self.base.check_data(name, losses)
