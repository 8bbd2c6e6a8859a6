import pandas as pd
import pytest

from bayescop.runtime.errors import BayescopWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def dates(read):
    """Read cells as a table's dates, and give them as ISO text."""

    def dates(cells, name="Date", **options):
        rows = [f'"{cell}",{i}.5' for i, cell in enumerate(cells)]
        return read("\n".join([f"{name},x", *rows]), **options).index.astype(str).tolist()

    return dates


@pytest.mark.parametrize(
    "cells",
    [
        ("2007-10-01", "2007-10-15"),
        ("2007/10/1", "2007/10/15"),
        ("2007.10.01", "2007.10.15"),
        ("10/1/2007", "10/15/2007"),
        ("01/10/2007", "15/10/2007"),
        ("01.10.2007", "15.10.2007"),
        ("10/01/07", "10/15/07"),
        ("Oct 01, 2007", "October 15th, 2007"),
        ("1-Oct-07", "15OCT2007"),
        ("Monday, 1 October 2007", "Mon 2007-10-15"),
        ("1. Okt. 2007", "15 de octubre de 2007"),
        ("H19.10.1", "平成19年10月15日"),
        ("2007年10月1日(月)", "２００７年１０月１５日"),
        ("20071001", "20071015"),
        ("39356", "39370"),
        ("1191196800", "1192406400"),
        ("1191196800000", "1192406400000"),
        ("2007-10-01T00:00:00Z", "2007-10-15T00:00:00.000Z"),
        ("2007-10-01 00:00:00+09:00", "2007-10-15 00:00:00-05:00"),
        ("10/1/2007 12:00:00 AM", "10/15/2007 0:00"),
    ],
    ids=lambda cells: cells[0],
)
@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
def test_dates_are_read_as_people_write_them(dates, cells, step):
    assert dates(cells[::step]) == ["2007-10-01", "2007-10-15"]


def test_japanese_eras_change_on_the_right_days(dates):
    cells = ["S64.1.7", "H1.1.8", "H31.4.30", "令和元年5月1日"]
    assert dates(cells) == ["1989-01-07", "1989-01-08", "2019-04-30", "2019-05-01"]


@pytest.mark.parametrize(
    "cells",
    [
        ("2020-01", "2020-04"),
        ("Jan 2020", "Apr-20"),
        ("202001", "202004"),
        ("2020Q1", "Q2 2020"),
        ("2020M01", "04/2020"),
    ],
)
def test_a_month_or_quarter_is_dated_by_its_first_day(dates, cells):
    assert dates(cells) == ["2020-01-01", "2020-04-01"]


def test_times_of_day_are_kept(dates):
    assert dates(["1/15/2020 9:30 AM", "1/15/2020 1:05:30 PM"]) == [
        "2020-01-15 09:30:00",
        "2020-01-15 13:05:30",
    ]


def test_two_digit_years_cross_the_century(dates):
    assert dates(["31/12/68", "31/12/99", "03/01/00"]) == ["1968-12-31", "1999-12-31", "2000-01-03"]


def test_the_order_of_rows_tells_a_two_digit_year_from_a_day(dates):
    assert dates(["30/01/20", "31/01/20", "03/02/20"]) == ["2020-01-30", "2020-01-31", "2020-02-03"]
    assert dates(["20/01/30", "20/01/31", "20/02/03"]) == ["2020-01-30", "2020-01-31", "2020-02-03"]


def test_ambiguous_dates_name_the_option_that_settles_them(dates):
    cells = ["01/02/2020", "01/03/2020"]
    with pytest.raises(InputError, match=r"Row 2.*'01/02/2020' is ambiguous.*date_order"):
        dates(cells)
    assert dates(cells, date_order="dmy") == ["2020-02-01", "2020-03-01"]
    assert dates(cells, date_order="mdy") == ["2020-01-02", "2020-01-03"]


def test_ambiguous_dates_with_points_are_day_first_with_a_warning(dates):
    with pytest.warns(BayescopWarning, match="date_order"):
        assert dates(["01.02.2020", "01.03.2020"]) == ["2020-02-01", "2020-03-01"]


def test_day_first_and_month_first_cannot_be_mixed(dates):
    with pytest.raises(InputError, match=r"Row 4.*'01/15/2020' is not a date with the day first"):
        dates(["13/01/2020", "14/01/2020", "01/15/2020"])


def test_dates_half_converted_by_a_spreadsheet_are_refused(dates):
    cells = ["2020-09-01", "2020-10-01", "13/01/2020", "14/01/2020"]
    with pytest.raises(InputError, match=r"day and month swapped.*right as they stand.*date_order to 'dmy'"):
        dates(cells)
    with pytest.warns(BayescopWarning, match="out of order"):
        assert dates(cells, date_order="dmy") == ["2020-01-13", "2020-01-14", "2020-09-01", "2020-10-01"]


def test_duplicate_dates_are_an_error_unless_allowed(read):
    text = "date,loss\n2020-01-09,3\n2020-01-10,2\n\n2020-01-10,1\n"
    with pytest.raises(InputError, match=r"Duplicate date 2020-01-10 in rows 3, 5.*repeated_dates"):
        read(text)
    assert read(text, repeated_dates=True)["loss"].tolist() == [3, 2, 1]


def test_a_date_out_of_order_is_sorted_with_its_values_and_reported(read):
    with pytest.warns(BayescopWarning, match="2002-01-11 in row 4"):
        table = read("date,x\n2020-01-09,1\n2020-01-10,2\n2002-01-11,3\n2020-01-12,4\n")
    assert table["x"].tolist() == [3, 1, 2, 4]


@pytest.mark.parametrize(("name", "first"), [("year", 1923), ("day", 1), ("day", 17000), ("loss", 39356)])
def test_years_counters_and_amounts_are_not_dates(read, name, first):
    table = read(f"{name},x\n{first},1\n{first + 1},2\n")
    assert isinstance(table.index, pd.RangeIndex)
    assert table[name].tolist() == [first, first + 1]


def test_excel_dates_under_an_unknown_name_are_pointed_out(dates):
    cells = range(39360, 39355, -1)
    with pytest.warns(BayescopWarning, match="date_column"):
        dates(cells, name="when")
    assert dates(cells, name="when", date_column="when")[0] == "2007-10-01"


def test_year_month_and_day_columns_make_a_date(read):
    table = read("Year,Month,Day,x\n2020,1,10,2\n2020,1,9,1\n")
    assert table["x"].to_dict() == {pd.Timestamp("2020-01-09"): 1, pd.Timestamp("2020-01-10"): 2}


def test_series_side_by_side_do_not_borrow_each_others_dates(read):
    text = "Date,a,Date.1,b\n2020-01-09,1,2020-01-10,3\n2020-01-10,2,2020-01-14,4\n"
    assert read(text).loc["2020-01-10"].tolist() == [2, 3]
    assert read(text, date_column="Date.1", columns=["b"]).loc["2020-01-14", "b"] == 4


def test_dates_can_be_left_as_text(read):
    assert read("date,x\n2020-01-10,1\n2020-01-09,2\n", date_column="none")["date"][0] == "2020-01-10"


def test_an_unknown_spelling_under_the_name_date_is_an_error(dates):
    with pytest.raises(InputError, match="'week 2' is not a date"):
        dates(["week 2", "week 1"])
