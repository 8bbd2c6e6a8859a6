"""Draws of a law's parameters."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayescop.law.joint import Law
from bayescop.margins import Margin
from bayescop.runtime.types import Array


@dataclasses.dataclass(frozen=True)
class Draws:
    """Values of a law's free parameters by path, each with one row a draw, chain after chain.

    They include the state of a copula that moves over time. A law with no free parameter has one draw.
    """

    law: Law
    factors: tuple[str, ...]
    values: Mapping[str, Array]
    chains: int = 1

    @functools.cached_property
    def size(self) -> int:
        return len(next(iter(self.values.values()))) if self.values else 1

    @property
    def changes(self) -> dict[str, str]:
        """The kind of change of each factor for which that is known."""
        return {name: kind for name, kind in zip(self.factors, self.law.changes or (), strict=False) if kind}

    def knowing(self, changes: Mapping[str, str]) -> "Draws":
        """With these kinds of change for the factors whose kind is not known."""
        kinds = tuple(self.changes.get(name) or changes.get(name, "") for name in self.factors)
        return dataclasses.replace(self, law=self.law.with_fields(changes=kinds)) if changes else self

    def at(self, index: Any) -> Law:
        """The law at one draw; or at a slice or array of them, with parameters of shape (draws, 1, …)."""
        single = isinstance(index, int | np.integer)
        return self.law.with_values(
            {k: v[index] if single else v[index][:, None] for k, v in self.values.items()}
        )

    def margin_at(self, axis: int, index: Any) -> Margin:
        """`at(index).margins[axis]`, without the work for the rest of the law."""
        margin, prefix = self.law.margins[axis], f"margins.{axis}."
        paths = [leaf.path for leaf in margin.all_parameters(prefix) if leaf.path in self.values]
        return margin.with_values({path: self.values[path][index][:, None] for path in paths}, prefix)

    def mean(self) -> Law:
        means = {path: value.mean(axis=0) for path, value in self.values.items()}
        return self.law.with_values(
            {path: mean if mean.ndim else float(mean) for path, mean in means.items()}
        )

    def take(self, index: Any, chains: int = 1) -> "Draws":
        return Draws(
            self.law, self.factors, {path: value[index] for path, value in self.values.items()}, chains
        )

    def with_more(self, values: Mapping[str, Array]) -> "Draws":
        return dataclasses.replace(self, values={**self.values, **values})

    def thinned(self, most: int) -> "Draws":
        return self if self.size <= most else self.take(evenly(self.size, most))

    def column(self, value: Any, index: slice) -> Array:
        """Something computed from `at(index)`, as a (draws, 1) array even if no free parameter entered it."""
        return np.broadcast_to(value, (len(range(self.size)[index]), 1))

    def axes(self, names: Sequence[str]) -> list[int]:
        return [self.factors.index(name) for name in names]


def evenly(size: int, count: int) -> Array:
    """`count` indices spread evenly over range(size), repeating if there are too few."""
    return ((np.arange(count) + 0.5) * size / count).astype(int)
