"""Paths over several rows, along each of which the parameters stay fixed and the moves add up or compound.

One step of each path, picked at random, is pushed into a tail as a single row would be. The weight
allows for any step having been that one.
"""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from bayescop.copulas.points import PathUniforms
from bayescop.law import Law
from bayescop.risk.paths import Design, PathBase
from bayescop.runtime.types import Array

#: Up to this many random numbers are kept for all draws to share; more are made again for each.
MOST_KEPT = 1 << 22


def added_up(x: Array, compounds: Sequence[bool]) -> Array:
    """The total moves over the rows on the last axis. The first axis has the factors, of which some compound."""
    total, simple = x.sum(axis=-1), np.flatnonzero(compounds)
    total[simple] = np.prod(np.maximum(1 + x[simple], 0.0), axis=-1) - 1
    return total


class Walk:
    """Paths as far as they have come: the factors' `total` moves, and the law of their next row."""

    def __init__(self, design: Design, law: Law, size: int) -> None:
        self.margins, self.copula = [law.margins[axis] for axis in design.axes], design.copula_of(law)
        self.compounds = [law.change(axis) == "simple" for axis in design.axes]
        self.total, self._started = np.zeros((len(design.axes), size)), False

    def take(self, v: Array, last: bool = False) -> None:
        """A row with these logits."""
        x = [margin.quantile_at_logit(row) for margin, row in zip(self.margins, v, strict=True)]
        if not last:
            self.copula = self.copula.after_row(v)
            self.margins = [margin.after_row(row) for margin, row in zip(self.margins, x, strict=True)]
        for j in np.flatnonzero(self.compounds) if self._started or not last else ():
            x[j] = np.maximum(x[j], -1.0) * (1 + self.total[j])  # a price that has fallen to 0 stays there
        self.total, self._started = self.total + x, True

    def move_to(self, j: int, total: float) -> tuple[Array, Array | float]:
        """The next row's move that would bring factor j to this total, and its slope in that total."""
        slope = 1 / np.maximum(1 + self.total[j], 1e-300) if self.compounds[j] else 1.0
        return (total - self.total[j]) * slope, slope


class Steps:
    """Each step's `PathBase`, the same every time."""

    def __init__(
        self, design: "Horizon", pushed: PathBase, seed: np.random.SeedSequence, paths: Array | None = None
    ) -> None:
        """`paths` are those to keep, if not all."""
        self.design, self.pushed, self.seed, self.paths = design, pushed, seed, paths
        own = pushed if paths is None else pushed.take(paths)
        self.size, self.cut_short = own.logit.size, own.cut_short
        self.kept = list(self._made()) if design.steps * design.rows * self.size <= MOST_KEPT else None

    @functools.cached_property
    def side_by_side(self) -> PathBase:
        """All the steps' paths as one base, step after step."""
        axis, logit, points, _ = zip(*self, strict=True)
        joined = PathUniforms(np.hstack([each.uniform for each in points]), points[0].d)
        return PathBase(np.concatenate(axis), np.concatenate(logit), joined, self.cut_short)

    def take(self, paths: Array) -> "Steps":
        return Steps(self.design, self.pushed, self.seed, paths)

    def _made(self) -> Iterator[PathBase]:
        design, pushed, size = self.design, self.pushed, self.pushed.logit.size
        rng = np.random.default_rng(self.seed.generate_state(4))
        chosen = (
            rng.permutation(size) % design.steps
            if size >= design.steps
            else rng.integers(design.steps, size=size)
        )
        chosen = (chosen + rng.integers(design.steps)) % design.steps
        for step in range(design.steps):
            uniform = (rng.integers(1 << 52, size=(design.rows, size)) + 0.5) * 2.0**-52
            logit = np.where(chosen == step, pushed.logit, rng.logistic(size=size))
            base = pushed._replace(logit=logit, points=PathUniforms(uniform, len(design.axes)))
            yield base if self.paths is None else base.take(self.paths)

    def __iter__(self) -> Iterator[PathBase]:
        return iter(self.kept or self._made())


@dataclasses.dataclass(frozen=True)
class Horizon(Design):
    steps: int = 1

    def base(self, size: int, seed: np.random.SeedSequence) -> Any:
        return Steps(self, super().base(size, seed), seed)

    def moves(self, law: Law, base: Any) -> tuple[Array, Array]:
        walk, ratio = Walk(self, law, base.size), np.zeros(base.size)
        if base.kept and not walk.copula.conditional_on_past:  # then one call serves all the steps
            v = self.logits(walk.copula, base.side_by_side)
            ratio = self.density_ratio(v).reshape(self.steps, -1).sum(axis=0)
            by_step = zip(walk.margins, v.reshape(len(v), self.steps, -1), strict=True)
            x = np.stack([margin.series_at_logits(own) for margin, own in by_step])
            return added_up(x.mT, walk.compounds), self.steps / base.size / ratio
        for step in base:
            walk.take(v := self.logits(walk.copula, step))
            ratio = ratio + self.density_ratio(v)
        return walk.total, self.steps / walk.total.shape[1] / ratio
