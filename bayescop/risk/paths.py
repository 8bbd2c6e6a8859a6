"""Paths for simulation: scrambled Sobol points, pushed into the tails and weighted back.

Each path picks one factor and one of its tails, draws that factor's tail probability as U^stretch, and draws
the other factors from the copula given it. The weight depends on the logits alone, is bounded, and falls fast enough
to give even a very heavy tail's ES a finite variance.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayescop.copulas import Copula, Independence
from bayescop.copulas.held import FAR
from bayescop.copulas.points import PathUniforms
from bayescop.law import Law
from bayescop.risk import sobol
from bayescop.risk.kernels import pushed, tail_powers
from bayescop.risk.tails import Tails
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

#: A stretch suits a loss whose growth is up to about 1 − 1/stretch.
_STRETCHES = np.array([4.0, 16.0, 64.0, 256.0])


class PathBase(NamedTuple):
    """The part of a block of paths that does not depend on the parameters.

    The paths in `cut_short` were pushed beyond the last logit.
    """

    axis: Array
    logit: Array
    points: PathUniforms
    cut_short: Array

    def take(self, paths: Array) -> "PathBase":
        points = PathUniforms(self.points.uniform.take(paths, axis=1), self.points.d)
        cut_short = np.flatnonzero(np.isin(paths, self.cut_short))
        return PathBase(self.axis[paths], self.logit[paths], points, cut_short)

    def repeated(self, times: int) -> "PathBase":
        """These paths, once for each of several rows."""
        cut_short = (self.cut_short + self.logit.size * np.arange(times)[:, None]).ravel()
        points = PathUniforms(np.tile(self.points.uniform, times), self.points.d)
        return PathBase(np.tile(self.axis, times), np.tile(self.logit, times), points, cut_short)


@dataclasses.dataclass(frozen=True)
class Design:
    """How to make paths for the factors in `axes`. `chances` has shape (stretch, what is pushed, side)."""

    axes: list[int]
    rows: int
    chances: Array
    stretches: Array

    #: Whether a base can `take` some of its paths.
    siftable: ClassVar[bool] = True

    @classmethod
    def plan(cls, law: Law, tails: Tails) -> "Design":
        growth, size = tails.growth[:, tails.axes], np.maximum(tails.valuation.sizes, 0.0)
        # A tail that shows no loss on its own may matter with others, and a heavy one matters further out.
        chances = size / max(size.max(), 1e-300) + 0.02 + 0.2 * (growth.max(axis=0) > 0.05)
        return cls.pushing(law, tails.axes, chances, growth[growth < 1].max(initial=0.0))

    @classmethod
    def pushing(cls, law: Law, axes: list[int], chances: Array, growth: float) -> "Design":
        """Each factor's two tails are pushed in proportion to their `chances`, as far as this growth calls for."""
        rows = PathUniforms.SHARED + len(axes) + _copula_of(law, axes).extra_normals()
        stretches = _STRETCHES[: 1 + np.sum(1.1 / (1 - growth) > _STRETCHES[:-1])]
        shares = np.append(max(stretches.size - 1, 1), np.ones(stretches.size - 1))
        chances = shares[:, None, None] * chances
        return cls(axes, rows, chances / chances.sum(), stretches)

    def base(self, size: int, seed: np.random.SeedSequence) -> Any:
        uniform = sobol.scrambled(self.rows + 2, size, np.random.default_rng(seed))
        axis, logit = pushed(uniform[0], self.chances.ravel(), self.stretches, FAR)
        cut_short = np.flatnonzero(np.abs(logit) > FAR - 1e-6)
        return PathBase(axis, logit, PathUniforms(uniform[1:-1], len(self.axes)), cut_short)

    def copula_of(self, law: Law) -> Copula:
        return _copula_of(law, self.axes)

    def logits(self, copula: Copula, base: PathBase) -> Array:
        v = copula.logits_given(base.axis, base.logit, base.points)
        return np.clip(v, -FAR, FAR, out=v)

    def density_ratio(self, v: Array) -> Array:
        """How much likelier these logits are on a pushed path than under the law."""
        v, each = np.ascontiguousarray(v), zip(self.chances, self.stretches, strict=True)
        return np.sum([tail_powers(v, chances, 1 - 1 / power) / power for chances, power in each], axis=0)

    def moves(self, law: Law, base: Any) -> tuple[Array, Array]:
        """The factors' moves, one row a factor, and each path's probability."""
        v = self.logits(self.copula_of(law), base)
        x = np.stack(
            [law.margins[axis].quantile_at_logit(row) for axis, row in zip(self.axes, v, strict=True)]
        )
        return x, 1 / (base.logit.size * self.density_ratio(v))

    def listed(self, law: Law, x: Array, weights: Array) -> Array:
        """The probabilities of the paths from `moves`, given that they are above the law's floor."""
        return listed_only(law, x, weights)

    def paths_needed(self, usual: int) -> int:
        return usual

    def beyond_the_last_logit(self, growth: float) -> float:
        """The factor on the weight of a path that was cut short, with which its loss stands for all further out."""
        return 1 / (self.stretches[-1] * (1 - growth)) if growth < 1 else 1.0


def listed_only(law: Law, x: Array, weights: Array) -> Array:
    if law.floor is None:
        return weights
    if not (weights := weights * law.listed(x)).any():
        raise InputError(f"Next to no row of this model has a total above its floor of {law.floor:g}.")
    return weights / weights.sum()


def _copula_of(law: Law, axes: list[int]) -> Copula:
    return law.copula.of_factors(axes) if len(axes) > 1 else Independence()
