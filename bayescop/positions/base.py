"""Positions. Each turns the factors' moves into a profit; a loss is a negative profit."""

import dataclasses
import inspect
import math
import numbers
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from typing import Any, ClassVar

from bayescop.core.outside import note_class
from bayescop.positions.far_terms import FarTerms, Sides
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

    #: The field to which the profit is in proportion. Positions that differ in that alone are valued as one.
    size_field: ClassVar[str | None] = None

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

    def stated_changes(self) -> list[tuple[str, str]]:
        """The factors whose kind of change it was told, each with that kind."""
        kind = getattr(self, "change", None)
        return [(self.factor, kind)] if kind in ("log", "simple", "diff") and hasattr(self, "factor") else []

    def aged(self, years: float) -> "Position":
        """This position with its profit counted from today until that much later."""
        return self

    def present_value(self) -> float | None:
        """What it is worth today, if that is known: by default its `value`."""
        value = getattr(self, "value", None)
        return float(value) if isinstance(value, numbers.Real) else None

    def held_size(self) -> float | None:
        return None if self.size_field is None else getattr(self, self.size_field)

    def resized(self, size: float) -> "Position":
        return dataclasses.replace(self, **{str(self.size_field): size})  # type: ignore[type-var]

    def far_terms(self, sides: Sides, moves: Mapping[str, Array]) -> FarTerms | None:
        """The profit when the factors in `sides` are far out, and the others at `moves`. None leaves it to a probe."""
        return None

    def _require_positive(self, *names: str) -> None:
        for name in names:
            if (value := getattr(self, name)) <= 0:
                raise InputError(f"{type(self).__name__}: {name} must be positive; got {value:g}.")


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


def as_position(given: Any, who: str) -> Position:
    if not callable(given) or isinstance(given, type):
        raise InputError(
            f"{who} must be a position such as Linear(factor, exposure), or a function; got {given!r}."
        )
    return given if isinstance(given, Position) else Function(given)
