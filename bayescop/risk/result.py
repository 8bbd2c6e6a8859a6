"""What every call to `risk` returns: for a portfolio, an average over models or a loan book."""

import functools
from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescop.core.display import NOT_CONVERGED, Display, Displayed
from bayescop.core.summary import describe, marked
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.check import Check
from bayescop.risk.figures import Figures
from bayescop.risk.measures import Measure
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array


class Risk(Displayed):
    """VaR and ES, one value a draw, and their predictive values.

    The draws' spread is the uncertainty of the figure, and gives the band. The predictive value is the
    figure for the loss mixed over all draws, and is the one to set capital by. `notes` has every warning
    about the figures, and `problems` says why the fit behind them did not converge.
    """

    #: The portfolio and the factors that it can read. A loan book has neither.
    book: Portfolio | None = None
    factor_names: Sequence[str] = ()
    #: "year" for the total of a year's events.
    period: str | None = None

    def __init__(
        self,
        figures: Figures,
        measures: list[Measure],
        parts: pd.Index,
        chains: int,
        notes: Sequence[str],
        problems: Sequence[str],
        check: Check | None = None,
    ) -> None:
        self.figures, self.measures, self.parts, self._chains = figures, measures, parts, chains
        self.measure_labels = [measure.label for measure in measures]
        self.problems, self.method, self.data_check = tuple(problems), figures.method, check
        #: The notes that do not come from the check; and the check's verdict, if that is against the figures.
        self.own_notes, self.refutation = tuple(notes), (check.verdict,) if check and check.refuted else ()
        self.notes = (*self.refutation, *notes, *(check.beyond_the_data() if check else ()))
        self.notes_on_parts: list[str] = []

    @property
    def converged(self) -> bool:
        return not self.problems

    @property
    def period_note(self) -> str:
        return f"These figures are of a {self.period}'s total." if self.period else ""

    @property
    def refuted(self) -> bool | None:
        """Whether the fit's own rows contradict the figures; None if there are no rows to judge by."""
        return self.data_check.refuted if self.data_check else None

    def check(self) -> pd.DataFrame:
        """The fit's own rows against the forecast, at the levels asked for and at lower ones.

        One row a level: the `exceptions`, how many were `expected`, their two-sided `p`, the rows' `empirical`
        VaR beside the `forecast`, the same for ES where that was asked for, and a `verdict`.
        """
        if self.data_check is None:
            raise InputError(
                "These figures have no rows of their own to be held against: they come from fixed parameters, a "
                "swap, a loan book or another period than a row's. Check the risk of the fit itself, or backtest."
            )
        return marked(self.data_check.table(), self.problems)

    def _warnings(self) -> list[str]:
        return [f"{NOT_CONVERGED}: {' '.join(self.problems)}"] if self.problems else []

    def _by_level(self, kind: str) -> xr.DataArray:
        chosen = [k for k, measure in enumerate(self.measures) if measure.kind == kind]
        values, weights = self.figures.by_draw[:, chosen, 0], self.figures.weights
        values = values.reshape(self._chains, len(values) // self._chains, len(chosen))
        coords: dict[str, object] = {"chain": range(values.shape[0]), "draw": range(values.shape[1])}
        coords["level"] = [self.measures[k].level for k in chosen]
        if weights is not None:
            coords["weight"] = (("chain", "draw"), weights.reshape(values.shape[:2]))
        warning = " ".join([*self._warnings(), *self.refutation])
        attrs = {"warning": warning} if warning else {}
        return xr.DataArray(values, coords, ("chain", "draw", "level"), name=kind, attrs=attrs)

    @property
    def var(self) -> xr.DataArray:
        """VaR for each draw, with dims (chain, draw, level). Under a scenario, the draws have a `weight`."""
        return self._by_level("VaR")

    @property
    def es(self) -> xr.DataArray:
        """ES for each draw, with dims (chain, draw, level)."""
        return self._by_level("ES")

    def _table(
        self, draws: Array, predictive: Array, error: Array, index: Sequence[object] | pd.Index, band: float
    ) -> pd.DataFrame:
        table = describe(draws.reshape(len(draws), -1), index, band)
        table["predictive"], table["mc_error"] = predictive.ravel(), error.ravel()
        table.attrs |= {"notes": [*filter(None, [self.period_note]), *self.notes], "refuted": self.refuted}
        table.attrs |= {"per": self.period} if self.period else {}
        return table

    def unmarked_summary(self, band: float) -> pd.DataFrame:
        """`summary` without the warning, for callers that give it themselves."""
        figures = self.figures
        return self._table(
            figures.draws[..., 0], figures.predictive[:, 0], figures.error[:, 0], self.measure_labels, band
        )

    def summary(self, band: float = 0.9) -> pd.DataFrame:
        """One row a measure: mean, sd, lower, median, upper, predictive, and the numerical error `mc_error`."""
        return marked(self.unmarked_summary(band), self.problems)

    def by_part(self, figures: Array) -> Array:
        """From figures with the parts that were valued on their last axis, those of the `parts`."""
        return figures

    @property
    def groupings(self) -> Mapping[str, Mapping[str, str]]:
        """For each way to group the parts, each one's group."""
        return {}

    @property
    def contribution_figures(self) -> tuple[Array, Array, Array]:
        """The parts' draws, predictive values and errors."""
        figures = self.figures
        draws, predictive, error = (
            self.by_part(x[..., 1:]) for x in (figures.draws, figures.predictive, figures.error)
        )
        return draws, predictive, error

    def grouped_contributions(self, by: str | None) -> tuple[pd.Index, list[Array]]:
        """The groups or parts, and their `contribution_figures`. A group's error is at most its members' together."""
        if by is None:
            return self.parts, list(self.contribution_figures)
        if by not in self.groupings:
            raise unknown("way to group this book", by, self.groupings)
        codes, groups = pd.factorize(pd.Index([self.groupings[by][name] for name in self.parts]))
        members = (codes[:, None] == np.arange(len(groups))).astype(float)
        return groups.rename(by), [figures @ members for figures in self.contribution_figures]

    def contributions(self, band: float = 0.9, *, by: str | None = None) -> pd.DataFrame:
        """Each position's Euler contribution to each measure; or each group's, `by` such as "desk".

        In every draw they add up to the total.
        """
        parts, (draws, predictive, error) = self.grouped_contributions(by)
        index = pd.MultiIndex.from_product([self.measure_labels, parts], names=["measure", parts.name])
        table = self._table(draws, predictive, error, index, band)
        table.attrs["notes"] += self.notes_on_parts
        return marked(table, self.problems)

    def drivers(self, band: float = 0.9) -> pd.DataFrame:
        """Each factor's expected move when the loss is at each VaR, and when it is in the tail of each ES."""
        raise InputError("A loan book has no market factors to move. See its contributions.")

    def scenario(self, band: float = 0.9) -> pd.DataFrame:
        """The probability of the scenario that was `given`, and under it the expected loss and each factor's move."""
        raise InputError("A loan book has no scenarios.")

    def incremental(self, trade: Any, band: float = 0.9) -> pd.DataFrame:
        """What a position, or a book of them, would add to each measure. The band is of the change, draw by draw."""
        raise InputError("A loan book takes no trades: make a LoanBook with the new loans.")

    def _display(self) -> Display:
        facts = ["Set capital by the predictive figure. Its 90% band runs from lower to upper."]
        facts += [self.data_check.verdict] if self.data_check and not self.refuted else []
        notes = [*filter(None, [self.period_note]), *self.notes]
        return Display("Risk", self.unmarked_summary(0.9), notes, self.problems, facts)

    @property
    def figures_of_each_part(self) -> list[Figures]:
        """The figures of each part that was valued, as if it were the whole book."""
        raise InputError(
            "A loan book has no stand-alone figures: make a LoanBook of the group that you want."
        )

    def over_one_row(self) -> tuple[Figures, int]:
        """The figures for one row, and the number of rows in the horizon."""
        raise InputError("A loan book's loss is for one period, so there is no horizon to scale to.")

    @abstractmethod
    def exceedance_by_draw(self, top: float) -> tuple[Array, Array]:
        """Losses that reach somewhat beyond `top`; and the chance of more than each, with one row a draw."""

    @functools.cached_property
    def standalone_figures(self) -> Figures:
        """Each position's own figures on the last axis, and then their sum."""
        draws, predictive, error = (
            self.by_part(
                np.stack([getattr(run, field)[..., 0] for run in self.figures_of_each_part], axis=-1)
            )
            for field in ("draws", "predictive", "error")
        )
        draws, predictive, error = (
            np.concatenate([x, x.sum(axis=-1, keepdims=True)], axis=-1) for x in (draws, predictive, error)
        )
        return Figures(draws, predictive, error, self.method)

    def scaling(self, band: float = 0.9) -> pd.DataFrame:
        """Each measure over the horizon, beside one row's figure times the square root of the horizon."""
        short, horizon = self.over_one_row()
        draws, predictive, error = (
            np.stack([getattr(self.figures, name), getattr(short, name) * horizon**0.5], axis=-1)[..., 0, :]
            for name in ("draws", "predictive", "error")
        )
        index = pd.MultiIndex.from_product(
            [self.measure_labels, ["paths", "root of time"]], names=["measure", "method"]
        )
        return marked(self._table(draws, predictive, error, index, band), self.problems)

    def standalone(self, band: float = 0.9) -> pd.DataFrame:
        """Each position's VaR and ES as if it were the whole book."""
        alone = self.standalone_figures
        index = pd.MultiIndex.from_product([self.measure_labels, self.parts], names=["measure", "position"])
        return marked(
            self._table(alone.draws[..., :-1], alone.predictive[:, :-1], alone.error[:, :-1], index, band),
            self.problems,
        )

    def diversification(self, band: float = 0.9) -> pd.DataFrame:
        """The simple sum of the stand-alone figures, the total, the benefit, and its share of the sum."""

        def rows(simple: Array, total: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.stack([simple, total, simple - total, 1 - total / simple], axis=-1)

        alone, figures = self.standalone_figures, self.figures
        predictive = rows(alone.predictive[:, -1], figures.predictive[:, 0])
        errors = alone.error[:, -1], figures.error[:, 0]
        with np.errstate(all="ignore"):
            error = np.stack(
                [*errors, np.hypot(*errors), np.hypot(*errors) / np.abs(predictive[:, 0])], axis=-1
            )
        names = ["simple sum", "total", "benefit", "benefit share"]
        index = pd.MultiIndex.from_product([self.measure_labels, names], names=["measure", "figure"])
        return marked(
            self._table(rows(alone.draws[..., -1], figures.draws[..., 0]), predictive, error, index, band),
            self.problems,
        )
