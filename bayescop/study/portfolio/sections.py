"""The report on a book's risk."""

import dataclasses
import functools
from typing import Any

import numpy as np
import pandas as pd

from bayescop.comparison import checks, dependence
from bayescop.comparison.bounds import by_factor
from bayescop.comparison.over_time import moving_part
from bayescop.comparison.practice import conventional_table
from bayescop.copulas import DCC, Switching, Vine
from bayescop.data.observations import FEWEST_ROWS
from bayescop.data.wording import count
from bayescop.margins import name_of
from bayescop.model.fit import Fit
from bayescop.report import briefs, plots, sections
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
from bayescop.report.holdings import with_percentages
from bayescop.report.plots.vines import tree_height
from bayescop.report.sections import forests, main_labels, stacked
from bayescop.report.words import model_words
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.result import Risk
from bayescop.study.context import file_name
from bayescop.study.portfolio import book_sections
from bayescop.study.portfolio.findings import Findings

_PATHS: dict[type, tuple[Any, Any, str]] = {
    DCC: (
        plots.correlation_path,
        dependence.correlation_path,
        "Each row's correlation, given the rows before",
    ),
    Switching: (
        plots.crisis_probability,
        dependence.crisis_probability,
        "The probability of a crisis on each row",
    ),
}


def _capital(found: Findings) -> Section:
    answer, risk, fit, band = found.answer, found.risks[found.chosen], found.fits[found.chosen], found.band
    labels, plain = main_labels(risk), risk.engine.horizon == 1
    conditional = fit.draws.law.conditional()
    data = fit.observations if plain and not conditional and fit.observations.seen is None else None
    blocks: list[Block] = [
        sections.about_figures(band),
        Sheet(
            "capital",
            answer.summary(band).rename_axis("measure"),
            "",
            RISK_COLUMNS | {"mc_error": "numerical error"},
        ),
        *(
            Plot(
                functools.partial(plots.posterior, answer, label, band=band),
                f"Where {label} may lie, given the data.",
                2.6,
            )
            for label in labels
        ),
        Plot(
            lambda ax: plots.exceedance(risk, data=data, band=band, ax=ax),
            f"Large losses under {found.leader}.",
        ),
    ]
    if len(risk.book) > 1:
        height = max(3.2, sections.rows_height(min(len(risk.book), 12)))
        caption = "Each position's share of the risk (its Euler contribution). They add up to the total."
        blocks += [
            Plot(lambda ax: plots.contributions(answer, labels[-1], band=band, ax=ax), caption, height),
            Sheet(
                "contributions",
                answer.contributions(band),
                caption,
                RISK_COLUMNS,
                24 * (len(risk.book) <= 12),
            ),
            Sheet("standalone", risk.standalone(band), most=0),
            Sheet(
                "diversification",
                risk.diversification(band),
                f"Diversification under {found.leader}.",
                RISK_COLUMNS,
            ),
        ]
    if not plain:
        caption = "The figure for the whole horizon, beside one row's figure times the root of the horizon."
        blocks.append(Sheet("horizon", risk.scaling(band), caption, RISK_COLUMNS, in_terminal=True))
    elif len(fit.observations.complete().index) >= FEWEST_ROWS:
        table = conventional_table(fit.observations, risk.book, risk.measures, risk)
        blocks.append(
            Sheet("conventional", table, f"Under {found.leader}, beside the methods in common use.")
        )
    return Section("Capital", [*blocks, *_bounds(found)])


def comparison_section(found: Findings) -> Section:
    risks: dict[str, Risk] = {name: found.risks[name] for name in found.comparison.index}
    extra: list[Block] = []
    kind = "model" if found.ensemble else "copula"
    if found.averaged is not None:
        risks["model average"] = found.averaged
        if found.ensemble:
            caption = "The ensemble's own weights, which the answer uses. They follow the members' recent forecasts."
            weights = found.averaged.weights.rename_axis("model").to_frame()
            extra.append(Sheet("ensemble_weights", weights, caption, decimals={"weight": 2}))
        shares = ["margins", "copula", "family"]
        caption = "Where the model average's uncertainty comes from, as shares of its variance."
        table = found.averaged.sources().rename_axis("measure")
        extra.append(Sheet("uncertainty", table, caption, decimals=dict.fromkeys(shares, 2)))
    table, columns = stacked(risks, "model", found.band), dict(RISK_COLUMNS)
    if found.truth is not None:
        table["true"] = found.truth.unmarked_summary(found.band)["predictive"][
            table.index.get_level_values(0)
        ].to_numpy()
        columns["true"] = "true"
    sheet = Sheet("risk", table, f"The risk under each {kind}.", columns, in_terminal=True)
    drawn = forests(risks, found.band, f"under each {kind}") if len(risks) > 1 else []
    extra = [
        *sections.checks_side_by_side({name: found.risks[name] for name in found.comparison.index}),
        *extra,
    ]
    tried = {name: found.fits[name].draws.law.copula for name in found.comparison.index}
    key = [sections.models(tried)] if len(found.fits[found.chosen].factors) > 1 else []
    return Section("Comparison", [*key, *sections.comparison(found.comparison).blocks, *drawn, sheet, *extra])


def _stress(found: Findings) -> Section:
    blocks: list[Block] = []
    if found.stresses:
        risks = {f"as fitted ({found.chosen})": found.risks[found.chosen], **found.stresses}
        table = stacked(risks, "stress", found.band)
        shares = {name: risk.diversification(found.band)["predictive"] for name, risk in risks.items()}
        table["diversification"] = [shares[name][label, "benefit share"] for label, name in table.index]
        caption = "Diversification is the share of the positions' stand-alone figures that holding them together saves."
        columns = RISK_COLUMNS | {"diversification": "diversification"}
        sheet = Sheet("stress", table, caption, columns, in_terminal=True, decimals={"diversification": 2})
        plain = {"as fitted": found.risks[found.chosen], **found.stresses}
        blocks += [
            f"Each stress changes one assumption of the fit under {found.leader}, and gives the figures again.",
            *(f"“{name}”: {definition}" for name, definition in found.definitions.items()),
            dataclasses.replace(sheet, row_words={next(iter(risks)): "as fitted"}),
            *forests(plain, found.band, "under each stress"),
        ]
    if found.splits:
        table = pd.concat(found.splits, names=["stress", "measure", "figure"])
        table.attrs["converged"] = all(split.attrs["converged"] for split in found.splits.values())
        blocks.append(
            Sheet("stress_split", table, "The change, split between copula and margins.", RISK_COLUMNS)
        )
    return Section("Stress", blocks)


def _loss_corner(fit: Fit, risk: BookRisk) -> tuple[tuple[str, str], str]:
    """The two factors whose 1-in-100 moves cost the book most, and the corner in which both do."""
    data = fit.observations
    moves, costs = np.nanquantile(data.x, [0.5, 0.01, 0.99], axis=1).T, []
    for j in range(len(moves)):
        x = np.repeat(moves[:, :1], 2, axis=1)
        x[j] = moves[j, 1:]
        costs.append(risk.book.position_losses(data.factors, x).sum(axis=0))
    i, j = sorted(np.argsort(-np.max(costs, axis=1), kind="stable")[:2])
    sides = (bool(costs[i][1] > costs[i][0]), bool(costs[j][1] > costs[j][0]))
    return (data.factors[i], data.factors[j]), next(
        name for name, at in dependence.CORNERS.items() if at == sides
    )


def _over_time(found: Findings) -> Section:
    fits = {**found.fits, **{f"the stress {name}": fit for name, fit in found.stress_fits.items()}}
    blocks, sheets = list[Block](), list[Block]()
    for name, fit in fits.items():
        if fit.reweighted_rows:
            blocks.append(
                f"{name} is an earlier run's fit, updated with the last {count(fit.reweighted_rows, 'row')} by "
                f"reweighting its draws (Pareto k {fit.pareto_k:.2f}). Delete the saved fits to sample afresh."
            )
    for name, fit in fits.items():
        if (moving := moving_part(fit)) is not None:
            plot, table, what = _PATHS[type(moving)]
            draw = functools.partial(plot, fit, band=found.band)
            blocks.append(Plot(draw, f"{what}, under {model_words(name)}.", 3.0))
            sheets.append(Sheet(f"{table.__name__}_{file_name(name)}", table(fit, band=found.band), most=0))
    return Section("Over time", [*blocks, *sheets])


def _vines(found: Findings) -> Section:
    blocks: list[Block] = []
    for name, fit in found.fits.items():
        if not isinstance(vine := fit.draws.law.copula, Vine):
            continue
        if vine.choice is not None:
            blocks.append(
                f"The data chose the {vine.choice[0]} of “{name}”. Its bands take that choice as given, so they are "
                "somewhat too narrow. Its leave-one-out score is corrected for it."
            )
        for tree in range(1, min(vine.tree_count, 2) + 1):
            nodes = "The factors" if tree == 1 else "The edges of the first tree"
            caption = f"{nodes}, as “{name}” joins them. On the right is the copula of each with its parent."
            height = tree_height(len(fit.factors) + 1 - tree)
            blocks.append(Plot(functools.partial(plots.vine, fit, tree), caption, height))
        blocks.append(Sheet(f"edges_{file_name(name)}", dependence.edges(fit, band=found.band), most=0))
    return Section("Vines", blocks)


def _bounds(found: Findings) -> list[Block]:
    fit, risk = found.fits[found.chosen], found.risks[found.chosen]
    levels, parts = [x.level for x in risk.measures if x.kind == "VaR"], by_factor(risk.book, fit.draws)
    if not levels or risk.engine.horizon > 1 or isinstance(parts, str) or len(parts) < 2:
        return []
    table = dependence.bounds(fit, risk.book, levels)
    table.insert(1, "fitted", risk.unmarked_summary(found.band)["predictive"])
    best, fitted, _, worst = table.iloc[-1]
    table.attrs["verdict"] = (
        f"With these margins, no dependence could take {table.index[-1]} below {number(best)} or above "
        f"{number(worst)}. Under {found.leader} it is {number(fitted)}"
        + (f", {np.clip((fitted - best) / (worst - best), 0, 1):.0%} of the way up." if worst > best else ".")
    )
    caption = "How bad could dependence be? Comonotone is the sum of each factor's own VaR."
    return [Sheet("bounds", table, caption, dict(zip(table, table, strict=True)))]


def checks_section(found: Findings) -> Section:
    fit, risk, band = found.fits[found.chosen], found.risks[found.chosen], found.band
    blocks = sections.check_of("risk_check", found.answer)
    blocks += [f"The checks below are of {found.leader}."] * (len(found.fits) > 1)
    blocks += sections.margin_checks(fit, band)
    pair, corner = _loss_corner(fit, risk) if len(fit.factors) > 1 else (None, "")
    if pair and len(fit.observations.columns(fit.draws.axes(pair)).complete().index) >= FEWEST_ROWS:
        pairs = None if len(fit.factors) <= 3 else [pair]
        columns = {"observed": "observed", "lower": "predicted from", "upper": "to", "p_value": "p"}
        caption = "The data beside what the fitted copula predicts. The corners count rows beyond the 95% quantiles."
        blocks += [
            Plot(
                lambda ax: plots.contours(fit, pair, ax=ax),
                "The contours hold 50%, 90% and 99% of the fit.",
                3.6,
            ),
            Plot(
                lambda ax: plots.tail_dependence(fit, pair, corner, band=band, ax=ax),
                "The chance that one factor is beyond its quantile when the other is, where both cost the book.",
                3.6,
            ),
            Sheet(
                "copula_checks",
                checks.copula(fit, pairs=pairs, band=band),
                caption,
                columns,
                decimals=dict.fromkeys(columns, 2),
            ),
            Sheet(
                "dependence",
                dependence.summary(fit, pairs=pairs, band=band),
                "Rank correlations, and the limit of λ(t) in each corner.",
                {"value": "mean", "lower": "band from", "upper": "band to"},
                decimals=dict.fromkeys(["value", "lower", "upper"], 3),
            ),
        ]
    columns = {
        "weaker_prior": "weaker prior",
        "mean": "as fitted",
        "stronger_prior": "stronger prior",
        "sensitive": "sensitive",
    }
    caption = "The posterior mean when the prior is raised to the powers 0.8 and 1.25."
    table = checks.prior_sensitivity(fit, risk).rename_axis("measure")
    return Section("Checks", [*blocks, Sheet("prior_sensitivity", table, caption, columns)])


def _in_percent(block: Block, value: float | None) -> Block:
    of_losses = ("capital", "contributions", "horizon", "risk", "scenarios", "stress", "trades")
    if isinstance(block, Sheet) and (block.name in of_losses or block.name.startswith("contributions_")):
        return with_percentages(block, value)
    return block


def report(title: str, found: Findings) -> Report:
    fit, risk, answer = found.fits[found.chosen], found.risks[found.chosen], found.answer
    summary = answer.unmarked_summary(found.band)
    figures = [
        figure_in_words(x, summary.loc[x], found.band, found.unit, found.value) for x in main_labels(risk)
    ]
    period = briefs.period(fit.observations, risk.engine.horizon)
    rows, moving = len(fit.observations.index), fit.draws.law.conditional()
    when = f"For the {period} after {fit.row_name(rows - 1)}" if moving else f"Over {period}"
    when = when.replace("the 1 ", "the ").replace(" of the data after", " after")
    sentence = f"{when}, {' and '.join(figures)}, under {found.model}, fitted to {rows:,} rows."
    period += (
        ", starting from the state after the last row" if moving else ", like an average one in the data"
    )
    fits = {**found.fits, **{f"stress: {name}": each for name, each in found.stress_fits.items()}}
    parts = [
        _capital(found),
        book_sections.book(answer, found.trades, found.band, found.value),
        book_sections.scenarios(found.outcomes, found.scenarios, found.leader, found.band),
        comparison_section(found),
        sections.margin_choice(found.margin_choice),
        _stress(found),
        _over_time(found),
        _vines(found),
        checks_section(found),
        sections.diagnostics(fits),
        sections.parameters(found.chosen, fit, found.band),
    ]
    headline = {
        "model": found.chosen if answer is risk else "model average",
        "margins": {
            name: name_of(margin) for name, margin in zip(fit.factors, fit.draws.law.margins, strict=True)
        },
        "verdict": found.comparison.attrs["verdict"],
    }
    headline |= {"band": found.band, "risk": summary.to_dict("index")}
    sentence = with_cautions(sentence, answer.converged, answer.refuted)
    converged = all(each.converged for each in fits.values())
    parts = [
        Section(part.title, [_in_percent(block, found.value) for block in part.blocks]) for part in parts
    ]
    return Report(
        title, sentence, found.brief(answer, period), parts, headline, converged, answer.notes, answer.refuted
    )
