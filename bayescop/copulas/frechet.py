"""The two Fréchet bounds, between which every copula lies. They have no density, so they cannot be fitted."""

from typing import ClassVar

import numpy as np
from scipy import special

from bayescop.copulas.base import Copula
from bayescop.copulas.points import PathUniforms
from bayescop.core.family import family
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class _Bound(Copula):
    """Every other factor's logit is `_sign` times the first's."""

    has_density: ClassVar = False
    _sign: ClassVar[float]

    def _directions(self, d: int) -> Array:
        return np.array([1.0] + [self._sign] * (d - 1))

    def logpdf_at_logits(self, v: Tensor, d: int) -> Tensor:
        raise InputError(f"{type(self).__name__} has no density: it serves for simulation only.")

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        return np.where(b >= self._sign * a, np.inf, -np.inf)

    def conditional_quantile_logit(self, a: Array, w: Array, given: int = 0) -> Array:
        return self._sign * a + np.zeros_like(w)

    def orthant_probability(self, v: Array, signs: Array) -> Array:
        rising = xp.lead(signs * self._directions(len(v)), v.ndim - 1) > 0
        highest, lowest = np.where(rising, v, np.inf).min(axis=0), np.where(rising, -np.inf, -v).max(axis=0)
        return np.where(
            highest <= lowest,
            0.0,
            special.expit(highest) * special.expit(-lowest) * -np.expm1(-abs(highest - lowest)),
        )

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        u = rng.random(size)
        return np.where(self._directions(d)[:, None] > 0, u, 1 - u)

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        directions = self._directions(points.d)
        return directions[:, None] * (directions[axis] * a)

    def pair_tau(self) -> Tensor:
        return self._sign

    pair_spearman = pair_tau

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        return float((upper[0] == upper[1]) == (self._sign > 0))


@family
class Comonotone(_Bound):
    """The upper bound, C(u) = min u: all factors move as one, and stand-alone VaRs add up."""

    _sign: ClassVar = 1.0


@family
class Countermonotone(_Bound):
    """The lower bound, C(u, v) = max(u + v − 1, 0). It is a copula for two factors only."""

    _sign: ClassVar = -1.0

    def check_dim(self, d: int) -> None:
        super().check_dim(d)
        if d > 2:
            raise InputError(f"Countermonotone is a copula for two factors only, but there are {d}.")
