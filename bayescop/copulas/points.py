"""Uniform points from which a copula makes its paths, so that all posterior draws can share them."""

from functools import cached_property

import numpy as np
from scipy import special

from bayescop._types import Array

_SCORES = np.linspace(-8.0, 8.0, 129)


class Points:
    """Uniforms with one column a path: three rows for what the factors share, then one or more a factor."""

    SHARED = 3

    def __init__(self, uniform: Array, d: int) -> None:
        self.uniform, self.d = uniform, d
        #: Picks a mixture's component.
        self.selector = uniform[0]
        #: Free for a family's second shared variable; `log_gamma` uses the first.
        self.spare = uniform[2]

    def part(self, paths: Array, selector: Array) -> "Points":
        """Some of the paths, with a new selector."""
        uniform = self.uniform[:, paths]
        uniform[0] = selector
        return Points(uniform, self.d)

    @cached_property
    def normal(self) -> Array:
        return special.ndtri(self.uniform[self.SHARED :])

    @cached_property
    def logit(self) -> Array:
        return special.logit(self.uniform[self.SHARED :])

    @cached_property
    def log_exponential(self) -> Array:
        return np.log(-np.log(self.uniform[self.SHARED : self.SHARED + self.d]))

    @cached_property
    def _hermite(self) -> tuple[Array, Array]:
        position = (special.ndtri(self.uniform[1]) - _SCORES[0]) / (_SCORES[1] - _SCORES[0])
        cell = np.clip(position.astype(int), 0, _SCORES.size - 2)
        return cell, position - cell

    def log_gamma(self, shape: float) -> Array:
        """The logarithm of a gamma variable of shape 1/2 or more, from a table in the normal score."""
        lower = special.gammaincinv(shape, special.ndtr(_SCORES[:64]))
        y = np.log(np.concatenate([lower, special.gammainccinv(shape, special.ndtr(-_SCORES[64:]))]))
        rise, slope = np.diff(y), np.gradient(y, edge_order=2)
        cubic = slope[:-1] + slope[1:] - 2 * rise
        cell, t = self._hermite
        return y[cell] + t * (slope[cell] + t * ((rise - slope[:-1] - cubic)[cell] + t * cubic[cell]))


def place(v: Array, axis: Array, a: Array) -> Array:
    """Put each path's given value in its place."""
    v[axis, np.arange(a.size)] = a
    return v
