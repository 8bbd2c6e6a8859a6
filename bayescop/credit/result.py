"""The risk of a book of loans."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.copulas import Copula
from bayescop.core.family import numbers_of, probabilities_of
from bayescop.core.summary import marked
from bayescop.credit.curve import Curve, Loans
from bayescop.credit.losses import Losses
from bayescop.law import evenly
from bayescop.risk.distribution import add_up
from bayescop.risk.figures import Figures
from bayescop.risk.measures import Measure
from bayescop.risk.result import Risk
from bayescop.runtime.errors import InputError, warn
from bayescop.runtime.types import Array

_HIGHEST_LEVEL = 1 - 1e-7
_CHECKED_DRAWS = 24


class Exposed(NamedTuple):
    """A book as the engines take it. `certain` is what each group loses on loans that are sure to default."""

    loans: Loans
    certain: Array
    groups: pd.Index
    exposure: float
    #: Under a copula with sectors, that of each class of loans.
    sector: Array | None = None


class _Run(NamedTuple):
    """The survival functions of some draws."""

    losses: Losses
    draws: Sequence[int]
    survivals: Array

    def curves(self) -> Sequence[Callable[[], Curve]]:
        """Each draw's curve, and last the predictive one; made on demand, as each keeps its integrals."""
        rows = [*self.survivals, self.survivals.mean(axis=0)]
        return [functools.partial(self.losses.curve, row) for row in rows]

    def parts_beyond(self, thresholds: Array) -> Array:
        """E[L_g; L > x] for each of those curves, at its own row of thresholds."""
        of_draws, of_predictive = thresholds[:-1], thresholds[-1]
        both = np.hstack([of_draws, np.broadcast_to(of_predictive, of_draws.shape)])
        own, at_predictive = np.split(self.losses.beyond(self.draws, both), 2, axis=1)
        return np.concatenate([own, at_predictive.mean(axis=0, keepdims=True)])


class _AtVars(NamedTuple):
    """One curve at each measure's VaR. `atom_in_tail` is the probability that the VaR's atom lends to the tail."""

    var: Array
    just_below: Array
    just_above: Array
    atom_in_tail: Array
    figure: Array


class LoanRisk(Risk):
    """The loss of a loan book, as `LoanBook.risk` and `DefaultFit.risk` return it.

    `mc_error` is the numerical error: how far a figure moves when every approximation is made coarser, and any
    points are drawn afresh.
    """

    def __init__(
        self,
        book: Exposed,
        probabilities: Array,
        copulas: Sequence[Copula],
        measures: list[Measure],
        chains: int = 1,
        problems: Sequence[str] = (),
        workers: int | None = None,
    ) -> None:
        for measure in measures:
            if measure.level > _HIGHEST_LEVEL:
                raise InputError(f"A loan book's levels go up to {_HIGHEST_LEVEL}; got {measure.level}.")
        fine, rough = (
            Losses(book.loans, probabilities, book.sector, copulas, workers, rough) for rough in (False, True)
        )
        every = range(len(copulas))
        checked = evenly(len(every), min(len(every), _CHECKED_DRAWS)).tolist()
        self._book, self._certain, self.measures = book, float(book.certain.sum()), measures
        self._all = _Run(fine, every, fine.survivals(every))
        self._checked = _Run(fine, checked, self._all.survivals[checked])
        self._rough = _Run(rough, checked, rough.survivals(checked))
        draws, predictive, error = (x[..., None] for x in self._measured(self._by_curve(self._totals)))
        notes = [
            f"{measure.label} has a numerical error of about {gap:.2g} on {value:.4g}: it is small beside "
            "the book's largest losses, or lies where few outcomes do."
            for measure, (value,), (gap,) in zip(measures, predictive, error, strict=True)
            if gap > 0.02 * value and not (fine.engine.discrete and measure.kind == "VaR" and len(every) > 1)
        ]
        figures = Figures(draws, predictive, error, fine.engine.method)
        super().__init__(figures, measures, book.groups, chains, notes, problems)
        for note in notes:
            warn(note)

    def _totals(self, curve: Curve) -> Array:
        return np.array([curve.figure(measure) for measure in self.measures]) + self._certain

    @staticmethod
    def _by_curve(figures: Callable[[Curve], Array]) -> Callable[[_Run], Array]:
        return lambda run: np.array([figures(curve()) for curve in run.curves()])

    def _measured(self, figures: Callable[[_Run], Array]) -> tuple[Array, Array, Array]:
        """The draws, the predictive value and the error of figures that come with the predictive row last."""
        values = figures(self._all)
        gaps = figures(self._rough)[:-1] - values[list(self._checked.draws)]
        return values[:-1], values[-1], np.sqrt(np.square(gaps).mean(axis=0))

    def _result(self, figures: Callable[[_Run], Array], index: Any, band: float) -> pd.DataFrame:
        return marked(self._table(*self._measured(figures), index, band), self.problems)

    def _at_vars(self, curve: Curve) -> _AtVars:
        tails = np.array([measure.tail for measure in self.measures])
        var = np.array([curve.quantile(tail) for tail in tails])
        just_below, just_above = np.array([curve.bracket(x) for x in var]).T
        return _AtVars(var, just_below, just_above, tails - curve.exceedance(var), self._totals(curve))

    def _shares(self, run: _Run) -> Array:
        """Euler contributions: E[L_g | L = VaR], and for ES the tail's mean with its part of that atom.

        The arrays have the shape (curve, measure, group).
        """
        by_curve = [self._at_vars(curve()) for curve in run.curves()]
        found = _AtVars(*(np.array(field)[..., None] for field in zip(*by_curve, strict=True)))
        edges = np.hstack([found.just_below, found.just_above])[..., 0]
        with_atom, without_atom = np.split(run.parts_beyond(edges), 2, axis=1)
        at_var = np.maximum(with_atom - without_atom, 0.0)
        at_var *= found.var / np.maximum(at_var.sum(axis=-1, keepdims=True), 1e-300)
        if run.losses.engine.discrete:
            in_tail = without_atom + found.atom_in_tail * at_var
        else:
            in_tail = (with_atom + without_atom) / 2
        in_tail = np.maximum(in_tail, 0.0)  # an inverted transform can end a rounding error below 0
        is_var = np.array([[measure.kind == "VaR"] for measure in self.measures])
        tails = np.array([[measure.tail] for measure in self.measures])
        parts = np.where(is_var, at_var, in_tail / tails)
        uncertain = add_up(np.concatenate([found.figure - self._certain, parts], axis=-1))
        return uncertain[..., 1:] + self._book.certain

    @functools.cached_property
    def contribution_figures(self) -> tuple[Array, Array, Array]:
        """Computed when first asked for, as they cost more than the totals."""
        if len(self.parts) == 1:
            return self.figures.draws, self.figures.predictive, self.figures.error
        return self._measured(self._shares)

    def expected_loss(self, band: float = 0.9) -> pd.DataFrame:
        """The mean loss, as one row like those of `summary`. VaR and ES include it."""
        mean = self._by_curve(lambda curve: curve.excess(np.zeros(1)) + self._certain)
        return self._result(mean, ["expected loss"], band)

    def exceedance(self, losses: Any, band: float = 0.9) -> pd.DataFrame:
        """The probability of losing more than each of these amounts."""
        amounts = np.ravel(numbers_of("losses", losses))
        chances = self._by_curve(lambda curve: curve.exceedance(amounts - self._certain))
        return self._result(chances, pd.Index(amounts, name="loss"), band)

    def exceedance_by_draw(self, top: float) -> tuple[Array, Array]:
        losses = 1.6 * top * np.linspace(0, 1, 150) ** 2
        return losses, self._by_curve(lambda curve: curve.exceedance(losses - self._certain))(self._all)[:-1]

    def distribution(self) -> pd.DataFrame:
        """The predictive law, by loss: its `probability`, and its `exceedance`, the chance of losing more.

        Where losses share no unit, a row's probability is that of the losses since the row before.
        """
        curve = self._all.curves()[-1]()
        columns = {"probability": -np.diff(curve.survival, prepend=1.0), "exceedance": curve.survival}
        return marked(
            pd.DataFrame(columns, pd.Index(curve.points + self._certain, name="loss")), self.problems
        )

    def tranches(self, points: Any, band: float = 0.9) -> pd.DataFrame:
        """For the tranches between these shares of the total exposure, such as [0, 0.03, 0.07, 1]:

        each one's expected loss as a share of its size, and the probability that it loses anything.
        """
        shares = tranche_points(points)
        if not self._book.exposure:
            raise InputError("The book has no exposure to cut into tranches.")
        edges = shares * self._book.exposure - self._certain

        def figures(curve: Curve) -> Array:
            return np.column_stack(
                [-np.diff(curve.excess(edges)) / np.diff(edges), curve.exceedance(edges[:-1])]
            )

        names = [f"{100 * low:.6g}–{100 * high:.6g}%" for low, high in itertools.pairwise(shares)]
        index = pd.MultiIndex.from_product(
            [names, ["expected loss", "probability of loss"]], names=["tranche", "figure"]
        )
        return self._result(self._by_curve(figures), index, band)


def tranche_points(points: Any) -> Array:
    shares = probabilities_of("The tranches' points", points)
    if shares.ndim != 1 or shares.size < 2 or np.any(np.diff(shares) <= 0):
        raise InputError(f"Tranches need two or more points that rise, such as [0, 0.03, 1]; got {points!r}.")
    return shares
