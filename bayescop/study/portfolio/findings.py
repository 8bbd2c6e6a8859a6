"""What a study of a book found, and which of it is the answer."""

import dataclasses
import datetime
from collections.abc import Mapping

import pandas as pd

from bayescop.comparison.mixed_risk import AveragedRisk
from bayescop.comparison.table import tied_with_best
from bayescop.margins import name_of
from bayescop.model.fit import Fit
from bayescop.positions.portfolio import Portfolio
from bayescop.report import briefs
from bayescop.report.content import (
    Brief,
)
from bayescop.report.words import copula_words, margins_in_words, model_words
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.portfolio_risk import PortfolioRisk
from bayescop.risk.result import Risk


@dataclasses.dataclass(frozen=True)
class Findings:
    """`chosen` names the fit that the details are about. If `averaged_answer`, the answer is `averaged` instead."""

    fits: Mapping[str, Fit]
    risks: Mapping[str, BookRisk]
    comparison: pd.DataFrame
    chosen: str
    averaged: AveragedRisk | None
    averaged_answer: bool
    stresses: Mapping[str, BookRisk]
    splits: Mapping[str, pd.DataFrame]
    scenarios: Mapping[str, BookRisk]
    stress_fits: Mapping[str, Fit]
    band: float
    unit: str
    margin_choice: pd.DataFrame | None = None
    truth: BookRisk | None = None
    #: Whether the fits are an ensemble's members, and `averaged` has its weights.
    ensemble: bool = False
    #: The table of each scenario and replay.
    outcomes: Mapping[str, pd.DataFrame] = dataclasses.field(default_factory=dict)
    trades: Mapping[str, Portfolio] = dataclasses.field(default_factory=dict)
    #: What each stress changes, in words.
    definitions: Mapping[str, str] = dataclasses.field(default_factory=dict)
    #: The day that the study states, if it does; and the book's value, if it has one.
    as_of: datetime.date | None = None
    value: float | None = None

    @property
    def leader(self) -> str:
        """The `chosen` fit in plain words."""
        margins = self.fits[self.chosen].draws.law.margins
        if self.ensemble:
            return f"the member “{model_words(self.chosen)}”"
        if len(margins) == 1:
            return f"the margin “{model_words(name_of(margins[0]))}”"
        return copula_words(self.chosen)

    @property
    def answer(self) -> PortfolioRisk:
        return (
            self.averaged if self.averaged is not None and self.averaged_answer else self.risks[self.chosen]
        )

    @property
    def model(self) -> str:
        """What the answer comes from, in words."""
        if self.answer is not self.averaged:
            return self.leader
        members = " and ".join(map(model_words, self.fits))
        return f"the ensemble of {members}" if self.ensemble else "the average of the fitted copulas"

    @property
    def date_doubt(self) -> str:
        used = self.fits.values() if self.answer is self.averaged else [self.fits[self.chosen]]
        follows_past = any(fit.draws.law.conditional() for fit in used)
        return briefs.date_doubt(self.as_of, self.fits[self.chosen].observations, follows_past)

    def brief(self, answer: Risk, period: str, noun: str = "row", caveat: str = "") -> Brief:
        fit, table = self.fits[self.chosen], self.comparison
        tied = [name for name in (table.index[0], *tied_with_best(table)) if self.fits[name].converged]
        spread = briefs.spread_among(
            {name: self.risks[name] for name in tied}, "models that fit about as well"
        )
        model = f"Each factor: {margins_in_words(fit.factors, fit.draws.law)}"
        if self.ensemble:
            model = f"{self.model[0].upper()}{self.model[1:]}"
        elif len(fit.factors) > 1:
            among = f", of {len(self.fits)} that were tried" * (
                len(self.fits) > 1 and self.answer is not self.averaged
            )
            model += f". Together: {self.model}{among}"
        return Brief(
            briefs.book(answer.book or self.answer.book, self.value, self.unit),
            briefs.as_of(self.as_of, fit.observations),
            period,
            briefs.data(fit.observations, noun),
            model,
            briefs.trust(answer.converged, answer.refuted, self.date_doubt, caveat or spread),
        )
