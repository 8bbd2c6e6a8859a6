"""The law of a weighted sample of losses."""

import functools

import numpy as np

from bayescop.risk.distribution import ALLOWANCE, Neighbourhood, read
from bayescop.risk.kernels import falling_order, range_sums
from bayescop.risk.measures import Measure
from bayescop.runtime.types import Array

#: The rows of a table of sums over paths: Σ weight, Σ weight × total loss, and that for each position.
MASS, TOTAL, PARTS = 0, 1, slice(2, None)


def window(tail: float) -> Array:
    """The tail probabilities between which paths may count as near a VaR."""
    return tail + np.array([-0.25, 0.25]) * min(tail, max(1 - tail, 0.0))


def resolution(x: Array | float, scale: float) -> Array:
    """Losses this close to x are x but for rounding, in a book whose positions move by `scale`."""
    return 1e-10 * np.abs(x) + 1e-12 * scale


def parts_between(below: Array, above: Array, x: Array | float) -> Array:
    """E[L_j | L = x], on the line through the means of the paths just below x and of those just above."""
    with np.errstate(all="ignore"):
        low, high, both = (sums / sums[..., :1] for sums in (below, above, below + above))
        share = ((x - low[..., TOTAL]) / (high[..., TOTAL] - low[..., TOTAL]))[..., None]
        return np.where((share >= 0) & (share <= 1), low + share * (high - low), both)[..., PARTS]


class Sample:
    """Losses with one row a position and one column a path, and each path's probability.

    Tail probabilities are sums from the top, so the probabilities need not add up to exactly 1. `total` is
    the book's loss where that is known better than by adding up, and `scale` is as in `resolution`.
    """

    def __init__(self, losses: Array, weights: Array, total: Array | None = None, scale: float = 0.0) -> None:
        self.losses, self.scale = np.ascontiguousarray(losses, float), scale
        total = self.losses.sum(axis=0) if total is None else total
        self.order = falling_order(total)
        if self.order.size < total.size:
            self.order = np.argsort(-total)
        self.total, self.weights = total.take(self.order), weights.take(self.order)
        self.mass = np.concatenate([[0.0], np.cumsum(self.weights)])

    def quantile(self, tail: Array | float) -> Array:
        """The smallest loss that is exceeded with at most this probability."""
        index = np.searchsorted(self.mass, np.multiply(tail, ALLOWANCE), side="right") - 1
        return self.total[np.minimum(index, self.total.size - 1)]

    @functools.cached_property
    def _rising(self) -> Array:
        return -self.total

    def count_above(self, x: Array | float, ties: bool = False) -> Array:
        if ties:
            return np.searchsorted(self._rising, resolution(x, self.scale) - x, side="right")
        return np.searchsorted(self._rising, -resolution(x, self.scale) - x, side="left")

    def chance_above(self, x: Array | float, ties: bool = False) -> Array:
        """P(L > x), or with `ties` P(L ≥ x)."""
        return self.mass[self.count_above(x, ties)]

    def _sums(self, cuts: Array | list[int]) -> Array:
        """The sums over the paths from each rank to the next, one row a range."""
        return range_sums(self.losses, self.total, self.weights, self.order, np.asarray(cuts, np.int64))

    def at_var(self, measure: Measure) -> tuple[Array, bool]:
        """The VaR, P(L > VaR), the excess, the parts above it and at it; and whether the figure is an atom's loss."""
        x = float(self.quantile(measure.tail))
        start, stop = int(self.count_above(x)), int(self.count_above(x, ties=True))
        tied = stop - start > 1
        above, at = self._sums([0, start, stop])
        parts_at = at[PARTS] / at[MASS] if at[MASS] else self.losses[:, self.order[start]]
        if measure.kind == "VaR" and not tied:
            # The window is as wide on both sides, so that it cannot reach across a jump to far other losses.
            width = np.abs(self.quantile(window(measure.tail)) - x).min()
            first, last = self.count_above(x + width, ties=True), self.count_above(x - width)
            higher, lower = self._sums([min(int(first), start), start, max(int(last), stop)])
            parts_at = parts_between(lower, higher, x)
        totals = [x, min(above[MASS], measure.tail), above[TOTAL] - x * above[MASS]]
        return np.concatenate([totals, above[PARTS], parts_at]), tied and (measure.kind == "VaR" or not start)

    def figures(self, measures: list[Measure]) -> Array:
        """One row a measure: the total, and then each position's Euler contribution."""
        return np.vstack([figures_at(self.at_var(measure)[0][None], measure) for measure in measures])

    def binned(self, knots: Array) -> Array:
        """The sums over rising bins, one row a bin: below the first knot, at it, between it and the next, and so on."""
        ranks = np.column_stack([self.count_above(knots), self.count_above(knots, ties=True)])[::-1]
        return self._sums(np.concatenate([[0], ranks.ravel(), [self.total.size]]))[::-1]


def figures_at(found: Array, measure: Measure) -> Array:
    """The figures of several samples, from rows of what their `at_var` gave."""
    x, above, excess = found[:, :3].T[..., None]
    return read(Neighbourhood.of_var(above, excess, *np.split(found[:, 3:], 2, axis=1)), x, measure)


def historical(losses: Array, measures: list[Measure]) -> Array:
    """Each measure of the empirical law of these losses."""
    return Sample(losses[None], np.full(losses.size, 1 / losses.size)).figures(measures)[:, 0]
