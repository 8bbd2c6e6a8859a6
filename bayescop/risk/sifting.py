"""Spares the draws most of the paths that lie far below every VaR.

A path that loses little under one draw loses little under the others, and says nothing about their tails. So it is kept
only with some chance, and then weighs as much more. That leaves every probability and mean unbiased.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from bayescop.risk.sample import Sample
from bayescop.runtime.types import Array

#: A path is sure to be kept if, under some pilot, it lies within this many times the widest tail.
_SURE = 2.0
_LEAST_CHANCE = 1 / 16


class Sifted(NamedTuple):
    """A design's base for some of its paths, and the factor on each one's probability."""

    base: Any
    factors: Array


def kept_paths(pilots: Sequence[Sample], tail: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """The paths to keep and their `factors`, from a few draws' samples on all of them."""
    size = pilots[0].total.size
    depth = np.full(size, np.inf)
    for pilot in pilots:
        depth[pilot.order] = np.minimum(depth[pilot.order], pilot.chance_above(pilot.total))
    order = np.argsort(depth, kind="stable")
    chances = np.clip((_SURE * tail / np.maximum(depth[order], 1e-100)) ** 2, _LEAST_CHANCE, 1.0)
    # One random offset picks evenly along that order, so that the lower quantiles stay sharp too.
    picked = np.diff(np.floor(np.cumsum(chances) + rng.random()), prepend=0.0) > 0
    return order[picked], picked.mean() / chances[picked]
