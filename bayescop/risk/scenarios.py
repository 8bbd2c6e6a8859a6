"""Conditions on factors, under which a book's risk can be asked for."""

import dataclasses
import itertools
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

    def edge(self, margin: Margin, value: Array | float | None = None) -> tuple[Array, Array | float]:
        """The logit at which the factor is held, or beyond which it lies; and the log-density of a value that it takes.

        `value` stands in for the condition's own.
        """
        if self.quantile is not None:
            return special.logit(self.quantile), 0.0
        x = np.asarray(self.value if value is None else value, float)
        with np.errstate(all="ignore"):
            if self.side:
                return margin.logit_below(x, inclusive=self.side > 0), 0.0
            return margin.logit_cdf_and_logpdf(x)

    def log_chances(self, draws: Draws) -> Array:
        """How likely each draw makes it on one row: its probability, or its density. A quantile is as likely in all."""
        margin = draws.margin_at(self.axis, slice(None))
        edge, log_density = self.edge(margin)
        with np.errstate(all="ignore"):
            found = xp.log_sigmoid(-self.side * edge) if self.side else log_density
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


def described(conditions: Sequence[Condition], factors: Sequence[str]) -> str:
    return " and ".join(condition.describe(factors) for condition in conditions)


def conditions_of(given: Any, factors: Sequence[str]) -> tuple[Condition, ...]:
    """Those that hold a factor at a value come first."""
    if isinstance(given, Mapping):
        given = [At(name, value) for name, value in given.items()]
    listed = [] if given is None else given if isinstance(given, list | tuple) else [given]
    conditions = []
    for each in listed:
        if not isinstance(each, Scenario):
            raise InputError(f"given must be At(…), Below(…) or Above(…), or a list of them; got {each!r}.")
        if str(each.factor) not in factors:
            raise unknown("factor", each.factor, factors)
        conditions.append(Condition(factors.index(str(each.factor)), each.side, each.value, each.quantile))
    return tuple(sorted(dict.fromkeys(conditions), key=lambda condition: condition.side != 0))


def refuse_impossible(conditions: Sequence[Condition], draws: Draws, horizon: int) -> None:
    """Conditions that contradict each other, or that no path can meet. Over a horizon, all must have values."""
    law = draws.at(draws.size // 2)

    def refuse(guilty: Sequence[Condition], why: str) -> None:
        raise InputError(f"The scenario {described(guilty, draws.factors)} is impossible: {why}.")

    def level(condition: Condition) -> float:
        if condition.value is not None:
            return condition.value
        return float(law.margins[condition.axis].quantile_at_logit(special.logit([condition.quantile]))[0])

    for first, second in itertools.combinations(conditions, 2):
        opposed = first.axis == second.axis and (not second.side or first.side != second.side)
        if opposed and not second.side * (level(first) - level(second)) > 0:
            refuse([first, second], "the factor cannot do both")
    for condition in conditions:
        if horizon == 1:
            condition.log_chances(draws)
        elif law.change(condition.axis) == "simple" and condition.side <= 0 and level(condition) <= -1:
            refuse([condition], "a price cannot lose more than all of itself")
        margin = law.margins[condition.axis]
        if margin.has_mass_at_zero and not condition.side and (condition.value == 0 or horizon > 1):
            raise InputError(
                f"A mass at zero takes no {condition.describe(draws.factors)} here: use Below or Above."
            )
        if not condition.side and margin.goes_by_ranks and (horizon > 1 or conditions[1:]):
            raise InputError(
                f"An empirical margin has no density, which {condition.describe(draws.factors)} needs here. Use Below "
                "or Above, or fit a margin with a formula."
            )
