"""From a simulated listing of claims to the report of a year."""

import json

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.margins import LogNormal, ZeroInflated

TRUTH = bc.Model(
    {"fire": ZeroInflated(LogNormal(0, 0.5), 0.2), "theft": ZeroInflated(LogNormal(0, 0.5), 0.5)},
    bc.copulas.Gumbel(1.5),
    floor=0,
)
MORE = """
[positions.fire]
type = "excess_of_loss"
business = "fire"
attachment = 2
limit = 5
aggregate_limit = 3
[positions.theft]
type = "line"
factor = "theft"
"""


@pytest.fixture
def study(bayescop, tmp_path):
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(
        np.random.default_rng(1).integers(1826, size=300), "D"
    )
    TRUTH.sample(300, seed=1).set_axis(days.sort_values().rename("date")).to_csv(tmp_path / "claims.csv")
    assert bayescop("init", tmp_path / "claims.csv", "--out", tmp_path / "study.toml").code == 0
    return tmp_path / "study.toml"


@pytest.mark.once
def test_a_listing_gives_the_years_capital_gross_and_net(bayescop, study):
    model = '[model]\ncandidates = ["gumbel"]\nmargin = { family = "zero_inflated", base = { family = "lognormal" } }'
    text = study.read_text().replace("[model]", model).replace("[risk]", "[risk]\npaths = 512")
    study.write_text(
        text.replace('"negative_binomial"', '{ family = "poisson", mean = 60 }') + "\nchains = 2" + MORE
    )
    result = bayescop("run", study, "--out", study.parent / "out")
    assert result.code == 0 and "total of a year's claims, net of reinsurance" in result.out, result.err
    tables = {path.stem: pd.read_csv(path) for path in (study.parent / "out").rglob("*.csv")}
    gross = tables["reinsurance"].query("basis == 'gross'").iloc[0]
    counts = np.random.default_rng(2).poisson(60, 20_000)
    totals = np.add.reduceat(
        TRUTH.sample(counts.sum(), seed=2).sum(axis=1).to_numpy(), counts.cumsum() - counts
    )
    assert gross["lower"] < np.quantile(totals, 0.995) < gross["upper"] and gross["per"] == "year"
    assert json.loads(next((study.parent / "out").glob("*.json")).read_text())["per"] == "year"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("# trend = true", "exposure = { 2020 = 1, 2021 = 0, 2022 = 1, 2023 = 1, 2024 = 1 }", "2021"),
        ("# trend = true", "index = { 2020 = 100 }", "positive level for 2021"),
        ("[risk]", "[risk]\nhorizon = 2", "the horizon is a year"),
        ("[risk]", '[scenarios.big]\nfactor = "fire"\nabove = 3\n[risk]', "cannot go with"),
    ],
)
def test_what_a_year_cannot_take_is_refused(bayescop, study, old, new, message):
    study.write_text(study.read_text().replace(old, new))
    result = bayescop("run", study, "--out", study.parent / "out")
    assert result.code and message in result.err
