"""GARCH and GJR margins, against the `arch` package where the two models coincide: t innovations."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from arch import arch_model
from scipy import integrate, stats

import bayescop as bc
from bayescop.special.recursion import recur

TRUE = bc.margins.GJR(0.05, 0.04, 0.03, 0.17, 0.86, 0.0, 6.0)


@pytest.fixture(scope="module")
def series():
    return pd.DataFrame(bc.Model({"r": TRUE}).simulate(1500, seed=2))


@pytest.mark.parametrize("asymmetric", [False, True])
def test_estimates_and_forecasts_agree_with_arch(series, asymmetric):
    theirs = arch_model(series["r"], o=int(asymmetric), dist="t").fit(disp="off", tol=1e-10)
    ours = bc.Model((bc.margins.GJR if asymmetric else bc.margins.GARCH)(skew=0)).mle(series)
    expected = theirs.params.to_numpy().copy()
    expected[3] += expected[2] * asymmetric
    assert ours.loglik == pytest.approx(theirs.loglikelihood, abs=1e-3)
    np.testing.assert_allclose(ours.params, expected, rtol=5e-3)
    sigma = ours.model.margins["r"].volatility(series["r"])
    np.testing.assert_allclose(sigma[:-1], theirs.conditional_volatility, rtol=2e-3)
    mu, nu = expected[0], expected[-1]
    tomorrow = np.sqrt(theirs.forecast().variance.iloc[-1, 0] * (nu - 2) / nu) * stats.t.ppf(0.99, nu) - mu
    assert ours.model.risk(bc.Linear("r", 1), 0.99).var.item() == pytest.approx(tomorrow, rel=2e-3)


def test_skewed_innovations_have_mean_0_and_variance_1():
    margin = bc.margins.GARCH(0, 1, 0, 0, -1.5, 5)
    moments = [integrate.quad(lambda x, k=k: x**k * margin.pdf(x), -np.inf, np.inf)[0] for k in (1, 2)]
    np.testing.assert_allclose(moments, [0, 1], atol=1e-6)


@pytest.mark.parametrize("mode", ["FAST_COMPILE", "NUMBA"])
def test_the_recursion_has_a_gradient(mode):
    a, b = pt.dmatrix(), pt.dvector()
    total = (recur(a, b[:, None]) ** 2).sum()
    x, y = np.random.default_rng(1).normal(size=(2, 6)), np.array([0.3, 0.9])
    by_a, by_b = pytensor.function([a, b], pytensor.grad(total, [a, b]), mode=mode)(x, y)

    def direct(x, y):
        return sum(
            sum(y[i] ** (t - s) * x[i, s] for s in range(t + 1)) ** 2 for i in range(2) for t in range(6)
        )

    assert by_a.sum() == pytest.approx(direct(x + 1e-20j, y).imag / 1e-20)
    assert by_b.sum() == pytest.approx(direct(x, y + 1e-20j).imag / 1e-20)


def test_a_fit_covers_the_truth_and_forecasts_from_the_last_row(series, tmp_path):
    fit, position = bc.Model(bc.margins.GJR()).fit(series, seed=1, progress=False), bc.Linear("r", 1)
    table, truth = fit.summary(0.999), np.array([leaf.value for leaf in TRUE.all_parameters()])
    assert fit.converged
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    band = fit.risk(position, 0.99).summary(0.999).iloc[0]
    assert band["lower"] < -TRUE.given_data(series["r"].to_numpy()).ppf(0.01) < band["upper"]
    fit.save(tmp_path / "fit.nc")
    assert bc.load(tmp_path / "fit.nc").risk(position, 0.99).summary(0.999).iloc[0].equals(band)
    assert "no test of forecasts" in repr(bc.compare({"gjr": fit}))
    assert bc.checks.margins(fit)["ad_p"].item() > 0.01


def test_an_unconditional_fit_warns_of_clustering(series):
    with pytest.warns(bc.BayescopWarning, match="Volatility clusters strongly in 'r'"):
        bc.Model(bc.margins.StudentT()).mle(series)


def test_bad_input(series):
    model = bc.Model(bc.margins.GARCH())
    with pytest.raises(bc.InputError, match="rising order"):
        model.fit(series.set_axis(pd.date_range("2020", periods=len(series))[::-1]))
    with pytest.raises(bc.InputError, match="cannot be censored"):
        model.fit(series, censored={"r": series["r"] > 2})
    with pytest.raises(bc.InputError, match="needs 100"):
        model.fit(series[:50])
    with pytest.raises(bc.InputError, match="no long-run variance"):
        bc.margins.GARCH(0, 1, 0.3, 0.7, 0, 5).ppf(0.5)
