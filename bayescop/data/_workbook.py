"""A workbook's sheet as a grid of cells."""

import datetime
import io
import re
import zipfile
import zlib
from typing import Any

import numpy as np
import python_calamine as calamine

from bayescop.data._grid import Column, Grid, Remarks, check_bytes, check_shape, strings
from bayescop.data._layout import Kind, kind_of
from bayescop.data.wording import first_few
from bayescop.runtime.errors import InputError, unknown

_DAMAGE = (
    calamine.CalamineError,
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ValueError,
)
_FAR_CELL = re.compile(rb' r="([A-Z]{2,7})\d+"[^>/]*>')
_ROW = re.compile(rb'row r="(\d{1,12})"[^>/]*>')


def read_workbook(raw: bytes, sheet: str | int | None, remarks: Remarks) -> Grid:
    remarks.facts["Format"] = "workbook"
    try:
        if raw.startswith(b"PK"):
            _check_archive(raw)
        with calamine.CalamineWorkbook.from_filelike(io.BytesIO(raw)) as book:
            name, grid = _only_table(book) if sheet is None else _chosen(book, sheet)
    except InputError:
        raise
    except calamine.PasswordError:
        raise InputError("The workbook is protected by a password. Save a copy without one.") from None
    except _DAMAGE as error:
        raise InputError(f"The workbook is damaged or of an unknown kind ({error}).") from None
    remarks.facts["Sheet"] = name
    return grid


def _check_archive(raw: bytes) -> None:
    """Refuse a small file that unpacks to a huge one, or whose few cells span a huge rectangle."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        check_bytes(sum(part.file_size for part in archive.infolist()), "Unpacked, the workbook")
        for part in archive.infolist():
            # Reading fails where a part is longer than it claims.
            with archive.open(part) as stream:
                xml = stream.read(part.file_size + 1)
            if "worksheets/" in part.filename and (far := set(_FAR_CELL.findall(xml))):
                letters = max(far, key=lambda letters: (len(letters), letters))
                width = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
                check_shape(max(map(int, _ROW.findall(xml)), default=1), width)


def _chosen(book: calamine.CalamineWorkbook, sheet: str | int) -> tuple[str, Grid]:
    by_number = {str(number): name for number, name in enumerate(book.sheet_names, start=1)}
    name = sheet if isinstance(sheet, str) and sheet in book.sheet_names else by_number.get(str(sheet))
    if name is None:
        raise unknown("sheet", sheet, book.sheet_names)
    return name, _grid(book, name)


def _only_table(book: calamine.CalamineWorkbook) -> tuple[str, Grid]:
    """The one visible sheet that holds a table. Covers and notes have next to no numbers."""
    grids = {
        sheet.name: _grid(book, sheet.name)
        for sheet in book.sheets_metadata
        if sheet.visible == calamine.SheetVisibleEnum.Visible
        and sheet.typ == calamine.SheetTypeEnum.WorkSheet
    }
    if not grids:
        raise InputError(f"No sheet is visible. Set the option sheet: {first_few(book.sheet_names, 24)}.")
    sizes = {
        name: sum(Kind.NUMBER in map(kind_of, row) for row in grid.rows(grid.filled[:300]))
        for name, grid in grids.items()
    }
    tables = [name for name in grids if sizes[name] >= min(3, max(sizes.values()))]
    if len(tables) > 1 and max(sizes.values()):
        raise InputError(
            f"The sheets {first_few([repr(name) for name in tables], 24)} each hold a table. Set the option "
            "sheet to one of them."
        )
    return tables[0], grids[tables[0]]


def _grid(book: calamine.CalamineWorkbook, name: str) -> Grid:
    sheet = book.get_sheet_by_name(name)
    if sheet.end is None:
        return Grid([])
    check_shape(sheet.end[0] + 1, sheet.end[1] + 1)
    return Grid([_column(cells) for cells in zip(*sheet.to_python(skip_empty_area=False), strict=True)])


def _column(cells: tuple[Any, ...]) -> Column:
    stored = np.array([cell if type(cell) in (int, float) else np.nan for cell in cells], dtype=np.float64)
    return Column(strings([_text(cell) for cell in cells]), stored)


def _text(cell: object) -> str:
    if type(cell) in (int, float):
        return ""
    return cell.isoformat() if isinstance(cell, datetime.date) else str(cell)
