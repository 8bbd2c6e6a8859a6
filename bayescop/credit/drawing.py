"""The law of the loss by drawing defaults, for a random loss given default or a great many kinds of loan."""

import math

import numpy as np
from scipy import special

from bayescop.credit.curve import Loans, above
from bayescop.credit.fourier import graded
from bayescop.credit.severity import SCORES, Severity
from bayescop.credit.states import EconomyStates, towards_the_tail
from bayescop.runtime.types import Array
from bayescop.special.default_kernels import drawn_losses

_POINTS, _SMALLEST = 5000, 1e-7
_NORMALS = special.ndtri((np.arange(4096) + 0.5) / 4096)


def on_grids(loans: Loans, pd: Array, sector: Array, grid: int) -> tuple[Loans, Array, Array, Array]:
    """With at most `grid` classes a sector: the loans, how far each lies towards the next class, and those classes."""
    position, classes = np.empty(pd.size), list[Array]()
    for s in np.unique(sector):
        own, start = sector == s, sum(map(len, classes))
        classes.append(graded(np.unique(pd[own]), grid))
        position[own] = start + np.interp(pd[own], classes[-1], np.arange(classes[-1].size))
    kind, rest = np.divmod(position[loans.kind], 1.0)
    sectors = np.repeat(np.unique(sector), list(map(len, classes)))
    return loans._replace(kind=kind.astype(int)), rest, np.concatenate(classes), sectors


class Drawing:
    """It draws as many paths as take about `effort` defaults. Paths crowd towards the worst states."""

    discrete, method = False, "simulation"

    def __init__(self, loans: Loans, rest: Array, classes: int, effort: float, seed: int) -> None:
        order, self.groups, self.effort, self.seed = (
            np.lexsort([rest, loans.kind]),
            loans.groups,
            effort,
            seed,
        )
        severity = loans.severity or Severity(np.zeros(order.size, int), np.ones((1, SCORES.size)), 0.0)
        self.counts, self.sums = (
            np.bincount(loans.kind, x * (1 - rest), classes)
            + np.bincount(loans.kind + 1, x * rest, classes + 1)[:classes]
            for x in (1.0, loans.loss)
        )
        self.book = (
            np.searchsorted(loans.kind[order], np.arange(classes + 1)),
            np.column_stack([loans.loss, rest])[order],
            np.column_stack([loans.group, severity.law])[order],
            severity.multiples,
        )
        self.correlation, most = severity.correlation, loans.loss @ severity.multiples[severity.law, -1]
        self.points = np.append(0.0, np.geomspace(_SMALLEST * most, most, _POINTS))

    def _paths(self, states: EconomyStates) -> tuple[tuple[Array, ...], Array]:
        """The kernel's arguments, and the paths' probabilities."""
        order, step = np.argsort(states.p @ self.sums), SCORES[1] - SCORES[0]
        defaults = states.p[order[towards_the_tail(states.weights[order], 256)[0]]] @ self.counts
        count = int(np.clip(self.effort / (defaults.mean() + self.counts.size + 4), 1024, 1 << 21))
        picked, chances, worse = towards_the_tail(states.weights[order], count)
        year_cells = (-self.correlation * special.ndtri(worse) - SCORES[0]) / step
        own_cells = _NORMALS * (math.sqrt(1 - self.correlation**2) / step / _NORMALS.std())
        # Each posterior draw has other states, and so gets other random numbers.
        seeds = np.random.default_rng([self.seed, count]).integers(1 << 63, size=count).astype(np.uint64)
        return (
            np.ascontiguousarray(states.p),
            order[picked],
            *self.book,
            own_cells,
            year_cells,
            seeds,
        ), chances

    @staticmethod
    def _totals(arguments: tuple[Array, ...]) -> Array:
        return drawn_losses(*arguments, np.zeros((0, 0)), np.zeros((0, 0)))

    def survival(self, states: EconomyStates) -> Array:
        arguments, chances = self._paths(states)
        cells = np.minimum(np.searchsorted(self.points, self._totals(arguments)), self.points.size - 1)
        return above(np.bincount(cells, chances, self.points.size))

    def beyond(self, states: EconomyStates, thresholds: Array) -> Array:
        (arguments, chances), by_group = self._paths(states), np.zeros((thresholds.size, self.groups))
        drawn_losses(*arguments, chances * (self._totals(arguments) > thresholds[:, None]), by_group)
        return by_group
