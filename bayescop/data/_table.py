"""From named columns of cells to a table of numbers by date."""

from collections import Counter
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescop.data import _long
from bayescop.data._beside import Panel
from bayescop.data._dates import find_dates, sort_by_date
from bayescop.data._grid import Body, Column, Remarks, check_shape
from bayescop.data._numbers import read_numbers, scan, with_padded_zeros
from bayescop.data._times import Stamps, index_of, is_daily, ranked
from bayescop.data.clocks import ZONE, outer_join
from bayescop.data.options import Options
from bayescop.data.wording import first_few
from bayescop.runtime.errors import InputError, unknown


def table_of(body: Body, options: Options, remarks: Remarks) -> pd.DataFrame:
    dated_by, stamps = find_dates(body, options, remarks)
    names = _long.find_names(body, dated_by, stamps, options, remarks)
    if names is not None and stamps is not None:
        return _widened(body, dated_by, stamps, names, options, remarks)
    table = _values(body, dated_by, options, remarks)
    if stamps is None:
        return table
    index = index_of(stamps, _goes_by_date(stamps, options), options.time_zone, remarks)
    table = table.set_axis(index).iloc[sort_by_date(index, body.rows, options.repeated_dates, remarks)]
    return _marked(table, stamps, options)


def _goes_by_date(stamps: Stamps, options: Options, series: np.ndarray | int = 0) -> bool:
    """Whether zones are to be dropped. Where there are none, that needs no look at the rows."""
    return (stamps.offsets is None and options.time_zone is None) or is_daily(stamps, series)


def _marked(table: pd.DataFrame, stamps: Stamps, options: Options) -> pd.DataFrame:
    if stamps.utc and options.time_zone is None:
        table.attrs[ZONE] = "UTC"
    return table


def _widened(
    body: Body, dated_by: list[int], stamps: Stamps, names: _long.Names, options: Options, remarks: Remarks
) -> pd.DataFrame:
    """A long table, with a column for each name and field."""
    asked = _long.wanted_fields(body, names, options)
    table = _values(body, [*dated_by, *names.positions], replace(options, columns=asked), remarks)
    fields = list(table) if asked else _long.measured_fields(table, names, remarks)
    wide = _long.wide_names(fields, names, body, remarks)
    wanted = [name for name in options.columns or () if name not in body.names] or list(wide)
    for name in wanted:
        if name not in wide:
            raise unknown("column", name, wide)
    rows, daily = names.rows(), _goes_by_date(stamps, options, names.codes)
    index = index_of(stamps, daily, options.time_zone, remarks, rows)
    _check_order(index, {names.labels[wide[x][1]]: rows[wide[x][1]] for x in wanted}, body, remarks)
    places, dates = _shared_dates(index, stamps, rows)
    check_shape(len(dates), len(wanted))
    values = {field: table[field].to_numpy() for field in fields}
    columns, used = {}, np.zeros(len(dates), dtype=bool)
    for name in wanted:
        field, k = wide[name]
        own = places[rows[k]]
        columns[name] = np.full(len(dates), np.nan, dtype=values[field].dtype)
        columns[name][own], used[own] = values[field][rows[k]], True
    return _marked(pd.DataFrame(columns, dates)[used], stamps, options)


def _check_order(
    index: pd.DatetimeIndex, series: Mapping[str, np.ndarray], body: Body, remarks: Remarks
) -> None:
    """Refuse a date that a series has twice. What is amiss with the order of one is mostly so with all."""
    found, times = Remarks(), index.asi8
    for label, rows in series.items():
        steps = np.diff(times[rows])
        if not ((steps > 0).all() or (steps < 0).all()):
            sort_by_date(index[rows], body.rows[rows], False, found, repr(label))
    remarks.doubts.extend(found.doubts[:1])


def _shared_dates(
    index: pd.DatetimeIndex, stamps: Stamps, series: list[np.ndarray]
) -> tuple[np.ndarray, pd.DatetimeIndex]:
    """Each row's place among the wide table's dates, and those. Daily closes share a row, whatever their hours."""
    times = index.to_numpy(dtype="M8[us]")
    places, dates = stamps.ranks if np.array_equal(times, stamps.instants) else ranked(times)
    if index.tz is not None:
        return places, pd.DatetimeIndex(dates, name="date").tz_localize("UTC").tz_convert(index.tz)
    day_of, days = ranked(dates.astype("M8[D]").astype("M8[us]"))
    if len(days) < len(dates) and all(np.unique(day_of[places[rows]]).size == rows.size for rows in series):
        places, dates = day_of[places], days
    return places, pd.DatetimeIndex(dates, name="date")


def table_beside(
    panels: Sequence[Panel], bodies: Sequence[Body], options: Options, remarks: Remarks
) -> pd.DataFrame:
    """Series that stand side by side, each on its own dates."""
    times_used = Counter(name for body in bodies for name in body.names)
    tables, known = [], []
    for number, (panel, body) in enumerate(zip(panels, bodies, strict=True), start=1):
        dates = (panel.dates,) if panel.dates in body.names else None
        names = [_own_name(name, panel, body, number, times_used[name] > 1) for name in body.names]
        known += [name for name in names if name != panel.dates]
        wanted = tuple(name for name in options.columns or () if name in names and name != panel.dates)
        if wanted or not options.columns:
            texts = tuple(name for name in options.text_columns if name in names)
            own = replace(options, date_column=dates, columns=wanted or None, text_columns=texts)
            own = replace(own, repeated_dates=False, name_column=("none",), value_column=None)
            tables.append(table_of(replace(body, names=names), own, remarks))
    for name in options.columns or ():
        if name not in known and name not in times_used:
            raise unknown("column", name, known)
        if name not in known and all(name != panel.dates for panel in panels):
            raise InputError(f"Several columns are called {name!r}. Choose among: {first_few(known, 24)}.")
    if not tables or not all(isinstance(table.index, pd.DatetimeIndex) for table in tables):
        raise InputError(
            "Each series side by side needs dates and values. Check the options date_column and columns."
        )
    remarks.facts["Date column"] = f"{len(panels)} side by side, each for its own series"
    joined = outer_join(tables, [repr(table.columns[0]) for table in tables])
    return joined[[name for name in options.columns if name in joined]] if options.columns else joined


def _own_name(name: str, panel: Panel, body: Body, number: int, shared: bool) -> str:
    """A column's name, made to tell its panel from the others."""
    if name == panel.dates:
        return name
    if (
        panel.dates
        and panel.dates not in body.names
        and body.names[1:] == [name]
        and name.startswith("column ")
    ):
        return panel.dates  # The security's name stands over its dates, and nothing over its values.
    if not shared:
        return name
    return f"{panel.title} {name}" if panel.title else f"{name} {number}"


def _values(body: Body, labels: list[int], options: Options, remarks: Remarks) -> pd.DataFrame:
    """The chosen columns as numbers or text. Those at the positions `labels` say which row is which."""
    columns = _select(body, labels, options)
    words = [str(mark) for mark in options.missing]
    cells = {
        name: with_padded_zeros(name, column, words, remarks)
        for name, column in columns.items()
        if name not in options.text_columns
    }
    with ThreadPoolExecutor(pa.cpu_count()) as pool:  # Arrow releases the GIL.
        found = pool.map(lambda name: scan(name, cells[name], body.rows, words), cells)
        scanned = {numbers.name: numbers for numbers in found if numbers}
    # Columns that were not asked for can still show the decimal mark.
    unread = [c for j, c in enumerate(body.columns) if j not in labels and body.names[j] not in columns]
    floats = read_numbers(list(scanned.values()), unread, options.decimal, body.separator, remarks)
    values = dict(zip(scanned, floats, strict=True))
    # A code such as -99 may be written -99.00.
    for code in pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").dropna():
        values = {name: np.where(x == code, np.nan, x) for name, x in values.items()}
    if percent := [name for name, numbers in scanned.items() if numbers.unit == "%"]:
        remarks.facts["In percent"] = f"{first_few(percent)} (1.5% is read as 1.5)"
    return pd.DataFrame(
        {name: values[name] if name in values else _text(column, words) for name, column in columns.items()}
    )


def _select(body: Body, labels: list[int], options: Options) -> dict[str, Column]:
    others = [j for j in range(len(body.names)) if j not in labels]
    counts = Counter(body.names[j] for j in others)
    for name in (*(options.columns or ()), *options.text_columns):
        if name not in body.names:
            raise unknown("column", name, counts)
    wanted = [name for name in options.columns or counts if name in counts]
    if not wanted:
        raise InputError("The table has dates but no other column.")
    if repeated := [repr(name) for name in wanted if counts[name] > 1]:
        raise InputError(
            f"More than one column is called {first_few(repeated)}. Rename them, leave them out with the "
            "option columns, or list the rows of a taller header in the option header_row."
        )
    by_name = {body.names[j]: body.columns[j] for j in others}
    return {name: by_name[name] for name in wanted}


def _text(column: Column, missing: list[str]) -> pd.Series:
    """Only an empty cell is missing unless the user says so: among words, 'NA' may be North America."""
    cells = column.written()
    return pc.if_else(pc.is_in(cells, pa.array(["", *missing])), None, cells).to_pandas()
