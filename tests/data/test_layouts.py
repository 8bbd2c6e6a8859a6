"""Long tables, series side by side, tables one below another, and vendors' headers."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from bayescop.data import describe, read_table
from bayescop.runtime.errors import BayescopWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2021-03-01", periods=30, name="date").as_unit("us")
WIDE = pd.DataFrame({"AAA": 100.25 + np.arange(30) % 7, "BBB": 20.5 - np.arange(30) % 5}, DAYS)
WIDE.iloc[[4, 11], 1] = np.nan
LONG = WIDE.reset_index().melt("date", var_name="ticker", value_name="close").dropna()


def same(table, expected):
    assert_frame_equal(table, expected, check_freq=False)


def csv(table, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


LONG_FILES = {
    "by name": csv(LONG),
    "by date": csv(LONG.sort_values(["date", "ticker"])),
    "newest first": csv(LONG.sort_values(["ticker", "date"], ascending=[True, False])),
    "name first": csv(LONG[["ticker", "close", "date"]]),
    "two-digit years": csv(LONG, date_format="%d/%m/%y"),
    "no header": csv(LONG, header=False),
    "codes and labels": csv(
        LONG.assign(
            key=LONG["ticker"].map({"AAA": 900001, "BBB": 900002}), firm=LONG["ticker"] + " Inc", cur="USD"
        )
        .assign(row_id=np.arange(len(LONG)) ** 2)
        .rename(columns={"date": "datadate"}),
        date_format="%Y%m%d",
    ),
}


@pytest.mark.parametrize("text", LONG_FILES.values(), ids=LONG_FILES)
def test_a_long_table_becomes_wide(read, text):
    same(read(text), WIDE)


def test_a_long_table_in_parquet_becomes_wide(read):
    same(read(LONG.to_parquet()), WIDE)


@pytest.mark.parametrize("names", [(10107, 14593), (0.25, 10)])
def test_numbers_can_name_the_series(read, names):
    table = read(csv(LONG.assign(ticker=LONG["ticker"].map({"AAA": str(names[0]), "BBB": str(names[1])}))))
    same(table, WIDE.set_axis(list(map(str, names)), axis=1))


def test_several_fields_give_a_column_each_and_can_be_chosen(read):
    text = csv(LONG.assign(open=LONG["close"] + 1))
    assert list(read(text)) == ["close AAA", "close BBB", "open AAA", "open BBB"]
    same(read(text, value_column="close"), WIDE)
    same(read(text, columns=["open"]), WIDE + 1)
    same(read(text, value_column="close", columns=["BBB"]), WIDE[["BBB"]].dropna())


def test_inspect_says_how_a_long_table_was_taken(write):
    text = describe(write(LONG_FILES["codes and labels"]))
    assert "close for each of 2 names in ticker" in text
    assert "key, firm, cur, row_id" in text


def test_a_repeated_row_of_a_long_table_is_named(read):
    with pytest.raises(InputError, match="Duplicate date 2021-03-01 for 'AAA' in rows 2, 60"):
        read(csv(pd.concat([LONG, LONG[:1]])))


def test_a_name_in_two_spellings_is_pointed_out(read):
    with pytest.warns(BayescopWarning, match="'aaa' and 'AAA' differ only in spelling"):
        read(csv(LONG).replace("AAA", "aaa", 1))


def test_the_closes_of_a_long_table_share_their_local_date(read):
    hours = LONG["ticker"].map({"AAA": " 15:00+09:00", "BBB": " 16:00-05:00"})
    same(read(csv(LONG.assign(date=LONG["date"].astype(str) + hours))), WIDE)


def test_a_list_of_claims_is_not_taken_for_series(read):
    rng = np.random.default_rng(1)
    lines = rng.choice(["fire", "flood", "theft", "hail"], 60)
    claims = pd.DataFrame({"date": np.sort(rng.choice(DAYS, 60)), "line": lines, "paid": rng.random(60)})
    text = csv(claims.drop_duplicates(["date", "line"]))
    with pytest.raises(InputError, match="repeated_dates"):
        read(text)
    assert list(read(text, repeated_dates=True)) == ["line", "paid"]


def beside(headings, gap=False, form="%Y-%m-%d", order=(0, 1)):
    """The two series side by side; BBB is the shorter."""
    parts = [WIDE.iloc[:, j].dropna().reset_index() for j in order]
    parts = [part.assign(date=part["date"].dt.strftime(form)) for part in parts]
    return (
        headings
        + "\n"
        + csv(pd.concat([parts[0], *[pd.Series([None])] * gap, parts[1]], axis=1), header=False)
    )


BESIDE = {
    "Date twice": beside("Date,AAA,Date,BBB"),
    "numbered": beside("Date,AAA,Date.1,BBB"),
    "unnamed": beside(",AAA,,BBB"),
    "named after the series": beside("AAA date,AAA,BBB date,BBB"),
    "titles alone": beside("AAA,,BBB,"),
    "set apart": beside("When,AAA,,Day,BBB", gap=True),
    "shorter first": beside("Date,BBB,Date,AAA", order=(1, 0), form="%b %d %Y"),
    "short rows": beside("Date,AAA,Date,BBB").replace(",,\n", "\n"),
    "yyyymmdd": beside("Date,AAA,Date,BBB", form="%Y%m%d"),
    "yyyymmdd by value": beside("t1,AAA,t2,BBB", form="%Y%m%d"),
}


@pytest.mark.parametrize("text", BESIDE.values(), ids=BESIDE)
def test_series_side_by_side_keep_their_own_dates(read, text):
    same(read(text).sort_index(axis=1), WIDE)


def test_titles_tell_apart_panels_with_the_same_headings(read):
    text = beside("AAA Equity,,,BBB Index,\nDate,PX_LAST,,Date,PX_LAST", gap=True)
    same(read(text), WIDE.set_axis(["AAA Equity PX_LAST", "BBB Index PX_LAST"], axis=1))
    assert list(read(beside("Date,Close,Date,Close"))) == ["Close 1", "Close 2"]


def test_naming_one_column_of_dates_does_not_lend_them_to_another_series(read):
    same(read(BESIDE["Date twice"], date_column="Date", columns=["BBB"]), WIDE[["BBB"]].dropna())
    same(read(BESIDE["numbered"], date_column="Date"), WIDE)


def test_an_empty_panel_is_left_out_with_a_warning(read):
    header, first, *rows = BESIDE["Date twice"].splitlines()
    text = "\n".join([header + ",Date,CCC", first + ",#N/A Invalid Security,", *(row + ",," for row in rows)])
    with pytest.warns(BayescopWarning, match="from column 5 has no values"):
        same(read(text), WIDE)
    with pytest.warns(BayescopWarning, match="from column 3 has no values"):
        same(
            read("\n".join([header, *(row.rpartition(",")[0] + "," for row in (first, *rows))])),
            WIDE[["AAA"]],
        )


def test_dates_may_follow_their_values(read):
    cells = [line.split(",") for line in BESIDE["Date twice"].splitlines()]
    same(read("\n".join(",".join([a, first, b, second]) for first, a, second, b in cells)), WIDE)


@pytest.mark.parametrize("units", ["", "yyyy-mm-dd,USD,yyyy-mm-dd,kg\n", ",USD,,kg\n"])
def test_a_second_date_of_the_same_row_starts_no_panel(read, units):
    table = WIDE[["AAA"]].assign(Expiry=DAYS + pd.Timedelta(days=90), Volume=5.0)
    assert list(read("Date,AAA,Expiry,Volume\n" + units + table.to_csv(header=False))) == [
        "AAA",
        "Expiry",
        "Volume",
    ]


FIRST = WIDE.dropna().to_csv(lineterminator="\n")
SECONDS = {
    "titled": ("\n Yearly figures\ndate,AAA,BBB\n2021,1.5,2.5\n2022,3.5,4.5\n\nCopyright 2023 Nobody\n", 2),
    "same dates": ("\n" + FIRST, 28),
    "no empty row": ("Volumes\n" + FIRST, 28),
    "only a header": (FIRST.replace("AAA,BBB", "CCC,DDD"), 28),
    "wider": ("\ndate,a,b,c\n" + "".join(f"{day.date()},1,2,3\n" for day in DAYS), 30),
    "narrower": ("\nRates\ndate,a\n2020-01-01,1\n2020-01-02,2\n", 2),
    "numbers for names": ("\nYields\ndate,1,5\n2020-01-01,1,2\n2020-01-02,2,3\n", 2),
    "undated": ("\nSummary\nfirm,weight,beta\nAAA,1,2\nBBB,2,3\nCCC,3,4\n", 3),
    "long and undated": ("\nHoldings\nfirm,weight,beta\n" + "".join(f"F{i},1,2\n" for i in range(90)), 90),
}


@pytest.mark.parametrize(("second", "rows"), SECONDS.values(), ids=SECONDS)
def test_of_two_tables_the_first_is_read_and_the_option_table_gives_the_second(read, second, rows):
    with pytest.warns(BayescopWarning, match="also holds table 2 from row 3[01].*option table"):
        same(read(FIRST + second), WIDE.dropna())
    same(read(FIRST + second, table=1), WIDE.dropna())
    assert len(read(FIRST + second, table=2)) == rows


def test_the_note_names_each_later_table_by_its_title(read):
    months = ",a,b\n" + "".join(f"2020{month:02},1.5,{month}\n" for month in range(1, 13))
    with pytest.warns(BayescopWarning, match=r"2 from row 18 \('Equal weights'\), 3 from row 33 \('Sizes'\)"):
        assert (
            len(read(f"Made up.\n\nValue weights\n{months}\nEqual weights\n{months}\nSizes\n{months}")) == 12
        )
    with pytest.raises(InputError, match="table is 2, but the file holds 1 table"):
        read(months, table=2)


@pytest.mark.parametrize("names", [["Low", "2", "High"], ["1", "2", "3"]])
def test_numbers_may_name_the_columns_over_dates_that_are_numbers(read, names):
    months = f",{','.join(names)}\n" + "".join(f"2020{month:02},1.5,{month},2\n" for month in range(1, 13))
    assert list(read(f"Returns, made up.\n\n{months}\nSizes\n{months}", table=1)) == names


def test_two_columns_of_dates_with_no_header_are_not_taken_for_panels(read):
    with pytest.raises(InputError, match="date_column"):
        read(beside("").lstrip())


def test_downloads_joined_with_their_headers_are_one_table(read):
    text = WIDE[:15].to_csv() + WIDE[15:].to_csv()
    with pytest.warns(BayescopWarning, match="header is repeated in row 17.*last_row"):
        same(read(text), WIDE)
    same(read(text, last_row=16), WIDE[:15])


def test_a_bad_row_does_not_end_the_table(read):
    with pytest.raises(InputError, match=r"Row 4.*'oops'"):
        read("a,b\n1,2\n3,4\noops,sorry\n5,6\n7,8\n")


@pytest.mark.parametrize(
    "header",
    [
        "Name,AAA,BBB\nCode,9001(PI),9002(PI)\nCURRENCY,U$,E",
        "Name,AAA,BBB\nCode,900001,900002\nCURRENCY,U$,U$",
        "Start,2021-03-01,2021-03-01\nFrequency,D,D\nName,AAA,BBB\nCode,X1,X2",
        "Code,X1,X2\nName,AAA,BBB\nCurrency,USD,EUR",
        "Ticker,AAA,BBB\nCurrency,USD,EUR",
        "Index,AAA,BBB\nQuoted in,USD,EUR",
        ",AAA,BBB\nCode,X1,X2\nCurrency,USD,EUR",
        "名称,AAA,BBB\n代码,X1,X2\n币种,人民币,港币",
    ],
)
@pytest.mark.parametrize("form", ["%Y-%m-%d", "%Y%m%d"])
def test_a_vendors_columns_are_named_from_the_row_of_names(read, header, form):
    same(read(header + "\n" + WIDE.to_csv(header=False, date_format=form)), WIDE)


def test_currencies_can_be_the_names(read):
    assert list(read("Rates,Spot,Spot\nCurrency,USD,EUR\n" + WIDE.to_csv(header=False))) == ["USD", "EUR"]


def test_a_workbook_may_have_any_of_these_layouts(tmp_path):
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        LONG.to_excel(book, sheet_name="long", index=False)
        WIDE["AAA"].to_excel(book, sheet_name="beside", startrow=2, startcol=1)
        WIDE["BBB"].dropna().to_excel(book, sheet_name="beside", startrow=2, startcol=4)
        WIDE.to_excel(book, sheet_name="stacked")
        (WIDE + 1).to_excel(book, sheet_name="stacked", startrow=33)
    same(read_table(path, sheet="long"), WIDE)
    same(read_table(path, sheet="beside"), WIDE)
    same(read_table(path, sheet="stacked", table=2), WIDE + 1)
