"""The risk of a book under a set of draws."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from bayescop._errors import warn
from bayescop._summary import NOT_CONVERGED, describe, marked
from bayescop._types import Array
from bayescop.risk.engine import Engine
from bayescop.risk.measures import Figures, Measure
from bayescop.risk.portfolio import Portfolio


class RiskFigures:
    """VaR and ES, one value a draw, and their predictive values.

    The draws' spread is the uncertainty of the figure, and gives the band. The predictive value is the
    figure for the loss mixed over all draws, and is the one to set capital by. `notes` says why a figure
    is infinite or imprecise, and `problems` why the fit behind it should not be trusted.
    """

    def __init__(
        self,
        figures: Figures,
        measures: list[Measure],
        parts: pd.Index,
        chains: int,
        notes: Sequence[str],
        problems: Sequence[str],
    ) -> None:
        self._figures, self._measures, self._parts, self._chains = figures, measures, parts, chains
        self._labels = [measure.label for measure in measures]
        self.notes, self.problems, self.method = tuple(notes), tuple(problems), figures.method

    @property
    def converged(self) -> bool:
        return not self.problems

    def _by_level(self, kind: str) -> xr.DataArray:
        chosen = [k for k, measure in enumerate(self._measures) if measure.kind == kind]
        values = self._figures.draws[:, chosen, 0]
        values = values.reshape(self._chains, len(values) // self._chains, len(chosen))
        coords = {"chain": range(values.shape[0]), "draw": range(values.shape[1])}
        levels = {"level": [self._measures[k].level for k in chosen]}
        attrs = {"warning": f"{NOT_CONVERGED}: {' '.join(self.problems)}"} if self.problems else {}
        return xr.DataArray(values, coords | levels, ("chain", "draw", "level"), name=kind, attrs=attrs)

    @property
    def var(self) -> xr.DataArray:
        """VaR for each draw, with dims (chain, draw, level)."""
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
        table.attrs["notes"] = list(self.notes)
        return table

    def _summary(self, band: float) -> pd.DataFrame:
        figures = self._figures
        return self._table(
            figures.draws[..., 0], figures.predictive[:, 0], figures.error[:, 0], self._labels, band
        )

    def summary(self, band: float = 0.9) -> pd.DataFrame:
        """One row a measure: mean, sd, lower, median, upper, predictive, and the numerical error `mc_error`."""
        return marked(self._summary(band), self.problems)

    @property
    def _contributions(self) -> tuple[Array, Array, Array]:
        """The parts' draws, predictive values and errors."""
        figures = self._figures
        return figures.draws[..., 1:], figures.predictive[:, 1:], figures.error[:, 1:]

    def contributions(self, band: float = 0.9) -> pd.DataFrame:
        """Each position's or group's Euler contribution to each measure. In every draw they add up to the total."""
        index = pd.MultiIndex.from_product([self._labels, self._parts], names=["measure", self._parts.name])
        return marked(self._table(*self._contributions, index, band), self.problems)

    def __repr__(self) -> str:
        warning = [f"{NOT_CONVERGED}: {' '.join(self.problems)}"] if self.problems else []
        return "\n".join([self._summary(0.9).to_string(float_format="{:.4g}".format), *self.notes, *warning])


class Risk(RiskFigures):
    """The risk of a portfolio, as `Fit.risk` and `Model.risk` return it."""

    def __init__(self, engine: Engine, book: Portfolio, problems: Sequence[str]) -> None:
        # What is computed later is computed here, since the cluster may have gone by then.
        self._engine, self.book = dataclasses.replace(engine, cluster=None), book
        figures, notes = engine.run(book)
        engine.check_units(book)
        super().__init__(
            figures, engine.measures, pd.Index(book, name="position"), engine.draws.chains, notes, problems
        )
        for note in notes:
            warn(note)

    @functools.cached_property
    def _alone(self) -> Figures:
        """Each position's own figures on the last axis, and then their sum."""
        runs = [self._engine.run(Portfolio({name: position}))[0] for name, position in self.book.items()]
        draws, predictive, error = (
            np.stack([getattr(run, field)[..., 0] for run in runs], axis=-1)
            for field in ("draws", "predictive", "error")
        )
        draws, predictive, error = (
            np.concatenate([x, x.sum(axis=-1, keepdims=True)], axis=-1) for x in (draws, predictive, error)
        )
        return Figures(draws, predictive, error, self.method)

    def scaling(self, band: float = 0.9) -> pd.DataFrame:
        """Each measure over the horizon, beside one row's figure times the square root of the horizon."""
        short = dataclasses.replace(self._engine, horizon=1).run(self.book)[0]
        draws, predictive, error = (
            np.stack(
                [getattr(self._figures, name), getattr(short, name) * self._engine.horizon**0.5], axis=-1
            )[..., 0, :]
            for name in ("draws", "predictive", "error")
        )
        index = pd.MultiIndex.from_product(
            [self._labels, ["paths", "root of time"]], names=["measure", "method"]
        )
        return marked(self._table(draws, predictive, error, index, band), self.problems)

    def standalone(self, band: float = 0.9) -> pd.DataFrame:
        """Each position's VaR and ES as if it were the whole book."""
        alone = self._alone
        index = pd.MultiIndex.from_product([self._labels, self._parts], names=["measure", "position"])
        return marked(
            self._table(alone.draws[..., :-1], alone.predictive[:, :-1], alone.error[:, :-1], index, band),
            self.problems,
        )

    def diversification(self, band: float = 0.9) -> pd.DataFrame:
        """The simple sum of the stand-alone figures, the total, the benefit, and its share of the sum."""

        def rows(simple: Array, total: Array) -> Array:
            with np.errstate(all="ignore"):
                return np.stack([simple, total, simple - total, 1 - total / simple], axis=-1)

        alone, figures = self._alone, self._figures
        predictive = rows(alone.predictive[:, -1], figures.predictive[:, 0])
        errors = alone.error[:, -1], figures.error[:, 0]
        with np.errstate(all="ignore"):
            error = np.stack(
                [*errors, np.hypot(*errors), np.hypot(*errors) / np.abs(predictive[:, 0])], axis=-1
            )
        names = ["simple sum", "total", "benefit", "benefit share"]
        index = pd.MultiIndex.from_product([self._labels, names], names=["measure", "figure"])
        return marked(
            self._table(rows(alone.draws[..., -1], figures.draws[..., 0]), predictive, error, index, band),
            self.problems,
        )
