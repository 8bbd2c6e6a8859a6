"""The report on an extreme value fit."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import NamedTuple

import pandas as pd

from bayescop.comparison import dependence
from bayescop.copulas import name_of
from bayescop.copulas.extreme import Pickands
from bayescop.data.observations import Observations
from bayescop.extremes import PeaksFit
from bayescop.extremes.base import TailFit
from bayescop.report import briefs, plots, sections
from bayescop.report.content import (
    RISK_COLUMNS,
    Block,
    Brief,
    Plot,
    Report,
    Section,
    Sheet,
    figure_in_words,
    with_cautions,
)
from bayescop.report.holdings import holdings
from bayescop.report.sections import stacked
from bayescop.report.words import margins_in_words, model_words
from bayescop.risk.book_risk import BookRisk

_MOST_PLOTS = 4


class Thresholds(NamedTuple):
    mean_excess: pd.DataFrame | None
    stability: pd.DataFrame


@dataclasses.dataclass(frozen=True)
class Findings:
    """`risks` are for one row or block, and `yearly` for a year's largest value; each gross, and perhaps net."""

    fit: TailFit
    levels: pd.DataFrame
    risks: Mapping[str, BookRisk]
    yearly: Mapping[str, BookRisk]
    thresholds: Thresholds | None
    band: float
    unit: str
    #: The rows from which the peaks or the maxima were taken.
    rows: Observations

    @property
    def refuted(self) -> bool | None:
        """The return levels come from the same tail as the gross figures, and fall with them."""
        return max((x.refuted for x in self.risks.values() if x.refuted is not None), default=None)


def _levels(found: Findings) -> Section:
    fit, band = found.fit, found.band
    meaning = (
        "once in that time, on average" if isinstance(fit, PeaksFit) else "with a chance of one in that many"
    )
    blocks: list[Block] = [
        f"The level for a number of {fit.period_unit} is exceeded {meaning}. The predictive level allows for not "
        f"knowing the parameters. The band says where the level would lie, with probability {band:.0%}, if they "
        "were known.",
        Sheet("return_levels", found.levels, "", RISK_COLUMNS, in_terminal=True, title="Return levels"),
    ]
    for name in fit.factors[:_MOST_PLOTS]:
        blocks.append(
            Plot(functools.partial(plots.return_levels, fit, name, band=band), f"Return levels of {name}.")
        )
    return Section("Return levels", blocks)


def _risk(found: Findings) -> Section:
    fit, band = found.fit, found.band
    of_rows = "one row of the data" if isinstance(fit, PeaksFit) else "one block's maximum"
    if len(fit.factors) > 1:
        of_rows = "the total loss on one block's maxima, which may come from different rows"
    blocks: list[Block] = [fit.about_es()]
    cases = {"risk": (found.risks, of_rows), "yearly_risk": (found.yearly, "the largest loss of a year")}
    drawn: list[Block] = []
    for name, (risks, what) in cases.items():
        if risks:
            gross = risks["gross"]
            table = (
                stacked(risks, "basis", band)
                if len(risks) > 1
                else gross.summary(band).rename_axis("measure")
            )
            table.attrs["notes"] = []  # the paragraph above says why an ES is infinite
            blocks.append(
                Sheet(name, table, f"For {what}.", RISK_COLUMNS, in_terminal=True, title=f"For {what}")
            )
            caption = f"The posterior of {gross.measure_labels[0]}{', gross,' * (len(risks) > 1)} for {what}."
            drawn.append(Plot(functools.partial(plots.posterior, gross, band=band), caption, 2.6))
    return Section("VaR and ES", blocks + drawn)


def _threshold(found: Findings) -> Section:
    if found.thresholds is None or not isinstance(found.fit, PeaksFit):
        return Section("The threshold", [])
    (excess, steady), chosen = found.thresholds, found.fit.threshold
    blocks: list[Block] = [
        "Above a threshold where the GPD holds, the mean excess is a straight line, and both parameters are level "
        "within their bands. The lowest such threshold gives the narrowest bands. No band in this report allows "
        "for a wrong choice."
    ]
    if excess is not None:
        blocks.append(Plot(functools.partial(plots.mean_excess, excess, chosen), "The mean excess."))
    for name, caption in (("xi", "The shape."), ("scale", "The scale, less its growth with the threshold.")):
        blocks.append(Plot(functools.partial(plots.stability, steady, chosen, parameter=name), caption))
    blocks += [Sheet("mean_excess", excess, most=0)] if excess is not None else []
    return Section("The threshold", [*blocks, Sheet("stability", steady, most=0)])


def _dependence(fit: TailFit, band: float) -> Section:
    if len(fit.factors) == 1:
        return Section("Dependence", [])
    pair, copula = (fit.factors[0], fit.factors[1]), fit.draws.law.copula
    blocks: list[Block] = []
    if isinstance(copula, Pickands):
        caption = "The Pickands function: 1 is independence, and the V perfect dependence."
        blocks.append(Plot(functools.partial(plots.pickands, fit, band=band), caption, 3.6))
    columns = {"value": "mean", "lower": "band from", "upper": "band to"}
    blocks += [
        Plot(functools.partial(plots.contours, fit), "The contours hold 50%, 90% and 99% of the fit.", 3.6),
        Sheet(
            "dependence",
            dependence.summary(fit, pairs=None if len(fit.factors) <= 3 else [pair], band=band),
            f"Rank correlations, and the limit of λ(t) in each corner, under {model_words(name_of(copula))}.",
            columns,
            decimals=dict.fromkeys(columns, 3),
        ),
    ]
    return Section("Dependence", blocks)


def _answer(found: Findings) -> str:
    fit, levels = found.fit, found.levels
    period, figures = levels.index.get_level_values(-1).max(), []
    for name in fit.factors[:_MOST_PLOTS]:
        row = levels.loc[(name, period) if len(fit.factors) > 1 else period]
        label = f"the {period:,g}-{fit.period_unit[:-1]} level of {name}"
        figures.append(figure_in_words(label, row, found.band, found.unit))
    source = f"excesses over {fit.threshold:,g}" if isinstance(fit, PeaksFit) else "maxima"
    sentence = f"From {len(fit.data):,} {source}, {' and '.join(figures)}."
    if fit.p_infinite_es > 0:
        sentence += (
            f" With probability {100 * fit.p_infinite_es:.3g}%, the tail is so heavy that ES does not exist."
        )
    return with_cautions(sentence, fit.converged, found.refuted)


def _brief(found: Findings) -> Brief:
    fit, law, book = found.fit, found.fit.draws.law, list(found.risks.values())[-1].book
    picked = f"excesses over {fit.threshold:,g}" if isinstance(fit, PeaksFit) else "maxima"
    joined = f". Together: the {model_words(name_of(law.copula))} copula" * (len(fit.factors) > 1)
    return Brief(
        briefs.book(book),
        briefs.last_date(found.rows),
        f"Return periods are in {fit.period_unit}; each table of VaR and ES says its own",
        briefs.data(found.rows),
        f"The {picked}: {margins_in_words(fit.factors, law)}{joined}",
        briefs.trust(
            fit.converged, found.refuted, "Levels beyond the span of the data rest on the model alone."
        ),
    )


def report(title: str, found: Findings) -> Report:
    fit, band = found.fit, found.band
    name = "peaks" if isinstance(fit, PeaksFit) else "maxima"
    checks = sections.check_of("risk_check", found.risks["gross"])
    checks.append(
        f"The checks below are of the {'excesses over the threshold' if name == 'peaks' else name}."
    )
    parts = [_levels(found), _risk(found), _threshold(found), _dependence(fit, band)]
    parts += [
        Section("The book", [holdings(list(found.risks.values())[-1].book)]),
        Section("Checks", [*checks, *sections.margin_checks(fit, band)]),
        sections.diagnostics({name: fit}),
    ]
    parts.append(sections.parameters(f"the {name}", fit, band))
    headline = {
        "model": name,
        "band": band,
        "p_infinite_es": fit.p_infinite_es,
        "risk": list(found.risks.values())[-1].unmarked_summary(band).to_dict("index"),
    }
    doubts = [f"The fit did not converge. {' '.join(fit.problems)}"] * (not fit.converged)
    return Report(
        title,
        _answer(found),
        _brief(found),
        parts,
        headline,
        fit.converged,
        [*doubts, *fit.notes],
        found.refuted,
    )
