"""The report on a book of loans."""

import dataclasses
import functools
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescop.comparison.table import tied_with_best
from bayescop.credit import DefaultFit, LoanBook, LoanRisk
from bayescop.data.wording import count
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
    number,
    with_cautions,
)
from bayescop.report.holdings import with_percentages
from bayescop.report.plots import loans as loan_plots
from bayescop.report.plots.risks import exceedances
from bayescop.report.sections import forests, main_labels, stacked
from bayescop.report.words import copula_words, model_words


@dataclasses.dataclass(frozen=True)
class Findings:
    """`chosen` names the copula that the details are about. Given parameters have no `fits` or `comparison`."""

    book: LoanBook
    risks: Mapping[str, LoanRisk]
    chosen: str
    fits: Mapping[str, DefaultFit]
    comparison: pd.DataFrame | None
    tranches: list[float] | None
    band: float
    unit: str

    @property
    def value(self) -> float:
        return float(self.book.exposure.sum())

    @property
    def columns(self) -> dict[str, str]:
        return RISK_COLUMNS if self.fits else {"predictive": "value"}


def _capital(found: Findings) -> Section:
    risk, band, columns = found.risks[found.chosen], found.band, found.columns
    labels, blocks = main_labels(risk), list[Block]()
    unknown = "the default probabilities and the dependence"
    blocks.append(sections.about_figures(band, unknown) if found.fits else sections.MEANINGS)
    table = pd.concat([risk.summary(band), risk.expected_loss(band)]).rename_axis("measure")
    table.attrs["converged"] = risk.converged
    caption = f"Under {copula_words(found.chosen)}. VaR and ES include the expected loss."
    sheet = Sheet("capital", table, caption, columns | {"mc_error": "numerical error"})
    blocks.append(with_percentages(sheet, found.value))
    for label in labels if found.fits else ():
        draw = functools.partial(plots.posterior, risk, label, band=band)
        blocks.append(Plot(draw, f"Where {label} may lie, given the data.", 2.6))
    blocks.append(
        Plot(
            lambda ax: plots.exceedance(risk, band=band, ax=ax),
            f"Large losses under {copula_words(found.chosen)}.",
        )
    )
    if (groups := len(risk.parts)) > 1:
        caption = "Each group's Euler contribution; they add up to the total."
        height = max(3.2, sections.rows_height(min(groups, 12)))
        blocks += [
            Plot(lambda ax: plots.contributions(risk, labels[-1], band=band, ax=ax), caption, height),
            Sheet("contributions", risk.contributions(band), caption, columns, 24 * (groups <= 12)),
        ]
    if found.tranches:
        caption = "Tranches of the total exposure. The expected loss is a share of the tranche."
        blocks.append(Sheet("tranches", risk.tranches(found.tranches, band), caption, columns))
    return Section("Capital", blocks)


def _comparison(found: Findings) -> Section:
    blocks: list[Block] = []
    if found.comparison is not None:
        blocks += sections.comparison(found.comparison, "years").blocks
    if len(found.risks) > 1:
        caption = "Large losses under each copula."
        blocks += [Plot(lambda ax: exceedances(sections.in_words(found.risks), ax=ax), caption)]
        blocks += forests(found.risks, found.band, "under each copula")
    table = stacked(found.risks, "model", found.band)
    sheet = Sheet("risk", table, "The risk under each copula.", found.columns, in_terminal=True)
    return Section("Comparison", [*blocks, with_percentages(sheet, found.value)])


def _checks(found: Findings) -> Section:
    fit, band = found.fits[found.chosen], found.band
    columns = {"observed": "observed", "lower": "predicted from", "upper": "to", "p_value": "p"}
    caption = (
        f"Each rating's default rates beside those of histories simulated from {model_words(found.chosen)}. A p near 0 "
        "counts against the model."
    )
    return Section(
        "Checks",
        [
            Plot(
                lambda ax: loan_plots.default_rates(fit, band=band, ax=ax), "All ratings together, by year."
            ),
            Sheet("default_checks", fit.checks(band), caption, columns, decimals={"p_value": 2}),
        ],
    )


def _book(found: Findings) -> Section:
    book = found.book
    loans = pd.DataFrame({"loans": 1, "exposure": book.exposure, "loss": book.exposure * book.lgd})
    groups = loans.groupby(np.full(len(book), "all") if book.group is None else book.group, sort=False)
    table = groups.sum().assign(largest=groups["loss"].max()).rename_axis("group")
    columns = {"loans": "loans", "exposure": "exposure", "loss": "loss if all default"}
    return Section("The book", [Sheet("book", table, "", columns | {"largest": "largest single loss"}, 20)])


def _answer(found: Findings) -> str:
    risk = found.risks[found.chosen]
    labels, summary = main_labels(risk), risk.unmarked_summary(found.band)
    figures = " and ".join(
        figure_in_words(label, summary.loc[label], found.band, found.unit, found.value) for label in labels
    )
    text, rivals, which = (
        f"{figures}, under {copula_words(found.chosen)}",
        list(found.risks),
        "of this study",
    )
    if found.comparison is not None:
        text += f", fitted to {len(found.fits[found.chosen].default_model.history.years)} years of defaults"
        table, which = found.comparison, "that the data do not rule out"
        tied = table.index.isin([table.index[0], *tied_with_best(table)])
        rivals = list(table.index[(tied | (table["probability"] > 0.01)) & table["converged"]])
    spread = briefs.spread_among({name: found.risks[name] for name in rivals}, f"copulas {which}")
    return with_cautions(f"{text}. {spread}".strip(), risk.converged)


def _brief(found: Findings) -> Brief:
    book, converged = found.book, found.risks[found.chosen].converged
    as_of, data = "Not stated", "None: the chances of default and the dependence are as given"
    if found.fits:
        years = found.fits[found.chosen].default_model.history.years
        as_of, data = (
            f"The defaults end in {years[-1]}",
            f"Counts of defaults in {len(years)} years, from {years[0]} to {years[-1]}",
        )
    return Brief(
        f"{count(len(book), 'loan')}, with an exposure of {number(found.value)} {found.unit}".strip(),
        as_of,
        "1 year" if found.fits else "That of the given chances of default, usually 1 year",
        data,
        f"Defaults come together as under {copula_words(found.chosen)}",
        briefs.trust(
            converged, None, "The choice of copula can matter more than the band.", fitted=bool(found.fits)
        ),
    )


def report(title: str, found: Findings) -> Report:
    risk, parts = found.risks[found.chosen], [_capital(found), _comparison(found), _book(found)]
    headline = {
        "model": found.chosen,
        "band": found.band,
        "risk": risk.unmarked_summary(found.band).to_dict("index"),
    }
    if found.comparison is not None:
        headline["verdict"] = found.comparison.attrs["verdict"]
        parts += [_checks(found), sections.diagnostics(found.fits)]
        parts.append(sections.parameters(found.chosen, found.fits[found.chosen], found.band))
    converged = all(each.converged for each in found.risks.values())
    return Report(title, _answer(found), _brief(found), parts, headline, converged, risk.notes)
