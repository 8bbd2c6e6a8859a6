"""Each option that a message suggests gives the right table. Those of layouts, times and archives are tested there."""

import warnings

import pytest

from bayescop.runtime.errors import BayescopWarning, InputError

DAYS = ["2020-01-13", "2020-01-14", "2020-01-15"]
RIGHT = {"x": dict(zip(DAYS, [1.5, 2.5, 3.5], strict=True))}
UNDATED = {"x": {"0": 1.5, "1": 2.5, "2": 3.5}}
ROWS = "2020-01-13,1.5\n2020-01-14,2.5\n2020-01-15,3.5\n"
STRAY = "date,x,y\n2020-01-13,1.5,1\n2020-01-14,2.5,shut\n2020-01-15,3.5,3\n"
TWO_DATES = "Trade,x,Settle,y\n2020-01-13,1.5,2020-01-14,1\n2020-01-14,2.5,2020-01-15,2\n2020-01-15,3.5,2020-01-16,3\n"
PANEL = "date,firm,x\n" + "".join(f"{day},A,{k + 1.5}\n{day},B,{k}\n" for k, day in enumerate(DAYS))
FIELDS = "date,firm,field,x\n" + "".join(
    f"{day},{firm},{field},{k + 1.5}\n"
    for k, day in enumerate(DAYS)
    for firm in "AB"
    for field in ("bid", "ask")
)

#: A file, the options that its message names, and a part of the table that they must give.
CASES = {
    "encoding": (f"date,цена\n{ROWS}".encode("koi8-r"), {"encoding": "koi8-r"}, {"цена": RIGHT["x"]}),
    "separator": (f"date,x\n{ROWS}".replace(",", "~"), {"separator": "~"}, RIGHT),
    "decimal comma": ("x;y\n1,500;1\n2,500;1\n3,500;1\n", {"decimal": ","}, UNDATED),
    "decimal point": ("x\ty\n1.500\t1\n2.500\t1\n3.500\t1\n", {"decimal": "."}, UNDATED),
    "date_order": ("date,x\n01/02/2020,1\n01/03/2020,2\n", {"date_order": "dmy"}, {"x": {"2020-03-01": 2}}),
    "date_column": (TWO_DATES, {"date_column": "Trade"}, RIGHT | {"y": {"2020-01-13": 1}}),
    "date_column, a list": (
        TWO_DATES,
        {"date_column": ["Trade", "Settle"]},
        RIGHT | {"y": {"2020-01-16": 3}},
    ),
    "date_column, elsewhere": (
        "date,day,x\n" + "".join(f"week {k},{row}\n" for k, row in enumerate(ROWS.split())),
        {"date_column": "day"},
        RIGHT,
    ),
    "date_column, none": (
        "date,x\n1950.04,1.5\n1950.13,2.5\n1950.21,3.5\n",
        {"date_column": "none"},
        UNDATED,
    ),
    "time_column": (
        "date,time,x\n2020-01-13,9:00,1\n2020-01-13,noon,2\n2020-01-13,13:00,3\n",
        {"time_column": "none", "repeated_dates": True},
        {"time": {"2020-01-13": "13:00"}},
    ),
    "repeated_dates": (f"date,x\n2020-01-13,9\n{ROWS}", {"repeated_dates": True}, RIGHT),
    "name_column, two of them": (FIELDS, {"name_column": ["firm", "field"]}, {"B ask": RIGHT["x"]}),
    "missing": (STRAY, {"missing": ["shut"]}, RIGHT | {"y": {"2020-01-15": 3}}),
    "missing, infinite": (STRAY.replace("shut", "inf"), {"missing": ["inf"]}, RIGHT),
    "columns": (STRAY, {"columns": ["x"]}, RIGHT),
    "text_columns": (STRAY, {"text_columns": ["y"]}, RIGHT | {"y": {"2020-01-14": "shut"}}),
    "last_row": (f"date,x\n{ROWS}2020-01-16,pending\n", {"last_row": 4}, RIGHT),
    "last_row, a footer": ("firm,x\nA,1.5\nB,2.5\nTotal,3.5\n", {"last_row": 4}, UNDATED),
    "first_row": (f"date,x\nbase,100\n{ROWS}", {"first_row": 3, "header_row": 1}, RIGHT),
    "first_row alone": (f"date,x\nbase,100\n{ROWS}", {"first_row": 3}, RIGHT),
    "header_row, none": ("1.5,1\n2.5,1\n3.5,1\n", {"header_row": 0}, {"column 1": UNDATED["x"]}),
    "header_row, numbers": ("7203,6758\n1.5,1\n2.5,1\n3.5,1\n", {"header_row": 1}, {"7203": UNDATED["x"]}),
    "header_row, taller": (
        "firm,A,B\nnote,-,-\nnote,-,-\ndate,x,x\n" + ROWS.replace("\n", ",1\n"),
        {"header_row": [1, 4]},
        {"A x": RIGHT["x"]},
    ),
    "table": ("lat,lon\n1,2\n3,4\n\nReadings\nday,x\n1,1.5\n2,2.5\n3,3.5\n", {"table": 2}, UNDATED),
}


def complaint(read, content, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((InputError, BayescopWarning)) as caught:
            read(content, **options)
    return str(caught.value)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(("content", "options", "expected"), CASES.values(), ids=CASES)
def test_following_the_advice_gives_the_right_table(read, content, options, expected):
    assert next(iter(options)) in complaint(read, content)
    table = read(content, **options)
    table.index = table.index.astype(str)
    for name, values in expected.items():
        assert values.items() <= table[name].to_dict().items()


@pytest.mark.filterwarnings("error")
def test_a_long_table_read_as_a_list_says_how_to_have_either(read):
    assert "name_column to 'firm'" in complaint(read, PANEL, repeated_dates=True)
    assert read(PANEL, repeated_dates=True, name_column="firm")["A"].tolist() == [1.5, 2.5, 3.5]
    assert len(read(PANEL, repeated_dates=True, name_column="none")) == 6


@pytest.mark.filterwarnings("error")
def test_one_name_column_that_leaves_duplicates_asks_for_more(read):
    assert "more columns in the option name_column" in complaint(read, FIELDS, name_column="firm")
    assert read(FIELDS, name_column=["firm", "field"]).shape == (3, 4)
