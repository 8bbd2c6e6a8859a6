"""VaR and ES without simulation, for lines and treaties that all lie on one factor X.

Each position's loss g is then piecewise linear and never falls. Its VaR is g(x) at the factor's quantile x,
and its ES adds ∫ g′(t) P(X > t) dt over t > x, divided by the tail's probability.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from bayescop._types import Array
from bayescop.margins import Margin
from bayescop.risk.insurance import before_reinsurance, kinks
from bayescop.risk.legs import FAR, Exposure, Leg
from bayescop.risk.measures import Figures, Measure
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.positions import Monotone
from bayescop.special import xp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


class Pieces(NamedTuple):
    """A book on one factor. `slopes` has one row a position and one column an interval between `edges`."""

    book: Portfolio
    factor: str
    edges: Array
    slopes: Array

    def losses(self, x: Array) -> Array:
        """One row a value of the factor, and one column a position."""
        return self.book._losses([self.factor], x.reshape(1, -1)).T


def pieces_of(book: Portfolio) -> Pieces | None:
    """None unless every position is a line, or treaties on lines, and all lose as one factor rises."""
    factors = set()
    for line in (line for position in book.values() for line in before_reinsurance(position)):
        if not isinstance(line, Monotone) or line._size_and_rate()[1] or line._size_and_rate()[0] > 0:
            return None
        factors.add(line.factor)
    if len(factors) != 1:
        return None
    factor = factors.pop()
    inner = np.unique(np.concatenate([kinks(position, factor) for position in book.values()]))
    edges = np.concatenate([[-math.inf], inner, [math.inf]])
    # The outer slopes are read far out, so that one which is flat comes out as exactly 0.
    starts, ends = np.array([-2e100, *inner[:-1], 1e100]), np.array([-1e100, *inner[1:], 2e100])
    rise = book._losses([factor], ends[None]) - book._losses([factor], starts[None])
    return Pieces(book, factor, edges, rise / (ends - starts))


@dataclasses.dataclass(frozen=True)
class Tail:
    """The law of the factor for all draws at once. Results have one row a draw, or one row for all."""

    margin: Margin

    def quantile(self, tail: float) -> Array:
        return np.reshape(self.margin._quantile(np.array([-special.logit(tail)])), (-1, 1))

    def survival(self, x: Array) -> Array:
        return special.expit(-self.margin._terms(x)[0])

    def predictive_quantile(self, tail: float, own: Array) -> float:
        return mixed_root(self.survival, tail, own)

    def area(self, start: Array, end: float) -> tuple[Array, Array]:
        """∫ P(X > t) dt from start to end, which is no lower; and a bound on its error."""
        low = np.reshape(np.clip(self.margin._terms(start)[0], -40.0, FAR), (-1, 1))
        growth = 1 / np.reshape(self.margin._tail_indices()[1], (-1, 1))
        if math.isinf(end):
            leg = Leg(self.margin, Exposure(0, -1.0, 0.0, np.ones(1)), growth)
            return leg.mean_above(low) - start * special.expit(-low), np.zeros(1)
        at_end = np.reshape(self.margin._terms(np.array([end]))[0], (-1, 1))
        reach = np.maximum(low, 0.0) + 40 / np.maximum(1 - growth, 40 / FAR)
        high = np.clip(at_end, low, np.minimum(reach, FAR))

        def inside(panels: int) -> Array:
            nodes = ((np.arange(panels)[:, None] + (_NODES + 1) / 2) / panels).ravel()
            y = low + (high - low) * nodes
            terms = (self.margin._quantile(y) - start) * np.exp(xp.log_sigmoid(y) + xp.log_sigmoid(-y))
            return (high - low) * (terms @ np.tile(_WEIGHTS, panels))[:, None] / (2 * panels)

        fine = inside(2)
        return np.where(start < end, fine + (end - start) * special.expit(-at_end), 0.0), np.abs(
            fine - inside(1)
        )


def mixed_root(chance: Callable[[Array], Array], target: float, own: Array) -> float:
    """The x at which a falling chance, averaged over the draws, meets the target that each draw meets at `own`."""

    def excess(x: float) -> float:
        return float(chance(np.array([x])).mean() - target)

    low, high = float(own.min()), float(own.max())
    if excess(low) <= 0 or excess(high) >= 0:  # the draws agree to within rounding
        return low if excess(low) <= 0 else high
    return optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-12, maxiter=1000)


def figures_of(law: Tail, size: int, pieces: Pieces, measures: list[Measure], method: str) -> Figures:
    """For `size` draws. The positions rise together, so each one's contribution is its own figure."""

    def beyond(x: Array) -> tuple[Array, Array]:
        """E (g(X) − g(x))⁺ for each position, and its error."""
        total = np.zeros((2, size, len(pieces.book)))
        for start, end, slopes in zip(pieces.edges, pieces.edges[1:], pieces.slopes.T, strict=False):
            if (rising := slopes > 0).any() and end > x.min():
                area, error = law.area(np.clip(x, start, end), end)
                total[0][:, rising] += area * slopes[rising]
                total[1][:, rising] += error * slopes[rising]
        return total[0], total[1]

    draws, predictive, error = np.zeros((size, len(measures), len(pieces.book))), [], []
    for k, measure in enumerate(measures):
        own = law.quantile(measure.tail)
        mixed = np.array([[law.predictive_quantile(measure.tail, own)]])
        draws[:, k], more = pieces.losses(own), np.zeros((2, len(pieces.book)))
        if measure.kind == "ES":
            draws[:, k] += beyond(own)[0] / measure.tail
            more = np.mean(beyond(mixed), axis=1) / measure.tail
        predictive.append(pieces.losses(mixed)[0] + more[0])
        error.append(more[1])
    with_total = (
        np.concatenate([np.sum(x, axis=-1, keepdims=True), x], axis=-1) for x in (draws, predictive, error)
    )
    return Figures(next(with_total), next(with_total), next(with_total), method)
