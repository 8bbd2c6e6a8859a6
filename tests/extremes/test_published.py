"""Maximum likelihood by R's evd, and for the claims by SciPy."""

import numpy as np
import pytest

import bayescop as bc

QUIET = {"seed": 1, "progress": False}


def assert_covered(fit, estimates):
    table = fit.summary().iloc[: len(estimates)]
    assert fit.converged
    assert np.all((table["lower"] < estimates) & (table["upper"] > estimates))


@pytest.mark.parametrize(
    ("file", "column", "threshold", "rows", "estimates", "errors"),
    [
        ("port_pirie", "sea_level", None, 65, [3.8748, 0.19805, -0.0501], [0.028, 0.020, 0.098]),
        ("rain", "rain_mm", 30, 152, [7.441, 0.1845], [0.96, 0.101]),
        ("danish_fire", "loss", 10, 109, [6.975, 0.4970], [1.11, 0.136]),
    ],
)
def test_one_series(shared, file, column, threshold, rows, estimates, errors):
    x = bc.read_table(shared / f"{file}.csv", repeated_dates=True)[column]
    if threshold is None:
        fit = bc.extremes.block_maxima(x, **QUIET)
    else:
        fit = bc.extremes.peaks_over_threshold(x, threshold, **QUIET)
    assert (len(fit.data), fit.notes) == (rows, ())
    best = fit.mle()
    np.testing.assert_allclose(best.params, estimates, rtol=5e-4)
    np.testing.assert_allclose(best.se, errors, rtol=0.02)
    assert_covered(fit, estimates)


@pytest.mark.slow
def test_censored_claims_with_their_expenses(shared):
    table = bc.read_table(shared / "loss_alae.csv").drop(columns="limit")
    model, estimates = bc.Model(bc.margins.GPD(), bc.copulas.Gumbel()), [12514, 6713, 0.891, 0.472, 1.4533]
    best = model.mle(table, method="joint", censored={"loss": "censored"})
    np.testing.assert_allclose(best.params, estimates, rtol=5e-4)
    assert best.loglik == pytest.approx(-31748.81, abs=0.005)
    assert_covered(model.fit(table, censored={"loss": "censored"}, **QUIET), estimates)


def test_losses_by_cover_are_refused_for_their_zeros(shared):
    table = bc.read_table(shared / "danish_fire_multi.csv", repeated_dates=True)
    with pytest.raises(bc.InputError, match=r"'building' has 177 exact zeros"):
        bc.Model(bc.margins.GPD(), bc.copulas.Gumbel()).fit(table[["building", "contents"]])
