"""The law of any book's loss, by Fourier inversion given the state.

If all losses are multiples of one unit, and there are not too many units, that lattice holds the law
exactly. Otherwise there is a ladder of lattices, each an eighth of the one before, and every state
goes to the shortest that holds its losses: small and large quantiles get a like relative precision.
"""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy import fft, special

from bayescop.credit.curve import Loans, above
from bayescop.credit.lattice import MARGIN, Lattice, Split
from bayescop.credit.states import EconomyStates
from bayescop.runtime.types import Array

MOST_CLASSES = 64
_MOST_LARGE = 64
_RATIO = 8


def common_unit(losses: Array, most: int) -> float | None:
    """The largest amount of which every loss is a multiple, if all of them come to at most `most` units."""
    distinct, parts = np.unique(losses), 1
    room = most * distinct[0] / losses.sum()
    for ratio in distinct / distinct[0]:
        fraction = Fraction(ratio).limit_denominator(max(int(room), 1))
        parts = math.lcm(parts, fraction.denominator)
        if parts > room or abs(fraction - ratio) > 1e-12 * ratio:
            return None
    return float(distinct[0] / parts)


def graded(distinct: Array, grid: int) -> Array:
    """At most `grid` default probabilities that span these, which rise."""
    if distinct.size <= grid:
        return distinct
    # Half the spacing follows the loans and half the logit, so no gap is wide where loans are many or few.
    logits = special.logit(distinct)
    rank = np.linspace(0, 1, distinct.size) + (logits - logits[0]) / np.ptp(logits)
    return np.interp(np.linspace(0, 2, grid), rank, distinct)


def split_of(loans: Loans, pd: Array, grid: int | None) -> tuple[Split, Array]:
    """The large and the small loans, and the default probabilities of their classes.

    A loan is large unless the smaller ones together hide it. With a `grid`, each small loan is shared
    between the nearest two of that many classes, so as to keep its default probability.
    """
    order = np.argsort(-loans.loss, kind="stable")
    squares = np.square(loans.loss[order] / loans.loss.max())
    exposed = np.flatnonzero((np.cumsum(squares[::-1])[::-1] < 16 * squares)[:_MOST_LARGE])
    count = order.size if order.size <= _MOST_LARGE else exposed.max(initial=-1) + 1
    large, small = (
        Loans(loans.kind[rows], loans.loss[rows], loans.group[rows], loans.groups)
        for rows in np.split(order, [count])
    )
    if grid is None or not small.kind.size:
        return Split(large, small, np.ones(small.kind.size), pd.size if small.kind.size else 0), pd
    own = pd[small.kind]
    classes = graded(np.unique(own), grid)
    below, rest = np.divmod(np.interp(own, classes, np.arange(classes.size)), 1.0)
    kinds, share = np.append(below, below + 1).astype(int), np.append(1 - rest, rest)
    kept = share > 0
    small = Loans(kinds[kept], np.tile(small.loss, 2)[kept], np.tile(small.group, 2)[kept], loans.groups)
    large, pd = large._replace(kind=classes.size + np.arange(count)), np.append(classes, pd[large.kind])
    return Split(large, small, share[kept], classes.size), pd


class Fourier:
    """`unit` is the losses' common unit; without one, each lattice has `size` points."""

    def __init__(self, split: Split, classes: int, unit: float | None, size: int, order: int) -> None:
        self.split, self.size, self.order, self.discrete = split, size, order, unit is not None
        self.method = "Fourier inversion"
        kinds = np.append(split.large.kind, split.small.kind)
        losses = np.append(split.large.loss, split.small.loss)
        shares = np.append(np.ones(split.large.kind.size), split.share)
        self.counts, self.sums, self.squares = (
            np.bincount(kinds, shares * losses**power, classes) for power in range(3)
        )
        total, self.largest = self.sums.sum(), losses.max()
        self.lattices: dict[int, Lattice] = {}
        if unit is not None:
            self.points = unit * np.arange(round(total / unit) + 1)
            self.lattices[0] = Lattice(split, unit, fft.next_fast_len(max(self.points.size, 32)), order, True)
            return
        rungs = 1 + int(math.log(max(total / (16 * self.largest), 1.0), _RATIO))
        self.tops = total / float(_RATIO) ** np.arange(rungs)
        pieces = [np.array([0.0, total])]
        for top, lower in zip(self.tops, [*self.tops[1:], 0.0], strict=True):
            edges = (np.arange(size - 2 * MARGIN) + 0.5) * top / (size - 2 * MARGIN)
            pieces.append(edges[edges > lower])
        self.points = np.sort(np.concatenate(pieces))

    def _by_lattice(self, states: EconomyStates) -> Iterator[tuple[Lattice, EconomyStates]]:
        if self.discrete:
            yield self.lattices[0], states
            return
        # Bernstein's inequality: in its state, the loss passes this bound with a negligible probability.
        log_odds = np.maximum(np.log(states.weights * 1e13), 1.0)
        jump, variance = log_odds * self.largest / 3, (states.p * (1 - states.p)) @ self.squares
        bound = states.p @ self.sums + jump + np.sqrt(jump**2 + 2 * log_odds * variance)
        rungs = np.sum(np.maximum(bound, 2 * self.largest)[:, None] <= self.tops[1:], axis=1)
        for rung in np.unique(rungs):
            if rung not in self.lattices:
                step = self.tops[rung] / (self.size - 2 * MARGIN)
                self.lattices[rung] = Lattice(self.split, step, self.size, self.order, False)
            yield self.lattices[rung], EconomyStates(states.p[rungs == rung], states.weights[rungs == rung])

    def survival(self, states: EconomyStates) -> Array:
        survival = np.zeros(self.points.size)
        for lattice, own in self._by_lattice(states):
            if self.discrete:
                survival += above(lattice.masses(own)[: self.points.size])
                continue
            # The atom at 0 is known exactly, and is kept out of the blur.
            nothing = float(own.weights @ np.exp(np.log1p(-np.minimum(own.p, 1 - 1e-16)) @ self.counts))
            edges = (np.arange(self.size) - MARGIN + 0.5) * lattice.step
            survival[1:-1] += np.interp(self.points[1:-1], edges, above(lattice.masses(own, nothing)))
            survival[0] += own.weights.sum() - nothing
        return np.minimum.accumulate(np.clip(survival, 0.0, 1.0))

    def beyond(self, states: EconomyStates, thresholds: Array) -> Array:
        return np.sum([lattice.beyond(own, thresholds) for lattice, own in self._by_lattice(states)], axis=0)
