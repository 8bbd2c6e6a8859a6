"""From levels to changes: join tables on their dates, then difference them over the same days."""

import re
from collections import Counter
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from bayescop.data._dates import is_called_date
from bayescop.data.clocks import in_utc, on_one_clock
from bayescop.data.gaps import integrates
from bayescop.data.kinds import remembering
from bayescop.data.labels import dates_in
from bayescop.data.screen import screen_levels
from bayescop.data.wording import count, first_few, row_labels
from bayescop.runtime.errors import InputError, unknown, warn

#: In rows.
_LONGEST_HOLIDAY = 7
CHANGES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "log": lambda level: np.diff(np.log(level)),
    "diff": np.diff,
    "simple": lambda level: np.diff(level) / level[:-1],
    "none": lambda level: level[1:],
}


def changes(
    levels: pd.DataFrame | pd.Series, how: str | Mapping[Any, str], *, missing: str | None = None
) -> pd.DataFrame:
    """Changes from each row to the next, dated by the later row.

    Parameters
    ----------
    levels
        Prices, yields or other levels, oldest first.
    how
        The kind of change for each column to return, or one kind for all columns: "log" is
        ln(x₁/x₀), "simple" is x₁/x₀ − 1, "diff" is x₁ − x₀, and "none" is x₁ itself.
    missing
        "integrate" keeps every row that has a value, for a fit with that option. A change is then NaN unless its
        column has both that row's level and the one before, so none spans more days than the others of its row.

    Otherwise, rows in which one of these columns is missing are left out *before* changes are taken, so that
    every column of a row spans the same days. A warning reports them, and `attrs["left_out"]` of
    the result lists them with any that `align` left out. The first row has no change and is
    dropped, unless every kind is "none". `attrs["changes"]` has each column's kind, which positions check.
    """
    table = _dated_if_possible(_frame(levels, "changes"), "Taking changes")
    kinds = _kinds(table, how)
    if isinstance(table.index, pd.DatetimeIndex):
        _check_unique(table.index, "The table")
        _check_oldest_first(table.index)
    elif any(kind != "none" for kind in kinds.values()):
        _check_years_ascend(table)
    values = {name: _levels(table[name], kind) for name, kind in kinds.items()}

    differenced = {name: kind for name, kind in kinds.items() if kind != "none"}
    for doubt in screen_levels(pd.DataFrame(values, table.index), differenced):
        warn(doubt)

    lacking, with_gaps = np.isnan(list(values.values())), integrates(missing)
    complete = ~(lacking.all(axis=0) if with_gaps else lacking.any(axis=0))
    first = int(any(kind != "none" for kind in kinds.values()))
    if complete.sum() <= first:
        present = [f"{name!r} has {count(int((~np.isnan(x)).sum()), 'value')}" for name, x in values.items()]
        raise InputError(
            f"Too few rows have a value in every column: {complete.sum()} of {len(table):,} "
            f"({first_few(present)})."
        )
    columns = {
        name: CHANGES[kinds[name]](level[complete]) if first else level[complete]
        for name, level in values.items()
    }
    index = levels.index if _is_spelled_freely(levels.index) else table.index
    result = pd.DataFrame(columns, index=index[complete][first:])

    left_out = row_labels(table.index[~complete])
    if left_out:
        gaps = [repr(name) for name, level in values.items() if np.isnan(level).any()]
        message = f"Left out {count(len(left_out), 'row')} with no value for {first_few(gaps)}: "
        message += f"{first_few(left_out)}."
        if first:
            message += " The change after a gap spans the gap"
            message += ", but a column taken as 'none' does not." if "none" in kinds.values() else "."
        if not with_gaps and not lacking[:, ~complete].all():
            message += ' To keep them, give missing="integrate" here and to the fit.'
        warn(message)
    across = {}
    if with_gaps:
        kept = {name: level[complete] for name, level in values.items()}
        across, result = _across_gaps(differenced, kept, table.index[complete]), result.dropna(how="all")
    earlier = levels.attrs.get("left_out", [])
    result.attrs = {"left_out": sorted({*earlier, *left_out}) if earlier else left_out, **in_utc([levels])}
    return remembering(result, kinds, across)


def _across_gaps(
    kinds: Mapping[Any, str], levels: Mapping[Any, np.ndarray], index: pd.Index
) -> dict[str, Any]:
    """A change across a gap belongs to no one row. All are reported, and those across holidays kept for replays."""
    found, kept = [], {}
    for name, kind in kinds.items():
        rows = np.flatnonzero(~np.isnan(levels[name]))
        if (across := np.diff(rows) > 1).any():
            sizes, ends = CHANGES[kind](levels[name][rows])[across], rows[1:][across]
            largest, short = np.abs(sizes).argmax(), np.diff(rows)[across] <= 1 + _LONGEST_HOLIDAY
            if isinstance(index, pd.DatetimeIndex):
                kept[str(name)] = dict(zip(index[ends[short]], sizes[short].tolist(), strict=True))
            where = row_labels(index[ends[[largest]]])[0]
            found.append(f"{sizes.size:,} of {name!r} (the largest is {sizes[largest]:.3g}, up to {where})")
    if found:
        warn(f"Changes across a gap span more than one row, so they count as missing: {first_few(found)}.")
    return kept


def align(*tables: pd.DataFrame | pd.Series, missing: str | None = None) -> pd.DataFrame:
    """Join dated tables side by side on the dates that all of them have, oldest first.

    A warning reports the other dates, and `attrs["left_out"]` of the result lists them. Missing
    values on a shared date stay, for `changes` to deal with once the columns are chosen. Tables with one
    row a day are joined by their local dates, and other times with a zone as instants. With
    `missing="integrate"`, every date is kept.
    """
    if not tables:
        raise InputError("align needs at least one table.")
    frames = joinable(tables, [f"Table {number}" for number in range(1, len(tables) + 1)])
    clashes = [name for name, n in Counter(name for f in frames for name in f.columns).items() if n > 1]
    if clashes:
        raise InputError(
            f"More than one column is called {first_few([repr(name) for name in clashes])}. "
            "Rename or leave out all but one before joining."
        )

    indexes = [frame.index for frame in frames]
    shared = (
        reduce(pd.Index.union if integrates(missing) else pd.Index.intersection, indexes)
        .sort_values()
        .rename("date")
    )
    if shared.empty:
        spans = [
            f"table {number} runs from {' to '.join(row_labels(index.sort_values()[[0, -1]]))}"
            for number, index in enumerate(indexes, start=1)
        ]
        raise InputError(f"The tables have no date in common: {'; '.join(spans)}.")
    result = pd.concat([frame.reindex(shared) for frame in frames], axis=1)

    left_out = row_labels(reduce(pd.Index.union, indexes).difference(shared))
    if left_out:
        warn(
            f"Left out {count(len(left_out), 'row')} whose date is not in every table: "
            f"{first_few(left_out)}. The tables share {count(len(shared), 'date')}."
        )
    earlier = [label for table in tables for label in table.attrs.get("left_out", [])]
    result.attrs = {"left_out": sorted({*earlier, *left_out}), **in_utc(tables)}
    return result


def joinable(tables: Sequence[pd.DataFrame | pd.Series], names: Sequence[str]) -> list[pd.DataFrame]:
    """The tables on one clock, each with one row a date."""
    frames = on_one_clock([_dated(table, who) for table, who in zip(tables, names, strict=True)], names)
    for frame, who in zip(frames, names, strict=True):
        _check_unique(frame.index, who)
    return frames


def _frame(table: object, who: str) -> pd.DataFrame:
    if isinstance(table, pd.Series):
        return table.to_frame()
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{who}: expected a pandas DataFrame or Series, not {type(table).__name__}.")
    return table


def _is_spelled_freely(labels: pd.Index) -> bool:
    """Whether these are dates as numbers, or as text that is not ISO. They stay, so that they still find their rows."""
    if labels.dtype.kind not in "iuf" and labels.inferred_type != "string":
        return False
    return not re.match(r"\d{4}-\d\d", str(labels[0])) and dates_in(labels) is not None


def _dated_if_possible(table: pd.DataFrame, who: str) -> pd.DataFrame:
    """The table with a DatetimeIndex if it holds dates in another form, so that their order is checked."""
    if (dates := dates_in(table.index, who)) is not None:
        return table.set_axis(dates)
    for position, name in enumerate(table.columns):
        if is_called_date(str(name)) and (dates := dates_in(table.iloc[:, position], who)) is not None:
            return table.drop(columns=name).set_axis(dates.rename("date"))
    return table


def _dated(table: pd.DataFrame | pd.Series, who: str) -> pd.DataFrame:
    if isinstance(table, pd.Series) and table.name is None:
        raise InputError(f"{who} is a Series with no name. Give it one with .rename('name').")
    frame = _dated_if_possible(_frame(table, who), "A join")
    if not isinstance(frame.index, pd.DatetimeIndex):
        raise InputError(f"{who} has no dates to join on. If its file has them, set date_column.")
    if frame.index.empty:
        raise InputError(f"{who} has no rows.")
    return frame


def _kinds(table: pd.DataFrame, how: str | Mapping[Any, str]) -> dict[Hashable, str]:
    if not isinstance(how, str | Mapping):
        raise InputError(f"how must be one of {', '.join(CHANGES)}, or map columns to them; got {how!r}.")
    kinds = dict.fromkeys(table.columns, how) if isinstance(how, str) else dict(how)
    if not kinds:
        raise InputError("There are no columns to take changes of.")
    names = Counter(table.columns)
    for name, kind in kinds.items():
        if name not in names:
            raise unknown("column", name, names)
        if names[name] > 1:
            raise InputError(f"More than one column is called {name!r}.")
        if not isinstance(kind, str) or kind not in CHANGES:
            raise InputError(f"Column {name!r}: {unknown('kind of change', kind, CHANGES)}")
    return kinds


def _check_unique(dates: pd.DatetimeIndex, who: str) -> None:
    if dates.hasnans:
        raise InputError(f"{who} has no date in row {dates.isna().argmax() + 1}, counting from 1.")
    if not dates.is_unique:
        repeated = dates[dates.duplicated()][:1]
        rows = list(np.flatnonzero(dates == repeated[0]) + 1)
        raise InputError(
            f"{who} has the duplicate date {row_labels(repeated)[0]}, in rows {first_few(rows)} counting "
            "from 1. Changes and joins need one row a date."
        )


def _check_oldest_first(dates: pd.DatetimeIndex) -> None:
    if not dates.is_monotonic_increasing:
        at = int(np.argmax(dates[1:] < dates[:-1]))
        before, after = row_labels(dates[at : at + 2])
        raise InputError(
            f"The dates are not sorted oldest first: {after} (row {at + 2}, counting from 1) follows "
            f"{before}. Sort the table with .sort_index()."
        )


def _check_years_ascend(table: pd.DataFrame) -> None:
    """Years are read as numbers and not sorted, so a table of them may still be newest first."""
    for name, years in table.items():
        if str(name).casefold() == "year" and not years.dropna().is_monotonic_increasing:
            raise InputError(f"Column {name!r} is not sorted oldest first. Sort with .sort_values({name!r}).")


def _levels(column: pd.Series, kind: str) -> np.ndarray:
    """The column as floats, NaN where missing, checked for the kind of change."""

    def refuse(bad: np.ndarray, why: str) -> None:
        if bad.any():
            at = int(bad.argmax())
            value, label = column.iloc[at : at + 1].tolist()[0], row_labels(column.index[at : at + 1])[0]
            others = f" ({count(int(bad.sum()), 'such row')} in all)" if bad.sum() > 1 else ""
            raise InputError(f"Column {column.name!r} has {value!r} at {label}{others}, {why}.")

    present = column.notna().to_numpy()
    if column.dtype.kind in "mMc":
        refuse(present, "which is not a real number")
    if column.dtype.kind not in "fiub":
        objects = column.astype(object)
        refuse(present & pd.to_numeric(objects, errors="coerce").isna().to_numpy(), "which is not a number")
        # Text such as '1.234' has no safe reading without the rest of its file.
        refuse(np.array([isinstance(x, str) for x in objects], dtype=bool), "which is text, not a number")
    level = column.to_numpy(dtype=np.float64, na_value=np.nan)
    refuse(np.isinf(level), "which is infinite")
    if kind in ("log", "simple"):
        refuse(
            level <= 0,
            f"but a {kind} change needs positive levels. For yields and spreads use 'diff'. If it stands for no "
            "value, list it in the option missing when reading the file",
        )
    return level
