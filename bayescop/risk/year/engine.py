"""Chooses how the figures of a year's total are computed."""

import dataclasses
from collections.abc import Collection
from typing import Any

import numpy as np

from bayescop.core.scheduling import Spread
from bayescop.law import Draws, evenly
from bayescop.law.frequency import Frequency, FrequencyDraws
from bayescop.margins import Spliced
from bayescop.positions.insurance import before_reinsurance
from bayescop.positions.monotone import Monotone
from bayescop.positions.portfolio import Portfolio
from bayescop.positions.yearly import Ceded, YearBook, has_yearly_terms, without_yearly_terms
from bayescop.risk.distribution import LossLaw
from bayescop.risk.engine import Engine
from bayescop.risk.paths import Design
from bayescop.risk.simulation import Simulation
from bayescop.risk.tails import Tails
from bayescop.risk.year.compound import Compound
from bayescop.risk.year.simulated import Years, YearValuation
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

_MOST_EVENTS = 1e7


def frequency_of(events: Any) -> FrequencyDraws:
    if not hasattr(events, "next_year"):
        raise InputError(f"events must be such as counts.Poisson(200), or a fit of one; got {events!r:.80}.")
    found = events.next_year()
    if found.mean.max() > _MOST_EVENTS:
        raise InputError(
            f"A year may have up to {_MOST_EVENTS:,.0f} events; this has {found.mean.max():,.0f}."
        )
    return found


def with_events(draws: Draws, events: FrequencyDraws) -> Draws:
    """The two posteriors are independent, so their draws are paired at random."""
    if draws.law.conditional():
        raise InputError(
            "A year's events are independent, so their law cannot follow the past, as a GARCH does."
        )
    size = draws.size if draws.values else events.mean.size
    order = np.random.default_rng(0).permutation(evenly(events.mean.size, size))
    each = {"mean": events.mean, "dispersion": events.dispersion}
    fixed = {name: float(x[0]) for name, x in each.items() if (x == x[0]).all()}
    values = {f"events.{name}": x[order] for name, x in each.items() if name not in fixed}
    law = draws.law.with_fields(events=Frequency().with_fields(**fixed))
    return Draws(law, draws.factors, {**draws.values, **values}, draws.chains)


@dataclasses.dataclass(frozen=True)
class YearEngine(Engine):
    """The draws are from `with_events`."""

    def held(self, book: Portfolio) -> Portfolio:
        return book.for_changes(self.draws.changes)

    def probe(self, book: Portfolio, also: Collection[str] = ()) -> Tails:
        year = YearBook(self.held(book).netted())
        found = super().probe(year.with_one_claim(), also)
        return found._replace(valuation=YearValuation(found.valuation, year))

    def of_one_row(self, book: Portfolio) -> tuple[Engine, Tails]:
        engine = Engine(**{field.name: getattr(self, field.name) for field in dataclasses.fields(self)})
        return engine, engine.probe(without_yearly_terms(book))

    def _compound(self, found: Tails, spread: Spread) -> Compound | None:
        """For lines on one factor that have no gains, under covers for each claim."""
        book = _year_of(found).book
        if not self._exact() or len(found.axes) > 1 or any(map(has_yearly_terms, book.values())):
            return None
        margin, lines = (
            self.draws.law.margins[found.axes[0]],
            [x for own in book.values() for x in before_reinsurance(own)],
        )
        if not (margin.is_continuous or isinstance(margin, Spliced)) or not all(
            isinstance(x, Monotone) for x in lines
        ):
            return None
        law = Compound(self.draws, found.axes[0], book, found.heaviest(), self.measures, spread)
        smallest = self.draws.margin_at(found.axes[0], slice(None)).quantile_at_logit(np.array([-36.0]))
        lowest = book.position_losses(found.valuation.factors, np.array([[smallest.min(), 1e100]]))
        return law if (lowest >= 0).all() else None

    def _laws(self, found: Tails, spread: Spread) -> tuple[Array, LossLaw, str]:
        if (compound := self._compound(found, spread)) is not None:
            return compound.by_draw(), compound, "Fourier transform"
        return *self.simulation(found).run(self.paths, spread), "simulation"

    def exceedance(self, book: Portfolio, losses: Array) -> Array:
        return self.simulation(self.probe(book)).exceedance(losses, Spread(self.workers))

    def simulation(self, found: Tails) -> Simulation:
        growth = found.heaviest()[~found.infinite()]
        pool = Design.pushing(
            self.draws.at(0), found.axes, np.tile([0.05, 1.0], (len(found.axes), 1)), growth.max(initial=0.0)
        )
        typical = float(np.median(growth)) if growth.size else 0.0
        years = Years(
            **vars(pool), book=_year_of(found), factors=tuple(found.valuation.factors), growth=typical
        )
        return Simulation(self.draws, self.weights, found, years, self.measures, self.seed)


def _year_of(found: Tails) -> YearBook:
    return found.valuation.year  # type: ignore[attr-defined]


def ceded_of(book: Portfolio) -> Portfolio:
    return book.with_positions({name: Ceded(position) for name, position in book.items()})
