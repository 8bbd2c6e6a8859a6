"""Encodings, separators, and the rows around a table."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayescop.data import read_table
from bayescop.runtime.errors import BayescopWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

HEADER = "date,stock,rate\n"
ROWS = "2020-01-09,1234.5,0.5\n2020-01-10,1240.25,-0.25\n2020-01-14,998,1.125\n"
CLEAN = HEADER + ROWS


@pytest.mark.parametrize(
    ("encoding", "name"),
    [
        *[(e, "日経平均") for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")],
        *[("cp932", name) for name in ("日経平均", "5年", "終値", "トピックス", "為替")],
        *[
            ("gbk", name)
            for name in ("收盘价", "日期", "上证指数", "沪深300", "降雨量", "赔款金额", "收益率")
        ],
        *[("big5", name) for name in ("收盤價", "日期", "加權指數", "台積電", "雨量", "成交股數", "美元")],
        *[("cp949", name) for name in ("종가", "거래량", "코스피")],
        *[("euc_jp", name) for name in ("日経平均", "終値")],
        *[("cp1252", name) for name in ("Zürich", "Société Générale", "Größe", "€", "Moody’s", "Año", "£m")],
    ],
)
def test_the_encoding_is_detected(write, clean, encoding, name):
    table = read_table(write(CLEAN.replace("stock", name), encoding))
    assert_frame_equal(table, clean.rename(columns={"stock": name}))


def test_a_rarer_encoding_is_flagged_until_it_is_given(write):
    path = write(CLEAN.replace("stock", "Индекс биржи"), "cp1251")
    with pytest.warns(BayescopWarning, match="option encoding"):
        read_table(path)
    assert read_table(path, encoding="cp1251").columns[0] == "Индекс биржи"


def test_a_damaged_byte_in_utf8_is_an_error_with_its_row(read):
    with pytest.raises(InputError, match="Row 3 is not valid utf-8"):
        read("name,x\nSônü-Suç,1\n".encode() + b"Zo\xeb,2\n")


MESSY = {
    "semicolons": CLEAN.replace(",", ";"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", " | "),
    "spaces": CLEAN.replace(",", "   "),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "spaces and decimal commas": CLEAN.replace(",", " ").replace(".", ","),
    "declared separator": "sep=^\n" + CLEAN.replace(",", "^"),
    "padded quotes": CLEAN.replace(",1234.5", ', "1,234.5"'),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "CRCRLF": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.strip(),
    "Ctrl-Z": CLEAN + "\x1a",
    "trailing separators": CLEAN.replace("\n", ",,\n"),
    "trailing separators in rows only": HEADER + ROWS.replace("\n", ",\n"),
    "empty first column": "," + CLEAN.replace("\n", "\n,"),
    "row numbers": "," + HEADER + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS.split())),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "title": "Prices, daily; 2020\n" + CLEAN,
    "quoted title of two lines": '"Prices\nand rates"\n' + CLEAN,
    "dated preamble": "2020-02-01\nAs of:,2020-02-01\nRows,3\n\n" + CLEAN,
    "wide preamble": "a,b,c,d,e,f\n" + CLEAN,
    "long preamble": "# licence text\n" * 150 + CLEAN,
    "groups above": ",Equity,Bonds\n" + CLEAN,
    "units below": HEADER + ",points,%\n" + ROWS,
    "metadata below": ",stock,rate\n,An index,A yield\nDecimals,2,3\nSource,A,B\n" + ROWS,
    "one ticker below": "Price,stock,rate\nTicker,ABC,ABC\nDate,,\n" + ROWS,
    "footer": CLEAN + "Source: somebody\n(c) 2020, all rights reserved\n",
    "totals": CLEAN + "Total,3472.75,1.375\nAverage,1157.6,0.46\n",
    "newest first": HEADER + "\n".join(ROWS.split()[::-1]),
    "dates last": "stock,rate,when\n" + "".join(f"{row[11:]},{row[:10]}\n" for row in ROWS.split()),
}


@pytest.mark.parametrize("text", MESSY.values(), ids=MESSY)
def test_a_messy_file_gives_the_clean_table(read, clean, text):
    assert_frame_equal(read(text), clean)


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,5\n2,25\n",
        "Survey 2020\n\na;b\n1;5\n2;25\nSource: us\n",
        "2020\na,b\n1,5\n2,25\n",
        "a,b\n(m),(kg)\n1,5\n2,25\n",
        "A survey\na b\n1 5\n2 25\n",
    ],
)
def test_a_table_without_dates_gets_a_range_index(read, text):
    assert_frame_equal(read(text), pd.DataFrame({"a": [1.0, 2.0], "b": [5.0, 25.0]}), check_index_type=True)


def test_one_column_may_have_decimal_commas(read):
    assert read("loss\n1,5\n2\n30,25\n")["loss"].tolist() == [1.5, 2, 30.25]


def test_a_number_in_the_preamble_adds_no_column(read):
    assert read("Multiplier;1\nloss;\n1,5;\n2;\n3;\n").to_dict("list") == {"loss": [1.5, 2, 3]}


def test_a_total_is_not_read_as_one_more_loss(read):
    with pytest.warns(BayescopWarning, match="Row 4 .'Total'"):
        assert read("line,loss\nfire,1\nflood,2\nTotal,3\n")["loss"].tolist() == [1, 2]


@pytest.mark.parametrize(
    "header",
    ["Price,Close,Close,Open\nTicker,A,B,A\nDate,,,\n", ",Close,,Open\nDate,A,B,A\n"],
)
def test_a_header_of_several_rows_is_joined(read, header):
    table = read(header + "2020-01-09,1,2,3\n2020-01-10,4,5,6\n")
    assert table.to_dict("list") == {"Close A": [1, 4], "Close B": [2, 5], "Open A": [3, 6]}


@pytest.mark.parametrize("corner", ["Date", "", "Maturity", "Yields\nDate"])
def test_numbers_can_be_column_names(read, corner):
    table = read(f"{corner},1,5\n2020-01-09,0.1,0.5\n2020-01-10,0.2,0.6\n")
    assert table.to_dict("list") == {"1": [0.1, 0.2], "5": [0.5, 0.6]}


def test_odd_column_names_survive(read):
    names = ["<b>x", "=1+1", "$a$", "USD/JPY", "日経平均", "NA", "a, b"]
    header = ",".join(f'"{name}"' for name in names)
    assert list(read(f"date,{header}\n2020-01-09{',1' * 7}\n").columns) == names
    assert list(read(f"{header}\n1{',1' * 6}\n").columns) == names


def test_a_file_with_no_header_loses_no_row(read):
    assert read(ROWS)["column 2"].tolist() == [1234.5, 1240.25, 998]
    with pytest.warns(BayescopWarning, match="header_row"):
        assert read("1,2\n3,4\n")["column 1"].tolist() == [1, 3]
    assert len(read("1,2\n3,4\n", header_row=0)) == 2


@pytest.mark.parametrize("row", [2, 3, 4])
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("2020-01-11,oops,1", "column 'stock': 'oops' is not a number"),
        ("2020-01-11,oops,oops", "column 'stock': 'oops' is not a number"),
        ("2020-02-30,1,1", "'2020-02-30' is not a date"),
        ("yesterday,1,1", "'yesterday' is not a date"),
        (",1,1", "'' is not a date"),
        ("2020-01-11,1", "has too few cells"),
        ("2020-01-11,1,234.5,1", "has more cells"),
    ],
)
def test_a_faulty_row_is_an_error_wherever_it_stands(read, row, line, message):
    lines = CLEAN.split()[:3]
    lines.insert(row - 1, line)
    with pytest.raises(InputError, match=f"Row {row}.*{message}"):
        read("\n".join(lines))


@pytest.mark.parametrize(
    ("text", "row"),
    [("a,b\noops,1\n2,3\n4,5\n", 2), ("a,b\n2,3\n4,5\n6,oops\n", 4), ("a\n1\n2\n3\noops\n", 5)],
)
def test_a_stray_word_at_the_edge_of_an_undated_table_is_an_error(read, text, row):
    with pytest.raises(InputError, match=f"Row {row}, .*'oops'"):
        read(text)


def test_a_download_cut_off_within_a_date_is_an_error(read):
    with pytest.raises(InputError, match="Row 5"):
        read(CLEAN + "2020-01-")


def test_a_footer_with_numbers_is_reported(read, clean):
    with pytest.warns(BayescopWarning, match="Row 6 .*'Change'.* footer"):
        assert_frame_equal(read(CLEAN + "\nChange,-236.5,0.625\n"), clean)


def test_an_unclosed_quote_cannot_swallow_rows(read):
    with pytest.raises(InputError, match="Row 2 has a quotation mark"):
        read('x,note\n1,"a\n2,b\n3,c"\n4,d\n')


def test_a_date_alone_is_a_row_of_missing_values(read):
    assert read(CLEAN + "2020-01-15\n").iloc[-1].isna().all()


def test_rows_can_be_set_by_number(read):
    text = "x,y\n7203,6758\nunits,9\n1,2\n3,4\n5,6\n"
    table = read(text, header_row=2, first_row=4, last_row=5)
    assert table.to_dict("list") == {"7203": [1, 3], "6758": [2, 4]}
    assert list(read(text, header_row=[1, 2], first_row=4).columns) == ["x 7203", "y 6758"]


def test_repeated_column_names_are_an_error_unless_left_out(read):
    text = "date,a,a,b\n2020-01-09,1,2,3\n"
    with pytest.raises(InputError, match="More than one column is called 'a'"):
        read(text)
    assert read(text, columns=["b"]).to_dict("list") == {"b": [3]}


def test_a_file_of_several_megabytes_keeps_its_values_and_row_numbers(read):
    lines = [f"{i};{i},5;{'x' * 30}" for i in range(80_000)]
    lines[50_000] = "50000;n/a"
    table = read("Title\n\nn;half;note\n" + "\n".join(lines) + "\nSource: us")
    expected = np.where(np.arange(80_000) == 50_000, np.nan, np.arange(80_000) + 0.5)
    np.testing.assert_array_equal(table["half"], expected)
    lines[70_000] = "70000;1.5;x"
    with pytest.raises(InputError, match=r"Row 70004, column 'half': '1\.5'"):
        read("Title\n\nn;half;note\n" + "\n".join(lines))
