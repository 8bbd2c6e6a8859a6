"""Workbooks and Parquet."""

import datetime
import decimal
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pytest
from pandas.testing import assert_frame_equal

from bayescop.data import _grid, read_table
from bayescop.runtime.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

TABLE = [
    ["Date", "stock", "rate"],
    [datetime.date(2020, 1, 9), 1234.5, 0.5],
    [datetime.datetime(2020, 1, 10), 1240.25, -0.25],
    [datetime.date(2020, 1, 14), 998, 1.125],
]


@pytest.fixture
def workbook(tmp_path):
    def workbook(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return workbook


def test_a_sheet_with_a_cover_title_margin_and_footer_gives_the_clean_table(workbook, clean):
    rows = [["Prices"], [], *([None, *row] for row in TABLE), [], ["Source: us"]]
    assert_frame_equal(read_table(workbook(cover=[["Version", 2]], empty=[], data=rows)), clean)


def test_text_and_serial_numbers_may_stand_among_typed_cells(workbook, clean):
    rows = [TABLE[0], [43839, "1.234,5", 0.5], ["2020-01-10", 1240.25, "(0,25)"], TABLE[3]]
    assert_frame_equal(read_table(workbook(data=rows)), clean)


def test_a_stored_number_is_never_ambiguous(workbook):
    path = workbook(data=[["x"], [1.234], ["#N/A"], [2.345]])
    assert read_table(path, decimal=",")["x"].dropna().tolist() == [1.234, 2.345]


@pytest.mark.parametrize("cell", ["oops", True, datetime.date(2020, 5, 1)])
def test_a_stray_cell_is_reported_with_the_row_of_the_sheet(workbook, cell):
    with pytest.raises(InputError, match="Row 7, column 'rate'"):
        read_table(workbook(data=[[], [], *TABLE, [datetime.date(2020, 1, 15), 1, cell]]))


def test_one_of_several_tables_must_be_chosen(workbook, clean):
    path = workbook(old=[["x"], [1], [2], [3]], prices=TABLE)
    with pytest.raises(InputError, match=r"'old', 'prices'.*option sheet"):
        read_table(path)
    assert_frame_equal(read_table(path, sheet="prices"), clean)
    assert_frame_equal(read_table(path, sheet=2), clean)
    with pytest.raises(InputError, match="Did you mean 'prices'"):
        read_table(path, sheet="price")


def test_a_workbook_that_unpacks_past_the_limit_is_refused(workbook, monkeypatch):
    path = workbook(data=TABLE)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet2.xml", " " * 2_000_000)
    monkeypatch.setattr(_grid, "MAX_BYTES", 1_000_000)
    with pytest.raises(InputError, match="Unpacked, the workbook is too large"):
        read_table(path)


def test_a_cell_in_the_far_corner_of_a_sheet_is_refused_before_memory_is_taken(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(InputError, match="1,048,576 rows by 16,384 columns"):
        read_table(tmp_path / "far.xlsx")


def test_files_cut_short_are_called_damaged(workbook, clean, read):
    for content in (workbook(data=TABLE).read_bytes(), clean.to_parquet()):
        for cut in (content[:-200], content[:100] + content[110:]):
            with pytest.raises(InputError, match="damaged"):
                read(cut)


@pytest.mark.parametrize(
    "change",
    [
        lambda t: t,
        lambda t: t.rename_axis(None)[::-1],
        lambda t: t.reset_index().set_axis([5, 3, 9]),
        lambda t: t.tz_localize("Asia/Tokyo"),
        lambda t: t.to_period("D"),
        lambda t: t.set_axis(pd.Index([20200109, 20200110, 20200114], name="date")),
        lambda t: t.reset_index().astype(str),
        lambda t: t.astype("float32"),
        lambda t: t.map(decimal.Decimal),
    ],
    ids=["index", "unnamed", "column", "zone", "periods", "yyyymmdd", "text", "float32", "decimal"],
)
def test_parquet_gives_the_clean_table(read, clean, change):
    assert_frame_equal(read(change(clean).to_parquet()), clean)


def test_parquet_from_polars_keeps_nulls_and_categories(tmp_path):
    frame = pl.DataFrame({"n": [1, None], "rating": pl.Series(["AA", "B"], dtype=pl.Categorical)})
    frame.write_parquet(tmp_path / "p.parquet")
    assert_frame_equal(
        read_table(tmp_path / "p.parquet"), pd.DataFrame({"n": [1, np.nan], "rating": ["AA", "B"]})
    )
