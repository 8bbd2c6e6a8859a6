import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayescop as bc
from bayescop.extremes import clusters, peaks_over_threshold
from bayescop.extremes.series import one_series

QUIET = {"seed": 1, "progress": False}


def draws_of(fit, *names):
    return [fit.idata["posterior"][name].to_numpy().ravel() for name in names]


def test_the_posterior_is_that_of_a_grid(peaks):
    y = peaks.data["loss"].to_numpy()
    sigma, xi = np.meshgrid(np.linspace(1.5, 7, 150), np.linspace(-0.2, 1.1, 150))
    height = stats.genpareto.logpdf(y[:, None, None], xi, scale=sigma).sum(axis=0)
    height += stats.norm.logpdf(xi, 0.25, 0.5) + stats.lognorm.logpdf(sigma, 1, scale=stats.iqr(y) / 1.349)
    weights = np.exp(height - height.max())
    for grid, draws in zip((sigma, xi), draws_of(peaks, "margin_sigma", "margin_xi"), strict=True):
        mean = np.average(grid, weights=weights)
        sd = np.sqrt(np.average((grid - mean) ** 2, weights=weights))
        assert draws.mean() == pytest.approx(mean, abs=0.1 * sd)
        assert draws.std() == pytest.approx(sd, rel=0.08)


def test_the_rate_is_uncertain_too(peaks, losses):
    k = int((losses > 5).sum())
    share, rate = draws_of(peaks, "exceedance_share", "peaks_per_year")
    assert stats.kstest(share, stats.beta(k + 0.5, 1000 - k + 0.5).cdf).pvalue > 1e-3
    assert stats.kstest(rate, stats.gamma(k + 0.5, scale=1 / 20).cdf).pvalue > 1e-3
    assert list(peaks.summary().index) == list(peaks.priors.index)


@pytest.mark.filterwarnings("ignore:.*starts below the threshold")
@pytest.mark.parametrize("level", [0.5, 0.995])
def test_closed_form_var_and_es_agree_with_quadrature(peaks, losses, level):
    risk, body = peaks.risk(var=level, es=level), losses[losses <= 5].to_numpy()
    share, sigma, xi = draws_of(peaks, "exceedance_share", "margin_sigma", "margin_xi")

    def tail(x, k):
        return np.mean(share[k] * stats.genpareto.sf(x, xi[k], 5, sigma[k]))

    def check(k, var, es):
        rest = 1 - np.mean(share[k])
        assert tail(var, k) + rest * np.mean(body > var) <= (1 - level) * (1 + 1e-9)
        assert tail(var, k) + rest * np.mean(body >= var) >= (1 - level) * (1 - 1e-9)
        start = max(var, 5)
        beyond = integrate.quad(tail, start, np.inf, (k,))[0] + (start - var) * (1 - rest)
        assert es == pytest.approx(
            var + (beyond + rest * np.maximum(body - var, 0).mean()) / (1 - level), 1e-6
        )

    assert risk.method == "closed form"
    for k in (0, 777):
        check(k, risk.var.to_numpy().ravel()[k], risk.es.to_numpy().ravel()[k])
    check(slice(None), *risk.summary()["predictive"])


def test_a_book_is_valued_on_whole_rows_and_not_on_excesses(peaks):
    exact = peaks.risk({"a": bc.Line("loss", 2), "b": bc.Linear("loss", -1)}, 0.99, 0.99)
    np.testing.assert_allclose(exact.var, 3 * peaks.risk(var=0.99).var)
    np.testing.assert_allclose(
        exact.contributions()["mean"].iloc[:2], exact.var.mean().item() * np.array([2, 1]) / 3
    )
    simulated = peaks.risk(lambda x: -3 * x["loss"], 0.99, 0.99, seed=1, paths=512)
    np.testing.assert_allclose(simulated.summary()["predictive"], exact.summary()["predictive"], rtol=0.01)
    assert (peaks.sample(4000, seed=1)["loss"] > 5).mean() == pytest.approx(len(peaks.data) / 1000, abs=0.025)


@pytest.mark.filterwarnings("ignore:.*starts below the threshold")
@pytest.mark.parametrize(("attachment", "limit"), [(2, 1), (3, 20), (25, 1e4)])
def test_a_layer_is_in_closed_form_too(peaks, losses, attachment, limit):
    share, sigma, xi = (x[0] for x in draws_of(peaks, "exceedance_share", "margin_sigma", "margin_xi"))
    gross, net = (peaks.risk(x, 0.3, 0.3) for x in (None, bc.ExcessOfLoss("loss", attachment, limit)))
    in_body = np.clip(losses[losses <= 5] - attachment, 0, limit).mean()
    in_tail = integrate.quad(
        stats.genpareto(xi, 5, sigma).sf, attachment, attachment + limit, points=[5, 100], limit=200
    )[0]
    np.testing.assert_array_equal(net.var, gross.var)
    assert 0.7 * (gross.es - net.es)[0, 0].item() == pytest.approx((1 - share) * in_body + share * in_tail)


def test_conventional_methods_see_every_row(peaks, losses):
    table = bc.conventional(peaks, bc.Line("loss"), var=0.99)
    assert table.loc["historical", "VaR 99%"] == pytest.approx(np.sort(losses)[989])


def test_a_level_below_the_threshold_is_flagged(peaks):
    with pytest.warns(bc.BayescopWarning, match="VaR 50% starts below the threshold"):
        peaks.risk(var=0.5)


def test_return_levels_have_their_periods(peaks):
    rate, sigma, xi = draws_of(peaks, "peaks_per_year", "margin_sigma", "margin_xi")
    row = peaks.return_levels([10, 200]).loc[200]
    assert row["median"] == pytest.approx(np.median(5 + sigma / xi * ((200 * rate) ** xi - 1)))
    assert np.mean(rate * stats.genpareto.sf(row["predictive"], xi, 5, sigma)) == pytest.approx(1 / 200)
    assert row["lower"] < stats.genpareto(0.3, scale=2).isf(1 / (200 * 50)) < row["upper"]
    with pytest.raises(bc.InputError, match="too short"):
        peaks.return_levels(0.1)


def test_the_years_largest_loss_is_that_of_a_poisson_number(peaks):
    rate, sigma, xi = draws_of(peaks, "peaks_per_year", "margin_sigma", "margin_xi")
    var = peaks.yearly_risk(var=0.995).var.to_numpy().ravel()
    np.testing.assert_allclose(np.exp(-rate * stats.genpareto.sf(var, xi, 5, sigma)), 0.995, rtol=1e-9)


def test_a_chance_of_xi_above_one_makes_the_predictive_es_infinite():
    fit = peaks_over_threshold(
        stats.genpareto(0.85).ppf(np.random.default_rng(3).permutation(60) / 60 + 1 / 120), 0, **QUIET
    )
    assert 0.02 < fit.p_infinite_es == np.mean(draws_of(fit, "margin_xi")[0] >= 1) < 0.5
    assert f"is {100 * fit.p_infinite_es:.3g}%" in repr(fit.summary())
    with pytest.warns(bc.BayescopWarning, match="so is the predictive ES"):
        table = fit.risk(var=0.99, es=0.99).summary()
    assert np.isinf(table.loc["ES 99%", "predictive"])
    assert np.isfinite([table.loc["ES 99%", "median"], table.loc["VaR 99%", "predictive"]]).all()
    assert fit.return_levels(100).index.name == "rows"


def test_a_cluster_ends_after_a_run_below_the_threshold():
    x = np.tile([0, 3, 5, 0, 4, 0, 0, 2, 0, 0.0], 6) * np.linspace(1, 1.01, 60)
    found = clusters.peaks_of(one_series(x), 1.0, 2)
    assert list(found.excesses.index[:4]) == [2, 7, 12, 17]
    assert list(found.sizes[:4]) == [3, 1, 3, 1]
    np.testing.assert_allclose(found.excesses.x[0], x[found.excesses.index] - 1)


def test_declustering_counts_each_storm_once():
    storms = stats.genpareto(0.1).rvs(1500, np.random.default_rng(4))
    x = pd.Series(np.column_stack([storms, storms - 1e-6, storms - 2e-6, 0 * storms]).ravel())
    with pytest.warns(bc.BayescopWarning, match="come in clusters"):
        naive = peaks_over_threshold(x, 2.5, per_year=400, **QUIET).summary()
    table = peaks_over_threshold(x, 2.5, decluster=1, per_year=400, **QUIET).summary()
    assert table.loc["extremal_index", "mean"] == pytest.approx(1 / 3, abs=0.01)
    assert table.loc["peaks_per_year", "mean"] == pytest.approx(np.sum(storms > 2.5) / 15, rel=0.02)
    share, naive_share = table.loc["exceedance_share"], naive.loc["exceedance_share"]
    assert share["mean"] == pytest.approx(naive_share["mean"], rel=0.02)
    assert share["sd"] == pytest.approx(np.sqrt(3) * naive_share["sd"], rel=0.1)


def test_censored_excesses_and_a_fixed_shape():
    x = stats.expon(scale=3).rvs(400, np.random.default_rng(5))
    fit = peaks_over_threshold(np.minimum(x, 6), 2, censored=x >= 6, margin=bc.margins.GPD(xi=0), **QUIET)
    exposure = (np.minimum(x, 6)[x > 2] - 2).sum()
    assert fit.mle().params.item() == pytest.approx(exposure / np.sum((x > 2) & (x < 6)), rel=1e-5)
    assert fit.p_infinite_es == 0
    assert np.isfinite(fit.risk(es=0.99).summary()["predictive"]).all()


@pytest.mark.parametrize("name", ["peaks", "maxima", "pair_maxima"])
def test_a_fit_saves_and_loads_whole(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    again = bc.load(tmp_path / "fit.nc")
    assert type(again) is type(fit)
    assert again.notes == fit.notes
    for table in (lambda f: f.summary(), lambda f: f.return_levels(), lambda f: f.risk(var=0.99).summary()):
        pd.testing.assert_frame_equal(table(again), table(fit))


def test_a_fit_that_did_not_converge_marks_its_levels(losses):
    with pytest.warns(bc.ConvergenceWarning):
        fit = peaks_over_threshold(losses, 5, draws=20, tune=20, **QUIET)
    for table in (fit.return_levels, fit.risk().summary, fit.yearly_risk(var=0.99).summary):
        with pytest.warns(bc.ConvergenceWarning):
            assert "NOT CONVERGED" in repr(table())


def test_a_long_gap_in_the_dates_is_flagged(losses):
    with pytest.warns(bc.BayescopWarning, match="no row between 2004-12"):
        peaks_over_threshold(losses[(losses.index.year < 2005) | (losses.index.year > 2009)], 5, **QUIET)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda x: peaks_over_threshold(x, 1e4), "above the data: the largest value of 'loss'"),
        (lambda x: peaks_over_threshold(x, x.nlargest(5).min()), "Too few excesses: 'loss' has 4"),
        (lambda x: peaks_over_threshold(x, 5, decluster=300), "form 1 cluster"),
        (lambda x: peaks_over_threshold(x, 5, decluster=True), "decluster must be a whole number"),
        (lambda x: peaks_over_threshold(x, "5"), "threshold must be a finite number"),
        (lambda x: peaks_over_threshold(x, 5, per_year=0), "per_year must be"),
        (lambda x: peaks_over_threshold(x.where(x < 20), 5), "missing value"),
        (lambda x: peaks_over_threshold(x.to_frame().assign(other=1.0), 5), "one column"),
        (lambda x: peaks_over_threshold(x, 5, margin=bc.margins.GEV()), "GPD margin"),
        (lambda x: peaks_over_threshold(x, 5, censored=x < 1), "not known whether"),
    ],
)
def test_bad_input_is_named(losses, call, message):
    with pytest.raises(bc.InputError, match=message):
        call(losses)


def test_a_swap_with_itself_leaves_a_rows_risk(peaks):
    swapped = peaks.with_margins(peaks).risk(bc.Line("loss"), 0.995, 0.99).summary()
    pd.testing.assert_frame_equal(swapped, peaks.risk(var=0.995, es=0.99).summary())


def test_a_rows_risk_is_of_all_exceedances_and_not_of_the_clusters_peaks():
    x = pd.Series(bc.Model({"x": bc.margins.GARCH(0, 0.03, 0.1, 0.87, 0, 8)}).simulate(12_000, seed=1)["x"])
    fit = bc.extremes.peaks_over_threshold(x, 1.5, decluster=20, seed=1, progress=False)
    risk = fit.risk(var=0.99, es=0.99)
    np.testing.assert_allclose(
        risk.summary()["predictive"], [x.quantile(0.99), x.nlargest(120).mean()], rtol=0.05
    )
    assert risk.refuted is False
