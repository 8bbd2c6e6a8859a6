"""Long tables, with a row for each date and name: which column names the series, and which hold their values."""

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayescop.data._grid import MAX_CELLS, Body, Column, Remarks
from bayescop.data._layout import Kind, kind_of
from bayescop.data._numbers import cell_error
from bayescop.data._times import Stamps, is_midnight, ranked
from bayescop.data.headings import is_label, words
from bayescop.data.options import Options
from bayescop.data.wording import count, first_few
from bayescop.runtime.errors import InputError, unknown

_NAME = re.compile(r"\b(?:tic|ticker|symbol|ric|series|variable|station)\b")
#: The share of the table's dates, within its own span, that a series has. A list of events has far fewer.
_DENSE = 0.7


@dataclass(frozen=True)
class Names:
    """Row i belongs to the series `labels[codes[i]]`, as the columns at `positions` say."""

    positions: list[int]
    codes: np.ndarray
    labels: list[str]

    def rows(self) -> list[np.ndarray]:
        """The positions of each series' rows."""
        order = np.argsort(self.codes.astype(np.min_scalar_type(len(self.labels))), kind="stable")
        return np.split(order, np.cumsum(np.bincount(self.codes))[:-1])

    def determine(self, values: np.ndarray) -> bool:
        """Whether each series has one value throughout."""
        first = values[:1000][self.codes[:1000] == self.codes[0]]
        if np.unique(first).size > 1:
            return False
        any_of_each = np.empty(len(self.labels), dtype=values.dtype)
        any_of_each[self.codes] = values
        return np.array_equal(any_of_each[self.codes], values, equal_nan=True)


def find_names(
    body: Body, dated_by: list[int], stamps: Stamps | None, options: Options, remarks: Remarks
) -> Names | None:
    """The series that each row belongs to, if the table is long."""
    if options.name_column == ("none",) and "none" not in body.names:
        return None
    if options.name_column:
        return _given(body, options.name_column, stamps)
    found = None
    if stamps is not None and (stamps.repeat() or _in_several_zones(stamps)):
        found = _plain(body, dated_by, stamps)
    if found and options.repeated_dates and not options.value_column:
        name = body.names[found.positions[0]]
        remarks.doubts.append(
            f"The rows look like a series for each {name!r} ({first_few(found.labels)}), but were read as one "
            f"list, since dates may repeat. Set the option name_column to {name!r} for a column each, or to 'none'."
        )
        return None
    if options.value_column and not found:
        raise InputError("The option value_column is for a long table. Set also the option name_column.")
    return found


def _in_several_zones(stamps: Stamps) -> bool:
    return stamps.offsets is not None and bool((stamps.offsets != stamps.offsets[0]).any())


def _given(body: Body, names: tuple[str, ...], stamps: Stamps | None) -> Names:
    for name in names:
        if name not in body.names:
            raise unknown("name_column", name, [*body.names, "none"])
        column = body.columns[body.names.index(name)]
        if (empty := np.asarray(pc.equal(column.written(), ""))).any():
            raise cell_error(name, column, body.rows, empty, "names no series. Fill in the name.")
    if stamps is None:
        raise InputError("A long table needs dates to join its series on. Set the option date_column.")
    return _names(body, [body.names.index(name) for name in names])


def _names(body: Body, positions: list[int]) -> Names:
    cells = [body.columns[j].written() for j in positions]
    joined = pc.binary_join_element_wise(*cells, " ") if len(cells) > 1 else cells[0]
    distinct = pc.dictionary_encode(joined.combine_chunks())
    return Names(positions, np.asarray(distinct.indices), distinct.dictionary.to_pylist())


def _plain(body: Body, dated_by: list[int], stamps: Stamps) -> Names | None:
    """The column under which the rows fall into series. None if there is none, or several that disagree."""
    probe = body.probe()
    kinds = {
        j: set(map(kind_of, column.take(probe).written().to_pylist()))
        for j, column in enumerate(body.columns)
        if j not in dated_by
    }
    texts = [j for j in kinds if Kind.WORD in kinds[j]]
    codes = [j for j in kinds if kinds[j] == {Kind.NUMBER} and _may_be_codes(body.columns[j], probe)]
    if stamps.repeat():
        times, distinct = stamps.ranks
        days = times if is_midnight(distinct) else ranked(stamps.local.astype("M8[D]"))[0]
    else:  # Closes in several zones share a date, but no instant.
        times = days = ranked(stamps.local.astype("M8[D]"))[0]
    for group in (texts, codes):
        found = [names for j in group if _are_series(names := _names(body, [j]), times, days)]
        found.sort(
            key=lambda x: (not _NAME.search(words(body.names[x.positions[0]])), len("".join(x.labels)))
        )
        if found:
            return found[0] if all(np.array_equal(x.codes, found[0].codes) for x in found) else None
    return None


def _may_be_codes(column: Column, probe: np.ndarray) -> bool:
    """Whole numbers, or a few that recur, as maturities do."""
    cells = column.take(probe).written().to_pylist()
    return all(map(str.isdecimal, cells)) or 2 * len(set(cells)) <= len(cells)


def _are_series(names: Names, times: np.ndarray, days: np.ndarray) -> bool:
    """Whether each name has one row a time, bar a few slips, and a row on most days between its first and last."""
    series, rows = len(names.labels), len(times)
    if not 2 <= series <= rows / 2 or "" in names.labels:
        return False
    slots = int(times.max()) + 1
    if slots > 0.9 * rows or slots * series > MAX_CELLS:
        return False
    if np.count_nonzero(at_times := _present(names, times)) < 0.95 * rows:
        return False
    on_days = at_times if days is times else _present(names, days)
    spans = on_days.shape[1] - on_days[:, ::-1].argmax(axis=1) - on_days.argmax(axis=1)
    return np.count_nonzero(on_days) >= _DENSE * spans.sum()


def _present(names: Names, times: np.ndarray) -> np.ndarray:
    """Whether each series has a row at each time."""
    present = np.zeros((len(names.labels), times.max() + 1), dtype=bool)
    present[names.codes, times] = True
    return present


def wanted_fields(body: Body, names: Names, options: Options) -> tuple[str, ...] | None:
    """The file's columns that the options ask for. None if they leave that to the values."""
    asked = options.value_column or [name for name in options.columns or () if name in body.names]
    return tuple(name for name in asked if body.names[names.positions[0]] != name) or None


def measured_fields(table: pd.DataFrame, names: Names, remarks: Remarks) -> list[str]:
    """The columns of numbers, less those that only label a series or a row."""
    numbers = [name for name in table if table[name].dtype.kind == "f"]
    varying = [name for name in numbers if not names.determine(table[name].to_numpy())] or numbers
    fields = [name for name in varying if not is_label(name)] or varying
    if not fields:
        raise InputError("The long table has no column of numbers. Check the option name_column.")
    if others := [name for name in table if name not in fields]:
        remarks.facts["Left out"] = f"{first_few(others)} (the option value_column can keep them)"
    return fields


def wide_names(
    fields: list[str], names: Names, body: Body, remarks: Remarks
) -> Mapping[str, tuple[str, int]]:
    """Each column of the wide table, with its field and the number of its series."""
    heading = [body.names[j] for j in names.positions]
    remarks.facts["Long table"] = (
        f"{first_few(fields)} for each of {count(len(names.labels), 'name')} in {' and '.join(heading)}"
    )
    spellings: dict[str, list[str]] = {}
    for label in names.labels:
        spellings.setdefault(unicodedata.normalize("NFKC", label).casefold().strip(". "), []).append(
            repr(label)
        )
    if alike := [" and ".join(found) for found in spellings.values() if len(found) > 1]:
        remarks.doubts.append(
            f"The names {first_few(alike)} differ only in spelling, but were read as separate series. If they "
            "are one, spell them alike."
        )
    remarks.implied["name_column"] = heading[0] if len(heading) == 1 else heading
    return {
        label if len(fields) == 1 else f"{field} {label}": (field, k)
        for field in fields
        for k, label in enumerate(names.labels)
    }
