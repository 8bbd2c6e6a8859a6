"""Books by value, quantity or weight, from files, and in groups."""

import datetime

import numpy as np
import pandas as pd
import pytest

import bayescop as bc

MODEL = bc.Model(dict.fromkeys("abc", bc.margins.StudentT(0, 0.01, 5)), bc.copulas.Gaussian(0.4))
LEVELS = pd.DataFrame(
    {"sap": [99, 120.0], "eur": [1.0, 1.1], "y2": [4, 4.2], "y10": [4, 4.5], "spx": [4000, np.nan]},
    pd.to_datetime(["2024-01-01", "2024-01-02"]),
)
FILE = """Name,Type,Factor,Value,Quantity,Weight,Currency,Curve,Face,Coupon,Maturity,Unit,Strike,Expiry,Volatility,Desk
index,stock,spx,"1,000.5",,,,,,,,,,,,equities
SAP,Stock,sap,,10,,eur,,,,,,,,,equities

note,bond,,,,,,2=y2 | 10=y10,-500,4%,7,0.01,,,,rates
hedge,put,spx,,,2%,,,,,,,3800,2025-01-01,25%,
"""


def written(tmp_path, text=FILE):
    (tmp_path / "book.csv").write_text(text, encoding="utf-8")
    return tmp_path / "book.csv"


def test_values_quantities_and_weights_state_the_same_book():
    books = [
        bc.Portfolio.from_values(pd.Series({"a": 600, "b": -200})),
        bc.Portfolio.from_quantities({"a": 6, "b": -4}, pd.DataFrame({"b": [1, 50], "a": [2, 100]})),
        bc.Portfolio.from_weights({"a": 0.6, "b": -0.2}, value=1000),
    ]
    assert all(dict(book) == {"a": bc.Stock("a", 600), "b": bc.Stock("b", -200)} for book in books)
    with pytest.raises(bc.InputError, match=r"40% is 0\.4"):
        bc.Portfolio.from_weights({"a": 60, "b": 40})


def test_a_file_states_every_kind_of_position(tmp_path):
    book = bc.read_book(written(tmp_path), LEVELS, value=5000)
    assert book["index"] == bc.Stock("spx", 1000.5)
    assert book["SAP"] == bc.Foreign(bc.Stock("sap", 1200), "eur", 1.1)
    assert book["note"] == bc.Bond({2: "y2", 10: "y10"}, {2: 4.2, 10: 4.5}, -500, 4, 7, unit=0.01)
    assert book["hedge"].resized(1) == bc.Option("spx", "put", 4000, 3800, 1.0, 0.25)
    assert book.present_values()["hedge"] == pytest.approx(100)
    assert book.groups == {
        "desk": {"index": "equities", "SAP": "equities", "note": "rates", "hedge": "(none)"}
    }


def test_a_workbook_and_a_european_file_read_alike(tmp_path):
    rows = [["Positions"], [], ["name", "type", "factor", "value", "strike", "expiry", "volatility"]]
    rows += [["a", "stock", "spx", 1234.5], ["b", "call", "spx", 10, 4100, datetime.date(2024, 7, 2), 0.2]]
    pd.DataFrame([row + [None] * (7 - len(row)) for row in rows]).to_excel(
        tmp_path / "book.xlsx", header=False, index=False
    )
    text = "name;type;factor;value;strike;expiry;volatility\na;stock;spx;1.234,5\nb;call;spx;10;4100;2024-07-02;0,2\n"
    first, second = (bc.read_book(path, LEVELS) for path in (tmp_path / "book.xlsx", written(tmp_path, text)))
    assert dict(first) == dict(second)
    assert (first["a"].value, first["b"].expiry) == (1234.5, 182 / 365)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("3800", "38OO", r"Row 6, column 'Strike' \(cell M6\): '38OO' is not a number"),
        ("3800", "-1", r"cell M6\): Option: strike must be positive"),
        ("3800", "", r"cell M6\): 'strike' is needed"),
        ("25%", "25", r"cell O6\): Option: volatility is a fraction"),
        ("2025-01-01", "2023-01-01", r"cell N6\): The expiry is not after"),
        ("SAP,Stock", "SAP,Stok", r"cell B3\): Unknown type 'Stok'. Did you mean 'stock'"),
        ("SAP,Stock", "SAP,", r"cell B3\): The type is empty"),
        ("SAP,", "index,", r"cell A3\): The name 'index' is that of row 2 too"),
        ("sap,,10", "sap,5,10", r"cell E3\): The size is given twice"),
        ("sap,,10", "dax,,10", r"Row 3: .*level of 'dax' is not known"),
        ("eur,,,", "eur,,7,", r"cell I3\): A Stock takes no face"),
        ("2=y2 |", "2=y2 | 2=y3 |", r"cell H5\): .* each tenor once"),
        ('"1,000.5"', "1,000.5", r"Row 2"),
        ("Desk", "Long/Short", "'Long/Short' would be ignored"),
        ("2=y2", "6M=y2", r"cell H5\): .* in years"),
        ("Currency", "Curency", "Unknown column 'Curency'. Did you mean 'currency'"),
    ],
)
def test_a_bad_line_is_named_by_its_row_and_cell(tmp_path, old, new, message):
    with pytest.raises(bc.InputError, match=message):
        bc.read_book(written(tmp_path, FILE.replace(old, new)), LEVELS, value=5000)


def test_a_column_that_changes_nothing_is_told(tmp_path):
    with pytest.warns(bc.BayescopWarning, match="change no figure: 'Trader'"):
        bc.read_book(written(tmp_path, "factor,value,Trader\na,100,x\n"))


def test_merged_positions_have_the_figures_of_separate_ones_and_groups_add_up():
    rng = np.random.default_rng(0)
    held = {
        f"p{k}": bc.Stock("abc"[k % 3], size, change="simple")
        for k, size in enumerate(rng.normal(50, 80, 12))
    }
    held |= {
        "none": bc.Linear("a", 0),
        "x": bc.Foreign(bc.Stock("a", 30), "b"),
        "y": bc.Foreign(bc.Stock("a", 70), "b"),
    }
    book = bc.Portfolio(held, {"desk": {name: f"desk {k % 2}" for k, name in enumerate(held)}})
    assert len(book.netted()) <= 8
    apart = {name: (lambda x, own=position: own(x)) for name, position in held.items()}
    merged, separate = (MODEL.risk(each, seed=1, paths=1 << 16) for each in (book, apart))
    for table in ("contributions", "standalone"):
        ours, theirs = (getattr(risk, table)() for risk in (merged, separate))
        assert (abs(ours - theirs)["predictive"] <= 4 * (ours + theirs)["mc_error"] + 1e-9).all()
    by_desk, each = merged.contributions(by="desk")["predictive"], merged.contributions()["predictive"]
    assert by_desk["ES 97.5%", "desk 1"] == pytest.approx(each["ES 97.5%"].iloc[1::2].sum())
    np.testing.assert_allclose(by_desk.groupby(level=0, sort=False).sum(), merged.summary()["predictive"])
    with pytest.raises(bc.InputError, match="Valid: desk"):
        merged.contributions(by="sector")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("factor,value\nsap,$100\nspx,€100\n", r"cell B3\): amounts are in \$ and €"),
        ("type,factor,quantity,maturity\nzero_bond,y2,10,5\n", "'price' is needed"),
    ],
)
def test_an_amount_of_unclear_meaning_is_refused(tmp_path, text, message):
    with pytest.raises(bc.InputError, match=message):
        bc.read_book(written(tmp_path, text), LEVELS)


def test_a_coupon_that_a_workbook_may_show_as_a_percentage_is_told(tmp_path):
    line = {"type": "bond", "factor": "y2", "face": 100, "coupon": 0.04, "maturity": 5, "unit": 0.01}
    pd.DataFrame([line]).to_excel(tmp_path / "book.xlsx", index=False)
    with pytest.warns(bc.BayescopWarning, match=r"cell D2\) holds 0\.04"):
        bc.read_book(tmp_path / "book.xlsx", LEVELS)


def test_todays_level_is_that_of_todays_date(tmp_path):
    newest_first = pd.DataFrame({"s": [100.0, 50]}, ["2024-06-14", "2024-01-02"])
    path = written(tmp_path, "factor,quantity\ns,10\n")
    assert [bc.read_book(path, newest_first, as_of=day)["s"].value for day in (None, "2024-03-01")] == [
        1000,
        500,
    ]
    stale = pd.DataFrame({"s": [1.0] + [np.nan] * 20, "t": np.arange(1.0, 22)})
    for levels, message in (
        (stale, "not known"),
        (bc.changes(newest_first[::-1], "log"), "These are changes"),
    ):
        with pytest.raises(bc.InputError, match=message):
            bc.read_book(path, levels)


@pytest.mark.parametrize(
    ("today", "maturity", "frequency", "coupons", "days", "period"),
    [
        ("2020-12-31", "2025-12-31", 2, 10, 181, 181),  # the coupon of that day is paid
        ("2020-11-20", "2050-11-15", 2, 60, 176, 181),
        ("2020-11-14", "2050-11-15", 2, 61, 1, 184),
        ("2023-12-30", "2030-06-30", 2, 14, 1, 184),  # a month's last day stays the last
        ("2024-03-01", "2024-08-30", 4, 2, 90, 91),
    ],
)
def test_a_dated_bond_has_the_calendars_coupons(tmp_path, today, maturity, frequency, coupons, days, period):
    text = f"type,factor,face,coupon,maturity,frequency,unit\nbond,y,1000,4,{maturity},{frequency},0.01\n"
    book = bc.read_book(
        written(tmp_path, text), pd.DataFrame({"y": 3.0}, pd.date_range(end=today, periods=2))
    )
    discounts = np.exp(-0.03 * (np.arange(coupons) + days / period) / frequency)
    assert book.present_values().item() == pytest.approx(
        40 / frequency * discounts.sum() + 1000 * discounts[-1]
    )
