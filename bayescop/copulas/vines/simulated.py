"""Some of a vine's factors, whose copula has no formula because it runs through others. Its measures are simulated."""

import functools
from collections.abc import Callable, Sequence
from typing import ClassVar, NoReturn, Self

import numpy as np
from scipy import special, stats

from bayescop.copulas.base import Copula
from bayescop.copulas.flipped import unflipped
from bayescop.copulas.points import PathUniforms
from bayescop.core.family import family
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp
from bayescop.special.skewt import simulating

#: Paths for a copula with numbers, and for each of many draws.
_PATHS, _PATHS_A_DRAW = 1 << 15, 1 << 11
#: The logit at which a tail coefficient is taken for its limit.
_FAR = 150.0


@functools.lru_cache(8)
def _sobol(rows: int, size: int) -> Array:
    return np.ascontiguousarray(stats.qmc.Sobol(rows, bits=52, rng=0).random(size).T) + 2.0**-53


def _by_draw(copula: Copula, measure: Callable[[Copula, int], Array]) -> Array:
    """A measure from so many paths, with a first axis if the parameters are draws."""
    drawn = {
        x.path: x.value for x in copula.all_parameters() if np.ndim(x.value) >= 2 and x.value.shape[1] == 1
    }
    with simulating(), np.errstate(all="ignore"):
        if not drawn:
            return measure(copula, _PATHS)
        each = (
            copula.with_values({path: x[k, 0] for path, x in drawn.items()})
            for k in range(len(next(iter(drawn.values()))))
        )
        return np.array([np.atleast_1d(measure(one, _PATHS_A_DRAW)) for one in each])


def _paths(copula: Copula, axis: int, given: Callable[[Array], Array], size: int) -> Array:
    """Logits on Sobol paths, on which one factor's is a function of a uniform."""
    d = copula.fixed_dim() or 2
    uniform = _sobol(d + copula.extra_normals(), size)
    points = PathUniforms(np.vstack([uniform[:1]] * PathUniforms.SHARED + [uniform]), d)
    return copula.logits_given(np.full(size, axis), given(uniform[axis]), points)


def orthant_probability(copula: Copula, v: Array, signs: Array) -> Array:
    """P(signs · V ≤ v), from paths on which the most restricted factor is within the widest of its limits."""
    limits = v.reshape(len(v), -1)
    axis = int(np.argmin(limits.max(axis=1)))
    log_mass = xp.log_sigmoid(min(limits[axis].max(), 30.0))

    def given(uniform: Array) -> Array:
        log_u = log_mass + np.log(uniform)
        return signs[axis] * (log_u - xp.log1mexp(log_u))

    def measure(one: Copula, size: int) -> Array:
        paths = signs[:, None] * _paths(one, axis, given, size)
        return np.exp(log_mass) * np.array(
            [(paths <= limit[:, None]).all(axis=0).mean() for limit in limits.T]
        )

    found = _by_draw(copula, measure)
    return found.reshape(v.shape[1:]) if found.ndim == 1 else found


@family
class FirstFactors(Copula):
    """The first `count` factors of `base`."""

    base: Copula
    count: int

    has_density: ClassVar = False

    def logpdf_at_logits(self, v: Tensor, d: int) -> NoReturn:
        raise InputError(
            "These factors of the vine are joined through others, so their copula has no formula."
        )

    def conditional_logit(self, a: Tensor, b: Tensor, given: int = 0) -> Tensor:
        self.logpdf_at_logits(a, 2)

    @property
    def _whole(self) -> int:
        return self.base.fixed_dim() or self.count

    def fixed_dim(self) -> int:
        return self.count

    def for_factors(self, factors: Sequence[str]) -> Self:
        return self

    def extra_normals(self) -> int:
        return self._whole - self.count

    def of_factors(self, axes: Sequence[int]) -> Copula:
        return self if list(axes) == list(range(self.count)) else self.base.of_factors(axes)

    def sample_uniforms(self, size: int, d: int, rng: np.random.Generator) -> Array:
        return self.base.sample_uniforms(size, self._whole, rng)[:d]

    def logits_given(self, axis: Array, a: Array, points: PathUniforms) -> Array:
        return self.base.logits_given(axis, a, points.for_count(self._whole))[: self.count]

    def orthant_probability(self, v: Array, signs: Array) -> Array:
        return orthant_probability(self, v, signs)

    def _concordance(self, statistic: Callable[[Array], float]) -> Tensor:
        return _by_draw(self, lambda one, size: np.array(statistic(_paths(one, 0, special.logit, size))))

    def pair_tau(self) -> Tensor:
        return self._concordance(lambda v: stats.kendalltau(*v).statistic)

    def pair_spearman(self) -> Tensor:
        return self._concordance(lambda v: np.corrcoef(stats.rankdata(v, axis=1))[0, 1])

    def tail_limit(self, upper: tuple[bool, bool]) -> Tensor:
        signs = np.where(upper, -1.0, 1.0)
        return orthant_probability(self, np.full(2, -_FAR), signs) / special.expit(-_FAR)


def is_simulated(copula: Copula) -> bool:
    return isinstance(unflipped(copula), FirstFactors)
