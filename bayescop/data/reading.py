"""Read a file into a table: bytes, then cells, then the rows of data, then dates and numbers."""

import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescop.data._archive import ZIP, unpacked
from bayescop.data._beside import Panel, panels
from bayescop.data._delimited import read_delimited
from bayescop.data._grid import Body, Grid, Remarks, check_bytes
from bayescop.data._layout import data_start, find_body, top_cells
from bayescop.data._parquet import read_parquet
from bayescop.data._stacked import Part, parts
from bayescop.data._table import table_beside, table_of
from bayescop.data._workbook import read_workbook
from bayescop.data.options import Options, check_options
from bayescop.data.wording import count, first_few, printable
from bayescop.runtime.errors import InputError, warn

_WORKBOOKS = (ZIP, b"\xd0\xcf\x11\xe0")


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet file, also in a zip or gzip, working out its encoding, layout and spelling.

    Columns of numbers are float64, with NaN for a missing value; columns of words stay text. Dates,
    if there are any, become an index named "date", oldest first. '1.5%' is read as 1.5. A long table, and
    series side by side with their own dates, give a column for each series.

    No option is needed unless the file is ambiguous, and then the error names the one to set.

    Parameters
    ----------
    encoding, separator : str
        For text, such as "cp932" and ";". The separator may also be "tab", "space" or "none".
    decimal : "." or ","
    date_order : "dmy", "mdy" or "ymd"
    date_column : str or list of str
        The column with the dates, or "none". A list names those of series that stand side by side.
    time_column, time_zone : str
        The column with the times of day, or "none"; and their zone, such as "America/New_York".
    name_column, value_column : str or list of str
        In a long table, the columns that name each row's series (or "none"), and those with its values.
    repeated_dates : bool
        Allow several rows with one date, as in a list of losses.
    member : str
        The file to read in a zip archive.
    sheet : str or int
        A workbook's sheet, by name or by number from 1.
    table : int
        Which of several tables, one below another, to read; from 1.
    header_row, first_row, last_row : int
        Rows as a spreadsheet numbers them, from 1. `header_row` may be a list, or 0 for none.
    columns, text_columns : list of str
        The columns to read, and those to keep as text.
    missing : list of str or numbers
        Further marks of a missing value, such as -99.

    Raises
    ------
    InputError
        For an ambiguous file, a cell that cannot be read, a duplicate date, or a file above 500 MB unpacked.
    """
    table, remarks = read_with_remarks(path, options)
    for doubt in remarks.doubts:
        warn(printable(f"{Path(path).name}: {doubt}"))
    return table


def read_with_remarks(path: str | os.PathLike[str], given: Mapping[str, Any]) -> tuple[pd.DataFrame, Remarks]:
    """The table, and what was understood of its file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    options, remarks = check_options(given), Remarks()
    try:
        return _from_bytes(_load(Path(path)), options, remarks), remarks
    except InputError as error:
        error.args = (printable(f"{os.fspath(path)}: {error}"),)
        raise


def _load(path: Path) -> bytes:
    try:
        path = Path(os.path.expanduser(path))
        check_bytes(path.stat().st_size, "The file")
        if not path.is_file():
            raise InputError("This is a folder or a device, not a file.")
        raw = path.read_bytes()
    except FileNotFoundError:
        raise InputError("No such file.") from None
    except OSError as error:
        raise InputError(f"The file cannot be opened: {error.strerror}.") from None
    return raw


def read_grid(path: str | os.PathLike[str], options: Options, remarks: Remarks) -> Grid:
    """The cells of a text file or of a sheet."""
    return _grid(_contents(_load(Path(path)), options, remarks), options, remarks)


def _contents(raw: bytes, options: Options, remarks: Remarks) -> bytes:
    raw = unpacked(raw, options.member, remarks)
    if not raw or raw.isspace():
        raise InputError("The file is empty.")
    if options.sheet is not None and not raw.startswith(_WORKBOOKS):
        raise InputError("The option sheet is set, but this is not a workbook.")
    return raw


def _grid(raw: bytes, options: Options, remarks: Remarks) -> Grid:
    if raw.startswith(_WORKBOOKS):
        return read_workbook(raw, options.sheet, remarks)
    return read_delimited(raw, options, remarks)


def _from_bytes(raw: bytes, options: Options, remarks: Remarks) -> pd.DataFrame:
    """The file's first bytes give its format, since a download's extension often misleads."""
    raw = _contents(raw, options, remarks)
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw[:4096]):
        return _from_columns(read_parquet(raw, options, remarks), options, remarks)
    return _from_grid(_grid(raw, options, remarks), options, remarks)


def _from_columns(body: Body, options: Options, remarks: Remarks) -> pd.DataFrame:
    """A table whose names and rows are known."""
    if (options.table or 1) > 1:
        raise InputError(f"The option table is {options.table}, but the file holds 1 table.")
    first_rows = Grid(body.columns).rows(np.arange(min(len(body.rows), 30)))
    found = panels(list(zip(body.names, *first_rows, strict=True)), body.columns, options, remarks)

    def own(panel: Panel) -> Body:
        columns = body.columns[panel.columns]
        filled = Grid(columns).filled
        return Body(body.names[panel.columns], [column.take(filled) for column in columns], body.rows[filled])

    if not found:
        return table_of(body, options, remarks)
    return table_beside(found, [own(panel) for panel in found], options, remarks)


def _from_grid(grid: Grid, options: Options, remarks: Remarks) -> pd.DataFrame:
    """Cells that do not read as one table may be several, one below another."""
    if options.table is not None:
        return _from_stack(parts(grid, data_start(grid, options)), options, remarks)
    try:
        table = _from_cells(grid, options, own := Remarks())
    except InputError:
        found = [] if options.last_row else parts(grid, data_start(grid, options))
        if len(found) < 2 and not any(part.repeats for part in found):
            raise
        return _from_stack(found, options, remarks)
    remarks.add(own)
    return table


def _from_stack(found: list[Part], options: Options, remarks: Remarks) -> pd.DataFrame:
    number = options.table or 1
    if number > len(found):
        raise InputError(f"The option table is {number}, but the file holds {count(len(found), 'table')}.")
    part = found[number - 1]
    table = _from_cells(part.grid, options, remarks)
    if part.repeats:
        remarks.doubts.append(
            f"The header is repeated in row {first_few(part.repeats)}, and the rows below were read as more of "
            "the same table. If they are not, set the option last_row."
        )
    if len(found) == 1:
        return table
    remarks.facts["Tables"] = f"{len(found)}, of which number {number} was read"
    remarks.implied["table"] = number
    if options.table is None:
        others = first_few(
            [f"{k} from row {x.row} ({x.title!r})" for k, x in enumerate(found[1:], start=2)], 12
        )
        if len(table) < 10 and not isinstance(table.index, pd.DatetimeIndex):  # It may be only a preamble.
            raise InputError(f"Below a short table, the file holds table {others}. Set the option table.")
        remarks.doubts.append(
            f"Only the first table was read. The file also holds table {others}. Set the option table to the "
            "number of the one that you want."
        )
    return table


def _from_cells(grid: Grid, options: Options, remarks: Remarks) -> pd.DataFrame:
    found = panels(top_cells(grid, options), grid.columns, options, remarks)
    if not found:
        return table_of(find_body(grid, options, remarks), options, remarks)
    grids = [replace(grid, columns=grid.columns[x.columns], left=x.columns.start) for x in found]
    return table_beside(found, [find_body(own, options, remarks) for own in grids], options, remarks)
