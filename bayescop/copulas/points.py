"""Uniform points from which a copula makes its paths, so that all posterior draws can share them."""

import copy
import math
from functools import cached_property, lru_cache

import numpy as np
from scipy import special

from bayescop.runtime.types import Array
from bayescop.special.skewt import NORMAL, t_quantile

_SCORES, _STEP = np.linspace(-8.0, 8.0, 65, retstep=True)


def _logit(u: Array) -> Array:
    from bayescop.special import logistic

    return logistic.apply("logit", u)


@lru_cache(16)
def _log_gamma_cubics(shape: float) -> Array:
    lower = special.gammaincinv(shape, special.ndtr(_SCORES[: _SCORES.size // 2]))
    g = np.concatenate([lower, special.gammainccinv(shape, special.ndtr(-_SCORES[_SCORES.size // 2 :]))])
    y = np.log(g)
    # The slope is the ratio of the normal score's density to that of log G.
    slope = np.exp(g - shape * y + math.lgamma(shape) - _SCORES**2 / 2) * (_STEP / math.sqrt(2 * math.pi))
    cubic = slope[:-1] + slope[1:] - 2 * np.diff(y)
    return np.array([y[:-1], slope[:-1], np.diff(y) - slope[:-1] - cubic, cubic])


def log_geometric(exponential: Array, log_rate: Array) -> Array:
    """log N, where N − 1 is the whole part of an exponential variable of this rate."""
    log_ratio = np.log(exponential) - log_rate
    return np.where(log_ratio > 36, log_ratio, np.log1p(np.floor(np.exp(np.minimum(log_ratio, 36)))))


class PathUniforms:
    """Uniforms with one column a path: three rows for what the factors share, then one or more a factor."""

    SHARED = 3

    def __init__(self, uniform: Array, d: int) -> None:
        self.uniform, self.d = uniform, d
        #: Picks a mixture's component.
        self.selector = uniform[0]
        #: Free for a family's second shared variable; `log_gamma` uses the first.
        self.spare = uniform[2]

    def part(self, paths: Array, selector: Array) -> "PathUniforms":
        """Some of the paths, with a new selector."""
        uniform = self.uniform[:, paths]
        uniform[0] = selector
        return PathUniforms(uniform, self.d)

    def for_count(self, d: int) -> "PathUniforms":
        """The same numbers for more factors, which take the extra rows. Only `logit` serves for those."""
        wider = copy.copy(self)
        wider.d, wider.logit = d, self.logit
        return wider

    @cached_property
    def normal(self) -> Array:
        return t_quantile(self.logit, NORMAL)

    @cached_property
    def logit(self) -> Array:
        return _logit(self.uniform[self.SHARED :])

    @cached_property
    def log_exponential(self) -> Array:
        return np.log(-np.log(self.uniform[self.SHARED : self.SHARED + self.d]))

    @cached_property
    def _hermite(self) -> tuple[Array, Array]:
        position = (t_quantile(_logit(self.uniform[1]), NORMAL) - _SCORES[0]) / _STEP
        cell = np.clip(position.astype(int), 0, _SCORES.size - 2)
        return cell, position - cell

    def log_gamma(self, shape: float) -> Array:
        """The logarithm of a gamma variable of shape 1/2 or more, from a table in the normal score."""
        from bayescop.special.score_kernels import cubics_at

        return cubics_at(_log_gamma_cubics(float(shape)), *self._hermite)

    def log_beta(self, a: float, b: float) -> Array:
        """The logarithm of a beta variable, from the uniforms that `log_gamma` uses."""
        with np.errstate(divide="ignore"):
            return np.log(special.betaincinv(a, b, self.uniform[1]))

    def log_geometric(self, log_rate: Array) -> Array:
        """The logarithm of a geometric variable on 1, 2, … whose ratio is e^−rate, from the spare uniforms."""
        return log_geometric(-np.log(self.spare), log_rate)


def place(v: Array, axis: Array, a: Array) -> Array:
    """Put each path's given value in its place."""
    v.put(axis * a.size + np.arange(a.size), a)
    return v
