"""No dependence."""

import numpy as np
from scipy import special

from bayescop._family import family
from bayescop._types import Array, Tensor
from bayescop.copulas.base import Copula
from bayescop.copulas.points import Points, place
from bayescop.special import xp


@family
class Independence(Copula):
    """C(u) = u₁ u₂ ⋯ u_d"""

    def _logpdf(self, v: Tensor, d: int) -> Tensor:
        return xp.zeros_like(v[0])

    def _conditional(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        return b + xp.zeros_like(a)

    def _conditional_quantile(self, a: Array, w: Array, given: int = 0) -> Array:
        return self._conditional(a, w)

    def _orthant(self, v: Array, signs: Array) -> Array:
        return special.expit(v).prod(axis=0)

    def _sample(self, size: int, d: int, rng: np.random.Generator) -> Array:
        return rng.random((d, size))

    def _sample_given(self, axis: Array, a: Array, points: Points) -> Array:
        return place(points.logit[: points.d].copy(), axis, a)

    def _tau(self) -> Tensor:
        return 0.0

    _spearman = _tau

    def _tau_range(self, d: int) -> tuple[float, float]:
        return 0.0, 0.0

    def _tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return 0.0
