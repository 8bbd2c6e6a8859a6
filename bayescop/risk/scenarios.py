"""Conditions on one factor, under which a book's risk can be asked for."""

import dataclasses
import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

from bayescop._errors import InputError, unknown
from bayescop.risk.measures import Condition, checked_level


@dataclasses.dataclass(frozen=True)
class Scenario:
    factor: str
    value: float | None = None
    quantile: float | None = dataclasses.field(default=None, kw_only=True)

    _side: ClassVar[int]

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

    _side = 0


class Below(Scenario):
    """The factor is below this value, or below this quantile of its margin."""

    _side = -1


class Above(Scenario):
    """The factor is above this value, or above this quantile of its margin."""

    _side = 1


def condition_of(given: Any, factors: Sequence[str]) -> Condition | None:
    if given is None:
        return None
    if isinstance(given, Mapping) and len(given) == 1:
        given = At(*next(iter(given.items())))
    if not isinstance(given, Scenario):
        raise InputError(f"given must be At(…), Below(…) or Above(…), on one factor; got {given!r}.")
    if str(given.factor) not in factors:
        raise unknown("factor", given.factor, factors)
    return Condition(factors.index(str(given.factor)), given._side, given.value, given.quantile)
