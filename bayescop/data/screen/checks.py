"""Which checks suit which values: changes, losses and readings before a fit, and levels before their changes."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescop.data.headings import is_label, is_term, is_volume
from bayescop.data.labels import dates_in
from bayescop.data.screen.codes import codes_among_levels, codes_among_values
from bayescop.data.screen.findings import Column, Finding, told
from bayescop.data.screen.jumps import jumps_among_changes, jumps_among_levels
from bayescop.data.screen.repeats import repeated_rows
from bayescop.data.screen.stale import stale_runs
from bayescop.data.screen.tail import lone_values
from bayescop.runtime.types import Array

_FEWEST_VALUES = 10


def screen_rows(table: pd.DataFrame, kinds: Mapping[str, str]) -> list[str]:
    """Warnings about rows that are to be fitted. `kinds` has the kind of change of the columns that are such."""
    dates = dates_in(table.index)
    columns = _columns(table if dates is None else table.set_axis(dates))
    found = [finding for column in columns for finding in _in_values(column, kinds.get(column.name))]
    return told([*found, *repeated_rows(table, dates)])


def screen_levels(levels: pd.DataFrame, kinds: Mapping[Any, str]) -> list[str]:
    """Warnings about what taking these kinds of change, or scaling, would hide from `screen_rows`."""
    found = []
    for column in _columns(levels[list(kinds)]):
        kind = kinds[column.name]
        found += (codes := codes_among_values(column) if kind == "none" else codes_among_levels(column))
        if kind == "diff":
            found += jumps_among_levels(column.without(codes), splits=False)
    return told(found)


def screen_table(table: pd.DataFrame) -> list[str]:
    """Warnings about a file's table, whose columns may be levels or not."""
    names = [name for name in table if table[name].dtype.kind == "f"]
    measured = [name for name in names if not (is_label(name) or is_term(name) or is_volume(name))]
    found = []
    for column in _columns(table[measured]):
        is_series = table.index.is_unique and _wanders(column.x)
        found += _in_levels(column) if is_series else _in_values(column, None)
    return told([*found, *repeated_rows(table, dates_in(table.index))])


def _columns(table: pd.DataFrame) -> list[Column]:
    columns = []
    for name, x in zip(table.columns, table.to_numpy(dtype=float).T, strict=True):
        present = ~np.isnan(x)
        if present.sum() >= _FEWEST_VALUES:
            columns.append(Column(name, x[present], table.index if present.all() else table.index[present]))
    return columns


def _in_values(column: Column, kind: str | None) -> list[Finding]:
    found = codes_among_values(column)
    column = column.without(found)
    if kind is not None or _has_both_signs(column.x):
        jumps = jumps_among_changes(column, kind)
        found += [*jumps, *stale_runs(column)]
        column = column.without(jumps)
    return [*found, *lone_values(column)]


def _in_levels(column: Column) -> list[Finding]:
    codes = codes_among_levels(column)
    column = column.without(codes)
    x, jumps = column.x, jumps_among_levels(column, splits=True)
    # A river that has run dry stands still, and so does a sorted list.
    moving = Column(column.name, x[x != 0], column.index[x != 0]).moves(x[x != 0])
    stale = stale_runs(moving) if _has_both_signs(moving.x) else []
    is_price = x.min() > 0 and x.max() > 30
    moves = column.moves(np.log(x) if is_price else x).without(jumps)
    if isinstance(column.index, pd.DatetimeIndex):  # Across a long gap, a level may go anywhere.
        spans = pd.Series(np.diff(column.index.asi8), column.index[1:])[moves.index].to_numpy()
        near = spans < 20 * np.median(spans)
        moves = Column(column.name, moves.x[near], moves.index[near])
    lone = (
        lone_values(moves, "has a log change of" if is_price else "changes by")
        if _has_both_signs(moves.x)
        else []
    )
    return [*codes, *jumps, *stale, *lone]


def _has_both_signs(x: Array) -> bool:
    """Whether the values are like changes, and unlike losses or rainfall."""
    rises, falls = int(np.sum(x > 0)), int(np.sum(x < 0))
    return min(rises, falls) > 0.15 * (rises + falls)


def _wanders(x: Array) -> bool:
    """Whether most steps are small beside the values' spread, as with levels. A few faults do not change that."""
    if np.median(np.abs(x)) == 0 or (np.diff(x) >= 0).all() or (np.diff(x) <= 0).all():
        return False
    ranks = pd.Series(x).rank()
    return bool(ranks.diff().abs().median() < 0.12 * x.size and ranks.diff(5).abs().median() < 0.25 * x.size)
