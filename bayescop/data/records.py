"""A file with one line a thing, such as a position. Each cell keeps its place, so that an error can name it."""

import os
import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from bayescop.data._grid import Grid, Remarks
from bayescop.data._numbers import read_numbers, scan, undress, unquoted
from bayescop.data.options import Options, check_options
from bayescop.data.reading import read_grid
from bayescop.runtime.errors import InputError, unknown

RECORD_OPTIONS = ("encoding", "separator", "decimal", "sheet", "member", "header_row", "last_row")
#: What people write in a cell that does not apply.
_BLANKS = {"", "-", "–", "—"}
_HEADER_WITHIN = 50


class Cell(NamedTuple):
    """`number` is None unless the cell is one, in a column that may hold them."""

    text: str
    number: float | None
    #: A percent or currency sign.
    unit: str = ""


class Records(NamedTuple):
    """`headings` has each key's column and its heading as written. `lines` has the filled cells by row and key."""

    headings: dict[str, tuple[int, str]]
    lines: dict[int, dict[str, Cell]]
    doubts: list[str]
    from_workbook: bool

    def place(self, row: int, key: str | None) -> str:
        if key not in self.headings:
            return f"Row {row}"
        column, heading = self.headings[key]
        return f"Row {row}, column {heading!r} (cell {_letters(column)}{row})"


def _letters(column: int) -> str:
    return (_letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


def key_of(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.strip().casefold())


def _header(grid: Grid, options: Options, keys: Collection[str]) -> int:
    if options.header_row:
        if options.header_row[0] - 1 not in grid.filled:
            raise InputError(f"The option header_row is {options.header_row[0]}, but that row is empty.")
        return options.header_row[0] - 1
    top = grid.filled[:_HEADER_WITHIN]
    for position, cells in zip(top, grid.rows(top), strict=True):
        if sum(key_of(cell) in keys for cell in cells) >= 2:
            return int(position)
    raise InputError(f"No row is a header with two or more of: {', '.join(list(keys)[:8])}, ...")


def read_records(
    path: str | os.PathLike[str], given: Mapping[str, Any], keys: Collection[str], numeric: Collection[str]
) -> Records:
    """The header is the first row with two of the `keys`. Those in `numeric` may hold numbers."""
    for name in given.keys() - set(RECORD_OPTIONS):
        raise unknown("reading option", name, RECORD_OPTIONS)
    options, remarks = check_options(given), Remarks()
    grid = read_grid(path, options, remarks)
    header = _header(grid, options, keys)
    below = grid.filled[(grid.filled > header) & (grid.filled < (options.last_row or np.inf))]
    found, scanned = Records({}, {int(k) + 1: {} for k in below}, remarks.doubts, grid.separator is None), []
    for j, (heading, column) in enumerate(zip(grid.rows(np.array([header]))[0], grid.columns, strict=True)):
        texts = map(unquoted, column.take(below).written().to_pylist())
        cells = {int(k) + 1: text for k, text in zip(below, texts, strict=True) if text not in _BLANKS}
        if cells and not heading:
            row = next(iter(cells))
            raise InputError(
                f"Row {row}, cell {_letters(j)}{row}: {cells[row]!r} stands under no heading. Does a cell of that row "
                "have the separator in it, without quotes?"
            )
        if not heading:
            continue
        if (key := key_of(heading)) in found.headings:
            raise InputError(
                f"Row {header + 1}, cell {_letters(j)}{header + 1}: two columns are called {heading!r}."
            )
        found.headings[key] = j, heading
        for row, text in cells.items():
            found.lines[row][key] = Cell(text, None)
        # Numbers are read by their unit, as one line's may be in euros or percent and the next line's not.
        by_unit: dict[str, list[int]] = {}
        for row, text in cells.items() if key in numeric else ():
            if (number := undress(text)) is not None and not number.power:
                by_unit.setdefault(number.unit, []).append(row)
        for rows in map(np.array, by_unit.values()):
            if (numbers := scan(heading, column.take(rows - 1), rows, [])) is not None:
                scanned.append((key, numbers))
    values = read_numbers([numbers for _, numbers in scanned], [], options.decimal, grid.separator, remarks)
    for (key, numbers), floats in zip(scanned, values, strict=True):
        for row, value in zip(numbers.rows.tolist(), floats.tolist(), strict=True):
            found.lines[row][key] = found.lines[row][key]._replace(number=value, unit=numbers.unit)
    return found
