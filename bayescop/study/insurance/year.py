"""A study of a year's claims, and its report."""

import dataclasses
import functools

from bayescop.comparison.mixed_risk import averaged_over
from bayescop.core.scheduling import quietly
from bayescop.counts import CountFit, Poisson
from bayescop.positions.insurance import gross_of
from bayescop.positions.yearly import without_yearly_terms
from bayescop.report import plots, sections
from bayescop.report.content import (
    RISK_COLUMNS,
    Block,
    Plot,
    Report,
    Section,
    Sheet,
    figure_in_words,
    number,
    with_cautions,
)
from bayescop.report.holdings import holdings
from bayescop.risk.outcome import EXPECTED_LOSS
from bayescop.risk.year.result import OfAYear
from bayescop.runtime.errors import announce
from bayescop.study.context import Context
from bayescop.study.insurance import events as counting
from bayescop.study.insurance.sections import of_one_row
from bayescop.study.portfolio import run as analysis
from bayescop.study.portfolio import sections as portfolio
from bayescop.study.portfolio.findings import Findings
from bayescop.study.portfolio.keys import PortfolioStudy
from bayescop.study.schema import Node

#: Paths a draw for the claims, which serve only to check and compare the fits, and for the years.
_FOR_A_CLAIM, _FOR_A_YEAR = 512, 4096
#: The models share these draws by their weights.
_DRAWS, _FEWEST_DRAWS = 1500, 200
_COLUMNS = RISK_COLUMNS | {"mc_error": "numerical error"}


def _year_of(study: PortfolioStudy, found: Findings, events: Poisson | CountFit, context: Context) -> OfAYear:
    """Under the models that give the answer."""
    average = found.averaged if found.averaged_answer else None
    options = {
        "paths": _FOR_A_YEAR,
        **study.risk.options,
        "seed": study.sampler["seed"],
        "workers": context.workers,
        "events": events,
    }
    weights = average.weights[list(average.risks)] if average else {found.chosen: 1.0}
    with quietly():
        risks = {
            name: found.fits[name].risk(
                study.book,
                study.risk.var,
                study.risk.es,
                most_draws=max(_FEWEST_DRAWS, int(_DRAWS * weight)),
                **options,
            )
            for name, weight in weights.items()
        }
    return averaged_over(risks, average.weights) if average and len(risks) > 1 else next(iter(risks.values()))  # type: ignore[return-value]


def _without_notes(sheet: Sheet, told: tuple[str, ...]) -> Sheet:
    sheet.table.attrs["notes"] = [note for note in sheet.table.attrs["notes"] if note not in told]
    return sheet


def _year(year: OfAYear, band: float) -> Section:
    labels = sections.main_labels(year)
    blocks: list[Block] = [
        sections.about_figures(band),
        Sheet("capital", year.capital(band), "", _COLUMNS, in_terminal=True),
        *(
            Plot(functools.partial(plots.posterior, year, x, band=band), f"The year's {x}.", 2.6)
            for x in labels
        ),
    ]
    if gross_of(year.book) is not None:
        caption = "Before and after reinsurance. Each is a figure of its own loss, so only the expected losses add up."
        blocks.append(Sheet("reinsurance", year.reinsurance(band), caption, RISK_COLUMNS, in_terminal=True))
    if len(year.book) > 1:
        blocks.append(
            Sheet("contributions", year.contributions(band), "Each line's part; they add up.", RISK_COLUMNS)
        )
    variance, caption = (
        year.variance(),
        "Where the variance comes from, as shares: of the year's loss, and of each figure.",
    )
    blocks.append(Sheet("variance", variance, caption, decimals=dict.fromkeys(variance.columns[:3], 2)))
    return Section("The year", [_without_notes(x, year.notes) if isinstance(x, Sheet) else x for x in blocks])


def _counts(events: Poisson | CountFit, band: float) -> Section:
    if not isinstance(events, CountFit):
        return Section("Claims a year", [f"The study gives their law as {events!r}."])
    columns = {"count": "claims", "observed": "share of the year", "lower": "predicted from", "upper": "to"}
    decimals = {"lower": 0, "upper": 0, "observed": 2}
    summary = events.summary(band).rename_axis("parameter")
    return Section(
        "Claims a year",
        [
            Sheet(
                "counts",
                events.check(band),
                "Each year's count, beside what the fit predicts.",
                columns,
                40,
                False,
                decimals,
            ),
            Sheet(
                "count_parameters",
                summary,
                "The mean is next year's.",
                {"mean": "estimate", "lower": "band from", "upper": "band to"},
            ),
        ],
    )


def run(study: PortfolioStudy, node: Node, context: Context) -> Report:
    own, band = node.table("events").only(counting.KEYS), study.risk.band
    for key in ("stress", "scenarios", "trades", "formula"):
        if key in node:
            raise node.error("This is for the risk of one row, so it cannot go with [events].", key)
    if "horizon" in study.risk.options:
        raise node.table("risk").error("With [events] the horizon is a year: remove this.", "horizon")
    claims = counting.in_todays_money(own, study.data, study.floor)
    events = counting.events_of(own, node, claims, study.sampler["seed"])
    if isinstance(events, CountFit):
        events.save(context.out / "fits" / "counts-of-events.nc")
    few_paths = dataclasses.replace(study.risk, options={"paths": _FOR_A_CLAIM})
    of_a_claim = dataclasses.replace(
        study, data=claims, book=without_yearly_terms(study.book), risk=few_paths
    )
    found, whole = analysis.findings(of_a_claim, context)
    announce("adding up the years")
    year, fit = _year_of(study, found, events, context), found.fits[found.chosen]
    with quietly():
        of_claims = [portfolio.comparison_section(found), portfolio.checks_section(found)]
        parts = [
            _year(year, band),
            Section("The book", [holdings(study.book)]),
            _counts(events, band),
            *of_one_row(of_claims),
        ]
        summary, capital = year.unmarked_summary(band), year.capital(band)
    parts[4:4] = [sections.margin_choice(found.margin_choice)]
    parts += [sections.diagnostics(found.fits), sections.parameters(found.chosen, fit, band)]
    label, basis = year.measure_labels[0], ", net of reinsurance" * (gross_of(year.book) is not None)
    expected, less = (
        capital["predictive"][row] for row in ((EXPECTED_LOSS, ""), (label, "less the expected loss"))
    )
    sentence = (
        f"For the total of a year's claims{basis}, {figure_in_words(label, summary.loc[label], band, study.unit)}. "
        f"Less the expected loss of {number(expected)}, that is {number(less)}. This is under {found.model}, "
        f"fitted to {len(claims.index):,} claims."
    )
    headline = {
        "per": "year",
        "band": band,
        "risk": summary.to_dict("index"),
        "expected_loss": float(expected),
    }
    converged = whole and year.converged and all(each.converged for each in found.fits.values())
    answer = with_cautions(sentence, year.converged, year.refuted)
    caveat = (
        "Only single claims and yearly counts can be checked, and no band covers a wrong choice of margins."
    )
    brief = found.brief(year, "The total of one year's claims", "claim", caveat)
    return Report(study.title, answer, brief, parts, headline, converged, year.notes, year.refuted)
