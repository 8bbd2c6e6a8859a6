"""A body for ordinary losses, and a generalised Pareto tail for large ones."""

import math
from typing import ClassVar

import numpy as np

from bayescop.core.family import Parameter, family
from bayescop.core.priors import Prior
from bayescop.margins.base import Frame, Margin
from bayescop.margins.gpd import GPD
from bayescop.margins.losses import SHAPE, finite_number
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.shape import logit_from_hazard, shape_exp

FEWEST_EXCESSES = 10


@family
class Spliced(Margin):
    """`body` up to `threshold`, and above it, with probability `share`, the threshold plus `GPD(sigma, xi)`:

        P(X ≤ x) = (1 − share) F(x)/F(threshold)                    up to the threshold
        P(X > x) = share (1 + xi (x − threshold)/sigma)^(−1/xi)     above it

    The share is a parameter of its own, so a body that fits badly does not bend the tail; the density
    may jump at the threshold. The body may be `Empirical()`.
    """

    body: Margin
    threshold: float
    sigma: Tensor = None
    xi: Tensor = None
    share: Tensor = None

    parameters: ClassVar = {
        # Wide, because the spread is that of all the values, and the excesses' is larger under a heavy tail.
        "sigma": Parameter(
            0.0, prior=lambda _, s: Prior.unchecked("LogNormal", mu=np.log(2 * s), sigma=2.0), kind="scale"
        ),
        "xi": SHAPE,
        "share": Parameter(0.0, 1.0, prior=lambda *_: Prior.unchecked("Beta", alpha=0.5, beta=0.5)),
    }
    for_losses: ClassVar = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.body, Margin) or self.body.conditional_on_past or self.body.has_mass_at_zero:
            raise InputError(f"Spliced: body must be a margin such as LogNormal(); got {self.body!r}.")
        object.__setattr__(self, "threshold", finite_number("Spliced: threshold", self.threshold))
        if self.threshold <= self.body.lowest_value():
            raise InputError(f"Spliced: {self.body!r} has no mass below the threshold, {self.threshold:g}.")
        values = getattr(self.body, "values", None)
        if values is not None and values[-1] > self.threshold:
            raise InputError("Spliced: the values of an Empirical body must not lie above the threshold.")

    @property
    def is_continuous(self) -> bool:  # type: ignore[override]
        return self.body.is_continuous

    @property
    def excess_law(self) -> GPD:
        """The law of the excess over the threshold."""
        return GPD().with_fields(sigma=self.sigma, xi=self.xi)

    def _log_weight(self) -> Tensor:
        """log((1 − share)/F(threshold))"""
        if not self.is_continuous:
            return xp.log1p(-self.share)
        return xp.log1p(-self.share) - xp.log_sigmoid(
            self.body.logit_cdf_and_logpdf(np.asarray(self.threshold))[0]
        )

    def logit_cdf_and_logpdf(self, x: Tensor) -> tuple[Tensor, Tensor]:
        v, log_body = self.body.logit_cdf_and_logpdf(xp.minimum(x, self.threshold))
        log_weight, log_share = self._log_weight(), xp.log(self.share)
        g, inside = self.excess_law.cumulative_hazard(x - self.threshold)
        log_tail = log_share - xp.log(self.sigma) - (1 + self.xi) * g
        below = -logit_from_hazard(-xp.log_sigmoid(v) - log_weight)
        above = xp.where(inside, logit_from_hazard(g - log_share), math.inf)
        return (
            xp.where(x > self.threshold, above, below),
            xp.where(x > self.threshold, xp.where(inside, log_tail, -math.inf), log_body + log_weight),
        )

    def logit_below(self, x: Array, inclusive: bool) -> Array:
        if self.is_continuous:
            return self.logit_cdf_and_logpdf(x)[0]
        in_body = (1 - self.share) * xp.sigmoid(self.body.logit_below(x, inclusive))
        return xp.where(x > self.threshold, self.logit_cdf_and_logpdf(x)[0], xp.logit(in_body))

    def values_in_tail(self, side: int) -> int | None:
        return None if side else self.body.values_in_tail(side)

    def quantile_at_logit(self, v: Tensor) -> Tensor:
        g = xp.softplus(v) + xp.log(self.share)
        log_u = xp.minimum(xp.log_sigmoid(v), xp.log1p(-self.share)) - self._log_weight()
        below = xp.minimum(self.body.quantile_at_logit(-logit_from_hazard(-log_u)), self.threshold)
        return xp.where(g > 0, self.threshold + self.sigma * shape_exp(xp.maximum(g, 0.0), self.xi), below)

    def lowest_value(self) -> float:
        return self.body.lowest_value()

    def tail_indices(self) -> tuple[Tensor, Tensor]:
        return self.body.tail_indices()[0], self.excess_law.tail_indices()[1]

    def parameter_range(self, name: str, d: int) -> tuple[float, float]:
        return self.excess_law.parameter_range(name, d) if name == "xi" else super().parameter_range(name, d)

    def starting_values(self, x: Array) -> dict[str, float]:
        above = x > self.threshold
        body = {f"body.{path}": value for path, value in self.body.starting_values(x[~above]).items()}
        return (
            body | self.excess_law.starting_values(x[above] - self.threshold) | {"share": float(above.mean())}
        )

    def frame_order(self) -> list[str]:
        return [
            *(f"body.{path}" for path in self.body.frame_order()),
            "share",
            *self.excess_law.frame_order(),
        ]

    def sampler_frame(self, name: str, x: Array, centre: Array, spread: Array) -> Frame:
        if name.startswith("body."):
            return self.body.sampler_frame(
                name.removeprefix("body."), xp.minimum(x, self.threshold), centre, spread
            )
        return (
            Frame()
            if name == "share"
            else self.excess_law.sampler_frame(name, x - self.threshold, centre, spread)
        )

    def needs_small_steps(self, x: Array) -> bool:
        return self.excess_law.needs_small_steps(x[x > self.threshold])

    def given_data(self, x: Array) -> Margin:
        below = x[x <= self.threshold]
        return self.with_fields(body=self.body.given_data(below)) if below.size >= FEWEST_EXCESSES else self

    def require_values(self, numbers_only: bool = False) -> None:
        super().require_values(numbers_only)
        self.body.require_values(numbers_only)

    def check_data(self, name: str, x: Array) -> None:
        self.body.check_data(name, np.minimum(x, self.threshold))
        check_threshold(name, x, self.threshold)
        if (below := int(np.sum(x <= self.threshold))) < FEWEST_EXCESSES:
            raise InputError(
                f"Column {name!r} has {below} values up to the threshold of {self.threshold:g}, and a body "
                f"needs {FEWEST_EXCESSES}. Raise the threshold."
            )

    def logpdf(self, x: Tensor) -> Tensor:
        """The log-density at x; an InputError if the body has none."""
        return super().logpdf(x) if self.is_continuous else self.body.logpdf(x)


def check_threshold(name: str, x: Array, threshold: float) -> None:
    """Raise an InputError unless enough values lie above the threshold to fit a tail."""
    above = int(np.sum(x > threshold))
    if above >= FEWEST_EXCESSES:
        return
    advice = "More data are needed."
    if x.size > FEWEST_EXCESSES:
        advice = f"Choose a threshold below {np.sort(x)[-FEWEST_EXCESSES]:g}."
    if above == 0:
        raise InputError(
            f"The threshold of {threshold:g} is above the data: the largest value of {name!r} is "
            f"{x.max():g}. {advice}"
        )
    raise InputError(
        f"Too few excesses: {name!r} has {above} above the threshold of {threshold:g}, and a tail needs at "
        f"least {FEWEST_EXCESSES}. {advice}"
    )
