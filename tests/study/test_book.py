"""A study with a file of positions, gaps, a trade and scenarios."""

import json

import numpy as np
import pandas as pd
import pytest

import bayescop as bc

STUDY = """
[data]
files = ["home.csv", "away.csv"]
from = 2020-02-03
change = "log"
[factors]
stock = {}
yen = { scale = -1 }
[book]
file = "book.csv"
value = 1000
[positions.put]
type = "put"
factor = "stock"
quantity = 2
strike = 90
expiry = 2021-06-18
volatility = 0.2
desk = "hedges"
[model]
margin = "normal"
candidates = ["gaussian"]
missing = "integrate"
[risk]
paths = 512
[trades.less]
type = "stock"
factor = "stock"
value = -100
[scenarios.both]
given = [{ factor = "stock", at = -0.03 }, { factor = "yen", below_quantile = 0.1 }]
[scenarios.january]
from = 2020-01-06
to = 2020-01-24
"""
BOOK = "name,type,factor,weight,quantity,currency,desk\n=home,stock,stock,60%,,,<b>\naway,stock,stock,,300,yen,<b>\n"


@pytest.fixture
def folder(tmp_path):
    truth = bc.Model(dict.fromkeys(["stock", "yen"], bc.margins.Normal(0, 0.01)), bc.copulas.Gaussian(-0.4))
    levels = 100 * np.exp(pd.DataFrame(truth.sample(200, seed=1)).cumsum())
    levels.index = pd.bdate_range("2020-01-01", periods=200, name="date")
    levels["stock"].drop(levels.index[[10, 70]]).to_csv(tmp_path / "home.csv")
    levels["yen"][60:].to_csv(tmp_path / "away.csv")
    (tmp_path / "book.csv").write_text(BOOK)
    (tmp_path / "study.toml").write_text(STUDY)
    return tmp_path, levels


@pytest.mark.once
def test_a_book_from_a_file_goes_to_the_report(bayescop, folder):
    folder, levels = folder
    result = bayescop("run", folder / "study.toml", "--out", folder / "out", "--workers", 1)
    assert result.code == 0, result.err
    tables = {
        name: pd.DataFrame(x)
        for name, x in json.loads((folder / "out/result.json").read_text())["tables"].items()
    }
    values, (stock, yen) = tables["positions"].set_index("position")["value"], levels.iloc[-1]
    put = bc.Option(
        "stock", "put", stock, 90, (pd.Timestamp("2021-06-18") - levels.index[-1]).days / 365, 0.2, 2
    )
    np.testing.assert_allclose(values, [600, 300 * stock / yen, put.value])
    assert tables["contributions_desk"]["predictive"].sum() == pytest.approx(
        tables["capital"]["predictive"].sum()
    )
    assert (tables["trades"]["upper"] < 0).all() and len(tables["drivers"]) == 4
    moves = tables["scenario_moves"].set_index(["scenario", "figure"])["predictive"]
    across_a_holiday = np.log(levels["stock"]["2020-01-24"] / levels["stock"]["2020-01-03"])
    assert moves["january", "move of stock"] == pytest.approx(across_a_holiday)
    assert moves["both", "move of stock"] == pytest.approx(-0.03)
    page, percent = (
        (folder / "out/report.html").read_text(encoding="utf-8"),
        tables["capital"]["percent_of_value"],
    )
    np.testing.assert_allclose(percent, tables["capital"]["predictive"] / 10)
    assert "<b>" not in page and f"{percent[0]:.2f}% of the book" in page and "strike 90" in page


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        (
            "book.csv",
            "away,stock,stock",
            "away,stock,stok",
            "Row 3, column 'factor' (cell C3): Unknown factor 'stok'",
        ),
        ("study.toml", "value = 1000", "", "(cell D2): A weight is a share of the book's value"),
        (
            "study.toml",
            "strike = 90",
            "strike = -90",
            "positions.put.strike: Option: strike must be positive",
        ),
        (
            "study.toml",
            "from = 2020-01-06",
            "from = 2019-01-06",
            "scenarios.january: The stretch from 2019-01-06",
        ),
        ("study.toml", '["gaussian"]', '["vine"]', "cannot integrate out missing values"),
    ],
)
def test_a_fault_is_named_with_its_place(bayescop, folder, file, old, new, message):
    path = folder[0] / file
    path.write_text(path.read_text().replace(old, new))
    result = bayescop("run", folder[0] / "study.toml", "--out", folder[0] / "out", "--workers", 1)
    assert result.code == 2 and message in result.err


DATED = """
[data]
file = "home.csv"
change = "log"
[positions.s]
type = "stock"
factor = "stock"
value = 1000
[model]
margin = "{}"
[book]
as_of = {}
"""


@pytest.mark.once
@pytest.mark.parametrize(
    ("margin", "day", "doubt"),
    [
        ("normal", "2020-09-01", "The fit has seen rows after as_of, 2020-09-01. To stop there"),
        ("ewma", "2020-11-05", "The data end 30 days before as_of, 2020-11-05. So the figures are for"),
        ("normal", "2020-11-05", None),
    ],
)
def test_data_that_end_on_another_day_than_the_positions_say_so(bayescop, folder, margin, day, doubt):
    folder, _ = folder
    (folder / "study.toml").write_text(DATED.format(margin, day))
    result = bayescop("run", folder / "study.toml", "--out", folder / "out", "--workers", 1)
    brief = json.loads((folder / "out/result.json").read_text())["brief"]
    assert brief["as_of"] == f"{day} for the positions; the data end on 2020-10-06"
    for text in (" ".join(result.out.split()), brief["trust"]):
        assert doubt in text if doubt else "as_of" not in text
