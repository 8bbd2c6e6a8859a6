"""A book's figures for each draw, and for its loss mixed over the draws."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from bayescop.law import evenly
from bayescop.risk.distribution import LossLaw
from bayescop.risk.measures import Measure
from bayescop.runtime.types import Array


def by_weight(weights: Array, count: int) -> Array:
    """`count` rising indices, each as often as its weight says."""
    edges = np.cumsum(weights)
    return np.searchsorted(edges, (np.arange(count) + 0.5) * (edges[-1] / count), side="right")


def interleaved(each: Sequence[Array], shares: Array) -> Array:
    """Draws from each model in proportion to its share. The kth is some model's kth, so that equal models stay so."""
    size = max(map(len, each))
    owners = np.random.default_rng(0).permutation(by_weight(shares, size))
    return np.stack([draws[evenly(len(draws), size)] for draws in each])[owners, np.arange(size)]


@dataclasses.dataclass
class Figures:
    """The last axis runs over the total and then each position's Euler contribution.

    `by_draw` has shape (draw, measure, 1 + positions), and `predictive` and `error` (measure, 1 + positions).
    `weights` are the draws' probabilities, unless those are equal. `law` is kept for mixing with others.
    """

    by_draw: Array
    predictive: Array
    error: Array
    method: str
    weights: Array | None = None
    law: LossLaw | None = None

    @classmethod
    def of(
        cls, by_draw: Array, law: LossLaw, measures: list[Measure], method: str, weights: Array | None = None
    ) -> "Figures":
        predictive, error = map(np.array, zip(*map(law.figures, measures), strict=True))
        return cls(
            predictive[None] if len(by_draw) == 1 else by_draw, predictive, error, method, weights, law
        )

    @property
    def picked(self) -> Array | slice:
        """The draws that stand for all with equal weights."""
        return slice(None) if self.weights is None else by_weight(self.weights, self.weights.size)

    @property
    def draws(self) -> Array:
        """Equally likely values, from which the band comes."""
        return self.by_draw[self.picked]
