"""VaR and ES of a weighted sample of losses. The definitions hold for discrete losses too."""

import functools

import numpy as np

from bayescop._types import Array
from bayescop.risk.measures import Measure, add_up


class Sample:
    """Losses with one row a position and one column a path, and each path's probability.

    Tail probabilities are sums from the top, so the probabilities need not add up to exactly 1.
    """

    def __init__(self, losses: Array, weights: Array) -> None:
        self.losses, total = losses, losses.sum(axis=0)
        self.order = np.argsort(-total)
        self.total, self.weights = total[self.order], weights[self.order]
        self.mass = np.concatenate([[0.0], np.cumsum(self.weights)])

    def quantile(self, tail: Array | float) -> Array:
        """The smallest loss that is exceeded with at most this probability."""
        # The allowance keeps 1 − 0.95 from falling short of 5 paths in 100.
        index = np.searchsorted(self.mass, np.multiply(tail, 1 + 1e-11), side="right") - 1
        return self.total[np.minimum(index, self.total.size - 1)]

    @functools.cached_property
    def _rising(self) -> Array:
        return -self.total

    def count_above(self, x: Array, ties: bool = False) -> Array:
        return np.searchsorted(self._rising, -x, side="right" if ties else "left")

    def _sum(self, start: int, stop: int) -> Array:
        """Σ weight × loss over a range of ranks, for each position."""
        return self.losses.take(self.order[start:stop], axis=1) @ self.weights[start:stop]

    def parts(self, measure: Measure, x: Array) -> tuple[Array, float]:
        """Each position's weighted loss over the paths that make up a measure at the threshold x, and their weight.

        For ES these lie beyond x. For VaR they lie at x, or near it if no two paths share that loss.
        """
        start, stop = int(self.count_above(x)), int(self.count_above(x, ties=True))
        if measure.kind == "ES":
            tied, room = self.mass[stop] - self.mass[start], max(measure.tail - self.mass[start], 0.0)
            share = min(room / tied, 1.0) if tied else 0.0
            return self._sum(0, start) + share * self._sum(start, stop), self.mass[start] + share * tied
        if stop - start < 2:
            width = 0.25 * min(self.mass[start], max(1 - self.mass[start], 0.0))
            low, high = np.searchsorted(self.mass, [self.mass[start] - width, self.mass[start] + width])
            start, stop = min(int(low), start), min(max(int(high), stop), self.total.size)
        return self._sum(start, stop), self.mass[stop] - self.mass[start]

    def figures(self, measures: list[Measure]) -> Array:
        """One row a measure: the total, and then each position's Euler contribution."""
        rows = []
        for measure in measures:
            x = self.quantile(measure.tail)
            parts, weight = self.parts(measure, x)
            count = int(self.count_above(x))
            excess = (
                (self.total[:count] - x) @ self.weights[:count] / measure.tail
                if measure.kind == "ES"
                else 0.0
            )
            rows.append([x + excess, *parts / weight])
        return add_up(np.array(rows))

    def curves(self, grid: Array) -> Array:
        """P(L > x), P(L ≥ x) and E (L − x)⁺ at each x of a grid."""
        above = self.count_above(grid)
        weighted = np.concatenate([[0.0], np.cumsum(self.weights * self.total)])
        mass = self.mass[above]
        return np.array([mass, self.mass[self.count_above(grid, ties=True)], weighted[above] - grid * mass])


def from_curves(grid: Array, curves: Array, measure: Measure) -> float:
    """A measure of the law whose `curves` are known on a rising grid, interpolating where it has no atom."""
    above, at_or_above, excess = curves
    k = min(int(np.searchsorted(-above, -measure.tail * (1 + 1e-11))), grid.size - 1)
    var = grid[k]
    if k > 0 and at_or_above[k] < measure.tail:
        var -= (grid[k] - grid[k - 1]) * (measure.tail - at_or_above[k]) / (above[k - 1] - at_or_above[k])
    if measure.kind == "VaR":
        return float(var)
    return float(var + (excess[k] + (grid[k] - var) * (measure.tail + at_or_above[k]) / 2) / measure.tail)
