"""A position that is held in another currency."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescop.positions.base import Function, Position, as_position
from bayescop.positions.far_terms import FarTerms, Sides
from bayescop.positions.monotone import Stock
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array


@dataclasses.dataclass(frozen=True)
class Foreign(Position):
    """Profit = rate × ((V + P) g − V), where the position is worth V today and makes P, and the currency grows by g.

    Parameters
    ----------
    factor
        The change in the home price of the foreign currency.
    rate
        That price today. At 1, the position's amounts are taken to be in the home currency already.
    value
        V, for a position that does not know it. At 0 only the profit is converted, as for a future.
    change
        As for a `Stock`.
    """

    position: Any
    factor: str
    rate: float = 1.0
    _: dataclasses.KW_ONLY
    value: float | None = None
    change: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_positive("rate")
        object.__setattr__(self, "position", as_position(self.position, "Foreign: position"))
        if self.change not in (None, "log", "simple"):
            raise unknown("kind of change for a Foreign", self.change, ["log", "simple"])
        if self.value is not None and not (
            isinstance(self.value, numbers.Real) and math.isfinite(self.value)
        ):
            raise InputError(f"Foreign: value must be a finite number; got {self.value!r}.")

    @functools.cached_property
    def _abroad(self) -> float | None:
        return self.position.present_value() if self.value is None else self.value

    @functools.cached_property
    def _currency(self) -> Stock:
        return Stock(self.factor, 1.0, change=self.change)

    def present_value(self) -> float | None:
        return None if self._abroad is None else self.rate * self._abroad

    def _gain(self, moves: Mapping[str, Array]) -> Array:
        """g − 1. A currency cannot lose more than all of itself."""
        return np.clip(self._currency(moves), -1.0, 1e300)

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        today, profit = self._abroad or 0.0, self.position(moves)
        # What rounding leaves of a worthless position must not be blown up by a currency far out in its tail.
        later = np.where(np.abs(today + profit) > 1e-13 * abs(today), today + profit, 0.0)
        gain = self._gain(moves)
        return self.rate * np.where(np.abs(gain) < 0.5, profit + later * gain, later * (1 + gain) - today)

    def far_terms(self, sides: Sides, moves: Mapping[str, Array]) -> FarTerms | None:
        if (profit := self.position.far_terms(sides, moves)) is None:
            return None
        today = self._abroad or 0.0
        if self.factor not in sides:
            growth = FarTerms.constant(sides, 1 + self._gain(moves))
        elif self.change == "simple" and sides[self.factor] < 0:
            growth = FarTerms.constant(sides, 0.0)
        else:
            growth = self._currency.far_terms(sides, moves).plus(FarTerms.constant(sides, 1.0)).netted()
        later = profit.plus(FarTerms.constant(sides, today)).netted().times(growth)
        return later.plus(FarTerms.constant(sides, -today)).times(FarTerms.constant(sides, self.rate))

    def held_size(self) -> float | None:
        return self.position.held_size() if not self.value else None

    def resized(self, size: float) -> Position:
        return dataclasses.replace(self, position=self.position.resized(size))

    def stated_changes(self) -> list[tuple[str, str]]:
        return super().stated_changes() + self.position.stated_changes()

    def aged(self, years: float) -> Position:
        later = self.position.aged(years)
        return self if later is self.position else dataclasses.replace(self, position=later)

    def for_changes(self, changes: Mapping[str, str]) -> Position:
        kind = changes.get(self.factor)
        if kind == "diff" and self.change is None:
            raise InputError(
                f"Foreign needs 'log' or 'simple' changes of {self.factor!r}, which holds differences."
            )
        if kind in ("log", "simple") and self.change not in (None, kind):
            raise InputError(
                f"This Foreign takes {self.change} returns, but {self.factor!r} holds {kind} returns."
            )
        change = kind if kind == "simple" else self.change
        return dataclasses.replace(self, position=self.position.for_changes(changes), change=change)

    def unit_doubt(self, typical: Mapping[str, float], changes: Mapping[str, str]) -> str | None:
        if self._abroad is None:
            what = "function" if isinstance(self.position, Function) else type(self.position).__name__
            return (
                f"A {what} has no value of its own, so Foreign converts only its profit, as for a future. If it stands "
                "for a holding, give Foreign its value; if not, give value=0."
            )
        doubt = self._currency.unit_doubt(typical, changes)
        return self.position.unit_doubt(typical, changes) or (doubt and doubt.replace("A Stock", "Foreign"))
