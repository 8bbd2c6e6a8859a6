import numpy as np
import pytest
from scipy import stats

import bayescop as bc
from bayescop.margins import Empirical, Laplace, Normal, SkewT, StudentT


def test_the_skew_t_matches_mpmath(reference):
    for (alpha, nu), rows in reference("skewt.csv").groupby(["alpha", "nu"]):
        margin = SkewT(0, 1, alpha, nu)
        for method in ("logpdf", "logcdf", "logsf"):
            found = getattr(margin, method)(rows["x"])
            assert np.all(np.abs(found - rows[method]) <= 1e-7 * np.maximum(1, rows[method].abs())), (
                margin,
                method,
            )


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (StudentT(1, 2, 3.3), stats.t(3.3, 1, 2)),
        (Normal(1, 2), stats.norm(1, 2)),
        (Laplace(1, 2), stats.laplace(1, 2)),
    ],
)
def test_the_symmetric_laws_match_scipy(ours, theirs):
    x, q = np.linspace(-40, 40, 33), np.array([1e-12, 0.01, 0.6, 0.999])
    for method in ("logpdf", "logcdf", "logsf"):
        np.testing.assert_allclose(
            getattr(ours, method)(x), getattr(theirs, method)(x), rtol=1e-8, atol=1e-12
        )
    np.testing.assert_allclose(ours.ppf(q), theirs.ppf(q), rtol=1e-8)


def test_the_empirical_cdf_is_the_average_rank_in_any_order():
    x = np.array([3.0, 1.0, 3.0, 2.0, 5.0])
    np.testing.assert_allclose(Empirical(x[::-1]).cdf(x), stats.rankdata(x) / 6)
    assert Empirical(np.arange(1, 101)).ppf(0.95) == 95


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SkewT(sigma=-1), "sigma must be above 0"),
        (lambda: Normal("0", 1), "mu must be a number"),
        (lambda: Normal(0, 1).ppf(99), "q must lie between 0 and 1"),
        (lambda: Normal(0, 1).cdf([0, np.nan]), "missing value"),
        (lambda: bc.Prior("Gama", alpha=1), "Did you mean 'Gamma'"),
        (lambda: bc.Prior("Gamma", alpha=-1, beta=1), "not a valid prior"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()
