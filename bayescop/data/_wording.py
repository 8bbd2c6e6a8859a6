"""How rows, dates and a file's own text appear in messages."""

import unicodedata
from collections.abc import Sequence

import pandas as pd

# Controls, invisible formatting (such as right-to-left overrides), line breaks and lone surrogates.
_UNPRINTABLE = {"Cc", "Cf", "Cs", "Zl", "Zp"}


def printable(text: str) -> str:
    """The text, with whatever could steer a terminal written as an escape sequence."""
    return "".join(ascii(c)[1:-1] if unicodedata.category(c) in _UNPRINTABLE else c for c in text)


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
