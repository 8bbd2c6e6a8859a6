"""A stretch of history, as one shock to today's book."""

import dataclasses
import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.core.scheduling import Spread
from bayescop.data.kinds import remembered, remembered_across, with_holidays_closed
from bayescop.data.labels import dates_in, period_of
from bayescop.data.observations import as_frame, numbers_in
from bayescop.data.wording import count, first_few, row_labels
from bayescop.law.filling import filled_as_of_today
from bayescop.positions.portfolio import Portfolio
from bayescop.risk import doubts
from bayescop.risk.chances import Simulated, on_shared_paths
from bayescop.risk.engine import Engine
from bayescop.risk.figures import interleaved
from bayescop.risk.horizon import added_up
from bayescop.risk.outcome import Estimated, outcome_table
from bayescop.runtime.errors import InputError, unknown, warn
from bayescop.runtime.types import Array

_DRAWS = 100
#: Rows times paths for a draw: to find the probability, and to fill the gaps.
_FOR_THE_PROBABILITY, _FOR_THE_GAPS = 1 << 17, 1 << 12
#: A stretch may reach this far beyond the rows, as a month does that begins with holidays.
_SLACK = pd.Timedelta(days=7)


def stretch_of(
    data: Any, start: Any, end: Any, factors: Sequence[str], changes: Mapping[str, str]
) -> tuple[pd.DataFrame, dict[str, str]]:
    """The rows from `start` to `end`, with a column for each of the factors; and their kinds, which must be these."""
    table = as_frame(data)
    if (dates := dates_in(table.index)) is None:
        raise InputError("A replay needs rows with dates, and these have none.")
    if table.columns.difference(factors).size and (
        lacking := [name for name in factors if name not in table]
    ):
        raise unknown("column in the rows to replay", lacking[0], table.columns)
    first, last = (
        period_of("start", start).start_time,
        period_of("end", start if end is None else end).end_time,
    )
    if last < first:
        raise InputError(f"The stretch ends on {last.date()}, before it starts on {first.date()}.")
    if not dates.is_unique:
        raise InputError(f"The rows to replay have {row_labels(dates[dates.duplicated()][:1])[0]} twice.")
    columns = {name: numbers_in(table[name], with_gaps=True) for name in factors if name in table}
    for name, kind in (kinds := remembered(data, columns)).items():
        if changes.get(name, kind) != kind:
            raise InputError(
                f"The model has {changes[name]!r} changes of {name!r}, but the rows have {kind!r}."
            )
    across = remembered_across(data, columns)
    # A row on which every change was across a gap is not in the table.
    ends = [day for own in across.values() for day in own if dates.min() < day < dates.max()]
    rows = (
        pd.DataFrame(columns, dates)
        .reindex(dates.union(pd.DatetimeIndex(ends).unique()) if ends else dates)
        .sort_index()
    )
    rows = rows.assign(**{name: with_holidays_closed(rows[name], own) for name, own in across.items()})
    days = rows.index.tz_localize(None)
    inside, slack = (days >= first) & (days <= last), max(_SLACK, 1.5 * pd.Series(days).diff().median())
    if not inside.any() or first < days[0] - slack or last > days[-1] + slack:
        raise InputError(
            f"The stretch from {first.date()} to {last.date()} has no rows, or reaches beyond them: they run from "
            f"{days[0].date()} to {days[-1].date()}. Give other changes to replay as data."
        )
    if (hole := pd.Series([first, *days[inside], last]).diff().max()) > 2 * slack:
        warn(
            f"The stretch to replay has no row for {hole.days} days on end. A move of those days may be left out."
        )
    return rows[inside].reindex(columns=list(factors)), kinds


def _loss_and_moves(engine: Engine, book: Portfolio, x: Array) -> Simulated:
    """Their means over the ways to fill the gaps."""
    draws, paths = engine.draws, max(_FOR_THE_GAPS // x.shape[1], 32) if np.isnan(x).any() else 1
    compounds = [draws.changes.get(name) == "simple" for name in draws.factors]

    def run(draw: int, key: int) -> Array:
        rng = np.random.default_rng([engine.seed, 8, key])
        filled = filled_as_of_today(draws.at(draw), np.tile(x, paths), rng) if paths > 1 else x
        totals = added_up(filled.reshape(len(x), paths, -1), compounds)
        return np.append(book.position_losses(draws.factors, totals).sum(axis=0).mean(), totals.mean(axis=1))

    if paths == 1:
        return Simulated(run(0, 0)[None], np.zeros(1 + len(x)))
    return on_shared_paths(run, draws.size, Spread(engine.workers), relative=False)


def _probability(engine: Engine, book: Portfolio, loss: float) -> Simulated:
    """That of such a loss or a larger one over the horizon."""
    simulation = engine.simulation(engine.probe(book))
    size = 1 << int(
        np.clip(math.log2(_FOR_THE_PROBABILITY / engine.horizon), 10, 13) + 2 * (engine.draws.size == 1)
    )
    base_of = functools.lru_cache(2)(lambda key: simulation.base(size, 9, key))

    def run(draw: int, key: int) -> float:
        return min(float(simulation.sample(draw, base_of(key)).chance_above(loss, ties=True)), 1.0)

    return on_shared_paths(run, engine.draws.size, Spread(engine.workers), relative=True)


def _mixed(each: Sequence[Simulated], weights: Array) -> Estimated:
    means, errors = [own.by_draw.mean(axis=0) for own in each], [own.error for own in each]
    return Estimated(interleaved([own.by_draw for own in each], weights), weights @ means, weights @ errors)


def replayed(
    engines: Sequence[Engine], weights: Array, book: Portfolio, rows: pd.DataFrame, band: float
) -> pd.DataFrame:
    """`rows` is from `stretch_of`, and each model has its engine and its weight."""
    engines = [dataclasses.replace(engine.thinned(_DRAWS), horizon=len(rows)) for engine in engines]
    book = engines[0].held(Portfolio(book, rows_per_year=math.inf)).netted()
    notes = doubts.about_question(engines[0], engines[0].probe(book))
    each = []
    for engine in engines:
        own = _loss_and_moves(engine, book, rows[list(engine.draws.factors)].to_numpy().T)
        order = [0, *(1 + axis for axis in engine.draws.axes(list(rows)))]
        each.append(Simulated(own.by_draw[:, order], own.error[order]))
    found = _mixed(each, weights)
    if not np.isfinite(found.predictive[0]):
        raise InputError("The book gives no number for the moves of this stretch.")
    loss, moves = (Estimated(*(field[..., part] for field in found)) for part in (slice(1), slice(1, None)))
    probability = _mixed([_probability(engine, book, found.predictive[0]) for engine in engines], weights)
    if lacking := [f"{name!r} ({gaps:,})" for name, gaps in rows.isna().sum().items() if gaps]:
        notes.append(
            f"Rows of this stretch lack {first_few(lacking)}. The model gives those moves from the others'."
        )
    for note in notes:
        warn(note)
    if not probability.predictive > 3 * probability.error:
        notes.append(
            "The model all but rules out such a loss: too few paths reach it to say how unlikely it is."
        )
    table, span = (
        outcome_table(probability, loss, moves, list(rows), band),
        row_labels(rows.index.sort_values()[[0, -1]]),
    )
    table.attrs["notes"] = [
        f"The {count(len(rows), 'row')} from {span[0]} to {span[1]}, as one shock to today's book. The probability is "
        "that of as large a loss over as many rows from today.",
        *notes,
    ]
    return table
