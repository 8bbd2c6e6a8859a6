"""VaR and ES against closed forms, and what must hold between the two ways of computing them."""

import numpy as np
import pytest
from scipy import optimize, stats

import bayescop as bc
from bayescop.law import Draws, Law

NORMAL = bc.margins.Normal(0, 1)
RHO = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])


def t_es(level, nu):
    q = stats.t.ppf(level, nu)
    return stats.t.pdf(q, nu) * (nu + q * q) / (nu - 1) / (1 - level)


def linear(weights):
    return {name: bc.Linear(name, weight) for name, weight in zip("abc", weights, strict=False)}


def elliptical(nu, d):
    return bc.Model(
        dict.fromkeys("abc"[:d], bc.margins.StudentT(0, 1, nu)), bc.copulas.StudentT(RHO[:d, :d], nu)
    )


@pytest.mark.parametrize(("d", "tolerance"), [(2, 1e-4), (3, 0.01)])
@pytest.mark.parametrize("nu", [1.3, 2.9, 30])
def test_a_linear_book_of_a_multivariate_t(d, tolerance, nu):
    weights, levels = np.array([2.0, -1.0, 3.0])[:d], np.array([0.9, 0.99, 0.9995])
    scale = np.sqrt(weights @ RHO[:d, :d] @ weights)
    risk = elliptical(nu, d).risk(linear(weights), levels, levels, seed=1)
    np.testing.assert_allclose(risk.var[0, 0], scale * stats.t.ppf(levels, nu), rtol=tolerance)
    np.testing.assert_allclose(risk.es[0, 0], scale * t_es(levels, nu), rtol=tolerance)
    shares = weights * (RHO[:d, :d] @ weights) / scale**2
    parts = risk.contributions()["predictive"]
    for label, total in risk.summary()["predictive"].items():
        assert parts[label].sum() == pytest.approx(total)
        np.testing.assert_allclose(parts[label] / total, shares, atol=3 * tolerance)


@pytest.mark.parametrize(("method", "tolerance"), [("auto", 1e-4), ("simulation", 0.01)])
def test_the_predictive_figure_is_the_mixed_loss_and_the_band_is_the_draws(method, tolerance):
    sigma = np.random.default_rng(1).lognormal(0, 0.3, 60)
    law = Law((bc.margins.Normal(0), NORMAL), bc.copulas.Gaussian(0.0))
    posterior = bc.Posterior(Draws(law, ("a", "b"), {"margins.0.sigma": sigma}, 2), ())
    risk, scales = posterior.risk(linear([1, 1]), 0.99, 0.99, method=method, seed=1), np.hypot(sigma, 1)
    var = optimize.brentq(lambda x: stats.norm.sf(x / scales).mean() - 0.01, 0, 20)
    es = np.mean(scales * stats.norm.pdf(var / scales)) / 0.01
    assert risk.var.dims == ("chain", "draw", "level")
    np.testing.assert_allclose(risk.var.to_numpy().ravel(), scales * stats.norm.ppf(0.99), rtol=2 * tolerance)
    np.testing.assert_allclose(risk.summary()["predictive"], [var, es], rtol=tolerance)


def test_simulation_noise_does_not_widen_the_band(fit, book):
    few = bc.Posterior(fit.draws.thinned(200), ())
    exact, noisy = few.risk(book).summary(), few.risk(book, method="simulation", paths=4096, seed=1).summary()
    np.testing.assert_allclose(noisy["sd"], exact["sd"], rtol=0.05)
    assert (abs(noisy["predictive"] - exact["predictive"]) < 4 * noisy["mc_error"]).all()


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_workers_do_not_change_a_figure(fit, book, method):
    few = bc.Posterior(fit.draws.thinned(250), ())
    one, two = (few.risk(book, seed=5, method=method, paths=256, workers=n).summary() for n in (1, 2))
    assert one.equals(two)


def test_a_function_is_a_position():
    model = bc.Model({"a": NORMAL, "b": NORMAL}, bc.copulas.Gaussian(0.0))
    for position in (lambda x: -(x["a"] ** 2) - x["b"] ** 2, lambda a, b: -a * a - b * b):
        figures = model.risk(position, 0.99, 0.99, seed=1).summary()["predictive"]
        np.testing.assert_allclose(figures, stats.chi2.ppf(0.99, 2) + np.array([0, 2]), rtol=3e-3)


def test_a_discrete_loss_has_the_lower_quantile():
    risk = bc.Model({"a": NORMAL}).risk(
        lambda x: -10.0 * (x["a"] < stats.norm.ppf(0.02)), [0.95, 0.99], 0.95, seed=1
    )
    np.testing.assert_allclose(risk.summary()["predictive"], [0, 10, 4], rtol=1e-3)


def test_exact_revaluation():
    model = bc.Model({"a": bc.margins.Normal(0, 0.1)})
    q = 0.1 * stats.norm.ppf(0.99)
    assert model.risk(bc.Stock("a", 50), 0.99).var.item() == pytest.approx(50 * -np.expm1(-q))
    assert model.risk(bc.ZeroBond("a", 50, 7, unit=0.01), 0.99).var.item() == pytest.approx(
        50 * -np.expm1(-0.07 * q)
    )


@pytest.mark.parametrize(
    ("margin", "position", "reason"),
    [
        (bc.margins.StudentT(0, 0.01, 1.0), bc.Linear("a", 1), "index at or below 1"),
        (bc.margins.StudentT(0, 0.01, 5.0), bc.Stock("a", -1), "exponentially"),
        (bc.margins.StudentT(0, 0.01, 1.8), lambda x: -(x["a"] ** 2), "index at or below 2"),
    ],
)
def test_an_es_that_does_not_exist_is_infinite(margin, position, reason):
    with pytest.warns(bc.BayescopWarning, match=reason):
        risk = bc.Model({"a": margin, "b": NORMAL}, bc.copulas.Frank(2)).risk(
            {"p": position, "q": bc.Linear("b", 1)}
        )
    assert np.isinf(risk.es).all()
    assert np.isfinite(risk.var).all()


def test_the_frechet_upper_bound_has_no_diversification(truth):
    model = bc.Model(truth.margins, bc.copulas.Comonotone())
    risk = model.risk({"a": bc.Linear("stock", 500), "b": bc.Linear("yield", 35000)}, seed=1)
    np.testing.assert_allclose(risk.diversification()["predictive"][:, "benefit share"], 0, atol=2e-3)


def test_scenarios():
    model, position = bc.Model({"a": NORMAL, "b": NORMAL}, bc.copulas.Gaussian(0.6)), bc.Linear("b", 1)
    at = model.risk(position, 0.99, given=bc.At("a", -3), seed=1)
    assert at.var.item() == pytest.approx(1.8 + 0.8 * stats.norm.ppf(0.99), rel=2e-3)
    x = model.risk(position, 0.9, given=bc.Below("a", quantile=0.05), seed=1).var.item()
    both = stats.multivariate_normal([0, 0], [[1, 0.6], [0.6, 1]]).cdf([stats.norm.ppf(0.05), -x])
    assert both / 0.05 == pytest.approx(0.1, rel=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"var": 99}, "Did you mean 0.99"),
        ({"es": [0.9, 1.0]}, "strictly between"),
        ({"book": bc.Linear("stok", 1)}, "Did you mean 'stock'"),
        ({"book": {"p": lambda x: x["rate"]}}, "Position 'p': Unknown factor 'rate'"),
        ({"book": {"p": lambda x: np.log(x["stock"])}}, "'p' gives no number"),
        ({"horizon": 0}, "horizon"),
        ({"given": bc.At("rate", 1)}, "'rate'"),
        ({"method": "exact"}, "method"),
    ],
)
def test_bad_input(truth, book, options, message):
    with pytest.raises(bc.InputError, match=message):
        truth.risk(**{"book": book} | options)


@pytest.mark.parametrize(
    "copula", [bc.copulas.Gaussian(0.4), bc.copulas.StudentT(-0.5, 3), bc.copulas.Clayton(1)]
)
@pytest.mark.parametrize("bonds", [bc.Linear("yield", -35000), bc.ZeroBond("yield", 7000, 5)])
def test_exact_revaluation_under_power_tails_is_integrated(truth, copula, bonds):
    model, book = bc.Model(truth.margins, copula), {"stocks": bc.Stock("stock", 500), "bonds": bonds}
    exact, simulated = model.risk(book), model.risk(book, method="simulation", seed=1, paths=1 << 17)
    assert exact.method == "quadrature"
    np.testing.assert_allclose(exact.summary()["predictive"], simulated.summary()["predictive"], rtol=5e-3)


def test_the_noise_correction_leaves_an_atom_where_it_is():
    law = Law((bc.margins.Normal(0), NORMAL), bc.copulas.Gaussian(0.3))
    posterior = bc.Posterior(Draws(law, ("a", "b"), {"margins.0.sigma": np.linspace(0.5, 3, 60)}), ())
    risk = posterior.risk(lambda a, b: -np.minimum(a + b, 5.0), 0.99, seed=1, paths=1024)
    assert risk.summary()["upper"].item() == 5.0
