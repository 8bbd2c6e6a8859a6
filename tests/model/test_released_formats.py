"""Fits that a release saved must open, whole, in every later one. These files are never regenerated.

They are very short runs on simulated data, saved under one PyMC generation or the other.
"""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import bayescop as bc
from bayescop.model.storage import FORMAT_VERSION

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))
EXPECTED = {
    f"{folder.name}/{name}": expected
    for folder in FOLDERS
    for name, expected in json.loads((folder / "expected.json").read_text(encoding="utf-8")).items()
}
pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")


def opened(name, folder):
    (folder / "fit.nc").write_bytes(gzip.decompress((Path(__file__).parent / f"{name}.nc.gz").read_bytes()))
    return bc.load(folder / "fit.nc")


def test_todays_format_has_files():
    assert FOLDERS[-1].name == f"format-{FORMAT_VERSION}"


@pytest.mark.parametrize("name", ["format-1/zone", "format-2/ranks"])
def test_a_time_zone_comes_back(name, tmp_path):
    index = opened(name, tmp_path).data.index
    assert str(index.tz) == "Europe/Paris" and index[0].isoformat() == "2021-03-02T00:00:00+01:00"


def test_what_format_1_lost_is_said_and_what_format_2_keeps_is_used(tmp_path):
    assert "without its GARCH margins" in " ".join(
        opened("format-1/zone", tmp_path).risk(bc.Line("a"), paths=256).notes
    )
    assert (
        opened("format-2/ranks", tmp_path).risk(bc.Stock("a", 1), paths=256).book["position"].change
        == "simple"
    )


@pytest.mark.parametrize("name", EXPECTED)
def test_a_released_file_opens(name, tmp_path):
    expected = EXPECTED[name]
    fit = opened(name, tmp_path)
    assert (type(fit).__name__, len(fit.data), fit.seed) == (expected["class"], expected["rows"], 1)
    assert fit.summary()["mean"].to_dict() == pytest.approx(expected["mean"])
    assert fit.idata["posterior"].sizes["draw"] == 8
    assert not fit.converged
    assert len(fit.priors)
    if name.endswith("defaults"):
        book = bc.credit.LoanBook(None, np.ones(50), 1.0, rating="B", sector=["oil", "tech"] * 25)
    else:
        book = {factor: bc.Linear(factor, -1) for factor in fit.factors}
    assert fit.risk(book, 0.95, seed=1).summary()["predictive"].item() == pytest.approx(
        expected["var"], rel=0.01
    )


def test_an_updated_ensemble_of_moving_copulas_opens(tmp_path):
    fit = opened("format-2/ensemble", tmp_path)
    assert fit.weights.to_dict() == pytest.approx({"dcc": 0.510701, "switching": 0.489299}, abs=1e-6)
    assert [member.reweighted_rows for member in fit.members.values()] == [1, 1]
    risk = fit.risk({factor: bc.Linear(factor, -1) for factor in "ab"}, 0.95)
    assert risk.summary()["predictive"].item() == pytest.approx(2.3039, rel=1e-3)


def test_gaps_come_back(tmp_path):
    assert opened("format-3/gaps", tmp_path).data.isna().sum().to_dict() == {"a": 2, "b": 0, "c": 12}


def test_zeros_a_floor_and_counts_come_back(tmp_path):
    fit, events = (opened(f"format-3/{name}", tmp_path) for name in ("listing", "counts"))
    assert fit.model.floor == 0.5 and fit.sample(200, seed=1).sum(axis=1).min() > 0.5
    assert events.check()["count"].to_dict() == {2021: 10, 2022: 14, 2023: 12}
    assert events.summary()["mean"].to_dict() == pytest.approx(
        {"mean": 12.98173321, "dispersion": 196.94247275, "trend": 0.02190297}
    )
