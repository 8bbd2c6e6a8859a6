"""A study's `[data]` and `[factors]`: from files to the table that is fitted."""

import dataclasses
import datetime
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from bayescop.core.scheduling import quietly
from bayescop.data import READ_OPTIONS, align, changes, read_table
from bayescop.data.gaps import INTEGRATE
from bayescop.data.kinds import remembered_across, remembering
from bayescop.data.levels import CHANGES, joinable
from bayescop.data.observations import Observations, observations_of
from bayescop.data.screen import screen_levels
from bayescop.positions.portfolio import last_levels
from bayescop.positions.statement import Market
from bayescop.runtime.errors import unknown, warn
from bayescop.study.context import Context
from bayescop.study.drafting import toml_value
from bayescop.study.schema import NUMBER, REQUIRED, Node

DATA_KEYS = ("file", "files", "from", "to", "change", *READ_OPTIONS)
FACTOR_KEYS = ("column", "file", "change", "scale", "margin", "censored")


@dataclasses.dataclass(frozen=True)
class Factor:
    node: Node
    column: str
    change: str
    scale: float = 1.0
    file: str | None = None
    censored: str | None = None


def read_files(data: Node, context: Context, main: bool = True) -> dict[str, pd.DataFrame]:
    """The tables of a `[data]` table, by the names that it gives. The command line's files replace the `main` ones."""
    entries = [data] if "file" in data else []
    for item in data.get("files", list, []):
        entries.append(
            data.child("files", item if isinstance(item, dict) else {"file": item}).only(
                ["file", *READ_OPTIONS]
            )
        )
    given: list[Path | None] = [path for path in context.data if not path.is_dir()] if main else []
    if not entries and not given:
        raise data.error('No data file is named: add file = "…" here, or give one with --data.')
    if given and entries and len(given) != len(entries):
        raise data.error(
            f"The study reads {len(entries)} files, but --data gives {len(given)}. Give each, or their folder."
        )
    tables = {}
    for entry, path in zip(entries or [data] * len(given), given or [None] * len(entries), strict=True):
        name = entry.get("file", str, REQUIRED) if entries else str(path)
        if name in tables:
            raise entry.error(f"The file {name!r} is named twice.")
        if path is None:
            with entry.at("file"):
                path = context.locate(name)
        options = {key: value for key, value in (data.values | entry.values).items() if key in READ_OPTIONS}
        tables[name] = read_table(path, **options)
        context.record(path)
    return tables


def factors_of(study: Node, tables: Mapping[str, pd.DataFrame]) -> dict[str, Factor]:
    """The `[factors]`; without any, every column of numbers, under `[data]`'s change."""
    data = study.table("data")
    default = data.choice("change", CHANGES, REQUIRED) if "change" in data else REQUIRED
    factors = {
        name: Factor(
            node.only(FACTOR_KEYS),
            node.get("column", str, name),
            node.choice("change", CHANGES, default),
            node.get("scale", NUMBER, 1.0),
            node.choice("file", tables),
            node.get("censored", str),
        )
        for name, node in study.tables("factors").items()
    }
    if factors:
        return factors
    if default is REQUIRED:
        raise study.error(
            'There are no [factors]. List them, or set change = "log" under [data] to take every column.'
        )
    names = [name for table in tables.values() for name in table.select_dtypes("number")]
    return {name: Factor(data.child("change", {}), name, default) for name in names}


def _column(factor: Factor, name: str, key: str, tables: Mapping[str, pd.DataFrame]) -> pd.Series:
    searched = {file: table for file, table in tables.items() if factor.file in (None, file)}
    having = [file for file, table in searched.items() if name in table]
    if not having:
        for table in searched.values():
            for heading in table.select_dtypes(exclude="number"):
                if table[heading].eq(name).any():
                    advice = f"For a column for each name there, set name_column = {toml_value(heading)}."
                    raise factor.node.error(
                        f"{name!r} is no column, but a name in {heading!r}. {advice}", key
                    )
        raise factor.node.error(
            unknown("column", name, (x for table in searched.values() for x in table)), key
        )
    if len(having) > 1:
        raise factor.node.error(
            f"Both {having[0]} and {having[1]} have a column {name!r}: say which, with file.", key
        )
    return searched[having[0]][name]


def _joined(columns: Mapping[str, pd.Series], data: Node, several: bool, whole: bool) -> pd.DataFrame:
    """The columns on all the dates of the span that they share, or the `whole` one, so that `changes` finds gaps."""
    if not several:
        return pd.DataFrame(
            {name: column.array for name, column in columns.items()}, next(iter(columns.values())).index
        )
    with data.at():
        tables = joinable([column.rename(name) for name, column in columns.items()], list(map(repr, columns)))
        with quietly():
            shared = align(*tables, missing=INTEGRATE if whole else None).index
    levels = pd.concat(tables, axis=1, sort=True)
    inside = levels.loc[shared[0] : shared[-1]]
    if len(inside) < len(levels) and not ("from" in data and "to" in data):
        span = f"{shared[0].date()} to {shared[-1].date()}"
        warn(
            f"The files overlap from {span}; {len(levels) - len(inside):,} dates outside that span are left out."
        )
    return inside


def _within(levels: pd.DataFrame, data: Node, differenced: bool, with_gaps: bool = False) -> pd.DataFrame:
    """The rows of the date range; for changes, with the last complete row before it."""
    first, last = data.date("from"), data.date("to")
    if first is None and last is None:
        return levels
    if not isinstance(levels.index, pd.DatetimeIndex):
        raise data.error("The data has no dates, so it cannot have a date range.")
    start, days = pd.Timestamp(first or levels.index[0].date()), levels.index.tz_localize(None).normalize()
    kept = (days >= start) & (days <= pd.Timestamp(last or days[-1]))
    if not kept.any():
        raise data.error(
            f"No row is in this date range: the data runs from {days[0].date()} to {days[-1].date()}."
        )
    usable = levels.notna().any(axis=1) if with_gaps else levels.notna().all(axis=1)
    before = levels.index[(days < start) & usable.to_numpy()]
    return (
        levels[kept | ((days < start) & (levels.index >= before[-1]))]
        if differenced and len(before)
        else levels[kept]
    )


def observations_from(
    data: Node,
    factors: Mapping[str, Factor],
    tables: Mapping[str, pd.DataFrame],
    context: Context,
    label: str = "rows",
    missing: str | None = None,
) -> Observations:
    columns = {name: _column(factor, factor.column, "column", tables) for name, factor in factors.items()}
    kinds = {name: factor.change for name, factor in factors.items()}
    censored = {name: f"{name} censored" for name, factor in factors.items() if factor.censored}
    for name, flags in censored.items():
        columns[flags], kinds[flags] = (
            _column(factors[name], str(factors[name].censored), "censored", tables),
            "none",
        )
    differenced = any(kind != "none" for kind in kinds.values())
    levels = _within(_joined(columns, data, len(tables) > 1, bool(missing)), data, differenced, bool(missing))
    dates = levels.index
    repeats = not differenced and not dates.is_unique  # a list of losses may have several a day
    table = changes(levels.reset_index(drop=True) if repeats else levels, kinds, missing=missing)
    left_out = table.attrs["left_out"]
    table = table.set_axis(dates[table.index]) if repeats else table
    scaled = {
        name: "none" for name, factor in factors.items() if factor.change == "none" and factor.scale != 1
    }
    for doubt in screen_levels(table, scaled):
        warn(doubt)
    observations = observations_of(_scaled(table, factors), list(factors), censored, missing)
    span = f"{len(table):,}, from {observations.where(0)} to {observations.where(len(table) - 1)}"
    context.facts.append((label, span))
    if lacking := [f"{name} {gaps:,}" for name, gaps in table.isna().sum().items() if gaps]:
        context.facts.append((f"{label} with no value for", ", ".join(lacking)))
    if left_out:
        context.facts.append((f"{label} left out", ", ".join(left_out)))
    return observations


def _levels(factors: Mapping[str, Factor], tables: Mapping[str, pd.DataFrame], data: Node) -> pd.DataFrame:
    columns = {name: _column(factor, factor.column, "column", tables) for name, factor in factors.items()}
    return _joined(columns, data, len(tables) > 1, whole=True)


def market_from(
    data: Node,
    factors: Mapping[str, Factor],
    tables: Mapping[str, pd.DataFrame],
    rows: Observations,
    as_of: datetime.date | None,
) -> Market:
    """The factors' levels as of a day, or of the last fitted row. With the scale −1, a log's is the inverse."""
    levels, today, day = _levels(factors, tables, data), {}, None
    if isinstance(levels.index, pd.DatetimeIndex):
        day = as_of or rows.index.max().date()
    for name, level in last_levels(levels, day).items():
        change, scale = factors[name].change, factors[name].scale
        if change == "diff" or (change != "none" and scale == 1):
            today[name] = level * scale
        elif change == "log" and scale == -1:
            today[name] = 1 / level
    return Market(list(factors), today, day)


def changes_to_replay(
    node: Node, data: Node, factors: Mapping[str, Factor], tables: Mapping[str, pd.DataFrame]
) -> pd.DataFrame:
    """All that the files have, inside the fitted range or not."""
    levels = _levels(factors, tables, data)
    if not isinstance(levels.index, pd.DatetimeIndex):
        raise node.error("The data has no dates, so no stretch of it can be replayed.")
    with quietly(), node.at():
        table = changes(levels, {name: factor.change for name, factor in factors.items()}, missing=INTEGRATE)
    return _scaled(table, factors)


def _scaled(table: pd.DataFrame, factors: Mapping[str, Factor]) -> pd.DataFrame:
    scales, across = (
        {name: x.scale for name, x in factors.items()},
        remembered_across(table, dict(table.items())),
    )
    across = {name: {day: x * scales[name] for day, x in own.items()} for name, own in across.items()}
    scaled = table.assign(**{name: table[name] * scale for name, scale in scales.items()})
    return remembering(scaled, {name: factor.change for name, factor in factors.items()}, across)
