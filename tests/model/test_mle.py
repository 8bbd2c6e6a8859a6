import numpy as np
import pytest
from scipy import stats

import bayescop as bc

pytestmark = pytest.mark.filterwarnings("ignore:Volatility clusters")
#: Two-stage estimates and BICs by R's sn, pyvinecopulib and SciPy.
JAPAN = {
    "gaussian_mixture": ([-0.4532, 0.6071, 0.1448], -300.4),
    "t": ([0.4588, 5.5045], -296.5),
    "frank": ([3.1366], -274.2),
    "gumbel180": ([1.4072], -272.7),
    "gaussian": ([0.4301], -243.8),
    "gumbel": ([1.3755], -232.0),
    "clayton": ([0.6509], -228.8),
    "clayton180": ([0.5566], -179.6),
}


@pytest.mark.parametrize("name", JAPAN)
def test_the_japan_tables(japan, name):
    found = bc.Model(bc.margins.SkewT(), bc.copulas.from_name(name)).mle(japan / [1, 100])
    expected, bic = JAPAN[name]
    np.testing.assert_allclose(found.margin_loglik, [3306.200, 8658.901], atol=0.01)
    np.testing.assert_allclose(found.params.filter(like="copula")[: len(expected)], expected, rtol=2e-3)
    assert found.copula_bic == pytest.approx(bic, abs=0.2)


@pytest.mark.parametrize("method", ["two-stage", "joint"])
def test_a_normal_pair_has_the_textbook_estimates_and_errors(method):
    n = 3000
    x = np.random.default_rng(1).multivariate_normal([1, 2], [[4, 3], [3, 9]], n)
    found = bc.Model(bc.margins.Normal(), bc.copulas.Gaussian()).mle(x, method=method)
    sd, rho = x.std(axis=0), np.corrcoef(x.T)[0, 1]
    np.testing.assert_allclose(found.params, [*x.mean(axis=0), *sd, rho], rtol=1e-5)
    np.testing.assert_allclose(found.se * np.sqrt(n), [*sd, *sd / np.sqrt(2), 1 - rho**2], rtol=0.06)
    loglik = stats.multivariate_normal(x.mean(axis=0), np.cov(x.T, ddof=0)).logpdf(x).sum()
    np.testing.assert_allclose([found.aic, found.bic], np.array([10, 5 * np.log(n)]) - 2 * loglik)


def test_the_joint_maximum_is_no_lower(moves):
    model = bc.Model(bc.margins.SkewT(), bc.copulas.Clayton())
    assert model.mle(moves, method="joint").loglik > model.mle(moves).loglik


def test_kendalls_tau_is_inverted(moves):
    tau = stats.kendalltau(*moves.to_numpy().T).statistic
    found = bc.Model(bc.margins.Normal(), bc.copulas.Gumbel()).mle(moves, method="tau")
    assert found.params["copula_theta"] == pytest.approx(1 / (1 - tau))


def test_a_matrix_from_kendalls_tau_is_repaired_with_a_warning():
    x = np.random.default_rng(1).standard_normal((14, 12))
    with pytest.warns(bc.BayescopWarning, match="correlation matrix"):
        found = bc.Model(bc.margins.Normal(), bc.copulas.Gaussian()).mle(x, method="tau")
    assert np.linalg.eigvalsh(found.model.copula.rho).min() > 0
