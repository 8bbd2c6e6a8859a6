"""The report's sections on what the book holds, what drives its losses, and what scenarios would do to it."""

import functools
from collections.abc import Mapping

import pandas as pd

from bayescop.positions.portfolio import Portfolio
from bayescop.report import plots
from bayescop.report.content import RISK_COLUMNS, Block, Plot, Section, Sheet
from bayescop.report.holdings import holdings
from bayescop.report.sections import main_labels, rows_height, stacked
from bayescop.risk.outcome import EXPECTED_LOSS, PROBABILITY
from bayescop.risk.portfolio_risk import PortfolioRisk
from bayescop.runtime.errors import announce
from bayescop.study.context import file_name

_COLUMNS = {"predictive": "expected", "lower": "band from", "upper": "band to"}


def _joined(tables: Mapping[str, pd.DataFrame], name: str) -> pd.DataFrame:
    plain = {key: pd.DataFrame(table).rename_axis("figure") for key, table in tables.items()}
    table = pd.concat(plain, names=[name])
    table.attrs = {"converged": all(own.attrs["converged"] for own in tables.values())}
    return table


def book(answer: PortfolioRisk, trades: Mapping[str, Portfolio], band: float, value: float | None) -> Section:
    blocks: list[Block] = [holdings(answer.book, value)]
    label = main_labels(answer)[-1]
    for way in answer.book.groups:
        table, caption = (
            answer.contributions(band, by=way),
            f"The contributions by {way}; they add up to the total.",
        )
        height = max(2.4, rows_height(min(len(table) // len(answer.measures), 12)))
        draw = functools.partial(plots.contributions, answer, label, by=way, band=band)
        blocks += [
            Plot(draw, caption, height),
            Sheet(f"contributions_{file_name(way)}", table, "", RISK_COLUMNS),
        ]
    if len(answer.factor_names) > 1:
        caption = (
            "What drives a large loss: each factor's move, in its own unit, when the book loses its VaR, and on "
            "average over the losses that make up its ES."
        )
        drivers = answer.drivers(band)
        drivers.attrs["notes"] = [note for note in drivers.attrs["notes"] if note not in answer.notes]
        most = (
            len(answer.factor_names) if 12 < len(answer.factor_names) < 40 else 40
        )  # of many, one measure's
        blocks.append(Sheet("drivers", drivers, caption, _COLUMNS, most))
    if trades:
        announce(f"valuing the proposed trade{'s' * (len(trades) > 1)}")
        table = _joined({name: answer.incremental(trade, band) for name, trade in trades.items()}, "trade")
        caption = (
            "What each proposed trade, by itself, would add to the figures. A hedge adds less than nothing."
        )
        blocks.append(
            Sheet("trades", table, caption, RISK_COLUMNS, in_terminal=True, title="Added by each trade")
        )
    return Section("The book", blocks)


def scenarios(
    outcomes: Mapping[str, pd.DataFrame], risks: Mapping[str, PortfolioRisk], model: str, band: float
) -> Section:
    if not outcomes:
        return Section("Scenarios", [])
    whole = _joined(outcomes, "scenario")
    main = whole.index.get_level_values(1).isin([PROBABILITY, EXPECTED_LOSS])
    blocks: list[Block] = [f"{name}: {' '.join(table.attrs['notes'])}" for name, table in outcomes.items()]
    caption = f"How likely each scenario is, and what the book would lose in it, under {model}."
    blocks += [
        Sheet("scenario_losses", whole[main], caption, _COLUMNS, in_terminal=True),
        Sheet(
            "scenario_moves", whole[~main], "Each factor's move in each scenario, in its own unit.", _COLUMNS
        ),
    ]
    if risks:
        caption = "How bad the loss could be, given each scenario."
        blocks.append(
            Sheet("scenarios", stacked(risks, "scenario", band), caption, RISK_COLUMNS, in_terminal=True)
        )
    return Section("Scenarios", blocks)
