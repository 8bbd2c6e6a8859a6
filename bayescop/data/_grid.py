"""A file's cells before they mean anything, and the limits on their number."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from bayescop.runtime.errors import InputError

MAX_BYTES = 500_000_000
MAX_CELLS = 100_000_000
MAX_COLUMNS = 20_000


class OptionNeededError(InputError):
    """The file is no plain series, but would read as a listing with this option set, perhaps to one of `choices`."""

    def __init__(self, message: str, option: str = "", choices: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.option, self.choices = option, choices


def check_bytes(size: int, what: str) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{what} is too large: {size / 1e6:,.0f} MB, and the size limit is {MAX_BYTES / 1e6:,.0f} MB. "
            "Keep only the rows and columns that you need."
        )


def check_shape(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise InputError(
            f"The table is too large: {rows:,} rows by {columns:,} columns, and the size limit is "
            f"{MAX_CELLS:,} cells or {MAX_COLUMNS:,} columns."
        )


@dataclass(frozen=True)
class Remarks:
    """What reading a file found out: `facts` are for `describe`, and each of `doubts` is a warning.

    `implied` has the options that would ask for the layout that was recognised.
    """

    facts: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    implied: dict[str, Any] = field(default_factory=dict)

    def add(self, other: "Remarks") -> None:
        self.facts.update(other.facts)
        self.doubts.extend(doubt for doubt in other.doubts if doubt not in self.doubts)
        self.implied.update(other.implied)


@dataclass(frozen=True)
class Column:
    """Cells as text, null where a row stops short of the column.

    A number that the file stores as such is in `stored` (NaN elsewhere), and its text is empty,
    because no decimal mark applies to it.
    """

    text: pa.ChunkedArray
    stored: np.ndarray | None = None

    def take(self, positions: np.ndarray) -> "Column":
        """The cells at increasing positions."""
        if len(positions) and positions[-1] - positions[0] + 1 == len(positions):
            text = self.text.slice(positions[0], len(positions))
        elif len(positions) < 30:  # Arrow's take first copies the whole column.
            text = strings([self.text[position].as_py() for position in positions])
        else:
            text = self.text.slice(positions[0], positions[-1] + 1 - positions[0]).take(
                positions - positions[0]
            )
        return Column(text, None if self.stored is None else self.stored[positions])

    def written(self) -> pa.ChunkedArray:
        """Every cell as trimmed text, stored numbers included."""
        text = self.text.fill_null("") if self.text.null_count else self.text
        if any(map(_may_have_spaces, text.chunks)):
            text = pc.utf8_trim_whitespace(text)
        if self.stored is None:
            return text
        # Whole numbers may be dates or codes, and must not be written as 1.6e+12.
        whole = (self.stored == np.round(self.stored)) & (np.abs(self.stored) < 2**63)
        integers = pa.array(np.where(whole, self.stored, 0).astype(np.int64), mask=~whole)
        floats = pa.array(self.stored, from_pandas=True)
        return pc.coalesce(integers.cast(pa.string()), floats.cast(pa.string()), text)

    def cell(self, position: int) -> str:
        return self.take(np.array([position])).written()[0].as_py()


@dataclass(frozen=True)
class Grid:
    """Every row of a file or sheet: position 0 is row 1. `separator` is None for a sheet.

    A part of a file has `only` the rows at these positions, and lacks `left` columns before its first.
    """

    columns: list[Column]
    separator: str | None = None
    only: np.ndarray | None = None
    left: int = 0

    def rows(self, positions: np.ndarray) -> list[tuple[str, ...]]:
        return list(zip(*(c.take(positions).written().to_pylist() for c in self.columns), strict=True))

    @cached_property
    def filled(self) -> np.ndarray:
        """Positions of the rows that are not empty."""
        positions = empty = np.arange(len(self.columns[0].text) if self.columns else 0)
        if self.only is not None:
            empty = self.only
        for column in self.columns:
            if len(empty):
                empty = empty[mask(pc.equal(column.take(empty).written(), ""))]
        return np.delete(positions, empty) if self.only is None else np.setdiff1d(self.only, empty)


@dataclass(frozen=True)
class Body:
    """The table proper: its named columns, and the file's row number for each of their cells."""

    names: list[str]
    columns: list[Column]
    rows: np.ndarray
    separator: str | None = None

    def probe(self) -> np.ndarray:
        """The positions of a few rows, from first to last."""
        return np.unique(np.linspace(0, len(self.rows) - 1, 25).astype(int))


def _may_have_spaces(cells: pa.StringArray) -> bool:
    """One look at the bytes costs a twentieth of trimming. As signed numbers, those beyond ASCII are negative."""
    _, offsets, data = cells.buffers()
    if not len(cells) or data is None:
        return False
    start, stop = np.frombuffer(offsets, np.int32)[[cells.offset, cells.offset + len(cells)]]
    return bool(np.frombuffer(data, np.int8)[start:stop].min(initial=127) <= ord(" "))


def mask(flags: pa.ChunkedArray) -> np.ndarray:
    """Arrow booleans as NumPy's, with null as False."""
    return np.asarray(flags.fill_null(False), dtype=bool)


def strings(cells: Sequence[str | None]) -> pa.ChunkedArray:
    return pa.chunked_array([pa.array(cells, pa.string())])


def transpose(rows: Sequence[Sequence[str]]) -> list[Column]:
    """Columns from rows of any lengths."""
    check_shape(len(rows), max(map(len, rows), default=0))
    return [Column(strings(cells)) for cells in zip_longest(*rows)]
