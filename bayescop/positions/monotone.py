"""Positions in one factor whose profit only rises, or only falls, with it."""

import dataclasses
from abc import abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from bayescop.positions.base import Position
from bayescop.positions.far_terms import FarTerms, Sides
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array


@dataclasses.dataclass(frozen=True)
class Monotone(Position):
    """A position in one factor whose profit is size × (e^(rate x) − 1)/rate, or size × x at rate 0."""

    factor: str

    @abstractmethod
    def size_and_rate(self) -> tuple[float, float]:
        """The profit's slope at 0, and its rate of growth."""

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        return profit(moves[self.factor], *self.size_and_rate())

    def far_terms(self, sides: Sides, moves: Mapping[str, Array]) -> FarTerms:
        if self.factor not in sides:
            return FarTerms.constant(sides, self(moves))
        size, rate = self.size_and_rate()
        if not rate:
            return FarTerms.of(sides, self.factor, size * sides[self.factor], power=1.0)
        growing = FarTerms.of(sides, self.factor, size / rate, rate=rate * sides[self.factor])
        return growing.plus(FarTerms.constant(sides, -size / rate))


def profit(x: Array, size: float, rate: float) -> Array:
    return size * x if rate == 0 or size == 0 else size / rate * np.expm1(rate * x)


@dataclasses.dataclass(frozen=True)
class Linear(Monotone):
    """Profit = exposure × the factor's move."""

    exposure: float

    size_field: ClassVar = "exposure"

    def size_and_rate(self) -> tuple[float, float]:
        return self.exposure, 0.0


@dataclasses.dataclass(frozen=True)
class Stock(Monotone):
    """A holding revalued exactly: profit = value × (eˣ − 1) for a log return x, and value × x for a simple one.

    A short has a negative value. `change` is "log" or "simple". Left out, it is the kind that `changes` took
    of the fitted data, or else "log".
    """

    value: float
    change: str | None = dataclasses.field(default=None, kw_only=True)

    size_field: ClassVar = "value"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.change not in (None, "log", "simple"):
            raise unknown("kind of change for a Stock", self.change, ["log", "simple"])

    def size_and_rate(self) -> tuple[float, float]:
        return self.value, 0.0 if self.change == "simple" else 1.0

    def for_changes(self, changes: Mapping[str, str]) -> Position:
        kind = changes.get(self.factor)
        if kind in ("log", "simple") and self.change not in (None, kind):
            raise InputError(
                f"This Stock takes {self.change} returns, but {self.factor!r} holds {kind} returns."
            )
        return dataclasses.replace(self, change=kind) if kind == "simple" else self

    def unit_doubt(self, typical: Mapping[str, float], changes: Mapping[str, str]) -> str | None:
        reading = f"A Stock reads {self.factor!r} as {self.change or 'log'} returns"
        if changes.get(self.factor) == "diff" and self.change is None:
            return (
                f"{reading}, but that column holds differences, so its figures are wrong unless the levels were "
                "logarithms. Take 'log' or 'simple' changes of prices, or hold Linear(factor, number of shares)."
            )
        if typical[self.factor] < 0.5:
            return None
        return (
            f"{reading}, but its typical move is {typical[self.factor]:.3g}. If the column is in percent, divide "
            "it by 100."
        )


@dataclasses.dataclass(frozen=True)
class ZeroBond(Monotone):
    """A zero-coupon bond under a move x in its yield: profit = value × (e^(−maturity × unit × x) − 1).

    `unit` is the yield's unit as a fraction: 1 for fractions, 0.01 for percent, 0.0001 for basis points.
    """

    value: float
    maturity: float
    unit: float = 1.0

    size_field: ClassVar = "value"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.maturity <= 0 or self.unit <= 0:
            raise InputError(
                f"ZeroBond: maturity and unit must be positive; got {self.maturity:g} and {self.unit:g}."
            )

    def size_and_rate(self) -> tuple[float, float]:
        rate = -self.maturity * self.unit
        return self.value * rate, rate

    def for_changes(self, changes: Mapping[str, str]) -> Position:
        require_differences("ZeroBond", self.factor, changes)
        return self

    def unit_doubt(self, typical: Mapping[str, float], changes: Mapping[str, str]) -> str | None:
        return yield_doubt("ZeroBond", self.factor, self.unit, typical)


def require_differences(who: str, factor: str, changes: Mapping[str, str]) -> None:
    if (kind := changes.get(factor)) in ("log", "simple"):
        raise InputError(
            f"A {who} needs the differences of a yield, but {factor!r} holds {kind} changes. Take "
            "'diff' changes of a yield; or, if the column is the bond's price, hold it as a Stock."
        )


def yield_doubt(who: str, factor: str, unit: float, typical: Mapping[str, float]) -> str | None:
    points = 100 * unit * typical.get(factor, 0.0)
    if points < 0.75:
        return None
    return (
        f"A {who} reads the typical move of {factor!r} as {points:.3g} percentage points. "
        "If the column is in percent, give unit=0.01."
    )
