import json
import re
import tomllib
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

DAYS = pd.bdate_range("2020-01-01", periods=600, name="Date")


def prices(seed):
    return pd.Series(50 * np.exp(np.random.default_rng(seed).normal(0, 0.01, len(DAYS)).cumsum()), DAYS)


def download(seed):
    close = prices(seed)
    volume = np.random.default_rng(seed).integers(10**5, 10**6, len(DAYS))
    fields = {"Open": close.shift(fill_value=50), "High": 1.1 * close, "Low": 0.9 * close, "Close": close}
    return pd.DataFrame(fields | {"Adj Close": 0.8 * close, "Volume": volume})


def claims():
    rng = np.random.default_rng(1)
    days = np.sort(rng.choice(DAYS, 400))
    paid = rng.lognormal(8, 1, 400).round(2)
    return pd.DataFrame(
        {
            "Claim No": rng.permutation(400) + 7000,
            "Reported": days + rng.integers(1, 30, 400).astype("m8[D]"),
            "Loss Date": days,
            "Deductible": rng.choice([250, 500, 1000], 400),
            "Paid": paid,
        }
    ).set_index("Claim No")


@pytest.fixture
def init(bayescop, tmp_path):
    def init(table, *options):
        table.to_csv(tmp_path / "data.csv")
        done = bayescop("init", tmp_path / "data.csv", "--out", tmp_path / "study.toml", *options)
        assert done.code == 0, done.err
        text = (tmp_path / "study.toml").read_text(encoding="utf-8")
        return SimpleNamespace(text=text, study=tomllib.loads(text), err=done.err)

    return init


@pytest.fixture
def run(bayescop, tmp_path):
    def run(text):
        (tmp_path / "study.toml").write_text(text, encoding="utf-8")
        done = bayescop("run", tmp_path / "study.toml", "--out", tmp_path / "out", "--workers", 1)
        assert done.code == 0, done.err
        return json.loads((tmp_path / "out" / "result.json").read_text(encoding="utf-8"))

    return run


@pytest.mark.parametrize("sign", [1, -1])
def test_a_claims_listing_becomes_a_study_of_its_losses(init, sign):
    study = init(claims().assign(Paid=lambda table: sign * table["Paid"])).study
    assert study["kind"] == "insurance"
    assert list(study["factors"]) == ["Paid"]
    assert study["factors"]["Paid"].get("scale", 1) == sign
    assert study["data"] == {"file": "data.csv", "date_column": "Loss Date", "repeated_dates": True}
    assert "margin" not in study["model"]
    assert study["model"]["use"] == "stacking"


def test_claims_of_both_signs_leave_the_margin_to_be_chosen(init):
    table = claims()
    table.iloc[::50, -1] *= -1
    assert init(table).study["factors"]["Paid"]["margin"] == "auto"


def test_overlapping_downloads_of_a_gauge_are_not_taken_for_claims(init):
    rain = pd.Series(np.random.default_rng(1).exponential(5, 600).round(1), DAYS, name="rain")
    done = init(pd.concat([rain, rain[300:]]))
    assert done.study["kind"] == "extremes"
    assert "300 rows of 'rain' repeat" in done.err


@pytest.mark.once
def test_the_study_of_a_claims_listing_gives_a_var_among_its_largest_claims(init, run):
    text, found = re.subn(r"(?s)\[events\]  #.*?\n\n", "", init(claims()).text)
    figures = run(text)["risk"]
    assert found == 1
    assert claims()["Paid"].quantile(0.98) < figures["VaR 99.5%"]["predictive"] < 2 * claims()["Paid"].max()


def test_a_total_is_not_counted_beside_its_parts(init):
    table = claims().assign(Expense=np.random.default_rng(2).lognormal(6, 1, 400))
    study = init(table.assign(Total=table["Paid"] + table["Expense"])).study
    assert list(study["factors"]) == ["Paid", "Expense"]


def test_covers_that_are_seldom_paid_keep_their_zeros(init):
    expense = np.random.default_rng(2).lognormal(6, 1, 400) * (np.arange(400) % 9 == 0)
    study = init(claims().assign(Expense=expense)).study
    assert list(study["factors"]) == ["Paid", "Expense"]
    assert "missing" not in study["data"]


def test_a_download_gives_one_stock_a_ticker_and_keeps_a_late_listing(init):
    late = download(2).iloc[200:]
    table = pd.concat({"AAA": download(1), "BBB": late}, axis=1).swaplevel(axis=1).sort_index(axis=1)
    done = init(table)
    assert list(done.study["positions"]) == ["Adj Close AAA", "Adj Close BBB"]
    assert done.study["data"]["from"] == DAYS[200].date()
    assert "'Adj Close BBB' starts on" in done.err
    assert done.study["model"]["use"] == "stacking"
    assert 'change = "simple"' in done.text


def test_a_long_table_gives_a_study_that_names_its_layout(init):
    table = pd.concat({"AAA": prices(1), "BBB": prices(2)}, names=["ticker"]).rename("close")
    study = init(table).study
    assert study["data"] == {"file": "data.csv", "name_column": "ticker"}
    assert list(study["positions"]) == ["AAA", "BBB"]


@pytest.mark.slow
def test_the_suggested_stresses_raise_the_var(init, run):
    moves = np.random.default_rng(3).normal(0, 1, (len(DAYS), 2))
    moves[300:500] *= 2
    levels = pd.DataFrame({"index": 100 * np.exp(0.01 * moves[:, 0].cumsum())}, DAYS)
    text = init(levels.assign(yield_5y=4 + 0.05 * moves[:, 1].cumsum())).text
    text = re.sub(r"(?m)^# (\[stress|copula =|data =|swap =)", r"\1", text)
    text = text.replace('margin = "skew_t"', 'margin = "normal"\ncandidates = ["gaussian"]')
    result = run(text)
    rows = [row for row in result["tables"]["stress"] if row["measure"] == "VaR 99%"]
    base, *stressed = (row["predictive"] for row in rows)
    assert len(stressed) == 2
    assert min(stressed) > 1.05 * base


def test_kind_overrules_the_guess(init):
    study = init(download(1), "--kind", "extremes").study
    assert study["kind"] == "extremes"
    assert study["factors"] == {"Adj Close": {"column": "Adj Close", "change": "log", "scale": -1}}
    falls = -np.log(prices(1)).diff()
    assert 20 <= (falls > study["model"]["threshold"]).sum() <= 60


def test_a_gauge_becomes_a_study_of_extremes(init):
    rain = np.random.default_rng(1).exponential(5, 2000).round(1)
    study = init(pd.DataFrame({"rain": rain}, pd.date_range("2000-01-01", periods=2000, name="date"))).study
    assert (study["kind"], study["model"]["method"]) == ("extremes", "peaks")


def test_a_file_of_loans_becomes_a_study_of_loans(init):
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"EAD": rng.uniform(1, 9, 30), "PD": rng.uniform(0.01, 0.05, 30)})
    study = init(table.rename_axis("Loan ID")).study
    assert study["kind"] == "loans"
    assert study["book"] == {"file": "data.csv", "pd": "PD", "exposure": "EAD", "lgd": 0.45}
