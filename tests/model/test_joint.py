import numpy as np
import pytest
from scipy import stats

import bayescop as bc
from bayescop.core.compat import pymc

pm = pymc()
M = bc.margins.SkewT(0, 1, -0.3, 4)
PLAIN = {"mode": "FAST_COMPILE"}
SAMPLING = {"draws": 200, "tune": 200, "chains": 1, "random_seed": 1, "progressbar": False}


def test_logp_is_the_sum_of_the_parts():
    copula, x = bc.copulas.Gumbel(1.5), np.array([[0.3, -1.0], [2.0, 4.0]])
    expected = M.logpdf(x).sum(axis=1) + copula.logpdf(M.cdf(x))
    np.testing.assert_allclose(pm.logp(bc.Joint.dist([M, M], copula), x).eval(**PLAIN), expected)


def test_draws_have_the_shape_and_the_law_asked_for():
    x = pm.draw(bc.Joint.dist([M, M], bc.copulas.Clayton(2), size=(50, 80)), random_seed=1, **PLAIN)
    assert x.shape == (50, 80, 2)
    assert stats.kendalltau(x[..., 0], x[..., 1]).statistic == pytest.approx(0.5, abs=0.03)
    assert stats.kstest(x[..., 1].ravel(), M.cdf).pvalue > 1e-3


def test_a_users_model_samples_and_predicts():
    data = bc.Model([M, M], bc.copulas.Gumbel(1.8)).sample(300, seed=1).to_numpy()
    covariate = np.linspace(-1, 1, 300)
    data = data + np.outer(covariate, [2.0, 0.0])
    with pm.Model():
        theta = pm.Deterministic("theta", 1 + pm.HalfNormal("excess", 2))
        moving = bc.margins.SkewT(pm.Normal("slope", 0, 5) * covariate, 1, -0.3, 4)
        bc.Joint("x", margins=[moving, M], copula=bc.copulas.Gumbel(theta=theta), observed=data)
        trace = pm.sample(**SAMPLING)
        predicted = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)
    assert trace["posterior"]["theta"].mean() == pytest.approx(1.8, abs=0.25)
    assert trace["posterior"]["slope"].mean() == pytest.approx(2, abs=0.3)
    x = predicted["posterior_predictive"]["x"].to_numpy()[0]
    assert x.shape == (200, 300, 2)
    assert np.polyfit(covariate, np.median(x[..., 0], axis=0), 1)[0] == pytest.approx(2, abs=0.3)


def test_a_margin_or_a_copula_works_alone():
    x, u = M.sample(20, seed=1), bc.copulas.Frank(3).sample(20, seed=1)
    with pm.Model() as model:
        a = pm.Normal("a", 3.0)
        bc.Joint("x", margins=bc.margins.SkewT(0, 1, -0.3, a + 1), observed=x)
        bc.Joint("u", copula=bc.copulas.Frank(a), observed=u)
    expected = M.logpdf(x).sum() + bc.copulas.Frank(3).logpdf(u).sum() + stats.norm.logpdf(0)
    assert model.compile_logp(**PLAIN)({"a": 3.0}) == pytest.approx(expected)
    assert model.compile_logp(**PLAIN)({"a": -2.0}) == -np.inf


def test_a_copula_parameter_may_differ_by_row():
    theta = np.repeat([-20.0, 20.0], 500)
    with pm.Model():
        u = pm.draw(bc.Joint("u", copula=bc.copulas.Frank(pm.Data("theta", theta))), random_seed=1, **PLAIN)
    assert np.corrcoef(u[:500].T)[0, 1] < -0.9 < 0.9 < np.corrcoef(u[500:].T)[0, 1]


def test_an_unobserved_joint_starts_where_it_has_density():
    with pm.Model() as model:
        bc.Joint("x", margins=[M, M], copula=bc.copulas.StudentT(0.5, 4), size=3)
        bc.Joint("u", copula=bc.copulas.Clayton(1.0, dim=3))
    point = model.initial_point()
    np.testing.assert_allclose(point["x"], np.full((3, 2), M.ppf(0.5)))
    assert np.isfinite(model.compile_logp(**PLAIN)(point))


def test_parameters_left_out_get_a_fits_priors(moves, fit):
    with pm.Model() as model:
        bc.Joint("x", margins=bc.margins.SkewT(), copula=bc.copulas.StudentT(), observed=moves)
        prior = pm.sample_prior_predictive(5, random_seed=1, compile_kwargs=dict(PLAIN))
    assert prior["prior"]["x_margin_nu"].shape == (1, 5, 2)
    z = fit.target.space.inverse(fit.draws.values)[0]
    expected = fit.target.program.gradient("log_posterior")(z)[0]
    assert model.compile_logp(**PLAIN)({"x_unconstrained": z}) == pytest.approx(expected)
