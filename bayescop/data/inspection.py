"""What was understood of a file, as text for a terminal."""

import os
from typing import Any

import pandas as pd

from bayescop.data.reading import read_with_remarks
from bayescop.data.screen import screen_table
from bayescop.data.wording import aligned, count, printable, row_labels, shorten, width

_FIRST_ROWS = 5
_LINE_WIDTH = 110


def describe(path: str | os.PathLike[str], **options: Any) -> str:
    """The file's format, dates, columns with their missing and tied values, and first rows.

    Takes the options of `read_table`. What that would warn of is part of the text, and so is what the screen
    finds: codes for missing values, jumps, stale prices, repeated rows and lone extremes.
    """
    table, remarks = read_with_remarks(path, options)
    facts = {
        "File": os.fspath(path),
        **remarks.facts,
        "Table": f"{count(len(table), 'row')}, {count(table.shape[1], 'column')}",
        "Dates": _dates(table.index),
    }
    sections = [
        aligned([[name, fact] for name, fact in facts.items()], left=2),
        [printable(f"Warning: {doubt}") for doubt in (*remarks.doubts, *screen_table(table))],
        _columns(table),
        _first_rows(table),
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _dates(index: pd.Index) -> str:
    if not isinstance(index, pd.DatetimeIndex):
        return "none"
    text = " to ".join(row_labels(index[[0, -1]]))
    if repeats := int(index.duplicated().sum()):
        text += f"; {count(repeats, 'row')} with a repeated date"
    if len(index) > 1 and (gaps := index[1:] - index[:-1]).max().days > 1:
        text += f"; longest gap {gaps.max().days} days, to {row_labels(index[1:][[gaps.argmax()]])[0]}"
    return text


def _columns(table: pd.DataFrame) -> list[str]:
    rows = [["Column", "Kind", "Missing", "Tied", "Unchanged", "Lowest", "Highest"]]
    for name, column in table.items():
        present = column.dropna()
        row = [shorten(str(name)), "text", f"{len(column) - len(present):,}", "", "", "", ""]
        if column.dtype.kind == "f":
            row[1] = "number" if len(present) else "empty"
            ties = present.duplicated(keep=False).sum(), (present.diff() == 0).sum()
            row[3:] = [*(f"{n:,}" for n in ties), _cell(present.min()), _cell(present.max())]
        rows.append(row)
    legend = "Tied: values that occur more than once. Unchanged: values equal to the one before."
    return [*aligned(rows, left=2), legend]


def _first_rows(table: pd.DataFrame) -> list[str]:
    head = table.head(_FIRST_ROWS)
    columns = [["date", *row_labels(head.index)]] if isinstance(head.index, pd.DatetimeIndex) else []
    room, shown = _LINE_WIDTH - 12, 0
    for name, column in head.items():
        cells = [shorten(str(name), 30), *map(_cell, column)]
        room -= 2 + max(map(width, cells))
        if room < 0 and shown:
            break
        columns.append(cells)
        shown += 1
    hidden = table.shape[1] - shown
    title = "First rows" + (f" ({count(hidden, 'column')} not shown)" if hidden else "")
    return [title, *aligned([list(row) for row in zip(*columns, strict=True)], left=0)]


def _cell(value: object) -> str:
    if pd.isna(value):
        return "NaN"
    return f"{value:.12g}" if isinstance(value, float) else shorten(str(value), 30)
