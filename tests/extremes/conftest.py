import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc


@pytest.fixture(scope="session")
def losses():
    """1,000 simulated losses in 20 years. Above 10, the excesses are GPD(2 + 0.3 × 10, 0.3)."""
    rng = np.random.default_rng(1)
    days = pd.Timestamp("2000-01-01") + pd.to_timedelta(np.sort(rng.integers(7305, size=1000)), "D")
    return pd.Series(stats.genpareto(0.3, scale=2).rvs(1000, rng), days.rename("date"), name="loss")


@pytest.fixture(scope="session")
def peaks(losses):
    return bc.extremes.peaks_over_threshold(losses, 5, seed=1, progress=False)


@pytest.fixture(scope="session")
def maxima(losses):
    return bc.extremes.block_maxima(losses, "quarter", seed=1, progress=False)


@pytest.fixture(scope="session")
def pair_maxima():
    """Of blocks of 200 simulated Pareto pairs of index 2, joined by a survival Clayton copula of theta 1/2."""
    rng = np.random.default_rng(2)
    x = rng.exponential(size=(2, 200 * 600)) / rng.gamma(2.0, size=200 * 600)
    table = pd.DataFrame({"a": x[0], "b": x[1]})
    return bc.extremes.componentwise_maxima(table, 200, copula=bc.copulas.Galambos(), seed=1, progress=False)
