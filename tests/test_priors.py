"""Every PyMC distribution is, as a prior, the law that SciPy knows by that name."""

import numpy as np
import pytest
from scipy import stats

import bayescop as bc
from bayescop.core import compat
from bayescop.inference.densities import FromPyMC
from bayescop.tape import constant_value

LAWS = {
    "AsymmetricLaplace": ({"kappa": 2, "mu": 0.3, "b": 0.5}, stats.laplace_asymmetric(2, 0.3, 2)),
    "Beta": ({"alpha": 2, "beta": 3}, stats.beta(2, 3)),
    "Cauchy": ({"alpha": 0.3, "beta": 2}, stats.cauchy(0.3, 2)),
    "ChiSquared": ({"nu": 3}, stats.chi2(3)),
    "ExGaussian": ({"mu": 0.3, "sigma": 2, "nu": 1.5}, stats.exponnorm(0.75, 0.3, 2)),
    "Exponential": ({"lam": 2}, stats.expon(0, 0.5)),
    "Gamma": ({"alpha": 2, "beta": 4}, stats.gamma(2, 0, 0.25)),
    "Gumbel": ({"mu": 0.3, "beta": 2}, stats.gumbel_r(0.3, 2)),
    "HalfCauchy": ({"beta": 2}, stats.halfcauchy(0, 2)),
    "HalfNormal": ({"sigma": 2}, stats.halfnorm(0, 2)),
    "HalfStudentT": ({"nu": 1, "sigma": 2}, stats.halfcauchy(0, 2)),
    "Interpolated": ({"x_points": [0, 1, 4], "pdf_points": [0, 0.5, 0]}, stats.triang(0.25, 0, 4)),
    "InverseGamma": ({"alpha": 2, "beta": 3}, stats.invgamma(2, 0, 3)),
    "Kumaraswamy": ({"a": 2.5, "b": 1}, stats.beta(2.5, 1)),
    "Laplace": ({"mu": 0.3, "b": 2}, stats.laplace(0.3, 2)),
    "LogNormal": ({"mu": 0.3, "sigma": 2}, stats.lognorm(2, 0, np.exp(0.3))),
    "Logistic": ({"mu": 0.3, "s": 2}, stats.logistic(0.3, 2)),
    "LogitNormal": ({"mu": 0.4, "sigma": 0.8}, stats.johnsonsb(-0.5, 1.25)),
    "Moyal": ({"mu": 0.3, "sigma": 2}, stats.moyal(0.3, 2)),
    "Normal": ({"mu": 0.3, "sigma": 2}, stats.norm(0.3, 2)),
    "Pareto": ({"alpha": 2, "m": 0.2}, stats.pareto(2, 0, 0.2)),
    "Rice": ({"nu": 1, "sigma": 2}, stats.rice(0.5, 0, 2)),
    "SkewNormal": ({"mu": 0.3, "sigma": 2, "alpha": 3}, stats.skewnorm(3, 0.3, 2)),
    "SkewStudentT": ({"a": 2, "b": 3, "mu": 0.3, "sigma": 2}, stats.jf_skew_t(2, 3, 0.3, 2)),
    "StudentT": ({"nu": 3, "mu": 0.3, "sigma": 2}, stats.t(3, 0.3, 2)),
    "Triangular": ({"lower": 0, "c": 1, "upper": 4}, stats.triang(0.25, 0, 4)),
    "TruncatedNormal": ({"mu": 0, "sigma": 1000}, stats.norm(0, 1000)),
    "Uniform": ({"lower": 1, "upper": 3}, stats.uniform(1, 2)),
    "VonMises": ({"mu": 0, "kappa": 0.5}, stats.vonmises_line(0.5)),
    "Wald": ({"mu": 1, "lam": 2, "alpha": 0.2}, stats.invgauss(0.5, 0.2, 2)),
    "Weibull": ({"alpha": 1.5, "beta": 2}, stats.weibull_min(1.5, 0, 2)),
}


def test_every_distribution_has_its_law():
    assert sorted(LAWS) == compat.continuous_distributions()


@pytest.mark.filterwarnings("ignore:divide by zero:RuntimeWarning:pymc")
@pytest.mark.parametrize("name", LAWS)
def test_a_prior_has_its_laws_support_density_and_draws(name):
    params, law = LAWS[name]
    prior, x = bc.Prior(name, shift=1, **params), law.ppf([0.01, 0.5, 0.99])
    whole = FromPyMC(prior, "x", -np.inf, np.inf)
    assert (whole.lower - 1, whole.upper - 1) == pytest.approx(law.support())
    np.testing.assert_allclose(constant_value(whole.logp(x + 1)), law.logpdf(x), atol=1e-6)
    assert stats.kstest(whole.draw(np.random.default_rng(1), (300, 1))[:, 0] - 1, law.cdf).pvalue > 1e-3
    try:
        assert FromPyMC(prior, "x", x[1] + 1, np.inf).mass == pytest.approx(0.5, abs=1e-6)
    except bc.InputError as error:
        assert "cannot be truncated" in str(error)


@pytest.mark.parametrize(("name", "centre"), [("VonMises", 2.8), ("LogitNormal", 0.9), ("LogitNormal", 3.0)])
def test_the_posterior_under_a_bounded_prior_is_that_of_quadrature(name, centre, capsys):
    params, law = LAWS[name]
    x, grid = centre + np.linspace(-1, 1, 12), np.linspace(*law.support(), 2001)
    weights = law.pdf(grid) * np.exp(-np.square(x[:, None] - grid).sum(axis=0) / 2)
    fit = bc.Model(bc.margins.Normal(bc.Prior(name, **params), 1)).fit(x, seed=1, progress=False)
    mean, spread = fit.summary().iloc[0][["mean", "sd"]]
    assert mean == pytest.approx(np.average(grid, weights=weights), abs=0.15 * spread)
    assert "with PyTensor" not in capsys.readouterr().err
