"""The best and the worst VaR, against closed forms."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc


@pytest.mark.parametrize("d", [2, 8, 56, pytest.param(648, marks=pytest.mark.slow)])
def test_pareto_losses(d):
    model, book = (
        bc.Model([bc.margins.GPD(sigma=0.5, xi=0.5)] * d),
        {str(j): bc.Line(str(j)) for j in range(d)},
    )
    mean_below = (2 * (1 - 0.1) - 0.99) / 0.99
    expected = [max(9, d * mean_below), 9 * d, 2 * math.sqrt(100 * d * (d - 1)) - d]
    np.testing.assert_allclose(bc.dependence.bounds(model, book).loc["VaR 99%"], expected, rtol=0.002)


def test_a_long_and_a_short_normal_position():
    """For two losses the bounds pair the quantiles of each side in opposite order (Makarov 1981)."""
    model = bc.Model(
        {"a": bc.margins.Normal(1, 1), "b": bc.margins.Normal(0, 2), "c": bc.margins.Normal(0, 1)}
    )
    book = {"a": bc.Linear("a", 3), "a again": bc.Linear("a", -1), "b": bc.Linear("b", -1)}
    table, z = bc.dependence.bounds(model, book, var=[0.9, 0.99]), stats.norm.ppf
    expected = [[4 * z(p / 2) - 2, 4 * z(p) - 2, 4 * z((1 + p) / 2) - 2] for p in (0.9, 0.99)]
    np.testing.assert_allclose(table, expected, rtol=1e-3)


def test_positions_that_are_not_monotone():
    model, book = bc.Model([bc.margins.Normal(0, 1)] * 2), {k: lambda x, k=k: -(x[k] ** 2) for k in "01"}
    q = stats.chi2(1).ppf
    np.testing.assert_allclose(
        bc.dependence.bounds(model, book).iloc[0], [q(0.99), 2 * q(0.99), 2 * q(0.995)], rtol=0.002
    )
    with pytest.raises(bc.InputError, match="'spread' reads"):
        bc.dependence.bounds(model, {"spread": lambda x: x["0"] - x["1"]})


def test_a_fit_has_its_predictive_margins(fit, book):
    best, comonotone, worst = bc.dependence.bounds(fit, book).iloc[0]
    alone = [fit.risk(position, var=0.99).summary()["predictive"].item() for position in book.values()]
    assert comonotone == pytest.approx(sum(alone), rel=0.005)
    assert best < fit.risk(book, var=0.99).summary()["predictive"].item() < comonotone < worst


def test_few_rows_leave_a_wide_posterior_and_atoms():
    x = pd.DataFrame({"a": np.random.default_rng(1).lognormal(size=100)})
    fit = bc.Model(bc.margins.LogNormal()).fit(x[:20], seed=1, progress=False)
    mu, sigma = (fit.idata["posterior"][f"margin_{name}"].values.ravel() for name in ("mu", "sigma"))
    found = bc.dependence.bounds(fit, bc.Line("a"), var=0.999)["worst"].item()
    assert stats.norm.sf(np.log(found), mu, sigma).mean() == pytest.approx(0.001, rel=0.005)
    atoms = bc.Model({"a": bc.margins.Empirical().given_data(x["a"].to_numpy())})
    found = bc.dependence.bounds(atoms, bc.Line("a"), var=[0.9, 0.925, 0.95, 0.99])["comonotone"]
    np.testing.assert_allclose(found, np.sort(x["a"])[[89, 92, 94, 98]])
