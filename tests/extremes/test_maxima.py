import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayescop as bc
from bayescop.extremes import block_maxima, componentwise_maxima
from bayescop.extremes.blocks import maxima_of
from bayescop.extremes.series import one_series

QUIET = {"seed": 1, "progress": False}


def law_of(fit):
    mu, sigma, xi = (fit.idata["posterior"][f"margin_{x}"].to_numpy().ravel() for x in ("mu", "sigma", "xi"))
    return stats.genextreme(-xi, mu, sigma)


def daily(first, last):
    days = pd.date_range(first, last)
    return pd.Series(np.random.default_rng(1).gumbel(size=days.size), days, name="x")


def test_calendar_blocks_are_those_of_pandas_in_any_order(losses, maxima):
    np.testing.assert_array_equal(maxima.data["loss"], losses.resample("QS").max())
    shuffled = losses.sample(frac=1, random_state=1).tz_localize("Asia/Tokyo")
    found = maxima_of(one_series(shuffled), None, None)
    np.testing.assert_array_equal(found.data.x[0], losses.resample("YS").max())
    assert not found.notes


@pytest.mark.parametrize("day", ["YS", "YE"])
def test_dated_yearly_maxima_are_all_kept(day):
    x = pd.Series(np.arange(12.0), pd.date_range("2000-01-01", periods=12, freq=day))
    found = maxima_of(one_series(x), None, None)
    assert (found.data.x.size, found.per_year, found.notes) == (12, 1, [])


def test_blocks_of_rows_keep_their_censoring():
    x = np.arange(125.0)
    found = maxima_of(one_series(x, x == 3), 10, 125 / 40)
    np.testing.assert_array_equal(found.data.x[0], np.arange(9, 120, 10))
    assert list(found.data.censored[0]) == [True] + [False] * 11
    assert found.per_year == pytest.approx(4)
    assert "last 5 rows" in found.notes[0]


def test_return_periods_are_in_years_whatever_the_block(maxima):
    row, law = maxima.return_levels(200).loc[200], law_of(maxima)
    assert row["median"] == pytest.approx(np.median(law.ppf(0.995**0.25)))
    assert np.mean(law.cdf(row["predictive"]) ** 4) == pytest.approx(0.995, abs=1e-10)
    assert maxima.period_unit == "years"


@pytest.mark.parametrize("xi", [-0.4, 0.1])
def test_var_and_es_of_ready_made_maxima(xi):
    fit = block_maxima(stats.genextreme(-xi, 10, 2).rvs(80, np.random.default_rng(2)), **QUIET)
    risk, law = fit.risk(var=0.995, es=0.995), law_of(fit)
    var, es = risk.summary()["predictive"]
    np.testing.assert_allclose(risk.var.to_numpy().ravel(), law.ppf(0.995))
    assert var == pytest.approx(fit.return_levels(200)["predictive"].item(), rel=1e-5)
    beyond = integrate.quad(lambda x: law.sf(x).mean(), var, np.inf, epsrel=1e-5)[0]
    assert es == pytest.approx(var + beyond / 0.005, rel=1e-4)


@pytest.mark.parametrize("size", [20, 1000])
@pytest.mark.parametrize("truth", [bc.margins.GEV(5, 2, -0.4), bc.margins.GPD(2, -0.4)], ids=repr)
def test_the_sampler_never_crosses_the_end_of_the_support(truth, size):
    x = truth.sample(size, seed=3)
    fit = bc.Model(type(truth)()).fit(x, draws=500, **QUIET)
    assert fit.converged
    assert fit.divergences == 0
    assert np.isfinite(fit.log_likelihood).all()
    row = fit.summary(0.99).iloc[-1]
    assert row["lower"] < -0.4 < row["upper"]


def test_maxima_of_pareto_pairs_recover_the_galambos_limit(pair_maxima):
    table = pair_maxima.summary(0.99)
    assert pair_maxima.converged
    for name in ("copula_theta", "margin_xi[a]", "margin_xi[b]"):
        assert table.loc[name, "lower"] < 0.5 < table.loc[name, "upper"]
        assert table.loc[name, "sd"] < 0.06


def test_the_pickands_function_is_beside_the_datas(pair_maxima):
    table = bc.extremes.pickands(pair_maxima, [0, 0.25, 0.5, 1])
    limit = [1, 1 - (0.25**-0.5 + 0.75**-0.5) ** -2, 1 - 2.0**-3, 1]
    np.testing.assert_allclose(table["median"], limit, atol=0.03)
    np.testing.assert_allclose(table["data"], limit, atol=0.04)
    assert list(pair_maxima.return_levels(50).index) == [("a", 50), ("b", 50)]


@pytest.mark.slow
def test_two_tails_that_end_need_no_simulation():
    x = bc.Model([bc.margins.GEV(0, 1, -0.3)] * 2, bc.copulas.Gumbel(1.5)).sample(40, seed=1)
    fit = componentwise_maxima(x, **QUIET)
    exact, simulated = (
        fit.risk(None, 0.995, 0.99, method=k, paths=512, seed=1) for k in ("auto", "simulation")
    )
    assert exact.method == "quadrature"
    np.testing.assert_allclose(exact.summary()["predictive"], simulated.summary()["predictive"], rtol=5e-3)


@pytest.mark.slow
def test_an_asymmetric_fit_leans_the_way_of_its_data(tmp_path):
    truth = bc.copulas.from_name("asymmetric_gumbel", theta=4, psi=[0.3, 0.9])
    x = bc.Model(dict.fromkeys("ab", bc.margins.GEV(0, 1, 0.1)), truth).sample(400, seed=1)
    fit = componentwise_maxima(x, copula=bc.copulas.from_name("asymmetric_gumbel"), **QUIET)
    fit.save(tmp_path / "fit.nc")
    t = np.array([0.1, 0.25, 0.75, 0.9])
    for pair, at in ((None, t), (("b", "a"), 1 - t)):
        table = bc.extremes.pickands(bc.load(tmp_path / "fit.nc"), at, pair=pair)
        for column in ("median", "data"):
            np.testing.assert_allclose(table[column], truth.pickands(t), atol=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: block_maxima(daily("2000-01-01", "2004-12-31")), "Too few maxima: the data has 5 whole"),
        (lambda: block_maxima(daily("2000-03-01", "2000-06-30")), "Too few maxima: the data has 0 whole"),
        (lambda: block_maxima(daily("2000-01-01", "2004-12-31"), "monthly"), "Did you mean 'month'"),
        (lambda: block_maxima(np.arange(50.0), "year"), "need dates"),
        (lambda: block_maxima(np.arange(50.0), 0), "block must be a whole number"),
        (lambda: block_maxima(np.arange(50.0), 60), "Too few maxima"),
        (lambda: block_maxima(np.ones((50, 2))), "use componentwise_maxima"),
        (lambda: block_maxima(np.arange(50.0), margin=bc.margins.Normal()), "GEV margin"),
        (
            lambda: bc.extremes.pickands(bc.Model([bc.margins.GPD(1, 0)] * 2, bc.copulas.Frank(2))),
            "no Pickands",
        ),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(bc.InputError, match=message):
        call()
