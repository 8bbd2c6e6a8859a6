"""Options, refusals, `describe`, and files as their publishers serve them."""

import dataclasses
import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayescop.data import READ_OPTIONS, describe, read_table
from bayescop.data.options import Options
from bayescop.runtime.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")

SHARED = Path(__file__).parents[3] / "shared" / "data"
needs_shared = pytest.mark.skipif(not SHARED.is_dir(), reason="the real data are not distributed")


def test_every_option_is_listed_and_documented():
    manual = (Path(__file__).parents[2] / "docs" / "reading-files.md").read_text(encoding="utf-8")
    assert list(READ_OPTIONS) == [field.name for field in dataclasses.fields(Options)]
    assert all(name in read_table.__doc__ and f"`{name}`" in manual for name in READ_OPTIONS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"seperator": ";"}, "Did you mean 'separator'"),
        ({"columns": ["stok"]}, "Did you mean 'stock'"),
        ({"date_column": "dat"}, "Did you mean 'date'"),
        ({"date_order": "dym"}, "Unknown date_order"),
        ({"decimal": ";"}, "decimal cannot be"),
        ({"separator": ";;"}, "separator cannot be"),
        ({"encoding": "hex"}, "encoding cannot be"),
        ({"repeated_dates": "no"}, "repeated_dates cannot be"),
        ({"header_row": True}, "header_row cannot be"),
        ({"header_row": 2, "first_row": 1}, "header_row < first_row"),
        ({"first_row": 9}, "No rows of numbers"),
        ({"sheet": 1}, "not a workbook"),
    ],
)
def test_a_wrong_option_is_named(read, options, message):
    with pytest.raises(InputError, match=message):
        read("date,stock\n2020-01-09,1\n", **options)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"date,x\n", "No rows of numbers"),
        (b"<!DOCTYPE html><p>404</p>", "web page"),
        (b'{"x": [1, 2]}', "JSON"),
        (pickle.dumps([1.5, 2.5]), "not a CSV"),
    ],
    ids=["empty", "header", "html", "json", "pickle"],
)
def test_what_is_not_a_table_is_refused_by_name(read, content, message):
    with pytest.raises(InputError, match=rf"table\.csv: .*{message}"):
        read(content)


def test_a_missing_file_and_a_folder_are_input_errors(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="folder"):
        read_table(tmp_path)


def test_a_file_past_the_size_limit_is_refused(tmp_path):
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(501_000_000)
    with pytest.raises(InputError, match="501 MB, and the size limit is 500 MB"):
        read_table(tmp_path / "huge.csv")


def test_the_table_can_be_changed_in_place(read):
    table = read("x\n1.5\n2\n")
    table.iloc[0, 0] = 3
    assert table["x"].tolist() == [3, 2]


def test_describe_shows_format_dates_missing_and_tied_values(write):
    rows = ["14.01.2020;1,5", "13.01.2020;.", "10.01.2020;1,5", "09.01.2020;2"]
    text = describe(write("\n".join(["Kurse", "Datum;Zürich", *rows]), "cp1252"))
    lines = {re.sub(" +", " ", line) for line in text.splitlines()}
    assert lines >= {
        "Encoding Windows-1252",
        "Separator semicolon",
        "Decimal mark comma",
        "Header row 2",
        "Skipped row 1 (Kurse)",
        "Date order day first",
        "Dates 2020-01-09 to 2020-01-14; longest gap 3 days, to 2020-01-13",
        "Zürich number 1 2 1 1.5 2",
        "2020-01-10 1.5",
    }


def test_control_characters_reach_neither_descriptions_nor_errors(write):
    path = write("\x1b]0;title\x07\nx\x1b[2J,note\u202e\n1,a\x9b1m\n2,b\n")
    with pytest.raises(InputError) as error:
        read_table(path, columns=["y"])
    for text in (describe(path), str(error.value)):
        assert r"x\x1b[2J" in text
        assert text.replace("\n", "").isprintable()


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("*.csv")), ids=lambda path: path.name)
def test_clean_real_files_read_as_pandas_reads_them(path):
    table, expected = read_table(path, repeated_dates="danish" in path.name), pd.read_csv(path)
    if "date" in expected:
        assert table.index.astype(str).tolist() == expected.pop("date").tolist()
    pd.testing.assert_frame_equal(table.reset_index(drop=True), expected, check_dtype=False, rtol=1e-14)


@needs_shared
@pytest.mark.parametrize("path", sorted(SHARED.glob("raw/*")), ids=lambda path: path.name)
def test_every_dated_line_of_a_published_file_becomes_a_row(path):
    table = read_table(path)
    dated = re.findall(rb'(?m)^(?:\d{4}[-/]|[SHR]\d+\.|"[A-Z][a-z]{2} \d)', path.read_bytes())
    assert len(table) == len(dated)
    assert table.index.is_monotonic_increasing
    assert all(table[name].dtype == np.float64 for name in table if not name.endswith("_FLAGS"))


@needs_shared
def test_the_ministrys_japanese_and_english_files_agree_with_the_clean_one():
    japanese = read_table(SHARED / "raw" / "mof_jgbcm_all_sjis.csv")
    np.testing.assert_array_equal(japanese, read_table(SHARED / "raw" / "mof_jgbcme_all_english.csv"))
    clean = read_table(SHARED / "japan_2007_2012.csv")["jgb_5y"]
    np.testing.assert_array_equal(japanese["5年"], clean[japanese.index])
