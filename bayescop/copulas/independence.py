"""No dependence."""

from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from scipy import special

from bayescop.copulas.base import Copula
from bayescop.copulas.held import Held
from bayescop.copulas.points import PathUniforms, place
from bayescop.core.family import family
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Independence(Copula):
    """C(u) = u₁ u₂ ⋯ u_d"""

    draws_exactly_given_values: ClassVar = True

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        return xp.zeros_like(v[0])

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        return b + xp.zeros_like(a)

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        return self.conditional_logit(a, w)

    def orthant_probability(self, v: Array, signs: Array) -> Array:
        return special.expit(v).prod(axis=0)

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        return rng.random((d, size))

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        return place(points.logit[: points.d].copy(), axis, a)

    def logits_under(self, held: Sequence[Held], points: PathUniforms) -> tuple[Array, Array]:
        v, log_weight = points.logit[: points.d].copy(), np.zeros(points.selector.size)
        for each in held:
            v[each.axis], log_chance = each.drawn()
            log_weight += log_chance
        return v, log_weight

    def marked_logpdf(self, v: Tensor, marks: Array) -> Tensor:
        beyond = np.abs(marks) == 1
        return (xp.log_sigmoid(v * np.where(beyond, -marks, 0.0)) * beyond.astype(float)).sum(axis=0)

    def pair_tau(self) -> Tensor:
        return 0.0

    pair_spearman = pair_tau

    def tau_range(self, d: int) -> tuple[float, float]:
        return 0.0, 0.0

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 0.0
