"""What can be asked of a year's total, whether it comes from one model or from several."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.core.summary import Table, marked
from bayescop.law import Draws, evenly
from bayescop.law.frequency import FrequencyDraws
from bayescop.positions.insurance import gross_of
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.engine import Engine
from bayescop.risk.figures import Figures
from bayescop.risk.measures import Measure
from bayescop.risk.outcome import EXPECTED_LOSS, Estimated
from bayescop.risk.portfolio_risk import PortfolioRisk
from bayescop.risk.result import Risk
from bayescop.risk.year.engine import ceded_of
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

#: A mean is the ES at a level near 0.
_MEAN = Measure("ES", 1e-6)
_FEW_DRAWS, _PATHS_FOR_A_MEAN, _PATHS_FOR_A_VARIANCE = 100, 1 << 11, 1 << 14
_SOURCES = ["chance", "frequency", "severity"]


def _not_of_a_year(*_: Any, **__: Any) -> Any:
    raise InputError(
        "This is for the risk of a row, and not for a year's total. Compare two years' risks instead."
    )


class OfAYear(PortfolioRisk):
    period = "year"
    drivers = scenario = incremental = over_one_row = _not_of_a_year

    def _means_of(self, book: Portfolio) -> tuple[Figures, list[str]]:
        """Each draw's expected loss and its parts. If some have none, the median draw's stands for the predictive."""

        def run(engine: Engine) -> Figures:
            paths = (
                min(engine.paths or _PATHS_FOR_A_MEAN, _PATHS_FOR_A_MEAN)
                if engine.draws.size >= _FEW_DRAWS
                else engine.paths
            )
            return dataclasses.replace(engine, measures=[_MEAN], paths=paths).run(book)[0]

        means = self._mixed([run(engine) for engine in self.engines], [_MEAN])
        totals = means.draws[:, 0, 0]
        if np.isfinite(means.predictive[0, 0]) or np.isinf(totals).mean() > 0.5:
            return means, []
        middle = means.draws[np.argsort(totals)[totals.size // 2]]
        note = (
            f"In {np.isinf(totals).mean():.1%} of the draws a claim has no mean, so the predictive year has none. The "
            "median of the draws' expected losses stands for it."
        )
        return dataclasses.replace(means, predictive=middle, error=np.zeros_like(middle)), [note]

    @functools.cached_property
    def _means(self) -> tuple[Figures, list[str]]:
        return self._means_of(self.book)

    def less_expected(self) -> Risk:
        """The same figures and contributions, each less its expected loss. It can be a leaf of a capital tree."""
        means, notes = self._means
        if np.isinf(means.predictive[0, 0]):
            raise InputError(
                "The year's loss has no mean in most draws, so there is no expected loss to take off."
            )
        return _Unexpected(self, means, notes)

    def _by_figure(
        self, rows: dict[Any, Estimated], names: Sequence[str], notes: list[str], band: float
    ) -> Table:
        draws, predictive, error = (np.stack(field, axis=-1) for field in zip(*rows.values(), strict=True))
        table = self._table(
            draws, predictive, error, pd.MultiIndex.from_tuples(list(rows), names=names), band
        )
        table.attrs["notes"] += dict.fromkeys(notes)
        return marked(table, self.problems)

    def capital(self, band: float = 0.9) -> Table:
        """Each measure with and without the expected loss, and that loss."""
        (means, notes), less = self._means, self.less_expected().figures
        rows = {
            (label, name): _total(figures, k)
            for k, label in enumerate(self.measure_labels)
            for name, figures in (("with the expected loss", self.figures), ("less the expected loss", less))
        }
        return self._by_figure(
            rows | {(EXPECTED_LOSS, ""): _total(means, 0)}, ["measure", "figure"], notes, band
        )

    def reinsurance(self, band: float = 0.9) -> Table:
        """Each measure and the expected loss: gross, ceded and net. What is ceded is less reinstatement premiums."""
        if (gross := gross_of(self.book)) is None:
            raise InputError("The book has no treaty, so nothing is ceded.")
        books = {"gross": gross, "ceded": ceded_of(self.book)}
        figures = {name: self._figures_of(book) for name, book in books.items()} | {"net": self.figures}
        means = {name: self._means_of(book) for name, book in books.items()} | {"net": self._means}
        rows = {
            (x, name): _total(own, k)
            for k, x in enumerate(self.measure_labels)
            for name, own in figures.items()
        }
        rows |= {(EXPECTED_LOSS, name): _total(own, 0) for name, (own, _) in means.items()}
        notes = [f"{name.capitalize()}: {note}" for name, (_, own) in means.items() for note in own]
        if any(np.isinf(own.predictive[:, 0]).any() for own in figures.values()):
            notes.append("An infinite ES comes from draws in which a claim has no mean.")
        return self._by_figure(rows, ["measure", "basis"], notes, band)

    def variance(self) -> Table:
        """The shares of chance, uncertain frequency and uncertain severity in the variance of the year's loss.

        The other rows have their shares in each measure's posterior variance, in which chance has none.
        """
        with np.errstate(all="ignore"):
            each = [_variances(engine, self.book, self.measures) for engine in self.engines]
            within = np.tensordot(self._shares, [own for own, _ in each], 1)
            means = np.array([own for _, own in each])
            within[:, 2] += self._shares @ np.square(means - self._shares @ means) if each[1:] else 0.0
            total = within.sum(axis=1, keepdims=True)
            shares = np.where(np.isinf(within[:, :1]), [1.0, 0.0, 0.0], within / total)
        table = Table(shares, pd.Index(["loss", *self.measure_labels], name="variance of"), _SOURCES)
        table["sd"] = np.sqrt(total[:, 0])
        notes = [self.period_note]
        if np.isinf(within[0, 0]):
            notes.append(
                "In some draws a claim has no variance, so that of the year's loss is infinite, by chance."
            )
        table.attrs |= {"notes": notes, "per": self.period}
        return marked(table, self.problems)


def _total(figures: Figures, k: int) -> Estimated:
    return Estimated(figures.draws[:, k, 0], figures.predictive[k, 0], figures.error[k, 0])


def _variances(engine: Engine, book: Portfolio, measures: list[Measure]) -> tuple[Array, Array]:
    """By source, the variances of the loss and of each measure; and the means of those.

    What the parameters add is split as the variances are that remain when the one or the other is held at its mean.
    """
    draws, asked = engine.draws.thinned(4 * _FEW_DRAWS), [_MEAN, *measures]

    def figures(own: Draws) -> Array:
        paths = 1 << 10 if own.size > 1 else engine.paths or 1 << 16
        return (
            dataclasses.replace(engine, draws=own, measures=asked, paths=paths).run(book)[0].by_draw[..., 0]
        )

    def varying(of_events: bool) -> Array:
        moving = {path: x for path, x in draws.values.items() if path.startswith("events.") == of_events}
        held = Draws(draws.mean().with_values(dict.fromkeys(moving)), draws.factors, moving)
        return figures(held.thinned(2 * _FEW_DRAWS)).var(axis=0) if moving else np.zeros(len(asked))

    whole, parts = figures(draws), np.nan_to_num([varying(True), varying(False)], nan=1e300, posinf=1e300)
    spread = np.where(np.isinf(whole).any(axis=0), np.inf, whole.var(axis=0))
    split = np.where(parts > 0, spread * parts / parts.sum(axis=0), 0.0)
    return np.column_stack(
        [np.append(_by_chance(engine, book), np.zeros(len(measures))), *split]
    ), whole.mean(axis=0)


def _by_chance(engine: Engine, book: Portfolio) -> float:
    """The mean over the draws of the year's variance."""
    found = engine.probe(book)
    if 2 * found.heaviest().max() >= 1:
        return np.inf
    simulation, variances = engine.simulation(found._replace(growth=2 * found.growth)), []
    for key, draw in enumerate(evenly(engine.draws.size, _FEW_DRAWS)):
        sample = simulation.sample(draw, simulation.base(_PATHS_FOR_A_VARIANCE, 10, key))
        weights = sample.weights / sample.mass[-1]
        variances.append(np.sum(np.square(np.sqrt(weights) * (sample.total - weights @ sample.total))))
    return float(np.mean(variances))


class YearRisk(OfAYear, BookRisk):
    """The risk of a year's total, as `Fit.risk` gives it with `events`."""


class _Unexpected(Risk):
    period = "year"

    def __init__(self, whole: OfAYear, means: Figures, notes: list[str]) -> None:
        own, self._whole = whole.figures, whole
        with np.errstate(invalid="ignore"):
            by_draw = np.where(
                np.isinf(means.draws[..., :1]), own.draws - means.predictive, own.draws - means.draws
            )
        figures = Figures(
            by_draw, own.predictive - means.predictive, np.hypot(own.error, means.error), own.method
        )
        doubts = [*whole.own_notes, *notes]
        super().__init__(figures, whole.measures, whole.parts, 1, doubts, whole.problems, whole.data_check)

    def by_part(self, figures: Array) -> Array:
        return self._whole.by_part(figures)

    def exceedance_by_draw(self, top: float) -> tuple[Array, Array]:
        raise InputError("Plot the year's risk with its expected loss.")

    @property
    def figures_of_each_part(self) -> list[Figures]:
        raise InputError("Stand-alone figures are those of the year's risk with its expected loss.")

    drivers = scenario = incremental = over_one_row = _not_of_a_year


def beyond_the_claims(events: FrequencyDraws, measures: list[Measure], rows: int) -> list[str]:
    """A year's figure hangs on far rarer claims than its level says."""
    mean = float(events.mean.mean())
    tail = min(measure.tail for measure in measures)
    if rows * tail / mean >= 1:
        return []
    return [
        f"The claim that comes once in {1 / tail:,.0f} years is one in {mean / tail:,.0f}, and the data have {rows:,}. "
        "So the year's figures come from the shape of the model's tail, which the data cannot vouch for."
    ]
