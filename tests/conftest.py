"""A few real fits that the whole run shares, and the data that only some machines have."""

import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescop as bc

ROOT = Path(__file__).parents[1]


@pytest.fixture(scope="session")
def shared():
    """The folder of real market data, which may not be redistributed."""
    folder = Path(os.environ.get("BAYESCOP_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("set BAYESCOP_DATA to the folder of real data")
    return folder


@pytest.fixture(scope="session")
def japan(shared):
    levels = bc.read_table(shared / "japan_2007_2012.csv")
    return bc.changes(levels, {"nikkei225": "log", "jgb_5y": "diff"})


@pytest.fixture(scope="session")
def reference():
    return lambda name: pd.read_csv(ROOT / "tests" / "reference" / name, dtype={"params": str, "u": str})


@pytest.fixture(scope="session")
def truth():
    margins = {
        "stock": bc.margins.SkewT(0.002832, 0.012462, -0.267, 3.625),
        "yield": bc.margins.SkewT(-0.00003, 0.000148, 0.129, 2.9),
    }
    return bc.Model(margins, bc.copulas.StudentT(0.47, 5.0))


@pytest.fixture(scope="session")
def book():
    return bc.Portfolio({"stocks": bc.Linear("stock", 500), "bonds": bc.Linear("yield", -35000)})


@pytest.fixture(scope="session")
def moves(truth):
    """Simulated from `truth`."""
    return pd.DataFrame(truth.sample(500, seed=3)).set_axis(
        pd.bdate_range("2020-01-01", periods=500, name="date")
    )


@pytest.fixture(scope="session")
def fit(moves):
    return bc.Model(bc.margins.SkewT(), bc.copulas.StudentT()).fit(moves, seed=1, progress=False)


@pytest.fixture(scope="session")
def clayton_fit(moves):
    return bc.Model(bc.margins.SkewT(), bc.copulas.Clayton()).fit(moves, seed=1, progress=False)


@pytest.fixture(scope="session")
def short_fit(moves):
    """A fit that has not converged."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bc.ConvergenceWarning)
        model = bc.Model(bc.margins.SkewT(), bc.copulas.Gaussian())
        return model.fit(moves, seed=1, draws=20, tune=20, progress=False)


@pytest.fixture(scope="session")
def copula_of():
    """The copula that a row of a reference table describes."""

    def copula_of(name, params, d=2):
        numbers = [float(x) for x in params.split()] if isinstance(params, str) else []
        if name == "gaussian_mixture":
            return bc.copulas.from_name(name, rho=numbers[:2], weights=[numbers[2], 1 - numbers[2]], dim=d)
        if name not in ("gaussian", "t"):
            return bc.copulas.from_name(name, **dict(zip(["theta"], numbers, strict=False)), dim=d)
        rest = {"nu": numbers.pop()} if name == "t" else {}
        upper = np.zeros((d, d))
        upper[np.triu_indices(d, 1)] = numbers
        return bc.copulas.from_name(name, rho=upper + upper.T + np.eye(d), **rest)

    return copula_of
