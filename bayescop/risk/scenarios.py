"""Conditions on one factor, under which a book's risk can be asked for."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy import special

from bayescop.law import Draws
from bayescop.margins import Margin
from bayescop.risk.measures import checked_level
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array
from bayescop.special import xp


@dataclasses.dataclass(frozen=True)
class Scenario:
    factor: str
    value: float | None = None
    quantile: float | None = dataclasses.field(default=None, kw_only=True)

    side: ClassVar[int]

    def __post_init__(self) -> None:
        name = type(self).__name__
        if (self.value is None) == (self.quantile is None):
            raise InputError(f"{name} takes either a value or a quantile of {self.factor!r}.")
        if self.quantile is not None:
            checked_level(f"{name}: quantile", self.quantile)
        elif not (isinstance(self.value, numbers.Real) and math.isfinite(self.value)):
            raise InputError(f"{name}: value must be a finite number; got {self.value!r}.")


class At(Scenario):
    """The factor takes this value, or is at this quantile of its margin."""

    side = 0


class Below(Scenario):
    """The factor is below this value, or below this quantile of its margin."""

    side = -1


class Above(Scenario):
    """The factor is above this value, or above this quantile of its margin."""

    side = 1


class Condition(NamedTuple):
    """One factor is held at a value or a quantile, or lies beyond one: `side` is −1, 0 or 1."""

    axis: int
    side: int
    value: float | None = None
    quantile: float | None = None

    def describe(self, factors: Sequence[str]) -> str:
        where = f"{self.value:g}" if self.quantile is None else f"its {self.quantile:g} quantile"
        return f"{factors[self.axis]!r} {('below', 'at', 'above')[self.side + 1]} {where}"

    def edge(self, margin: Margin) -> Array:
        """The logit at which the factor is held, or beyond which it lies."""
        if self.quantile is not None:
            return special.logit(self.quantile)
        with np.errstate(all="ignore"):
            x = np.asarray(float(self.value or 0.0))
            return (
                margin.logit_below(x, inclusive=self.side > 0)
                if self.side
                else margin.logit_cdf_and_logpdf(x)[0]
            )

    def log_chances(self, draws: Draws) -> Array:
        """How likely each draw makes the scenario: its probability, or its density. A quantile is as likely in all."""
        margin = draws.margin_at(self.axis, slice(None))
        with np.errstate(all="ignore"):
            if self.side:
                found = xp.log_sigmoid(-self.side * self.edge(margin))
            else:
                found = (
                    0.0
                    if self.value is None
                    else margin.logit_cdf_and_logpdf(np.asarray(float(self.value)))[1]
                )
        found = draws.column(found, slice(None))[:, 0]
        if not np.any(found > -np.inf):
            ends = draws.at(draws.size // 2).margins[self.axis].quantile_at_logit(np.array([-600.0, 600.0]))
            advice = (
                ""
                if margin.is_continuous
                else " An empirical margin ends with its data: fit one with a tail."
            )
            raise InputError(
                f"The scenario {self.describe(draws.factors)} is impossible under this model, in which that factor "
                f"runs from {ends[0]:.4g} to {ends[1]:.4g}.{advice}"
            )
        return np.where(np.isnan(found), -np.inf, found)

    def holds(self, x: Array) -> Array:
        """The factor's simulated moves, with rounding kept from breaking the condition."""
        if self.value is None:
            return x
        return np.clip(x, self.value if self.side >= 0 else None, self.value if self.side <= 0 else None)


def condition_of(given: Any, factors: Sequence[str]) -> Condition | None:
    if given is None:
        return None
    if isinstance(given, Mapping) and len(given) == 1:
        given = At(*next(iter(given.items())))
    if not isinstance(given, Scenario):
        raise InputError(f"given must be At(…), Below(…) or Above(…), on one factor; got {given!r}.")
    if str(given.factor) not in factors:
        raise unknown("factor", given.factor, factors)
    return Condition(factors.index(str(given.factor)), given.side, given.value, given.quantile)
