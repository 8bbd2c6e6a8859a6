"""Paths for simulation: scrambled Sobol points, pushed into the tails and weighted back.

Each path picks one factor and one of its tails, draws that factor's tail probability as U^stretch,
and draws the other factors from the copula given it. The weight depends on the uniforms alone, is at
most `stretch`, and falls fast enough to give even a very heavy tail's ES a finite variance.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop._law import Law
from bayescop._types import Array
from bayescop.copulas import Independence
from bayescop.copulas.points import Points
from bayescop.risk import sobol
from bayescop.risk.kernels import pushed, tail_powers
from bayescop.risk.measures import Condition
from bayescop.risk.tails import Tails
from bayescop.special import xp

_FAR = 600.0


class Base(NamedTuple):
    """The part of a block of paths that does not depend on the parameters."""

    axis: Array
    logit: Array
    points: Points
    weight: Array


@dataclasses.dataclass(frozen=True)
class Design:
    """How to make paths for the factors in `axes`. `chances` has one row a factor: its left and its right tail."""

    axes: list[int]
    rows: int
    chances: Array
    stretch: float
    condition: Condition | None

    @classmethod
    def plan(cls, law: Law, axes: list[int], tails: Tails, condition: Condition | None) -> "Design":
        growth, size = tails.growth[:, axes], np.maximum(tails.size[axes], 0.0)
        heaviest = growth[growth < 1].max(initial=0.0)
        # A tail that shows no loss on its own may matter with others, and a heavy one matters further out.
        chances = size / max(size.max(), 1e-300) + 0.02 + 0.2 * (growth.max(axis=0) > 0.05)
        rows = Points.SHARED + len(axes) + law.copula._extra_normals()
        return cls(
            axes, rows, chances / chances.sum(), float(np.clip(1.1 / (1 - heaviest), 4.0, 40.0)), condition
        )

    def base(self, size: int, seed: np.random.SeedSequence) -> Base:
        uniform = sobol.scrambled(self.rows + 2, size, np.random.default_rng(seed))
        if self.condition is not None:
            return self._conditional_base(uniform, self.axes.index(self.condition.axis))
        axis, logit = pushed(uniform[0], self.chances.ravel(), self.stretch, _FAR)
        return Base(axis, logit, Points(uniform[1:-1], len(self.axes)), np.ones(size))

    def _conditional_base(self, uniform: Array, axis: int) -> Base:
        """With the given factor taken, half the paths instead have one of their uniforms pushed to an end."""
        inputs, size = uniform[:-1].copy(), uniform.shape[1]
        chosen = np.flatnonzero(uniform[-1] < 0.5)
        row = (2 * uniform[-1, chosen] * len(inputs)).astype(int)
        logits = special.logit(inputs)
        logits[row, chosen] = np.clip(3 * logits[row, chosen], -34.0, 34.0)

        def logistic(v: Array) -> Array:
            return special.expit(v) * special.expit(-v)

        weight = 2 / (1 + (logistic(logits / 3) / (3 * logistic(logits))).mean(axis=0))
        return Base(np.full(size, axis), logits[0], Points(special.expit(logits[1:]), len(self.axes)), weight)

    def logits(self, law: Law, base: Base, given: Array) -> Array:
        copula = law.copula._subset(self.axes) if len(self.axes) > 1 else Independence()
        v = copula._sample_given(base.axis, given, base.points)
        return np.clip(v, -_FAR, _FAR, out=v)

    def density_ratio(self, v: Array) -> Array:
        """How much likelier these logits are on a pushed path than under the law."""
        return tail_powers(np.ascontiguousarray(v), self.chances, 1 - 1 / self.stretch) / self.stretch

    def moves(self, law: Law, base: Base) -> tuple[Array, Array]:
        """The factors' moves, one row a factor, and each path's probability."""
        given = base.logit if self.condition is None else _conditioned(law, self.condition, base.logit)
        v = self.logits(law, base, given)
        x = np.stack([law.margins[axis]._quantile(row) for axis, row in zip(self.axes, v, strict=True)])
        if self.condition is None:
            return x, 1 / (given.size * self.density_ratio(v))
        if self.condition.side == 0 and self.condition.value is not None:
            x[base.axis[0]] = self.condition.value
        return x, base.weight / base.weight.sum()


def _conditioned(law: Law, condition: Condition, logit: Array) -> Array:
    """The given factor's logit on each path, from a logistic variable."""
    if condition.quantile is not None:
        edge = special.logit(condition.quantile)
    else:
        edge = np.clip(law.margins[condition.axis]._terms(np.asarray(condition.value))[0], -_FAR, _FAR)
    if condition.side == 0:
        return np.full(logit.size, edge)
    log_p = xp.log_sigmoid(-condition.side * edge) + xp.log_sigmoid(logit)
    return condition.side * (xp.log1mexp(log_p) - log_p)
