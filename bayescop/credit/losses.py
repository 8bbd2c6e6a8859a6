"""A book's loss under each draw of the parameters, by the engine that suits the book."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import TypeVar

import numpy as np

from bayescop.copulas import Copula
from bayescop.core.parallel import thread_map
from bayescop.credit.counting import Counting, cohorts_of
from bayescop.credit.curve import Curve, Engine, Loans
from bayescop.credit.drawing import Drawing, on_grids
from bayescop.credit.fourier import MOST_CLASSES, Fourier, common_unit, split_of
from bayescop.credit.sector_states import sector_states
from bayescop.credit.states import EconomyStates, states_of
from bayescop.runtime.progress import Progress
from bayescop.runtime.types import Array

T = TypeVar("T")
_MOST_SECTOR_CLASSES, _SMALL_BOOK = 128, 200


class _NoLoans:
    """A book in which nothing is uncertain."""

    discrete, method = True, "enumeration"

    def __init__(self, groups: int) -> None:
        self.groups, self.counts, self.points = groups, np.zeros(0), np.zeros(1)

    def survival(self, states: EconomyStates) -> Array:
        return np.zeros(1)

    def beyond(self, states: EconomyStates, thresholds: Array) -> Array:
        return np.zeros((thresholds.size, self.groups))


class Losses:
    """`pd` has one row a draw and one column a class, and `copulas` one copula a draw.

    `sector` has each class's, if the copulas have sectors. With `rough`, every approximation is coarser, and any
    random numbers are others. The difference that this makes is the numerical error.
    """

    def __init__(
        self,
        loans: Loans,
        pd: Array,
        sector: Array | None,
        copulas: Sequence[Copula],
        workers: int | None,
        rough: bool = False,
    ) -> None:
        self.loans, self.pd, self.sector, self.copulas, self.workers = loans, pd, sector, copulas, workers
        single, self.rough = len(pd) == 1, rough
        self.fineness, self.keep = (1.0 if single else 0.7) * (0.7 if rough else 1.0), 0
        #: For sectors: the Sobol points, and how many of them become states.
        self.points, self.picks = (1 << 16, 4096) if single else (1 << 14, 512)
        self.engine: Engine = _NoLoans(loans.groups)
        if not loans.loss.size:
            return
        if loans.severity is not None or (sector is not None and pd.shape[1] > _MOST_SECTOR_CLASSES):
            self._prepare_drawing(single)
            return
        # A small book's loss depends on how all the sectors stand, and a state costs little.
        if loans.loss.size <= _SMALL_BOOK:
            self.picks *= 3
        if np.log2(cohorts_of(loans)[2] + 1.0).sum() <= (20 if single else 14):
            self.engine = Counting(loans, pd.shape[1])
            self.keep = 30_000 if single and loans.loss.size <= 200 else 0
            return
        # A posterior's classes are ratings, which must stay as they are.
        grid = MOST_CLASSES // (1 + rough) if single and sector is None else None
        split, classes = split_of(loans, pd[0], grid)
        self.pd = classes[None] if single else pd
        # The tables hold a dozen numbers for each class and point, which is what limits the points.
        room = (1 << 19) // min(pd.shape[1], MOST_CLASSES)
        unit = common_unit(loans.loss, min(2 * room, 1 << 17) if single else 1 << 14)
        size = min(1 << int(math.log2(room)), 1 << 15) if single else 1 << 11
        size = size if sector is None else min(size, 1 << 12)
        self.engine = Fourier(split, classes.size, unit, size >> rough, 8 if rough else 12)

    def _prepare_drawing(self, single: bool) -> None:
        loans, rest, self.picks = self.loans, np.zeros(self.loans.loss.size), 4 * self.picks
        if single:
            sector = np.zeros(self.pd.shape[1], int) if self.sector is None else self.sector
            grid = MOST_CLASSES if self.sector is None else MOST_CLASSES // 2
            loans, rest, pd, sector = on_grids(loans, self.pd[0], sector, grid)
            self.pd, self.sector = pd[None], None if self.sector is None else sector
        effort = (1.2e7 if single else 1e6) / (1 + self.rough)
        self.loans, self.engine = loans, Drawing(loans, rest, self.pd.shape[1], effort, self.rough)

    def _states(self, draw: int) -> EconomyStates:
        copula, pd = self.copulas[draw], self.pd[draw]
        if not self.loans.loss.size:
            return EconomyStates(np.zeros((1, 0)), np.ones(1))
        if self.sector is None:
            return states_of(copula, pd, self.engine.counts, self.fineness, self.keep)
        amounts = np.bincount(self.loans.kind, self.loans.loss, pd.size)
        points, picks = self.points >> self.rough, self.picks >> self.rough
        return sector_states(copula, pd, self.sector, amounts, points, picks, (draw, self.rough))

    def _each(self, function: Callable[[int, EconomyStates], T], draws: Sequence[int]) -> Iterator[T]:
        def one(draw: int) -> T:
            return function(draw, self._states(draw))

        results = thread_map(one, draws, self.workers if len(draws) > 1 else 1)
        return Progress("working out the losses", len(draws)).over(results)

    def curve(self, survival: Array) -> Curve:
        return Curve(self.engine.points, survival, self.engine.discrete)

    def survivals(self, draws: Sequence[int]) -> Array:
        """P(L > x), with one row a draw and one column for each of the engine's points."""
        rows = self._each(lambda _, states: self.engine.survival(states), draws)
        return np.fromiter(rows, (float, (self.engine.points.size,)), len(draws))

    def beyond(self, draws: Sequence[int], thresholds: Array) -> Array:
        """E[L_g; L > x] by draw, threshold and group. `thresholds` has a row for each of the draws."""
        row = dict(zip(draws, thresholds, strict=True))
        return np.array(list(self._each(lambda k, states: self.engine.beyond(states, row[k]), draws)))
