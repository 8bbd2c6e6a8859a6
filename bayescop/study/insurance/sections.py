"""The report on lines of business: that on any book, with reinsurance and the correlation formula."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescop.capital.matrices import joined
from bayescop.copulas.extreme import Pickands
from bayescop.core.display import REFUTED
from bayescop.core.summary import describe, marked
from bayescop.data.observations import Observations
from bayescop.data.wording import count
from bayescop.report import plots
from bayescop.report.content import RISK_COLUMNS, Block, Plot, Report, Section, Sheet, figure_in_words, number
from bayescop.report.plots.capital import bands
from bayescop.report.sections import check_of, rows_height
from bayescop.risk.book_risk import BookRisk
from bayescop.runtime.types import Array
from bayescop.study.portfolio import sections as portfolio
from bayescop.study.portfolio.findings import Findings

_OF_A_ROW = "These figures are of one row of the data: of one claim, if a row is a claim."
_GIVEN, _OBSERVED = "formula, given correlation", "formula, data's correlation"


def _observed_correlation(risk: BookRisk, data: Observations) -> Array:
    losses = risk.book.position_losses(data.factors, data.x)
    matrix, moving = np.eye(len(losses)), np.ptp(losses, axis=1) > 0
    if moving.sum() > 1:
        matrix[np.ix_(moving, moving)] = np.corrcoef(losses[moving])
    return matrix


def _methods(risk: BookRisk, data: Observations, matrix: Array | None, band: float) -> pd.DataFrame:
    """By measure and method. The formula is applied to each draw's stand-alone figures, and to the predictive ones."""
    alone = np.concatenate([risk.standalone_figures.draws, risk.standalone_figures.predictive[None]])[
        ..., :-1
    ]
    copula = np.concatenate([risk.figures.draws, risk.figures.predictive[None]])[..., 0]
    matrices = ({} if matrix is None else {_GIVEN: matrix}) | {_OBSERVED: _observed_correlation(risk, data)}
    found = {
        "copula": copula,
        **{k: joined(alone, x) for k, x in matrices.items()},
        "simple sum": alone.sum(axis=2),
    }
    values = np.stack(list(found.values()), axis=-1)
    index = pd.MultiIndex.from_product([risk.measure_labels, list(found)], names=["measure", "method"])
    table = describe(values[:-1].reshape(len(values) - 1, -1), index, band).assign(
        predictive=values[-1].ravel()
    )
    with np.errstate(all="ignore"):
        return table.assign(ratio=(values[-1] / copula[-1, :, None]).ravel())


def _formula(
    found: Findings, risks: Mapping[str, BookRisk], matrices: Mapping[str, Array]
) -> tuple[Section, pd.DataFrame]:
    fit, band = found.fits[found.chosen], found.band
    parts = {name: _methods(risk, fit.observations, matrices.get(name), band) for name, risk in risks.items()}
    table = marked(pd.concat(parts, names=["basis"]), fit.problems)
    text = (
        "The formula joins the positions' stand-alone figures c as √(cᵀRc). That is exact for elliptical losses "
        "with a mean of 0, and can err either way for skewed ones. The figures include the expected loss."
    )
    if len(risks["gross"].book) == 2:
        between = _observed_correlation(risks["gross"], fit.observations)[0, 1]
        text += f" The recorded gross losses have a linear correlation of {between:.2f}."
    columns = RISK_COLUMNS | {"ratio": "times the copula's"}
    caption = f"The capital under {found.leader}, beside the formula's."
    blocks: list[Block] = [
        text,
        Sheet("formula", table, caption, columns, in_terminal=True, decimals={"ratio": 2}),
    ]
    label = risks["gross"].measure_labels[0]
    for name, part in parts.items():
        draw = functools.partial(bands, part.loc[label], label, band, fit.problems)
        blocks.append(Plot(draw, f"{label}, {name}.", rows_height(len(part.loc[label]))))
    return Section("Beside the correlation formula", blocks), table


def _pickands(found: Findings) -> list[Block]:
    """For the best fit that has a Pickands function."""
    for name in found.comparison.index:
        fit = found.fits[name]
        if len(fit.factors) > 1 and isinstance(fit.draws.law.copula, Pickands):
            caption = f"The Pickands function of {name}: 1 is independence, and the V perfect dependence."
            return [Plot(functools.partial(plots.pickands, fit, band=found.band), caption)]
    return []


def _captioned(block: Block) -> Block:
    if isinstance(block, Plot) and block.caption.startswith(("VaR", "ES")):
        return dataclasses.replace(
            block, caption=f"For one row of the data, such as a claim: {block.caption}"
        )
    return block


def of_one_row(parts: Sequence[Section]) -> list[Section]:
    """With every table and plot of losses saying that it is not of a year."""
    for sheet in (block for part in parts for block in part.blocks if isinstance(block, Sheet)):
        if {"predictive", "forecast", "sensitive"} & set(sheet.table.columns) or sheet.name in (
            "conventional",
            "bounds",
        ):
            notes = [_OF_A_ROW, *sheet.table.attrs.get("notes", ())]
            sheet.table.attrs |= {"per": "row", "notes": notes}
    return [Section(part.title, list(map(_captioned, part.blocks))) for part in parts]


def report(title: str, found: Findings, gross: Findings | None, matrices: Mapping[str, Array]) -> Report:
    """`found` is about the book as held, and `gross` about it without its treaties, if it has any."""
    base, band = portfolio.report(title, found), found.band
    bases = {"gross": found} if gross is None else {"gross": gross, "net": found}
    risks = {name: each.risks[found.chosen] for name, each in bases.items()}
    label, answer, headline, added = found.answer.measure_labels[0], base.answer, dict(base.headline), []
    if gross is not None:
        table = portfolio.stacked({name: each.answer for name, each in bases.items()}, "basis", band)
        caption = (
            f"Before and after reinsurance, under {found.model}. The other sections are net unless they say."
        )
        sheet, before = Sheet("reinsurance", table, caption, RISK_COLUMNS, in_terminal=True), gross.answer
        added.append(Section("Gross and net", [sheet, *check_of("gross_check", before, "The gross figures")]))
        words = figure_in_words(label, before.unmarked_summary(band).loc[label], band, found.unit)
        answer += f" That is net of reinsurance; gross, {words}{f', {REFUTED}' * bool(before.refuted)}."
        headline |= {"gross": before.unmarked_summary(band).to_dict("index"), "gross_refuted": before.refuted}
    if several := {name: risk for name, risk in risks.items() if len(risk.book) > 1}:
        section, table = _formula(found, several, matrices)
        added.append(section)
        amounts = [
            f"{number(table.loc[(name, label, _GIVEN if name in matrices else _OBSERVED), 'predictive'])} {name}"
            for name in reversed(several)
        ]
        answer += f" The correlation formula gives a {label} of {' and '.join(amounts)}."
    parts = [
        Section(x.title, [*x.blocks, *_pickands(found)]) if x.title == "Checks" else x for x in base.sections
    ]
    doubts = [
        *base.warnings,
        *(f"Gross: {note}" for note in (gross or found).answer.notes if note not in base.warnings),
    ]
    parts[1:1] = added
    rows = found.risks[found.chosen].engine.horizon
    period = f"{count(rows, 'row')} of the data. If a row is a claim, these are not a year's figures"
    return dataclasses.replace(
        base,
        brief=dataclasses.replace(base.brief, period=period),
        answer=answer,
        headline=headline,
        sections=of_one_row(parts),
        warnings=doubts,
    )
