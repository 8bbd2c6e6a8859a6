"""Paths for simulation: scrambled Sobol points, pushed into the tails and weighted back.

Each path picks one factor and one of its tails, draws that factor's tail probability as U^stretch, and draws
the other factors from the copula given it. Under a scenario, it pushes one of the numbers from which the copula
makes the other factors instead. The weight depends on the uniforms alone, is bounded, and falls fast enough
to give even a very heavy tail's ES a finite variance.
"""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas import Copula, Independence
from bayescop.copulas.points import PathUniforms, place
from bayescop.law import Law
from bayescop.risk import sobol
from bayescop.risk.factor_loss import FAR
from bayescop.risk.kernels import pushed, tail_powers
from bayescop.risk.scenarios import Condition
from bayescop.risk.tails import Tails
from bayescop.runtime.types import Array
from bayescop.special import xp

#: A stretch suits a loss whose growth is up to about 1 − 1/stretch.
_STRETCHES = np.array([4.0, 16.0, 64.0, 256.0])


class _FarUniforms(PathUniforms):
    """Uniforms from their logits, which can lie much further out than uniforms can."""

    def __init__(self, logits: Array, d: int) -> None:
        super().__init__(special.expit(np.clip(logits, -34.0, 34.0)), d)
        self._logits, self.logit = logits, logits[self.SHARED :]
        self.log_exponential = xp.log_softplus(-self.logit[:d])

    def part(self, paths: Array, selector: Array) -> PathUniforms:
        logits = self._logits[:, paths]
        logits[0] = special.logit(np.clip(selector, 0.0, 1.0))
        return _FarUniforms(logits, self.d)


class PathBase(NamedTuple):
    """The part of a block of paths that does not depend on the parameters.

    `weight` is given if it does not either. The paths in `cut_short` were pushed beyond the last logit.
    """

    axis: Array
    logit: Array
    points: PathUniforms
    cut_short: Array
    weight: Array | None = None

    def repeated(self, times: int) -> "PathBase":
        """These paths, which have no condition, once for each of several rows."""
        cut_short = (self.cut_short + self.logit.size * np.arange(times)[:, None]).ravel()
        points = PathUniforms(np.tile(self.points.uniform, times), self.points.d)
        return PathBase(np.tile(self.axis, times), np.tile(self.logit, times), points, cut_short)


@dataclasses.dataclass(frozen=True)
class Design:
    """How to make paths for the factors in `axes`.

    `chances` has shape (stretch, what is pushed, side). What is pushed is a factor; or under a condition,
    the given factor's place in its range and then each row of the points.
    """

    axes: list[int]
    rows: int
    chances: Array
    stretches: Array
    condition: Condition | None

    @classmethod
    def plan(cls, law: Law, tails: Tails, condition: Condition | None) -> "Design":
        growth, size = tails.growth[:, tails.axes], np.maximum(tails.valuation.sizes, 0.0)
        # A tail that shows no loss on its own may matter with others, and a heavy one matters further out.
        chances = size / max(size.max(), 1e-300) + 0.02 + 0.2 * (growth.max(axis=0) > 0.05)
        rows = PathUniforms.SHARED + len(tails.axes) + _copula_of(law, tails.axes).extra_normals()
        needed = 1.1 / (1 - growth[growth < 1].max(initial=0.0))
        stretches = _STRETCHES[: 1 + np.sum(needed > _STRETCHES[:-1])]
        shares = np.append(max(stretches.size - 1, 1), np.ones(stretches.size - 1))
        if condition is not None:
            chances = _input_chances(chances, tails.axes.index(condition.axis), condition.side, rows)
            stretches, shares = np.append(1.0, stretches), np.append(shares.sum() / 2, shares)
        chances = shares[:, None, None] * chances
        return cls(tails.axes, rows, chances / chances.sum(), stretches, condition)

    def base(self, size: int, seed: np.random.SeedSequence) -> PathBase:
        uniform = sobol.scrambled(self.rows + 2, size, np.random.default_rng(seed))
        axis, logit = pushed(uniform[0], self.chances.ravel(), self.stretches, FAR)
        cut_short = np.flatnonzero(np.abs(logit) > FAR - 1e-6)
        if self.condition is None:
            return PathBase(axis, logit, PathUniforms(uniform[1:-1], len(self.axes)), cut_short)
        logits = place(special.logit(uniform[1:]), axis, logit)
        given, weight = (
            np.full(size, self.axes.index(self.condition.axis)),
            1 / (size * self.density_ratio(logits)),
        )
        return PathBase(given, logits[0], _FarUniforms(logits[1:], len(self.axes)), cut_short, weight)

    def copula_of(self, law: Law) -> Copula:
        return _copula_of(law, self.axes)

    def logits(self, copula: Copula, base: PathBase, given: Array) -> Array:
        v = copula.logits_given(base.axis, given, base.points)
        return np.clip(v, -FAR, FAR, out=v)

    def density_ratio(self, v: Array) -> Array:
        """How much likelier these logits are on a pushed path than under the law."""
        v, each = np.ascontiguousarray(v), zip(self.chances, self.stretches, strict=True)
        return np.sum([tail_powers(v, chances, 1 - 1 / power) / power for chances, power in each], axis=0)

    def moves(self, law: Law, base: PathBase) -> tuple[Array, Array]:
        """The factors' moves, one row a factor, and each path's probability."""
        given = base.logit if self.condition is None else _conditioned(law, self.condition, base.logit)
        v = self.logits(self.copula_of(law), base, given)
        x = np.stack(
            [law.margins[axis].quantile_at_logit(row) for axis, row in zip(self.axes, v, strict=True)]
        )
        if self.condition is None or base.weight is None:
            return x, 1 / (given.size * self.density_ratio(v))
        x[base.axis[0]] = self.condition.holds(x[base.axis[0]])
        return x, base.weight.copy()

    def beyond_the_last_logit(self, growth: float) -> float:
        """The factor on the weight of a path that was cut short, with which its loss stands for all further out."""
        return 1 / (self.stretches[-1] * (1 - growth)) if growth < 1 else 1.0


def _copula_of(law: Law, axes: list[int]) -> Copula:
    return law.copula.of_factors(axes) if len(axes) > 1 else Independence()


def _input_chances(by_factor: Array, given: int, side: int, rows: int) -> Array:
    """Which of a factor's own numbers leads to which tail depends on the copula, so both ends are pushed alike."""
    chances, own = np.full((1 + rows, 2), 0.01), by_factor.sum(axis=1) / by_factor.sum()
    others = 1 - own[given]
    chances[0, 0] += abs(side) * (own[given] + 0.2)
    chances[2] += 0.15 * others
    # A copula of two factors may take the other one from the first row, whichever is given.
    own = np.full(2, others / 2) if own.size == 2 else np.where(np.arange(own.size) == given, 0.0, own)
    chances[1 + PathUniforms.SHARED :][: own.size] += own[:, None] / 2
    return chances


def _conditioned(law: Law, condition: Condition, logit: Array) -> Array:
    """The given factor's logit on each path, from a logistic variable."""
    edge = np.clip(condition.edge(law.margins[condition.axis]), -FAR, FAR)
    if condition.side == 0:
        return np.full(logit.size, edge)
    log_p = xp.log_sigmoid(-condition.side * edge) + xp.log_sigmoid(logit)
    return np.clip(condition.side * (xp.log1mexp(log_p) - log_p), -FAR, FAR)
