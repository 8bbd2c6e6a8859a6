"""Tell a table's rows of data from the titles, headers and footers around them.

A row that could be data is never skipped: it stays, and is reported with its row if it cannot be read.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import lru_cache

import numpy as np
import pyarrow.compute as pc

from bayescop.data._calendar import is_date
from bayescop.data._dates import names_dates
from bayescop.data._grid import Body, Grid, Remarks, mask, strings
from bayescop.data._header import choose_header, describes_columns, is_units, join_names
from bayescop.data._numbers import MISSING, undress
from bayescop.data._serials import Verdict, as_dates, as_numbers, form_of, verdict
from bayescop.data.options import Options
from bayescop.data.wording import count, first_few, shorten
from bayescop.runtime.errors import InputError

_EDGE_ROWS = 200
_EDGE_CELLS = 30_000
_BARE_NUMBER = re.compile(r"-?[0-9]+(?:[.,][0-9]+)?")
_SUMMARY = re.compile(
    r"(?:grand |sub)?totals?\b|(?:sum|summe|gesamt|insgesamt|totale|average|avg|mean|median|mittelwert"
    r"|min|max|minimum|maximum|count|std|stdev|highest|lowest)\b\W*$|合計|総計|平均|計$",
    re.IGNORECASE,
)
_NOTE = re.compile(
    r"^(?:[*※©(\[]|#(?!\S*$)|注|出[所典]|(?:source|notes?|end|eof)\b|[-=_]{3})"
    r"|[:：]|\w \w+ \w",
    re.IGNORECASE,
)


class Kind(Enum):
    EMPTY, MISSING, NUMBER, DATE, WORD = range(5)


@lru_cache(maxsize=4096)
def kind_of(cell: str) -> Kind:
    if cell in MISSING:
        return Kind.MISSING if cell else Kind.EMPTY
    if len(cell) > 60:
        return Kind.WORD
    if _BARE_NUMBER.fullmatch(cell):
        return Kind.NUMBER
    number = undress(cell)
    if number and not (number.power and number.digits.isdigit()):
        return Kind.NUMBER
    return Kind.DATE if is_date(cell) else Kind.WORD


@dataclass(frozen=True)
class _Row:
    position: int
    cells: tuple[str, ...]
    kinds: tuple[Kind, ...]

    @property
    def label(self) -> str:
        return next(cell for cell in self.cells if cell)

    def having(self, kind: Kind, columns: Sequence[int]) -> int:
        return sum(self.kinds[j] is kind for j in columns)


@dataclass(frozen=True)
class _Shape:
    """Which column holds the dates, which hold numbers, and which hold anything."""

    dates: int | None
    numbers: list[int]
    used: list[int]


def _look(grid: Grid, positions: np.ndarray, options: Options) -> list[_Row]:
    return [
        _Row(position, cells, tuple(Kind.MISSING if c in options.missing else kind_of(c) for c in cells))
        for position, cells in zip(positions.tolist(), grid.rows(positions), strict=True)
    ]


def _edge(grid: Grid) -> int:
    """How many rows at either end are looked at one by one."""
    return max(30, min(_EDGE_ROWS, _EDGE_CELLS // max(1, len(grid.columns))))


def top_cells(grid: Grid, options: Options) -> list[tuple[str, ...]]:
    """Each column's first cells, with the rows that the options rule out left aside."""
    positions = grid.filled[: grid.filled.searchsorted(options.last_row)] if options.last_row else grid.filled
    if options.header_row and options.first_row:
        positions = positions[(positions < max(options.header_row)) | (positions >= options.first_row - 1)]
    return list(zip(*grid.rows(positions[: _edge(grid)]), strict=True))


def _survey(grid: Grid, options: Options) -> tuple[_Shape, int, list[_Row]]:
    """The table's shape, the position at which its data start, and its last rows."""
    filled, edge = grid.filled, _edge(grid)
    filled = filled[: filled.searchsorted(options.last_row)] if options.last_row else filled
    floor = options.first_row - 1 if options.first_row else max(options.header_row or (0,))
    candidates = filled[filled.searchsorted(floor) :]
    head, tail = _look(grid, candidates[:edge], options), _look(grid, candidates[-edge:], options)
    middle = _look(grid, candidates[edge : -edge : len(candidates) // 25 + 1], options)
    if form := _numeric_dates(head):
        head, middle, tail = (_with_dates(rows, form) for rows in (head, middle, tail))
    shape = _shape(head + middle + [row for row in tail if row.position > head[-1].position])
    return shape, head[0].position if options.first_row else _start(head, shape, options), tail


def _numeric_dates(rows: list[_Row]) -> str:
    """The form of the first column's numbers, if they are dates and no other column has any."""
    numbers = as_numbers(strings([row.cells[0] for row in rows if row.kinds[0] is Kind.NUMBER]))
    if 2 * sum(Kind.DATE in row.kinds for row in rows) >= len(numbers):
        return ""
    return form_of(numbers) if verdict(numbers, hinted=False) is Verdict.DATES else ""


def _with_dates(rows: list[_Row], form: str) -> list[_Row]:
    dates = as_dates(as_numbers(strings([row.cells[0] for row in rows])), form)
    return [
        row if np.isnat(date) else replace(row, kinds=(Kind.DATE, *row.kinds[1:]))
        for row, date in zip(rows, dates, strict=True)
    ]


def data_start(grid: Grid, options: Options) -> int:
    """The position of the first row of data."""
    return _survey(grid, options)[1]


def find_body(grid: Grid, options: Options, remarks: Remarks) -> Body:
    """The rows of data under their column names."""
    shape, start, tail = _survey(grid, options)
    filled = grid.filled[: grid.filled.searchsorted(options.last_row)] if options.last_row else grid.filled
    tail = [row for row in tail if row.position >= start]
    end = tail[-1].position if options.last_row else _end(tail, shape, remarks)
    positions = filled[filled.searchsorted(start) : filled.searchsorted(end + 1)]

    above = _look(grid, filled[filled < start][-_edge(grid) :], options)
    # Over dates that are numbers, as in Kenneth French's files, the lowest full row has the names.
    in_digits = shape.dates is not None and kind_of(grid.columns[shape.dates].cell(start)) is Kind.NUMBER
    written_dates = None if in_digits else shape.dates
    if options.header_row is None:
        header = [above[i] for i in choose_header([row.cells for row in above], shape.used, written_dates)]
        _doubt_skipped_rows(above, header, shape, remarks)
    else:
        header = [row for row in above if row.position + 1 in options.header_row]
        if len(header) < len(set(options.header_row)):
            raise InputError("The option header_row names a row that is empty.")
    names = join_names([row.cells for row in header], len(grid.columns), written_dates)

    header_rows = [row.position for row in header]
    remarks.facts["Header"] = _spans(header_rows) or "none"
    skipped = [p for p in np.r_[filled[filled < start], filled[filled > end]] if p not in header_rows]
    if skipped:
        first = " ".join(cell for cell in grid.rows(np.array(skipped[:1]))[0] if cell)
        remarks.facts["Skipped"] = f"{_spans(skipped)} ({shorten(first, 50)})"
    if empty := end - start + 1 - len(positions):
        remarks.facts["Empty rows"] = f"{empty:,}, skipped"
    return _body(grid, positions, names, shape, remarks)


def _shape(rows: list[_Row]) -> _Shape:
    valued = [row for row in rows if Kind.NUMBER in row.kinds or {Kind.DATE, Kind.MISSING} <= set(row.kinds)]
    if not valued:
        raise InputError(
            "No rows of numbers were found. If the file has some, check the options separator, header_row, "
            "first_row and last_row."
        )
    columns = range(len(valued[0].cells))
    tally = [[row.kinds[j] for row in valued] for j in columns]
    dates = next((j for j in columns if 2 * tally[j].count(Kind.DATE) >= len(valued)), None)
    if dates is not None:
        valued = [row for row in valued if row.kinds[dates] is Kind.DATE]
    else:
        fullest = max(columns, key=lambda j: tally[j].count(Kind.NUMBER))
        valued = [row for row in valued if row.kinds[fullest] is not Kind.WORD]
    tally = [[row.kinds[j] for row in valued] for j in columns]
    numbers = [j for j in columns if tally[j].count(Kind.NUMBER) >= max(1, tally[j].count(Kind.WORD))]
    return _Shape(dates, numbers, [j for j in columns if tally[j].count(Kind.EMPTY) < len(valued)])


def _start(rows: list[_Row], shape: _Shape, options: Options) -> int:
    """The first row that is surely data or, above it, the earliest that may be data with a fault."""

    def surely_data(row: _Row) -> bool:
        numbers = row.having(Kind.NUMBER, shape.numbers)
        if shape.dates is not None:
            return row.kinds[shape.dates] is Kind.DATE and (numbers > 0 or not shape.numbers)
        return numbers > 0 and not row.having(Kind.WORD, shape.numbers)

    def is_header(row: _Row) -> bool:
        words = row.having(Kind.WORD, shape.used)
        return 2 * words > len(shape.used) - 1 and not row.having(Kind.NUMBER, shape.numbers)

    def may_be_data(i: int) -> bool:
        row = rows[i]
        if shape.dates is not None and row.kinds[shape.dates] is Kind.DATE:
            return True
        in_labels = shape.dates is not None or row.cells.index(row.label) in shape.numbers
        if names_dates(row.label) or (in_labels and describes_columns(row.label)):
            return False
        if not row.having(Kind.NUMBER, shape.numbers):
            blank = row.having(Kind.MISSING, shape.numbers) and not row.having(Kind.WORD, shape.numbers)
            return bool(blank) and shape.dates is None
        # With no header above it, this is the header, and its names are numbers such as maturities.
        headers = [r for r in rows[:i] if is_header(r)]
        if shape.dates is not None and not row.cells[shape.dates]:  # A sentence with a comma is no header.
            headers = [r for r in headers if not r.having(Kind.EMPTY, shape.numbers)]
        return options.header_row is not None or bool(headers) or any(names_dates(r.label) for r in rows[:i])

    sure = [i for i, row in enumerate(rows) if surely_data(row)] or [len(rows) - 1]
    first = sure[0]
    if len(sure) > 1 and options.header_row is None and not any(map(is_header, rows[:first])):
        # A half-empty line above the header, such as a bare year, belongs to the preamble.
        sparse = 2 * rows[first].having(Kind.EMPTY, shape.used) >= len(shape.used)
        if sparse and any(map(is_header, rows[first : sure[1]])):
            first = sure[1]
    while first > 0 and may_be_data(first - 1):
        first -= 1
    return rows[first].position


def _end(rows: list[_Row], shape: _Shape, remarks: Remarks) -> int:
    """The last row that is data, or may be data with a fault."""
    last = len(rows) - 1
    while last > 0 and _is_footer(rows, last, shape):
        last -= 1
    for row in rows[last + 1 :]:
        # Among dates 'Total' is surely a sum. Among names it may be a company.
        if row.having(Kind.NUMBER, shape.numbers) and (shape.dates is None or not _SUMMARY.match(row.label)):
            remarks.doubts.append(
                f"Row {row.position + 1} ({shorten(row.label)!r}) holds numbers but was skipped as a footer. "
                "Set the option last_row to say where the data end."
            )
    return rows[last].position


def _is_footer(rows: list[_Row], i: int, shape: _Shape) -> bool:
    row = rows[i]
    if shape.dates is not None and row.kinds[shape.dates] is Kind.DATE:
        return False
    if _SUMMARY.match(row.label) and sum(r.label == row.label for r in rows) == 1:
        return True
    if kind_of(row.label) in (Kind.NUMBER, Kind.MISSING) and not re.fullmatch("[-=_]{3,}", row.label):
        return False
    if re.fullmatch(r"[HRS]?\d[-\d/.: ]*", row.label):
        return False  # A date that is mistyped or cut short.
    numbers = row.having(Kind.NUMBER, shape.numbers)
    set_apart = row.position > rows[i - 1].position + 1
    note = set_apart or any(_NOTE.search(cell) for cell in row.cells)
    if shape.dates is not None:
        return not numbers or note or 2 * numbers <= len(shape.numbers)
    if numbers or row.having(Kind.MISSING, shape.numbers):
        return note and row.cells.index(row.label) in shape.numbers
    alone = len(shape.used) > 1 and row.kinds.count(Kind.WORD) == 1
    return note or (alone and row.cells.index(row.label) in shape.numbers)


def _doubt_skipped_rows(above: list[_Row], header: list[_Row], shape: _Shape, remarks: Remarks) -> None:
    """Without dates, nothing proves that the first row of numbers is the first row of data."""
    if shape.dates is not None:
        return
    if not header:
        remarks.doubts.append(
            "No column names were found, so the first row of numbers was read as data. Set the option "
            "header_row to the row with the names, or to 0 if there is none."
        )
        return
    for row in above:
        units = is_units(row.cells[1:] if any(row.cells[1:]) else row.cells)
        if row.position > header[-1].position and not (units or describes_columns(row.label)):
            remarks.doubts.append(
                f"Row {row.position + 1} ({shorten(row.label)!r}) was skipped as part of the header. Set the "
                "option first_row to say where the data begin."
            )


def _body(grid: Grid, positions: np.ndarray, names: list[str], shape: _Shape, remarks: Remarks) -> Body:
    """Name the columns. A row with too many or too few cells is refused: they may have shifted."""
    rows = positions + 1
    columns = [column.take(positions) for column in grid.columns]
    width = max((j + 1 for j, name in enumerate(names) if name), default=0)
    kept = {}
    for j, (name, column) in enumerate(zip(names, columns, strict=True)):
        if name and column.text.null_count and (j in shape.numbers or j not in shape.used):
            short = mask(pc.is_null(column.text))
            if shape.dates is not None:  # A date alone is a day with no values.
                others = Grid([c for k, c in enumerate(columns) if k != shape.dates])
                short &= np.isin(np.arange(len(rows)), others.filled)
            if short.any():
                raise InputError(
                    f"Row {rows[short.argmax()]} has too few cells: it ends before column {name!r} "
                    f"({count(int(short.sum()), 'such row')} in all). Give a missing value an empty cell."
                )
        if not name:
            cells = column.written()
            present = mask(pc.not_equal(cells, ""))
            if not present.any():
                continue
            ragged = column.text.null_count > 0
            if grid.separator is not None and (j >= width > 0 or (ragged and not width)):
                raise InputError(
                    f"Row {rows[present.argmax()]} has more cells than the table has columns: "
                    f"{shorten(column.cell(int(present.argmax())))!r} is left over. A cell that holds the "
                    "separator needs quotation marks. Check also the options separator and header_row."
                )
            if j == 0 and width and _counts_rows(cells.to_pylist()):
                remarks.facts["Left out"] = "column 1, which has no name and only counts the rows"
                continue
        kept[j] = name or f"column {grid.left + j + 1}"
    return Body(list(kept.values()), [columns[j] for j in kept], rows, grid.separator)


def _counts_rows(cells: list[str]) -> bool:
    return cells[0] in ("0", "1") and all(cell == str(n) for n, cell in enumerate(cells, int(cells[0])))


def _spans(positions: Sequence[int]) -> str:
    """'rows 1–3, 7' for the positions 0, 1, 2, 6."""
    if not positions:
        return ""
    runs = np.split(np.array(positions) + 1, np.flatnonzero(np.diff(positions) > 1) + 1)
    spans = [f"{run[0]}–{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return f"{'rows' if len(positions) > 1 else 'row'} {first_few(spans)}"
