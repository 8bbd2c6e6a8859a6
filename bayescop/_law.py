"""Margins joined by a copula, and draws of their parameters: what inference makes and risk uses."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayescop._family import Family, Leaf, family
from bayescop._types import Array, Tensor
from bayescop.copulas import Copula, Independence
from bayescop.margins import Margin
from bayescop.special import xp


def _logits(u: Array) -> Array:
    """A uniform that has rounded to 0 or 1 stands for the last representable step."""
    return np.clip(special.logit(u), -745.0, 36.8)


@family
class Law(Family):
    """The joint law of the factors. Its parameters have paths such as `margins.0.nu` and `copula.rho`.

    `changes` has each factor's kind of change, such as "log", or "" where that is not known.
    """

    margins: tuple[Margin, ...]
    copula: Copula
    changes: tuple[str, ...] | None = None

    def change(self, axis: int) -> str:
        return self.changes[axis] if self.changes else ""

    def free(self) -> list[Leaf]:
        return [leaf for leaf in self._leaves() if leaf.free]

    def copula_term(self, v: Tensor) -> Tensor:
        d = len(self.margins)
        return (self.copula if d > 1 else Independence())._logpdf(v, d)

    def observed(self, x: Array) -> tuple[Array, Array]:
        """The logit and the margin's log-density of each value of a history, with the factors on the first axis."""
        terms = [margin._observed(row) for margin, row in zip(self.margins, x, strict=True)]
        return xp.stack([logit for logit, _ in terms]), xp.stack([logpdf for _, logpdf in terms])

    def logpdf(self, x: Tensor) -> Tensor:
        """The log-density of x, which has the factors on its first axis."""
        logits, logpdfs = zip(*(margin._terms(x[j]) for j, margin in enumerate(self.margins)), strict=True)
        return sum(logpdfs, self.copula_term(xp.stack(logits)))

    def _uniforms(self, size: int, rng: np.random.Generator) -> Array:
        d = len(self.margins)
        return self.copula._sample(size, d, rng) if d > 1 else rng.random((1, size))

    def quantiles(self, u: Array) -> Array:
        return np.stack([margin._quantile(v) for margin, v in zip(self.margins, _logits(u), strict=True)])

    def sample(self, size: int, rng: np.random.Generator) -> Array:
        """Draws of the next row, with the factors on the first axis."""
        return self.quantiles(self._uniforms(size, rng))

    def history(self, size: int, rng: np.random.Generator) -> Array:
        """Draws that follow each other in time, as the rows of a table do."""
        logits = _logits(self._uniforms(size, rng))
        return np.stack([margin._series(v) for margin, v in zip(self.margins, logits, strict=True)])

    def conditional(self) -> bool:
        return any(margin._conditional_on_past for margin in self.margins)


@dataclasses.dataclass(frozen=True)
class Draws:
    """Values of a law's free parameters by path, each with one row a draw, chain after chain.

    A law with no free parameter has one draw.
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

    def at(self, index: Any) -> Law:
        """The law at one draw; or at a slice or array of them, with parameters of shape (draws, 1, …)."""
        single = isinstance(index, int | np.integer)
        return self.law._bind({k: v[index] if single else v[index][:, None] for k, v in self.values.items()})

    def margin_at(self, axis: int, index: Any) -> Margin:
        """`at(index).margins[axis]`, without the work for the rest of the law."""
        margin, prefix = self.law.margins[axis], f"margins.{axis}."
        paths = [leaf.path for leaf in margin._leaves(prefix) if leaf.path in self.values]
        return margin._bind({path: self.values[path][index][:, None] for path in paths}, prefix)

    def mean(self) -> Law:
        means = {path: value.mean(axis=0) for path, value in self.values.items()}
        return self.law._bind({path: mean if mean.ndim else float(mean) for path, mean in means.items()})

    def take(self, index: Any, chains: int = 1) -> "Draws":
        return Draws(
            self.law, self.factors, {path: value[index] for path, value in self.values.items()}, chains
        )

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
