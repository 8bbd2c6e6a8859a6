"""Positions. Each turns the factors' moves into a profit; a loss is a negative profit."""

import dataclasses
import inspect
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from bayescop.core.outside import note_class
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array


class Moves(Mapping[str, Array]):
    """The factors' simulated moves by name, as a position sees them. It notes which ones are read."""

    def __init__(self, moves: Mapping[str, Array]) -> None:
        self._moves = moves
        self.factors_read: set[str] = set()

    def __getitem__(self, factor: object) -> Array:
        if str(factor) not in self._moves:
            raise unknown("factor", factor, self._moves)
        self.factors_read.add(str(factor))
        view = self._moves[str(factor)].view()
        view.flags.writeable = False
        return view

    def __getattr__(self, factor: str) -> Array:
        if factor.startswith("_"):
            raise AttributeError(factor)
        return self[factor]

    def __contains__(self, factor: object) -> bool:
        return str(factor) in self._moves

    def __iter__(self) -> Iterator[str]:
        return iter(self._moves)

    def __len__(self) -> int:
        return len(self._moves)


class Position(ABC):
    """Anything whose profit is a function of the factors."""

    @abstractmethod
    def __call__(self, moves: Mapping[str, Array]) -> Array:
        """The profit on each path."""

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        note_class(cls)

    def __post_init__(self) -> None:
        """The field `factor` becomes text, and each field of the type float must be a finite number."""
        for field in dataclasses.fields(self):  # type: ignore[arg-type]
            name, value = field.name, getattr(self, field.name)
            if name == "factor":
                object.__setattr__(self, name, str(value))
            elif field.type in (float, "float"):
                if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
                    raise InputError(f"{type(self).__name__}: {name} must be a finite number; got {value!r}.")
                object.__setattr__(self, name, float(value))

    def for_changes(self, changes: Mapping[str, str]) -> "Position":
        """This position on factors that are these kinds of change, where known. An InputError if it cannot be."""
        return self

    def unit_doubt(self, typical: Mapping[str, float], changes: Mapping[str, str]) -> str | None:
        """A warning if the factors' typical moves or kinds suggest that they are not what this expects."""
        return None


@dataclasses.dataclass(frozen=True)
class Monotone(Position):
    """A position in one factor whose profit is size × (e^(rate x) − 1)/rate, or size × x at rate 0."""

    factor: str

    @abstractmethod
    def size_and_rate(self) -> tuple[float, float]:
        """The profit's slope at 0, and its rate of growth."""

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        return profit(moves[self.factor], *self.size_and_rate())


def profit(x: Array, size: float, rate: float) -> Array:
    return size * x if rate == 0 or size == 0 else size / rate * np.expm1(rate * x)


@dataclasses.dataclass(frozen=True)
class Linear(Monotone):
    """Profit = exposure × the factor's move."""

    exposure: float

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
        if (kind := changes.get(self.factor)) in ("log", "simple"):
            raise InputError(
                f"A ZeroBond needs the differences of a yield, but {self.factor!r} holds {kind} changes. Take "
                "'diff' changes of a yield; or, if the column is the bond's price, hold it as a Stock."
            )
        return self

    def unit_doubt(self, typical: Mapping[str, float], changes: Mapping[str, str]) -> str | None:
        points = 100 * self.unit * typical[self.factor]
        if points < 0.75:
            return None
        return (
            f"A ZeroBond reads the typical move of {self.factor!r} as {points:.3g} percentage points. "
            "If the column is in percent, give unit=0.01."
        )


class Function(Position):
    """A user's function: of one mapping from factor to array, or with one argument a factor."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except ValueError:
            parameters = []
        self.arguments = [
            p.name for p in parameters if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD
        ]

    def __call__(self, moves: Mapping[str, Array]) -> Array:
        if len(self.arguments) > 1:
            return self.function(*(moves[name] for name in self.arguments))
        return self.function(moves)

    def __repr__(self) -> str:
        return f"<function {getattr(self.function, '__name__', '')}>"
