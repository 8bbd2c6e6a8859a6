"""The risk measures that are asked for."""

import numbers
from typing import Any, Literal, NamedTuple

import numpy as np

from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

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
