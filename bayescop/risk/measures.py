"""The risk measures that are asked for, and the figures that an engine returns for them."""

import dataclasses
import numbers
from typing import Any, Literal, NamedTuple

import numpy as np

from bayescop._errors import InputError
from bayescop._types import Array

Levels = float | list[float] | tuple[float, ...] | Array | None


class Measure(NamedTuple):
    kind: Literal["VaR", "ES"]
    level: float

    @property
    def label(self) -> str:
        return f"{self.kind} {100 * self.level:.10g}%"

    @property
    def tail(self) -> float:
        return 1 - self.level


def checked_level(name: str, level: Any) -> float:
    if isinstance(level, bool) or not isinstance(level, numbers.Real):
        raise InputError(f"{name} must be a level between 0 and 1, such as 0.99; got {level!r}.")
    if not 0 < float(level) < 1:
        hint = f" Did you mean {float(level) / 100:.10g}?" if 1 < float(level) < 100 else ""
        raise InputError(f"{name} must be a level strictly between 0 and 1; got {level!r}.{hint}")
    return float(level)


def measures_of(var: Levels, es: Levels) -> list[Measure]:
    """The measures at the given levels; VaR 99% and ES 97.5% if none is given."""
    if var is None and es is None:
        var, es = 0.99, 0.975

    def listed(name: str, levels: Any) -> list[float]:
        given = [] if levels is None else (list(levels) if np.ndim(levels) else [levels])
        return list(dict.fromkeys(checked_level(name, level) for level in given))

    measures = [Measure("VaR", x) for x in listed("var", var)] + [Measure("ES", x) for x in listed("es", es)]
    if not measures:
        raise InputError("Give at least one level for var or es.")
    return measures


class Condition(NamedTuple):
    """One factor is held at a value or a quantile, or lies beyond one: `side` is −1, 0 or 1."""

    axis: int
    side: int
    value: float | None = None
    quantile: float | None = None


@dataclasses.dataclass
class Figures:
    """An engine's results. The last axis runs over the total and then each position's Euler contribution.

    `draws` has shape (draw, measure, 1 + positions), and `predictive` and `error` (measure, 1 + positions).
    """

    draws: Array
    predictive: Array
    error: Array
    method: str


def add_up(figures: Array) -> Array:
    """Spread what the contributions miss of the total among them, in proportion to their size."""
    total, parts = figures[..., :1], figures[..., 1:]
    with np.errstate(all="ignore"):
        size = np.abs(parts) + 1e-300
        share = size / size.sum(axis=-1, keepdims=True)
        return np.concatenate([total, parts + (total - parts.sum(axis=-1, keepdims=True)) * share], axis=-1)
