"""Paths over several rows, along each of which the parameters stay fixed and the moves add up or compound.

One step of each path, picked at random, is pushed into a tail as a single row would be. The weight
allows for any step having been that one.
"""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from bayescop.copulas.points import PathUniforms
from bayescop.law import Law
from bayescop.risk.paths import Design, PathBase
from bayescop.runtime.types import Array

#: Up to this many random numbers are kept for all draws to share; more are made again for each.
_MOST_KEPT = 1 << 22


class Steps:
    """Each step's `PathBase`, the same every time."""

    def __init__(self, design: "Horizon", pushed: PathBase, seed: np.random.SeedSequence) -> None:
        self.design, self.pushed, self.seed, self.cut_short = design, pushed, seed, pushed.cut_short
        small = design.steps * design.rows * pushed.logit.size <= _MOST_KEPT
        self.kept = list(self._made()) if small else None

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
            yield pushed._replace(logit=logit, points=PathUniforms(uniform, len(design.axes)))

    def __iter__(self) -> Iterator[PathBase]:
        return iter(self.kept or self._made())


@dataclasses.dataclass(frozen=True)
class Horizon(Design):
    steps: int = 1

    def base(self, size: int, seed: np.random.SeedSequence) -> Any:
        return Steps(self, super().base(size, seed), seed)

    def moves(self, law: Law, base: Any) -> tuple[Array, Array]:
        margins, copula = [law.margins[axis] for axis in self.axes], self.copula_of(law)
        total = np.zeros((len(margins), base.pushed.logit.size))
        ratio, simple = (
            np.zeros(total.shape[1]),
            [j for j, axis in enumerate(self.axes) if law.change(axis) == "simple"],
        )
        for step in base:
            v = self.logits(copula, step, step.logit)
            copula = copula.after_row(v)
            x = [margin.quantile_at_logit(row) for margin, row in zip(margins, v, strict=True)]
            margins = [margin.after_row(row) for margin, row in zip(margins, x, strict=True)]
            for j in simple:  # a price that has fallen to 0 stays there
                x[j] = np.maximum(x[j], -1.0) * (1 + total[j])
            total, ratio = total + x, ratio + self.density_ratio(v)
        return total, self.steps / total.shape[1] / ratio
