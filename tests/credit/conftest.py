import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayescop as bc


@pytest.fixture(scope="session")
def counts():
    """Thirty simulated years of a Gaussian factor with rho = 0.1, for default probabilities of 1% and 6%."""
    rng = np.random.default_rng(5)
    factor, obligors = rng.standard_normal((30, 1)), np.array([400, 150])
    p = special.ndtr((special.ndtri([0.01, 0.06]) + np.sqrt(0.1) * factor) / np.sqrt(0.9))
    index = pd.MultiIndex.from_product([range(1990, 2020), ["BB", "B"]], names=["year", "rating"])
    columns = {"obligors": np.tile(obligors, 30), "defaults": rng.binomial(obligors, p).ravel()}
    return pd.DataFrame(columns, index).reset_index()


@pytest.fixture(scope="session")
def default_fit(counts):
    return bc.credit.fit_defaults(counts, bc.copulas.Gaussian(), seed=1, progress=False)
