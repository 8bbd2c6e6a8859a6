"""VaR and ES of a weighted sample of losses. The definitions hold for discrete losses too."""

import functools

import numpy as np

from bayescop._types import Array
from bayescop.risk.kernels import falling_order
from bayescop.risk.measures import Measure, add_up

#: VaR's contributions come from the paths between these multiples of its tail probability. Losses are convex
#: in that probability, so the window leans inwards to have VaR as its mean.
_WINDOW = np.array([-0.236, 0.264])


def _window(tail: float) -> Array:
    return tail + _WINDOW * tail if tail < 0.5 else tail - _WINDOW[::-1] * max(1 - tail, 0.0)


class Sample:
    """Losses with one row a position and one column a path, and each path's probability.

    Tail probabilities are sums from the top, so the probabilities need not add up to exactly 1.
    """

    def __init__(self, losses: Array, weights: Array) -> None:
        self.losses, total = losses, losses.sum(axis=0)
        self.order = falling_order(total.astype(float, copy=False))
        if self.order.size < total.size:
            self.order = np.argsort(-total)
        self.total, self.weights = total.take(self.order), weights.take(self.order)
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
            low, high = np.searchsorted(self.mass, _window(self.mass[start]))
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

    def part_curves(self, grid: Array) -> Array:
        """P(L > x) and then each position's E[L_j; L > x], from the top of a rising grid down.

        Each x has two columns, the second for L ≥ x.
        """
        ranks = np.column_stack([self.count_above(grid), self.count_above(grid, ties=True)])[::-1].ravel()
        cuts, where = np.unique(np.append(0, ranks), return_inverse=True)
        sums = np.zeros((len(self.losses), cuts.size))
        if cuts.size > 1:
            weighted = self.losses.take(self.order[: cuts[-1]], axis=1)
            weighted *= self.weights[: cuts[-1]]
            sums[:, 1:] = np.add.reduceat(weighted, cuts[:-1], axis=1).cumsum(axis=1)
        return np.vstack([self.mass[ranks], sums[:, where[1:]]])


def parts_from_curves(curves: Array, measure: Measure) -> Array:
    """Each position's Euler contribution, for the law with these `part_curves`."""
    mass, sums = np.append(0.0, curves[0]), np.column_stack([np.zeros(len(curves) - 1), curves[1:]])
    ends = np.array([0.0, measure.tail]) if measure.kind == "ES" else _window(measure.tail)
    k = int(np.searchsorted(mass, measure.tail * (1 + 1e-11), side="right"))
    if measure.kind == "VaR" and k % 2 == 0 and k < mass.size:  # it lies in an atom
        ends = mass[k - 1 : k + 1]
    cells, rests = np.divmod(np.interp(ends, mass, np.arange(mass.size)), 1.0)
    low, high = (sums.take(cells.astype(int) + step, axis=1, mode="clip") for step in (0, 1))
    return np.diff(low + rests * (high - low))[:, 0] / (ends[1] - ends[0])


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
