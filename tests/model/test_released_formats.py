"""Fits that a release saved must open, whole, in every later one. These files are never regenerated.

They are very short runs on simulated data, saved under one PyMC generation or the other.
"""

import gzip
import json
from pathlib import Path

import numpy as np
import pytest

import bayescop as bc

FOLDER = Path(__file__).with_name("format-1")
EXPECTED = json.loads((FOLDER / "expected.json").read_text(encoding="utf-8"))


@pytest.mark.filterwarnings("ignore::bayescop.ConvergenceWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_format_1_opens(name, tmp_path):
    path, expected = tmp_path / "fit.nc", EXPECTED[name]
    path.write_bytes(gzip.decompress((FOLDER / f"{name}.nc.gz").read_bytes()))
    fit = bc.load(path)
    assert (type(fit).__name__, len(fit.data), fit.seed) == (expected["class"], expected["rows"], 1)
    assert fit.summary()["mean"].to_dict() == pytest.approx(expected["mean"])
    assert fit.idata["posterior"].sizes["draw"] == 8
    assert not fit.converged
    assert len(fit.priors)
    if name == "defaults":
        book = bc.credit.LoanBook(None, np.ones(50), 1.0, rating="B")
    else:
        book = {factor: bc.Linear(factor, -1) for factor in fit.factors}
    assert fit.risk(book, 0.95, seed=1).summary()["predictive"].item() == pytest.approx(
        expected["var"], rel=0.01
    )
