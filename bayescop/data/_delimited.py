"""Split text into a grid of cells."""

import contextlib
import csv
import io
import re
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from itertools import islice, pairwise

import numpy as np
import pyarrow as pa
import pyarrow.csv

from bayescop.data._encoding import to_utf8
from bayescop.data._grid import Column, Grid, Remarks, check_shape, strings, transpose
from bayescop.data._layout import Kind, kind_of
from bayescop.data.options import SEPARATOR_NAMES, Options
from bayescop.runtime.errors import InputError

_SAMPLE_BYTES = 60_000
_SAMPLE_ROWS = 220
_PIECE_BYTES = 2**20
_MOST_ODD_ROWS = 1000
#: The unit separator stands in for none: no table holds it.
_NO_SEPARATOR = "\x1f"


def read_delimited(raw: bytes, options: Options, remarks: Remarks) -> Grid:
    remarks.facts["Format"] = "text"
    data = to_utf8(raw, options.encoding, remarks)
    if re.search(rb"\r[^\n]", data[:_SAMPLE_BYTES]):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    if sample.count("\n") < 30:  # A wide table.
        sample = data[: 30 * _SAMPLE_BYTES].decode(errors="ignore")
    if re.match(r'\s*(<[!?]|<(html|table|head|body|meta)\b|\{\s*"|\[\s*[{\[])', sample, re.IGNORECASE):
        raise InputError("This is a web page, XML or JSON, not a table. Download it as CSV or Excel.")

    separator = options.separator
    if declared := re.match(r'"?sep=([^"\r\n])"?(?=[\r\n])', sample, re.IGNORECASE):
        separator = declared[1] if separator is None else separator
        data = data[len(declared[0].encode()) :]
    if separator is None:
        separator = _detect_separator(sample)
    names = {character: name for name, character in SEPARATOR_NAMES.items()}
    remarks.facts["Separator"] = names.get(separator, separator)

    columns = None
    if separator.isascii() and (b'"' not in data if separator == " " else f'{separator} "' not in sample):
        widths = [len(row) for row in _sample_rows(sample, separator)[-20:] if row]
        tidy = _single_spaced(data) if separator == " " else data
        columns = _split_fast(tidy, separator or _NO_SEPARATOR, max(widths, key=widths.count, default=1))
    return Grid(columns or _split(data.decode(), separator), separator)


def _reader(text: str, separator: str) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text, newline=None)
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator or _NO_SEPARATOR, skipinitialspace=True)


def _single_spaced(data: bytes) -> bytes:
    """The text with one space between cells, and none at the ends of lines."""
    text = np.frombuffer(b"\n" + data.translate(bytes.maketrans(b"\t\r", b"  ")) + b"\n", np.uint8)
    space, end = text == ord(" "), text == ord("\n")
    text = text[1:][~(space[1:] & (space | end)[:-1])]
    return text[:-1][(text[:-1] != ord(" ")) | (text[1:] != ord("\n"))].tobytes()


def _sample_rows(sample: str, separator: str) -> list[list[str]]:
    rows: list[list[str]] = []
    # Keeps the rows before an unclosed quote, which splitting the whole text then reports.
    with contextlib.suppress(csv.Error):
        rows.extend(islice(_reader(sample, separator), _SAMPLE_ROWS))
    return rows


def _detect_separator(sample: str) -> str:
    """The separator that leaves the most digits in cells that are numbers or dates.

    `csv.Sniffer` counts characters, and so takes decimal commas and titles for structure.
    """

    def merit(separator: str) -> tuple[int, bool]:
        rows = [[cell.strip() for cell in row] for row in _sample_rows(sample, separator) if row]
        values = [[cell for cell in row if kind_of(cell) in (Kind.NUMBER, Kind.DATE)] for row in rows]
        if separator and not any(len(row) > 1 and found for row, found in zip(rows, values, strict=True)):
            return -1, False
        # '1,5' is two numbers under a header of two names, and one number under a header of one.
        first = next((i for i, row in enumerate(rows) if values[i][:1] == row[:1]), 0)
        split_header = separator == "" or first == 0 or len(rows[first - 1]) > 1
        return len(re.sub(r"\D", "", "".join(cell for found in values for cell in found))), split_header

    merits = {s: merit(s) for s in ("\t", ";", "|", ",", "", " ") if s in sample}
    # Spaces also free the numbers in sentences, so they must win clearly.
    most = max(digits / 2 if s == " " else digits for s, (digits, _) in merits.items())
    # A margin, so that neither a mistyped cell nor a year in the title decides.
    close = [s for s, (digits, _) in merits.items() if digits >= 0.8 * most]
    return max(close, key=lambda separator: merits[separator][1])


def _split_fast(data: bytes, separator: str, width: int) -> list[Column] | None:
    """Split with Arrow; None unless each line is a row, and nearly all rows are `width` cells long.

    Arrow numbers rows only when it has one thread, so the threads are ours, each with a piece of the text.
    """
    cuts = [0]
    while cuts[-1] < len(data):
        cuts.append(data.find(b"\n", cuts[-1] + _PIECE_BYTES) + 1 or len(data))
    pieces = [np.frombuffer(data, np.uint8)[start:stop] for start, stop in pairwise(cuts)]
    starts = np.cumsum([0, *(1 + np.count_nonzero(piece[:-1] == ord("\n")) for piece in pieces)]).tolist()
    lines, quoted = starts[-1], b'"' in data
    check_shape(lines, width)
    if not pieces or (quoted and any(np.count_nonzero(piece == ord('"')) % 2 for piece in pieces)):
        return None
    names = [str(j) for j in range(width)]
    odd: dict[int, str] = {}

    def parse(piece: np.ndarray, start: int) -> pa.Table:
        def set_aside(row: pyarrow.csv.InvalidRow) -> str:
            odd[start + row.number - 1] = row.text
            return "skip" if len(odd) <= _MOST_ODD_ROWS else "error"

        return pyarrow.csv.read_csv(
            pa.BufferReader(pa.py_buffer(piece)),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=len(piece) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=separator, ignore_empty_lines=False, invalid_row_handler=set_aside
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string()), check_utf8=False),
        )

    try:
        with ThreadPoolExecutor(pa.cpu_count()) as pool:
            table = pa.concat_tables(pool.map(parse, pieces, starts))
        odd_rows = {position: next(_reader(odd[position], separator), []) for position in sorted(odd)}
    except (pa.ArrowInvalid, csv.Error):
        return None
    if len(table) + len(odd) != lines:
        return None

    full_width = max([width, *map(len, odd_rows.values())])
    check_shape(lines, full_width)
    columns = []
    for j in range(full_width):
        regular = table.column(j) if j < width else pa.chunked_array([pa.nulls(len(table), pa.string())])
        chunks, taken = [], 0
        for earlier, (position, cells) in enumerate(odd_rows.items()):
            chunks += regular[taken : position - earlier].chunks + strings(cells[j : j + 1] or [None]).chunks
            taken = position - earlier
        columns.append(Column(pa.chunked_array(chunks + regular[taken:].chunks, pa.string())))
    return columns


def _split(text: str, separator: str) -> list[Column]:
    """Split any text. A quoted cell may span lines, but not lines that are themselves rows of data."""
    check_shape(text.count("\n"), 1)
    rows: list[list[str]] = []
    unclosed = "has a quotation mark that is not closed, or a cell too long to be data."
    try:
        for row in _reader(text, separator):
            for cell in row:
                if "\n" in cell and _swallows_rows(cell, separator):
                    raise InputError(f"Row {len(rows) + 1} {unclosed}")
            rows.append(row)
    except csv.Error:
        raise InputError(f"Row {len(rows) + 1} {unclosed}") from None
    return transpose(rows)


def _swallows_rows(cell: str, separator: str) -> bool:
    for line in cell.split("\n")[1:]:
        cells = line.split(separator) if separator else [line]
        kinds = [kind_of(cell.strip()) for cell in cells]
        if (len(cells) > 1 or not separator) and (Kind.NUMBER in kinds or Kind.DATE in kinds):
            return True
    return False
