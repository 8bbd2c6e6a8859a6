"""The risk of a portfolio under a set of draws."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescop.positions.portfolio import Portfolio
from bayescop.risk import doubts
from bayescop.risk.check import Check
from bayescop.risk.engine import Engine
from bayescop.risk.figures import Figures
from bayescop.risk.measures import Measure
from bayescop.risk.portfolio_risk import PortfolioRisk
from bayescop.risk.record import Evidence, Record
from bayescop.runtime.errors import warn

_CANCELLING = (
    "Some positions cancel far out in a tail, where each one's own loss has no useful mean. Read their "
    "contributions to ES only as a sum."
)


class BookRisk(PortfolioRisk):
    """The risk of a portfolio, as `Fit.risk` and `Model.risk` return it."""

    def __init__(
        self,
        engine: Engine,
        book: Portfolio,
        problems: Sequence[str],
        evidence: Evidence,
        notes: Sequence[str] = (),
    ) -> None:
        # What is computed later is computed here, since the cluster may have gone by then.
        self.engine, self.book = engine.running_on(cluster=None), engine.held(book)
        self.factor_names = engine.draws.factors
        found, measures, check = engine.probe(self.book), engine.measures, None
        figures, of_run = engine.run(self.book, found)
        notes = [*notes, *doubts.about_question(engine, found), *of_run]
        notes += doubts.about_prior(figures, measures, evidence.log_prior)
        if evidence.rows is not None:
            instead = self.engine.of_one_row(self.book)
            record = (
                Record(*instead, evidence.rows, False)
                if instead
                else Record.of(self.engine, found, evidence.rows)
            )
            check = Check.of([record], np.ones(1), figures.law)
        parts = pd.Index(book, name="position")
        super().__init__(figures, measures, parts, engine.draws.chains, notes, problems, check)
        if found.valuation.cancelling.any() and len(book) > 1 and any(m.kind == "ES" for m in measures):
            self.notes_on_parts = [_CANCELLING]
        for note in self.notes:
            warn(note)

    @property
    def engines(self) -> list[Engine]:
        return [self.engine]

    def _mixed(self, each: Sequence[Figures], measures: list[Measure]) -> Figures:
        return each[0]
