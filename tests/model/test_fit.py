import warnings

import arviz as az
import numpy as np
import pandas as pd
import polars as pl
import pytest
import threadpoolctl
from scipy import special, stats

import bayescop as bc

SKEWT = bc.margins.SkewT()
SIMPLE = bc.Model(bc.margins.Normal(), bc.copulas.Gaussian())


def test_a_fit_converges_and_covers_the_truth(fit, truth, book):
    table = fit.summary(0.999)
    true = [0.002832, -0.00003, 0.012462, 0.000148, -0.267, 0.129, 3.625, 2.9, 0.47, 5.0]
    assert list(table.columns) == ["mean", "sd", "lower", "upper", "ess_bulk", "ess_tail", "r_hat"]
    assert list(table.index[-3:]) == ["margin_nu[yield]", "copula_rho", "copula_nu"]
    assert fit.converged
    assert table["ess_bulk"].min() >= 1000
    assert ((table["lower"] < true) & (true < table["upper"])).all()
    band, exact = fit.risk(book).summary(0.999), truth.risk(book).summary()["predictive"]
    assert ((band["lower"] < exact) & (exact < band["upper"])).all()


def test_the_pointwise_likelihood_is_margins_plus_copula(fit, moves):
    draw = fit.idata["posterior"].isel(chain=1, draw=7)
    margins = [
        bc.margins.SkewT(*(float(draw[f"margin_{name}"][j]) for name in ("mu", "sigma", "alpha", "nu")))
        for j in range(2)
    ]
    rho, nu = float(draw["copula_rho"]), float(draw["copula_nu"])
    scores = np.column_stack([stats.t.ppf(m.cdf(moves.iloc[:, j]), nu) for j, m in enumerate(margins)])
    expected = stats.multivariate_t(shape=[[1, rho], [rho, 1]], df=nu).logpdf(scores)
    expected += sum(
        m.logpdf(moves.iloc[:, j]) - stats.t.logpdf(scores[:, j], nu) for j, m in enumerate(margins)
    )
    np.testing.assert_allclose(fit.idata["log_likelihood"]["x"][1, 7], expected, atol=1e-7)
    assert len(az.summary(fit.idata)) == 10


@pytest.mark.parametrize("sampler", ["nutpie", "pymc"])
def test_the_posterior_is_the_conjugate_one(sampler):
    x = np.random.default_rng(1).normal(3, 2, 12)
    margin = bc.margins.Normal(bc.Prior("Normal", mu=0, sigma=1), 2)
    row = bc.Model(margin).fit(x, seed=1, sampler=sampler, progress=False).summary().iloc[0]
    assert row["mean"] == pytest.approx(x.sum() / 4 / 4, abs=0.06)
    assert row["sd"] == pytest.approx(0.5, rel=0.1)


def test_units_do_not_matter(fit, moves, book):
    scaled = fit.model.fit(moves * [1, 1e4], seed=1, progress=False)
    theirs = scaled.risk({"stocks": bc.Linear("stock", 500), "bonds": bc.Linear("yield", -3.5)}).summary()
    ours = fit.risk(book).summary()
    assert (abs(theirs["predictive"] - ours["predictive"]) < 0.1 * ours["sd"]).all()


def test_a_seed_fixes_the_draws_whatever_the_table_or_the_workers(moves):
    first = SIMPLE.fit(moves, seed=4, workers=1, progress=False).summary().to_numpy()
    for data in (moves.to_numpy(), pl.DataFrame(moves.to_dict("list"))):
        np.testing.assert_array_equal(SIMPLE.fit(data, seed=4, workers=2, progress=False).summary(), first)


def test_columns_may_differ_in_family_and_have_any_name(moves):
    data = moves.set_axis(["USD/JPY", "日経"], axis=1)
    model = bc.Model(
        {"日経": bc.margins.Empirical(), "USD/JPY": bc.margins.StudentT(nu=4)}, bc.copulas.Frank()
    )
    labels = list(model.fit(data, seed=1, progress=False).summary().index)
    assert labels == ["margin_mu[USD/JPY]", "margin_sigma[USD/JPY]", "copula_theta"]


def test_two_stages_carry_the_margins_uncertainty(moves):
    """The copula's posterior is the mean, over the margins' draws, of its posterior given each."""
    x, theta = moves[:150], np.linspace(1, 2.6, 161)
    copula = bc.copulas.Gumbel(bc.Prior("Uniform", lower=1, upper=2.6))
    fit = bc.Model(bc.margins.Normal(), copula).fit(x, seed=1, method="two-stage", progress=False)
    margins, copulas = (
        bc.Model(bc.margins.Normal()).fit(x, seed=2, progress=False),
        map(bc.copulas.Gumbel, theta),
    )
    mu, sigma = (
        margins.idata["posterior"][f"margin_{name}"].to_numpy()[0, :400, None] for name in ("mu", "sigma")
    )
    u = stats.norm.cdf(x.to_numpy(), mu, sigma).clip(max=1 - 1e-16).reshape(-1, 2)
    given = special.softmax([each.logpdf(u).reshape(400, -1).sum(axis=1) for each in copulas], axis=0)
    mean, within = theta @ given.mean(axis=1), np.mean(theta**2 @ given - (theta @ given) ** 2)
    row = fit.summary().loc["copula_theta"]
    assert row["mean"] == pytest.approx(mean, abs=0.015)
    assert row["sd"] == pytest.approx(np.sqrt(within + np.var(theta @ given)), rel=0.05)
    assert row["sd"] > 1.05 * np.sqrt(within)


def test_ranks_assume_no_margins(moves):
    model = bc.Model(bc.margins.StudentT(), bc.copulas.Gumbel())
    ranked = [
        model.fit(x, seed=1, method="ranks", progress=False).summary() for x in (moves, np.exp(50 * moves))
    ]
    assert ranked[0].equals(ranked[1])


def test_a_mixtures_components_are_in_order():
    truth = bc.copulas.from_name("gaussian_mixture", rho=[-0.6, 0.8], weights=[0.3, 0.7])
    model = bc.Model(bc.margins.Empirical(), bc.copulas.from_name("gaussian_mixture"))
    fit = model.fit(truth.sample(800, seed=1), seed=1, progress=False)
    assert fit.converged
    np.testing.assert_allclose(fit.summary()["mean"], [-0.6, 0.8, 0.3, 0.7], atol=0.1)


def test_the_prior_predictive_follows_the_given_prior(moves):
    model = bc.Model(SKEWT, bc.copulas.StudentT(nu=bc.Prior("Uniform", lower=3, upper=9)))
    prior = model.prior_predictive(moves[:50], draws=2000, seed=1)
    assert prior["prior_predictive"]["x"].shape == (1, 2000, 50, 2)
    assert stats.kstest(prior["prior"]["copula_nu"][0], stats.uniform(3, 6).cdf).pvalue > 0.01
    assert stats.kstest(prior["prior"]["margin_nu"][0, :, 0], stats.lognorm(1.2, 1, 4).cdf).pvalue > 0.01


def test_a_fit_that_did_not_converge_says_so_wherever_its_numbers_appear(short_fit, fit, book):
    assert "Fit again with" in short_fit.problems[0]
    risk = short_fit.risk(book)
    for table in (
        short_fit.summary,
        risk.summary,
        risk.contributions,
        risk.diversification,
        lambda: bc.compare({"short": short_fit}, criteria=[]),
        lambda: bc.dependence.summary(short_fit),
        fit.with_copula(short_fit).summary,
    ):
        with pytest.warns(bc.ConvergenceWarning), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "The score of")
            assert "NOT CONVERGED" in table().to_csv()
    assert "NOT CONVERGED" in repr(short_fit)
    assert "NOT CONVERGED" in repr(risk)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.mask(x == x.iloc[3, 1]), "'yield' has a missing value at 2020-01-06"),
        (lambda x: x.mask(x == x.iloc[0, 0], np.inf), "'stock' has an infinite value"),
        (lambda x: x.astype(object).mask(x == x.iloc[0, 0], "n/a"), "'stock' has the text 'n/a'"),
        (lambda x: x.assign(flat=1.0), "'flat' is constant"),
        (lambda x: x.assign(again=-2 * x["stock"]), "'again' duplicates 'stock'"),
        (lambda x: x.set_axis(["a", "a"], axis=1), "'a' is duplicated"),
        (lambda x: x[:4], "Too few rows"),
        (lambda x: x[["stock"]], "two or more columns"),
    ],
)
def test_bad_data(moves, spoil, message):
    with pytest.raises(bc.InputError, match=message):
        SIMPLE.fit(spoil(moves))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.margins.SkewT(sigma=-1), "sigma must be above 0"),
        (lambda: bc.copulas.Gumbel(0.5), "theta must be at least 1"),
        (lambda: bc.copulas.Gaussian([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "positive"),
        (lambda: bc.Prior("Gama", alpha=1, beta=1), "Gamma"),
        (lambda: bc.Model(SKEWT, "t"), "must be a copula"),
        (lambda: SIMPLE.fit(pd.DataFrame(), draws=0), "draws"),
    ],
)
def test_bad_settings(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("spoil", "copula", "message"),
    [
        (lambda x: 100 + x.cumsum(), bc.copulas.Frank(), "look like price levels"),
        (lambda x: x.round(4), bc.copulas.Frank(), "tied in 'yield'"),
        (lambda x: x * [1, -1], bc.copulas.Gumbel(), "gumbel90 and gumbel270"),
    ],
)
def test_doubtful_data(moves, spoil, copula, message):
    with pytest.warns(bc.BayescopWarning) as caught:
        bc.Model(bc.margins.Normal(), copula).mle(spoil(moves))
    assert any(message in str(warning.message) for warning in caught)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:Volatility clusters")
@pytest.mark.parametrize("seed", range(1, 6))
def test_every_family_converges_on_the_japan_data(japan, seed):
    fits = bc.fit_candidates(japan, seed=seed, workers=1, progress=False)
    assert len(fits) == 8
    for fit in fits.values():
        assert fit.converged
        assert fit.summary()["ess_bulk"].min() >= 1000
    assert set(bc.compare(fits, criteria=[]).index[:2]) == {"gaussian_mixture", "t"}
    assert fits["t"].summary().loc["copula_rho", "mean"] == pytest.approx(0.459, abs=0.01)


def test_a_seed_fixes_the_fit_whatever_the_threads_of_linear_algebra(moves, fit):
    for threads in (1, 3):
        with threadpoolctl.threadpool_limits(threads):
            again = fit.model.fit(moves, seed=1, progress=False, workers=threads)
        np.testing.assert_array_equal(again.summary(), fit.summary())
