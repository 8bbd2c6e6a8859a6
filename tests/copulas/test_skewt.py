"""The skew-t copula against Azzalini and Capitanio's formula, written with SciPy, and against quadrature."""

import numpy as np
import pytest
from scipy import integrate, special, stats

import bayescop as bc
from bayescop.copulas import SkewT, StudentT, numeric

RHO = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])


def density(x, rho, alpha, nu):
    """2 t_d(x; Ω) T_{nu+d}(aᵀx √((nu + d)/(nu + xᵀΩ⁻¹x))), with Ω and a from the law's representation."""
    d, stretch = len(alpha), np.hypot(1, alpha)
    omega, delta = (rho + np.outer(alpha, alpha)) / np.outer(stretch, stretch), alpha / stretch
    inverse = np.linalg.inv(omega)
    slant = inverse @ delta / np.sqrt(1 - delta @ inverse @ delta)
    form = np.einsum("...i,ij,...j", x, inverse, x)
    tilt = stats.t.cdf(x @ slant * np.sqrt((nu + d) / (nu + form)), nu + d)
    return 2 * stats.multivariate_t(shape=omega, df=nu).pdf(x) * tilt


@pytest.mark.parametrize(
    ("alpha", "nu"), [([-1.0, 0.3, -4.0], 3.5), ([-0.6] * 3, 1.2), ([2.0, 2.0, 0.0], 40.0)]
)
def test_with_its_own_margins_it_is_the_skew_t_law(alpha, nu):
    x = np.random.default_rng(1).standard_t(3, (50, 3)) / 2
    margins = [bc.margins.SkewT(0, 1, own, nu) for own in alpha]
    u = np.column_stack([margin.cdf(column) for margin, column in zip(margins, x.T, strict=True)])
    found = SkewT(RHO, alpha, nu).logpdf(u) + sum(
        m.logpdf(column) for m, column in zip(margins, x.T, strict=True)
    )
    np.testing.assert_allclose(found, np.log(density(x, RHO, np.array(alpha), nu)), atol=1e-5)


@pytest.mark.parametrize(("rho", "alpha"), [(0.4, [-1.0, -1.0]), (0.98, [0.5, -2.0]), (-0.9, [-3.0, -3.0])])
def test_the_conditional_is_the_integral_of_the_density(rho, alpha):
    copula, margins = SkewT(rho, alpha, 4.0), [bc.margins.SkewT(0, 1, own, 4.0) for own in alpha]
    for u in ([0.3, 0.6], [0.001, 0.002], [0.99, 0.9]):
        a, b = (margin.ppf(p) for margin, p in zip(margins, u, strict=True))
        x = b - np.exp(t := np.linspace(-25, 14, 8001))
        joint = density(
            np.column_stack([np.full(x.size, a), x]), np.array([[1, rho], [rho, 1]]), np.array(alpha), 4.0
        )
        expected = integrate.trapezoid(joint * np.exp(t), t) / np.exp(margins[0].logpdf(a))
        assert copula.conditional_cdf(u) == pytest.approx(expected, abs=1e-6)


def test_without_skew_it_is_the_t_copula():
    skew, plain, u = SkewT(0.4, 0.0, 3.0), StudentT(0.4, 3.0), np.random.default_rng(2).random((9, 2))
    for method in ("logpdf", "cdf", "conditional_cdf"):
        np.testing.assert_allclose(getattr(skew, method)(u), getattr(plain, method)(u), atol=1e-7)
    ours, theirs = (bc.dependence.summary(copula)["value"] for copula in (skew, plain))
    np.testing.assert_allclose(ours, theirs, atol=1e-5)


def test_negative_skew_makes_crashes_come_together():
    copula = SkewT(0.3, [-1.5, -0.7], 4.0)
    found = bc.dependence.summary(copula)["value"].droplevel(0)
    assert found["tau"] == pytest.approx(numeric.kendall_tau(copula), abs=1e-5)
    assert found["lambda lower"] == pytest.approx(copula.cdf([1e-12, 1e-12]) / 1e-12, rel=1e-3)
    assert found["lambda lower"] > 2 * found["lambda upper"] > 0
    u = special.expit(np.random.default_rng(3).logistic(size=(9, 2)))
    np.testing.assert_allclose(copula.flip().logpdf(u), SkewT(0.3, [1.5, 0.7], 4.0).logpdf(u), atol=1e-8)


@pytest.mark.parametrize(("d", "tolerance"), [(2, 3e-4), (3, 0.01)])
def test_a_linear_book_of_the_skew_t_law_is_skew_t(d, tolerance):
    alpha, weights = np.array([-1.0, 0.3, -2.0])[:d], np.array([2.0, -1.0, 3.0])[:d]
    model = bc.Model([bc.margins.SkewT(0, 1, own, 3.0) for own in alpha], SkewT(RHO[:d, :d], alpha, 3.0))
    risk = model.risk({str(j): bc.Linear(str(j), w) for j, w in enumerate(weights)}, 0.99, 0.975, seed=1)
    scaled = weights / np.hypot(1, alpha)
    shock, rest = scaled @ alpha, np.sqrt(scaled @ RHO[:d, :d] @ scaled)
    loss = bc.margins.SkewT(0, np.hypot(shock, rest), -shock / rest, 3.0)
    es = integrate.quad(lambda x: x * np.exp(loss.logpdf(x)), loss.ppf(0.975), np.inf)[0] / 0.025
    np.testing.assert_allclose(risk.summary()["predictive"], [loss.ppf(0.99), es], rtol=tolerance)


def test_alpha_must_suit_the_factors():
    with pytest.raises(bc.InputError, match="one for each"):
        SkewT(RHO, [0.1, 0.2], 4.0)


def test_a_fit_recovers_the_skew_and_beats_the_t_copula(tmp_path):
    normal = bc.margins.Normal(0, 1)
    x = bc.Model([normal] * 3, SkewT(0.3, -1.0, 5.0)).sample(800, seed=4)
    copulas = {"skew_t": SkewT(), "t": StudentT()}
    fits = {name: bc.Model(normal, copula).fit(x, seed=1, progress=False) for name, copula in copulas.items()}
    fits["skew_t"].save(tmp_path / "fit.nc")
    table, truth = bc.load(tmp_path / "fit.nc").summary(0.99), [0.3, 0.3, 0.3, -1.0, 5.0]
    assert ((table["lower"] < truth) & (table["upper"] > truth)).all() and table.loc[
        "copula_alpha", "upper"
    ] < 0
    assert "The data support skew_t" in bc.compare(fits, criteria="loo").attrs["verdict"]


@pytest.mark.slow
def test_a_fit_recovers_one_skew_a_factor():
    normal, alpha = bc.margins.Normal(0, 1), [-1.5, -0.5, 0.5]
    x = bc.Model([normal] * 3, SkewT(RHO, alpha, 4.0)).sample(2000, seed=5)
    table = bc.Model(normal, SkewT(per_factor=True)).fit(x, seed=1, progress=False).summary(0.995)
    truth = [0.5, -0.2, 0.3, *alpha, 4.0]
    assert table.attrs["converged"] and ((table["lower"] < truth) & (table["upper"] > truth)).all()
