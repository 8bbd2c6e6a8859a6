"""What can be asked of a portfolio's risk, whether it comes from one model or from several."""

import dataclasses
import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.core.scheduling import Spread
from bayescop.core.summary import marked
from bayescop.data.wording import first_few
from bayescop.positions.portfolio import Portfolio, as_portfolio
from bayescop.risk import chances, doubts, drivers
from bayescop.risk.distribution import Mixed
from bayescop.risk.engine import Engine
from bayescop.risk.figures import Figures, interleaved
from bayescop.risk.incremental import simulated_change
from bayescop.risk.measures import Measure
from bayescop.risk.outcome import Estimated, outcome_table
from bayescop.risk.result import Risk
from bayescop.risk.scenarios import Condition, described
from bayescop.runtime.errors import InputError, warn
from bayescop.runtime.types import Array

_FEW_DRAWS, _PATHS_FOR_A_MEAN = 400, 1 << 13
#: A mean is the ES at a level near 0. That of the loss leaves out the best outcomes, since a stock's gain has no mean
#: if its log return has a power tail.
_MEAN_OF_MOVES, _MEAN_OF_LOSS = Measure("ES", 1e-6), Measure("ES", 1e-4)


class PortfolioRisk(Risk):
    """`_weights` are the models' probabilities, and `_shares` those given the scenario."""

    book: Portfolio
    _weights: Array = np.ones(1)
    _shares: Array = np.ones(1)

    @property
    @abstractmethod
    def engines(self) -> list[Engine]:
        """One for each model."""

    def _mixed(self, each: Sequence[Figures], measures: list[Measure]) -> Figures:
        law = Mixed([figures.law for figures in each if figures.law], self._shares)
        method = "/".join(dict.fromkeys(figures.method for figures in each))
        return Figures.of(
            interleaved([figures.draws for figures in each], self._shares), law, measures, method
        )

    def _figures(self, run: Callable[[Engine], Figures], measures: list[Measure] | None = None) -> Figures:
        """From each model's. With other `measures`, from a few draws of each."""
        engines = self.engines
        if measures is not None:
            engines = [_briefly(engine, measures) for engine in engines]
        return self._mixed([run(engine) for engine in engines], measures or self.measures)

    def _figures_of(self, book: Portfolio) -> Figures:
        return self._figures(lambda engine: engine.run(book)[0])

    def by_part(self, figures: Array) -> Array:
        return self.book.netting.by_position(figures)

    @property
    def groupings(self) -> Mapping[str, Mapping[str, str]]:
        return self.book.groups

    @functools.cached_property
    def figures_of_each_part(self) -> list[Figures]:
        return [
            self._figures_of(self.book.with_positions({name: x})) for name, x in self.book.netted().items()
        ]

    def over_one_row(self) -> tuple[Figures, int]:
        if self.engines[0].conditions and self.engines[0].horizon > 1:
            raise InputError("A scenario over a horizon has no one-row figure to scale.")
        if self.engines[0].horizon == 1:
            return self.figures, 1
        figures = self._figures(lambda engine: dataclasses.replace(engine, horizon=1).run(self.book)[0])
        return figures, self.engines[0].horizon

    def exceedance_by_draw(self, top: float) -> tuple[Array, Array]:
        losses = top * np.linspace(0.25, 1.6, 14) ** 2
        each = [engine.thinned(100).exceedance(self.book, losses) for engine in self.engines]
        return losses, interleaved(each, self._shares)

    def _moves(self, measures: list[Measure]) -> tuple[Estimated, list[str]]:
        """With the axes measure and factor; and a note on those that have no mean."""
        scales = drivers.Scales.of(self.engines[0], self.book)
        names = list(self.factor_names)
        figures = self._figures(lambda engine: drivers.watched(engine, self.book, names, scales), measures)
        moves = Estimated(*drivers.moves_in(figures, scales))
        heavy = sorted({name for engine in self.engines for name in drivers.without_a_mean(engine)})
        for values in moves:
            values[
                ..., [[measure.kind == "ES" and name in heavy for name in names] for measure in measures]
            ] = np.nan
        listed = first_few([repr(name) for name in heavy])
        return moves, [f"The moves of {listed} have no mean: a tail index is 1 or less."] * bool(heavy)

    def drivers(self, band: float = 0.9) -> pd.DataFrame:
        known = drivers.from_contributions(self.figures, self.book, self.factor_names)
        if known and not any(map(drivers.without_a_mean, self.engines)):
            moves, notes = Estimated(*known), list[str]()
        else:
            moves, notes = self._moves(self.measures)
        index = pd.MultiIndex.from_product(
            [self.measure_labels, self.factor_names], names=["measure", "factor"]
        )
        table = self._table(*moves, index, band)
        table.attrs["notes"] += notes
        return marked(table, self.problems)

    def _probability(self) -> Estimated:
        """Of the scenario, with each `At` standing for a move as far out or further."""
        each, errors = [], []
        for engine in self.engines:
            conditions = tuple(
                x if x.side else x._replace(side=1 if _is_above_median(engine, x) else -1)
                for x in engine.conditions
            )
            logs, error = chances.log_chances(
                engine.draws, conditions, engine.horizon, engine.seed, Spread(engine.workers)
            )
            each.append(np.exp(logs))
            errors.append(error * each[-1].mean())
        predictive = self._weights @ [own.mean() for own in each]
        return Estimated(interleaved(each, self._weights), predictive, self._weights @ errors)

    def scenario(self, band: float = 0.9) -> pd.DataFrame:
        if not (conditions := self.engines[0].conditions):
            raise InputError("This risk has no scenario: ask for one with given=.")
        notes = [f"The scenario is {described(conditions, self.factor_names)}."]
        if not all(condition.side for condition in conditions):
            notes.append(
                "An exact value has no probability. This one is that of a move as far out or further."
            )

        def run(engine: Engine) -> Figures:
            figures, own = engine.run(self.book)
            notes.extend(
                "The expected loss" + note[2:].replace("predictive ES", "predictive one")
                for note in own
                if note.startswith("ES is")
            )
            return figures

        figures = self._figures(run, [_MEAN_OF_LOSS])
        loss = Estimated(figures.draws[:, 0, 0], figures.predictive[0, 0], figures.error[0, 0])
        moves, heavy = self._moves([_MEAN_OF_MOVES])
        table = outcome_table(self._probability(), loss, moves, self.factor_names, band)
        table.attrs |= {
            "notes": list(dict.fromkeys([*notes, *heavy, *self.refutation])),
            "refuted": self.refuted,
        }
        return marked(table, self.problems)

    def incremental(self, trade: Any, band: float = 0.9) -> pd.DataFrame:
        positions = dict(self.book)
        for name, position in as_portfolio(trade).items():
            while name in positions:
                name += " (trade)"
            positions[name] = position
        after, first = self.book.with_positions(positions), self.engines[0]
        for name, kind in after.stated_changes().items():
            if kind == "simple" and first.horizon > 1 and name not in first.draws.changes:
                raise InputError(
                    f"The trade takes simple returns of {name!r}, which this risk added up. Put a position of size 0 "
                    "with that kind of change in the book."
                )
        notes = [x for engine in self.engines for x in doubts.about_question(engine, engine.probe(after))]
        notes = [note for note in dict.fromkeys(notes) if not any(note in told for told in self.notes)]
        if all(engine.needs_no_paths(book) for engine in self.engines for book in (self.book, after)):
            old, new = self.figures, self._figures_of(after)
            with np.errstate(invalid="ignore"):
                changes = (
                    (new.draws - old.draws[..., :1])[..., 0],
                    new.predictive[:, 0] - old.predictive[:, 0],
                )
            found = Estimated(*changes, np.hypot(new.error[:, 0], old.error[:, 0]))
        else:
            each, predictive, error = simulated_change(self.engines, self._shares, self.book, after)
            found = Estimated(interleaved(each, self._shares), predictive, error)
        if not np.isfinite(found.predictive).all():
            notes.append(
                "ES is infinite with the trade, without it or both, so its change is no finite number."
            )
        for note in notes:
            warn(note)
        table = self._table(*found, pd.Index(self.measure_labels, name="measure"), band)
        table.attrs["notes"] += notes
        return marked(table, self.problems)


def _briefly(engine: Engine, measures: list[Measure]) -> Engine:
    """A mean needs fewer paths than a tail does."""
    few = engine.thinned(_FEW_DRAWS if engine.horizon == 1 else _FEW_DRAWS // 2)
    paths = few.paths or (_PATHS_FOR_A_MEAN if few.draws.size > 1 and measures[0].level < 0.01 else None)
    return dataclasses.replace(few, measures=measures, paths=paths)


def _is_above_median(engine: Engine, condition: Condition) -> bool:
    if condition.quantile is not None:
        return condition.quantile > 0.5
    margin = engine.draws.at(engine.draws.size // 2).margins[condition.axis]
    return float(condition.value or 0.0) > engine.horizon * margin.quantile_at_logit(np.zeros(1))[0]
