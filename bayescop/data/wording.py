"""How rows, dates and a file's own text appear in messages."""

import unicodedata
from collections.abc import Sequence

import pandas as pd

from bayescop.runtime.errors import printable as printable


def shorten(text: str, most: int = 60) -> str:
    """The text, cut to `most` characters with an ellipsis."""
    return text if len(text) <= most else text[: most - 1] + "…"


def first_few(items: Sequence[object], most: int = 5) -> str:
    """'a, b, c and 7 more'."""
    listed = ", ".join(str(item) for item in items[:most])
    return listed if len(items) <= most else f"{listed} and {len(items) - most:,} more"


def count(n: int, noun: str) -> str:
    """'1 row', '1,200 rows'."""
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def row_labels(index: pd.Index) -> list[str]:
    """Each row's ISO date (with its time, if any row has one), or 'row LABEL' where there are no dates."""
    if isinstance(index, pd.DatetimeIndex):
        return list(index.tz_localize(None).astype(str))
    return [f"row {label}" for label in index]


def width(text: str) -> int:
    """Places on a terminal, where a kanji takes two."""
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") - bool(unicodedata.combining(c)) for c in text)


def aligned(rows: list[list[str]], left: int) -> list[str]:
    """Rows in aligned columns, the first `left` of them flush left and the others flush right."""
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(width, column)) for column in zip(*rows, strict=True)]

    def padded(j: int, cell: str) -> str:
        padding = " " * (widths[j] - width(cell))
        return cell + padding if j < left else padding + cell

    return ["  ".join(padded(j, cell) for j, cell in enumerate(row)).rstrip() for row in rows]
