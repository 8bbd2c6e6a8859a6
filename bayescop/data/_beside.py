"""Series side by side, each with its own column of dates."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress, pairwise

import numpy as np
import pyarrow.compute as pc

from bayescop.data._calendar import day_readings
from bayescop.data._dates import is_called_date
from bayescop.data._grid import Column, Remarks, strings
from bayescop.data._header import is_units
from bayescop.data._layout import Kind, kind_of
from bayescop.data._serials import Verdict, as_numbers, form_of, verdict
from bayescop.data.headings import words
from bayescop.data.options import Options
from bayescop.runtime.errors import InputError, unknown


@dataclass(frozen=True)
class Panel:
    """The columns of one series or group of series. `dates` is the heading of its dates, and `title` stands above."""

    columns: slice
    dates: str
    title: str


def panels(
    top: Sequence[Sequence[str]], columns: Sequence[Column], options: Options, remarks: Remarks
) -> list[Panel]:
    """The panels, if there are several. `top` has each column's first cells, headings included.

    The two dates of a claim or of a trade must not pass for two series. So unless the option date_column
    lists them, each must be in order without repeats, and the headings or the layout must show the panels.
    """
    listed = options.date_column if options.date_column and len(options.date_column) > 1 else ()
    if options.date_column == ("none",) or len(top) < 4:
        return _unless_listed(listed)
    firsts = {j: _first_date(cells, listed) for j, cells in enumerate(top)}
    starts = {
        j: i for j, i in firsts.items() if i is not None and not set(top[j][:i]) & set(options.text_columns)
    }
    headings = {j: _heading(top[j][:i]) for j, i in starts.items()}
    if listed:
        for name in set(listed) - set(headings.values()):
            raise unknown("date_column", name, filter(None, headings.values()))
        starts = {j: i for j, i in starts.items() if headings[j] in listed}
    if len(starts) < 2:
        return _unless_listed(listed)

    row = min(starts.values())
    numbers = [
        j for j, cells in enumerate(top) if j not in starts and Kind.NUMBER in map(kind_of, cells[row:])
    ]
    # A vendor leaves the panel of an unknown security empty, under the same headings.
    called = {headings[j] for j in starts} - {""}
    dates = [
        j
        for j, cells in enumerate(top)
        if j in starts or (row and cells[row - 1] in called and j not in numbers)
    ]
    named = {j: headings[j] if j in starts else top[j][row - 1] for j in dates}
    spans = [range(left, right) for left, right in pairwise(_cuts(top, dates, numbers, row))]
    empty = [
        j not in starts or not any(k in span for k in numbers) for j, span in zip(dates, spans, strict=True)
    ]
    twins = len(called) == 1 and min(map(len, spans)) > 1 and "" not in named.values()
    if empty.count(False) < (1 if twins else 2):
        return _unless_listed(listed)
    if not listed:
        in_order = all(_in_order(top[j][i:]) for j, i in starts.items())
        if not in_order or not _shown(top, named, spans, row) or _are_copies(columns, named):
            return []
    titles = _titles(top, spans, row - 1)
    for span, title in compress(zip(spans, titles, strict=True), empty):
        remarks.doubts.append(
            f"The series {title or f'from column {span.start + 1}'} has no values, and was left out."
        )
    found = map(Panel, [slice(span.start, span.stop) for span in spans], named.values(), titles)
    return [panel for panel, is_empty in zip(found, empty, strict=True) if not is_empty]


def _unless_listed(listed: Sequence[str]) -> list[Panel]:
    if listed:
        raise InputError(
            "The option date_column lists several columns, so each needs its own numbers beside it."
        )
    return []


def _heading(above: Sequence[str]) -> str:
    """The lowest cell that is neither empty nor a unit."""
    return next((cell for cell in reversed(above) if cell and not is_units([cell])), "")


def _first_date(cells: Sequence[str], listed: Sequence[str]) -> int | None:
    """Where the column's dates begin, if it holds dates."""
    kinds = [kind_of(cell) for cell in cells]
    kind = Kind.DATE if kinds.count(Kind.DATE) > kinds.count(Kind.NUMBER) else Kind.NUMBER
    first = next((i for i, pair in enumerate(pairwise(kinds)) if pair == (kind, kind)), None)
    if first is None or kind is Kind.DATE:
        return first
    heading = _heading(cells[:first])
    if len(cells[first]) < 5:
        return None
    if heading in listed or is_called_date(re.sub(r"\d+$", "", heading)):
        return first if form_of(_numbers(cells[first:])) else None
    if not re.fullmatch(r"\d{6,}", cells[first]):
        return None
    return first if verdict(_numbers(cells[first:]), hinted=False) is Verdict.DATES else None


def _numbers(cells: Sequence[str]) -> np.ndarray:
    return as_numbers(strings([cell for cell in cells if kind_of(cell) is Kind.NUMBER]))


def _cuts(top: Sequence[Sequence[str]], dates: list[int], numbers: list[int], row: int) -> list[int]:
    """Each panel's first column, and then the end. A panel starts at its dates, unless all lead up to theirs."""

    def heading(j: int) -> str:
        return _stem(top[j][row - 1]) if row else ""

    if numbers and numbers[0] < dates[0] and numbers[-1] < dates[-1]:
        return [0, *(j + 1 for j in dates[:-1]), len(top)]
    lead = 0
    while lead < dates[0] and (name := heading(dates[0] - lead - 1)):
        if any(heading(j - lead - 1) != name for j in dates):
            break
        lead += 1
    return [0, *(j - lead for j in dates[1:]), len(top)]


def _stem(heading: str) -> str:
    """A heading without the number that tells it from its twins: 'Date.1' and 'date_2' as 'date'."""
    return re.sub(r" ?\d+$| [a-z]$", "", words(heading))


def _in_order(cells: Sequence[str]) -> bool:
    """Whether the dates only rise, or only fall, bar a slip or two."""
    dates = [cell for cell in cells if kind_of(cell) is Kind.DATE]
    if len(dates) < 2:
        orders = [_numbers(cells)]
    else:
        orders = [
            np.array([day.toordinal() if day else np.nan for day in x])
            for x in zip(*map(day_readings, dates), strict=True)
        ]
    moves = [np.sign(np.diff(order)) for order in orders]
    distinct = len(set(dates)) >= 0.9 * len(dates)
    return distinct and any(abs(move.sum()) >= 0.9 * np.abs(move).sum() for move in moves)


def _shown(top: Sequence[Sequence[str]], headings: dict[int, str], spans: list[range], row: int) -> bool:
    """Whether the dates have one heading, are named after their own values, or stand behind an empty column."""

    def named_after(j: int, span: range) -> bool:
        own = {word for word in words(headings[j]).split() if not is_called_date(word)}
        beside = {word for k in span if k != j for word in words(" ".join(top[k][:row])).split()}
        return own <= beside or not beside

    stems = {_stem(heading) for heading in headings.values()} - {"", "unnamed"}
    set_apart = all(not any(top[span[-1]]) for span in spans[:-1])
    return set_apart or (row > 0 and (len(stems) <= 1 or all(map(named_after, headings, spans))))


def _are_copies(columns: Sequence[Column], headings: dict[int, str]) -> bool:
    """Whether this is one table, with its dates written again under other headings."""
    if len(set(headings.values())) < len(headings):
        return False
    first, *others = (columns[j].written() for j in headings)
    return all(pc.sum(pc.not_equal(first, other)).as_py() <= 1 for other in others)


def _titles(top: Sequence[Sequence[str]], spans: list[range], header: int) -> list[str]:
    """The highest row above the header that tells the panels apart. Vendors put the security's name there."""
    for i in range(max(header, 0)):
        titles = [" ".join(top[j][i] for j in span if top[j][i]) for span in spans]
        if all(titles) and len(set(titles)) == len(spans):
            return titles
    return [""] * len(spans)
