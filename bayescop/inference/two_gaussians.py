"""Coordinates in which the posterior of a mixture of two Gaussian copulas has no curved ridge.

The data fix the mean correlation r = w ρ₁ + (1 − w) ρ₂ well, and the rest poorly. With z = atanh ρ, the sampler moves
in atanh r and the gap z₂ − z₁. Those are a margin and the log odds ratio of a 2 × 2 table, so any values of them are
possible, and a quadratic gives ρ₁ and ρ₂. With more than two factors, the same is done to each partial correlation.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from bayescop.copulas import Gaussian, Mixture
from bayescop.inference.parameter_maps import LKJ, ParameterMap
from bayescop.law import Law
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_FIRST, _SECOND, _WEIGHTS = "copula.components.0.rho", "copula.components.1.rho", "copula.weights"


def _log_sech_squared(z: Tensor) -> Tensor:
    return math.log(4) - xp.softplus(2 * z) - xp.softplus(-2 * z)


def _arcsinh(x: Tensor) -> Tensor:
    sign = xp.where(x < 0, -1.0, 1.0)
    return sign * xp.log(sign * x + xp.hypot(x, 1.0))


class TwoGaussians(NamedTuple):
    """Where the two components and the logit of the first one's weight lie in the vector."""

    first: slice
    second: slice
    weight: int

    @classmethod
    def find(cls, law: Law, blocks: Mapping[str, ParameterMap], start: int) -> Self | None:
        """If the copula is such a mixture with all of it free. Its `blocks` follow each other from `start`."""
        if not (isinstance(law.copula, Mixture) and blocks.keys() == {_FIRST, _SECOND, _WEIGHTS}):
            return None
        if not all(isinstance(component, Gaussian) for component in law.copula.components):
            return None
        if blocks[_WEIGHTS].size > 1 or not all(isinstance(blocks[x], LKJ) for x in (_FIRST, _SECOND)):
            return None
        places = {}
        for path, block in blocks.items():
            places[path], start = slice(start, start + block.size), start + block.size
        return cls(places[_FIRST], places[_SECOND], places[_WEIGHTS].start)

    def forward(self, z: Tensor) -> tuple[dict[str, Tensor], Tensor]:
        """Each component's own part of the vector, by path; and the log Jacobian."""
        mean, gap, odds = z[self.first], z[self.second], z[self.weight]
        w, p = xp.sigmoid(odds), xp.sigmoid(2 * mean)
        linear = (w - p) * xp.exp(-gap) + (1 - w - p) * xp.exp(gap)
        total = mean - _arcsinh(linear * xp.exp(-0.5 * _log_sech_squared(mean)))
        first, second = (total - gap) / 2, (total + gap) / 2
        slope = xp.logaddexp(
            xp.log_sigmoid(odds) + _log_sech_squared(first), xp.log_sigmoid(-odds) + _log_sech_squared(second)
        )
        return {_FIRST: first, _SECOND: second}, (_log_sech_squared(mean) - slope).sum()

    def inverse(self, plain: Array) -> Array:
        """The sampler's vectors, one a row, from those in which each component has its own part."""
        first, second, odds = plain[:, self.first], plain[:, self.second], plain[:, self.weight, None]
        up, down = (
            special.expit(odds) * special.expit(sign * first)
            + special.expit(-odds) * special.expit(sign * second)
            for sign in (2, -2)
        )
        z = plain.copy()
        z[:, self.first], z[:, self.second] = np.log(up / down) / 2, second - first
        return z
