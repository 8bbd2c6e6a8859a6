"""Read a file into a table: bytes, then cells, then the rows of data, then dates and numbers."""

import os
from collections import Counter
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescop._errors import InputError, unknown, warn
from bayescop.data._dates import find_dates, sort_by_date
from bayescop.data._delimited import read_delimited
from bayescop.data._grid import Body, Column, Remarks, check_bytes
from bayescop.data._layout import find_body
from bayescop.data._numbers import read_numbers, scan
from bayescop.data._parquet import read_parquet
from bayescop.data._wording import first_few, printable
from bayescop.data._workbook import read_workbook
from bayescop.data.options import Options, check_options

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_ARCHIVES = (b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x28\xb5\x2f\xfd")


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet file, working out its encoding, layout and spelling.

    Columns of numbers are float64, with NaN for a missing value; columns of words stay text. Dates,
    if there are any, become an index named "date", oldest first. '1.5%' is read as 1.5.

    No option is needed unless the file is ambiguous, and then the error names the one to set.

    Parameters
    ----------
    encoding, separator : str
        For text, such as "cp932" and ";". The separator may also be "tab", "space" or "none".
    decimal : "." or ","
    date_order : "dmy", "mdy" or "ymd"
    date_column : str
        The column with the dates, or "none".
    repeated_dates : bool
        Allow several rows with one date, as in a list of losses.
    sheet : str or int
        A workbook's sheet, by name or by number from 1.
    header_row, first_row, last_row : int
        Rows as a spreadsheet numbers them, from 1. `header_row` may be a list, or 0 for none.
    columns, text_columns : list of str
        The columns to read, and those to keep as text.
    missing : list of str or numbers
        Further marks of a missing value, such as -99.

    Raises
    ------
    InputError
        For an ambiguous file, a cell that cannot be read, a duplicate date, or a file above 500 MB.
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
        return _table(_body(_load(Path(path)), options, remarks), options, remarks), remarks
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
    if not raw or raw.isspace():
        raise InputError("The file is empty.")
    return raw


def _body(raw: bytes, options: Options, remarks: Remarks) -> Body:
    """The file's first bytes give its format, since a download's extension often misleads."""
    if raw.startswith(_WORKBOOKS):
        return find_body(read_workbook(raw, options.sheet, remarks), options, remarks)
    if options.sheet is not None:
        raise InputError("The option sheet is set, but this is not a workbook.")
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw[:4096]):
        return read_parquet(raw, options, remarks)
    if raw.startswith(_ARCHIVES):
        raise InputError("The file is compressed. Unpack it first.")
    return find_body(read_delimited(raw, options, remarks), options, remarks)


def _table(body: Body, options: Options, remarks: Remarks) -> pd.DataFrame:
    date_columns, dates = find_dates(body, options, remarks)
    columns = _select(body, date_columns, options)
    words = [str(mark) for mark in options.missing]
    names = [name for name in columns if name not in options.text_columns]
    with ThreadPoolExecutor(pa.cpu_count()) as pool:  # Arrow releases the GIL.
        found = pool.map(lambda name: scan(name, columns[name], body.rows, words), names)
        scanned = {numbers.name: numbers for numbers in found if numbers}
    # Columns that were not asked for can still show the decimal mark.
    unread = [c for j, c in enumerate(body.columns) if j not in date_columns and body.names[j] not in columns]
    floats = read_numbers(list(scanned.values()), unread, options.decimal, body.separator, remarks)
    values = dict(zip(scanned, floats, strict=True))
    # A code such as -99 may be written -99.00.
    for code in pd.to_numeric(pd.Series(words, dtype=object), errors="coerce").dropna():
        values = {name: np.where(x == code, np.nan, x) for name, x in values.items()}
    if percent := [name for name, numbers in scanned.items() if numbers.unit == "%"]:
        remarks.facts["In percent"] = f"{first_few(percent)} (1.5% is read as 1.5)"
    table = pd.DataFrame(
        {name: values[name] if name in values else _text(column, words) for name, column in columns.items()}
    )
    if dates is None:
        return table
    table.index = pd.DatetimeIndex(dates, name="date")
    return table.iloc[sort_by_date(dates, body.rows, options.repeated_dates, remarks)]


def _select(body: Body, date_columns: list[int], options: Options) -> dict[str, Column]:
    others = [j for j in range(len(body.names)) if j not in date_columns]
    counts = Counter(body.names[j] for j in others)
    for name in (*(options.columns or ()), *options.text_columns):
        if name not in body.names:
            raise unknown("column", name, counts)
    wanted = [name for name in options.columns or counts if name in counts]
    if not wanted:
        raise InputError("The table has dates but no other column.")
    if repeated := [repr(name) for name in wanted if counts[name] > 1]:
        raise InputError(
            f"More than one column is called {first_few(repeated)}. Rename them, leave them out with the "
            "option columns, or list the rows of a taller header in the option header_row."
        )
    by_name = {body.names[j]: body.columns[j] for j in others}
    return {name: by_name[name] for name in wanted}


def _text(column: Column, missing: list[str]) -> pd.Series:
    """Only an empty cell is missing unless the user says so: among words, 'NA' may be North America."""
    cells = column.written()
    return pc.if_else(pc.is_in(cells, pa.array(["", *missing])), None, cells).to_pandas()
