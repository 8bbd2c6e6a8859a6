import numpy as np
import pytest
from scipy import optimize, stats

import bayescop as bc


def test_a_swapped_copula_keeps_the_margins(truth, book):
    crisis = bc.copulas.StudentT(-0.4, 5)
    expected = bc.Model(truth.margins, crisis).risk(book).summary()
    assert truth.with_copula(crisis).risk(book).summary().equals(expected)


def test_factors_are_matched_by_name_or_by_mapping(truth, book):
    unit = bc.margins.Normal(0, 1)
    expected = truth.with_copula(bc.copulas.Gumbel(2).flip(0)).risk(book).var.item()
    reversed_ = bc.Model({"yield": unit, "stock": unit}, bc.copulas.Gumbel(2).flip(1))
    renamed = bc.Model({"r": unit, "s": unit}, reversed_.copula)
    assert truth.with_copula(reversed_).risk(book).var.item() == pytest.approx(expected)
    assert truth.with_copula(renamed, {"stock": "s", "yield": "r"}).risk(book).var.item() == pytest.approx(
        expected
    )
    with pytest.raises(bc.InputError, match="no factor 'stock'"):
        truth.with_copula(renamed)


def test_two_posteriors_are_paired_independently(fit, clayton_fit):
    swapped = fit.with_copula(clayton_fit)
    np.testing.assert_allclose(
        swapped.summary()["sd"], [*fit.summary()["sd"][:8], clayton_fit.summary()["sd"].iloc[8]]
    )
    values = swapped.draws.values
    assert abs(np.corrcoef(values["margins.0.sigma"], values["copula.theta"])[0, 1]) < 0.08


def test_the_change_splits_between_margins_and_copula():
    def model(sigma, rho):
        return bc.Model(dict.fromkeys("ab", bc.margins.Normal(0, sigma)), bc.copulas.Gaussian(rho))

    crisis, book = model(2, 0.5), {name: bc.Linear(name, 1) for name in "ab"}
    table = bc.stress(model(1, -0.5), book, 0.99, copula=crisis, margins=crisis)["predictive"]["VaR 99%"]
    root = np.sqrt(3)
    expected = [1, root, 2, 2 * root, 2 * root - 1, 1.5 * (root - 1), (1 + root) / 2]
    np.testing.assert_allclose(table / stats.norm.ppf(0.99), expected, rtol=1e-4)


def test_the_model_average_is_the_mixed_loss():
    x = np.random.default_rng(1).standard_normal((50, 2))
    margin = bc.margins.Normal(bc.Prior("Normal", mu=0, sigma=1e-5), 1)
    fits = {
        str(rho): bc.Model(margin, bc.copulas.Gaussian(rho)).fit(x, seed=1, progress=False)
        for rho in (-0.5, 0.5)
    }
    book, scales, weights = {name: bc.Linear(name, 1) for name in "01"}, np.sqrt([1, 3]), np.array([0.7, 0.3])
    risk = bc.average_risk(fits, book, 0.99, 0.99, weights=dict(zip(fits, weights, strict=True)))
    var = optimize.brentq(lambda x: weights @ stats.norm.sf(x / scales) - 0.01, 0, 9)
    es = weights @ (scales * stats.norm.pdf(var / scales)) / 0.01
    np.testing.assert_allclose(risk.summary()["predictive"], [var, es], rtol=1e-3)
    np.testing.assert_allclose(
        risk.summary().iloc[0][["lower", "upper"]], scales * stats.norm.ppf(0.99), rtol=1e-3
    )
    np.testing.assert_allclose(risk.sources()["family"], 1, atol=1e-6)


def test_conventional_methods(moves, book):
    losses = np.sort(35000 * moves["yield"] - 500 * moves["stock"])
    table = bc.conventional(moves, book, 0.99, 0.99)
    np.testing.assert_allclose(table.loc["historical"], [losses[494], losses[495:].mean()])
    assert table.loc["variance-covariance", "VaR 99%"] == pytest.approx(stats.norm.ppf(0.99) * losses.std())


@pytest.mark.filterwarnings("ignore:Volatility clusters")
def test_conventional_methods_on_the_japan_data(japan):
    book = {"stocks": bc.Linear("nikkei225", 500), "bonds": bc.Linear("jgb_5y", -350)}
    estimate = bc.Model(bc.margins.SkewT(), bc.copulas.StudentT()).mle(japan)
    var = bc.conventional(japan, book, 0.99, model=estimate)["VaR 99%"]
    np.testing.assert_allclose(var[["historical", "variance-covariance"]], [30.21, 23.00], atol=0.005)
    printed = {"simple sum": 50.8, "stand-alone by correlation": 28.7, "empirical copula": 30.1}
    np.testing.assert_allclose(var[list(printed)], list(printed.values()), rtol=0.05)


def test_an_average_has_the_stand_alone_figures_of_averaged_positions(fit, clayton_fit, book):
    fits, weights = {"t": fit, "clayton": clayton_fit}, {"t": 0.4, "clayton": 0.6}
    alone = bc.average_risk(fits, book, 0.99, weights=weights).standalone().loc[("VaR 99%", "bonds")]
    np.testing.assert_allclose(
        alone, bc.average_risk(fits, book["bonds"], 0.99, weights=weights).summary().iloc[0]
    )
