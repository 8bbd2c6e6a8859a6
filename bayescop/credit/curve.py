"""A loss distribution as its survival function, and what an engine needs and gives."""

import dataclasses
import functools
from typing import NamedTuple, Protocol

import numpy as np

from bayescop.credit.severity import Severity
from bayescop.credit.states import EconomyStates
from bayescop.risk.distribution import Neighbourhood, read
from bayescop.risk.measures import Measure
from bayescop.runtime.types import Array


class Loans(NamedTuple):
    """The loans that may or may not lose: each one's class of default probability, its loss, and its group."""

    kind: Array
    loss: Array
    group: Array
    groups: int
    #: If the losses are random, `loss` is their mean.
    severity: Severity | None = None


class Engine(Protocol):
    """A way from states to the law of the loss, whose classes have `counts` loans each."""

    counts: Array
    #: The losses at which `survival` is given, from 0 up.
    points: Array
    #: True if the loss takes only those values; otherwise the survival function is linear between them.
    discrete: bool
    method: str

    def survival(self, states: EconomyStates) -> Array:
        """P(L > x) at each of the points."""

    def beyond(self, states: EconomyStates, thresholds: Array) -> Array:
        """E[L_g; L > x], with one row a threshold x and one column a group g."""


@dataclasses.dataclass(frozen=True)
class Curve:
    """P(L > x) at the points x. There is always an atom at 0, possibly of no mass."""

    points: Array
    survival: Array
    discrete: bool

    def quantile(self, tail: float) -> float:
        """The lower quantile: the least x with P(L > x) ≤ tail. Rounding must not break a tie at an atom."""
        k = int(np.argmax(self.survival <= tail * (1 + 1e-9) + 1e-13))
        if self.discrete or k == 0:
            return float(self.points[k])
        return float(np.interp(tail, self.survival[[k, k - 1]], self.points[[k, k - 1]]))

    def exceedance(self, x: Array | float) -> Array:
        """P(L > x), where an x within rounding of an atom counts as that atom."""
        inside = self.survival[self._cell(x)] if self.discrete else np.interp(x, self.points, self.survival)
        return np.where(np.asarray(x) < -self._rounding, 1.0, inside)

    def excess(self, x: Array | float) -> Array:
        """E max(L − x, 0) = ∫ P(L > t) dt from x up."""
        inside = np.clip(x, 0.0, self.points[-1])
        k = self._cell(inside)
        height = self.survival[k] if self.discrete else (self.survival[k] + self.exceedance(inside)) / 2
        return np.maximum(self._areas[k] - height * (inside - self.points[k]), 0.0) + np.maximum(-x, 0.0)

    def figure(self, measure: Measure) -> float:
        var = self.quantile(measure.tail)
        at, excess = np.array([[var]]), self.excess(np.array([[var]]))
        near = Neighbourhood.of_var(np.zeros(1), excess, excess, at)
        return min(float(read(near, at, measure)[0, 0]), float(self.points[-1]))

    def bracket(self, var: float) -> tuple[float, float]:
        """Two thresholds between which lies just the atom at this quantile, or a narrow band around it."""
        k = int(self._cell(var))
        gaps = np.diff(self.points[max(k - 1, 0) : k + 2], append=self.points[-1] + 1.0)
        if self.discrete:
            return var - gaps[0] / 2, var + gaps[min(k, 1)] / 2
        width = max(gaps[0], 5e-3 * var)
        return (var - width, var + width) if var else (-np.inf, -np.inf)

    @property
    def _rounding(self) -> float:
        return 1e-12 * self.points[-1]

    def _cell(self, x: Array | float) -> Array:
        return np.maximum(np.searchsorted(self.points, x + self._rounding, side="right") - 1, 0)

    @functools.cached_property
    def _areas(self) -> Array:
        heights = self.survival[:-1] if self.discrete else (self.survival[:-1] + self.survival[1:]) / 2
        return np.append(np.cumsum((heights * np.diff(self.points))[::-1])[::-1], 0.0)


def above(masses: Array) -> Array:
    """The mass strictly above each position of the last axis, summed from the far end to keep its digits."""
    tails = np.zeros_like(masses)
    np.cumsum(masses[..., :0:-1], axis=-1, out=tails[..., -2::-1] if masses.shape[-1] > 1 else tails[..., :0])
    return tails
