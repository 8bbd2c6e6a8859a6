import mpmath
import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import optimize, stats

import bayescop as bc
from bayescop.margins import GEV, GPD, Empirical, Gamma, LogNormal, Pareto, Spliced, Truncated
from bayescop.tape import build_program

QUIET = {"seed": 1, "progress": False}


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        *((GEV(1, 2, xi), stats.genextreme(-xi, 1, 2)) for xi in (-0.5, -1e-4, 0, 1e-9, 0.7)),
        *((GPD(2, xi), stats.genpareto(xi, 0, 2)) for xi in (-0.5, -1e-4, 0, 1e-9, 1.5)),
        *((Gamma(0.5, alpha), stats.gamma(alpha, 0, 0.5)) for alpha in (0.05, 1, 7.5, 60)),
        (LogNormal(1, 2), stats.lognorm(2, 0, np.e)),
        (Pareto(3, 1.2), stats.lomax(1.2, 0, 3)),
        (Truncated(Pareto(3, 1.2), 2), stats.lomax(1.2, 2, 5)),
    ],
    ids=lambda law: repr(law) if isinstance(law, bc.margins.Margin) else "",
)
def test_values_match_scipy_inside_and_outside_the_support(ours, theirs):
    x, q = np.array([-4, -0.5, 1e-3, 0.9, 2.5, 3.9, 6, 30, 200]), np.array([1e-9, 0.01, 0.6, 1 - 1e-9])
    for method in ("logpdf", "logcdf", "logsf"):
        np.testing.assert_allclose(
            getattr(ours, method)(x), getattr(theirs, method)(x), rtol=1e-8, atol=1e-12
        )
    np.testing.assert_allclose(ours.ppf(q), theirs.ppf(q), rtol=1e-7)


@pytest.mark.parametrize("family", [GEV, GPD])
def test_the_gradient_in_xi_is_smooth_through_zero(family):
    def exact(xi):
        g = mpmath.log1p(1.5 * xi) / xi
        return -(1 + xi) * g - (mpmath.exp(-g) if family is GEV else 0)

    z = pt.vector("z", shape=(1,))
    margin = GEV(0, 1, z[0]) if family is GEV else GPD(1, z[0])
    gradient = build_program(z, 1, {"f": margin.logpdf(np.array([1.5])).sum()}).gradient("f")
    with mpmath.workdps(60):
        for xi in (0, 1e-12, -1e-7, 1.3e-3, 1.4e-3, -1.4e-3, 0.1):
            at = mpmath.mpf(xi or 1e-25)
            value, slope = gradient(np.array([xi], dtype=float))
            assert (value, slope[0]) == pytest.approx((exact(at), mpmath.diff(exact, at)), rel=1e-10)
    assert gradient(np.zeros(1))[1][0] == pytest.approx(-0.62602 if family is GEV else -0.375, abs=5e-6)


def test_a_bounded_gev_ends():
    assert GEV(0, 1, -0.5).logcdf(3) == 0
    assert GEV(0, 1, -0.5).ppf(1) == 2


@pytest.mark.parametrize("xi", [-0.4, 0, 0.5, 0.95])
def test_the_engines_quadrature_gives_the_gpds_closed_forms(xi):
    var = stats.genpareto(xi, 0, 7).ppf(0.995)
    table = bc.Model({"x": GPD(7, xi)}).risk(bc.Line("x"), 0.995, 0.995).summary()
    np.testing.assert_allclose(table["predictive"], [var, (var + 7) / (1 - xi)], rtol=1e-6)


@pytest.mark.parametrize(
    "truth",
    [
        LogNormal(9, 1.5),
        Gamma(1e3, 0.7),
        Pareto(1e-3, 1.5),
        Truncated(LogNormal(0, 1), 0.8),
        Spliced(LogNormal(0, 1), 2, 3, 0.4, 0.3),
    ],
    ids=repr,
)
def test_a_fit_recovers_the_truth_and_survives_saving(truth, tmp_path):
    free = truth.with_values({leaf.path: None for leaf in truth.all_parameters()})
    bc.Model(free).fit(truth.sample(600, seed=2), **QUIET).save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    table, values = fit.summary(0.995), [leaf.value for leaf in truth.all_parameters()]
    assert fit.converged
    assert np.all((table["lower"] < values) & (table["upper"] > values))


def test_a_floor_is_in_the_likelihood():
    x = stats.lognorm(1.2).rvs(900, np.random.default_rng(1))
    x = x[x > 0.7]

    def minus_loglik(p):
        law = stats.lognorm(p[1], 0, np.exp(p[0]))
        return x.size * law.logsf(0.7) - law.logpdf(x).sum()

    best = optimize.minimize(minus_loglik, [0, 1], method="Nelder-Mead", options={"xatol": 1e-6})
    np.testing.assert_allclose(bc.Model(Truncated(LogNormal(), 0.7)).mle(x).params, best.x, atol=1e-4)


def test_an_empirical_body_keeps_its_values_under_a_fitted_tail():
    x = GPD(2, 0.3).sample(500, seed=1)
    margin = bc.Model({"x": Spliced(Empirical(), 4)}).mle(x).model.margins["x"]
    xi, _, sigma = stats.genpareto.fit(x[x > 4] - 4, floc=0)
    assert (margin.sigma, margin.xi, margin.share) == pytest.approx((sigma, xi, np.mean(x > 4)), rel=1e-3)
    assert margin.ppf(0.501) == np.sort(x)[250]


@pytest.mark.parametrize(
    ("margin", "change", "message"),
    [
        *(
            (family(), {3: -2}, "1 value that is negative.* -2, in row 4")
            for family in (GPD, Pareto, LogNormal, Gamma)
        ),
        (Spliced(LogNormal(), 2), {3: -2}, "negative"),
        (LogNormal(), {0: 0}, "exactly 0"),
        (GPD(), dict.fromkeys(range(4), 0), "4 exact zeros"),
        (Truncated(GPD(), 1), {}, "below the floor"),
        (Spliced(LogNormal(), 1e3), {}, "above the data"),
    ],
    ids=str,
)
def test_data_that_a_margin_cannot_give_is_refused(margin, change, message):
    x = GPD(2, 0.1).sample(200, seed=1)
    x[list(change)] = list(change.values())
    with pytest.raises(bc.InputError, match=message):
        bc.Model(margin).fit(x)


def test_a_limit_that_is_not_marked_is_noticed():
    with pytest.warns(bc.BayescopWarning, match="If that is a policy limit"):
        bc.Model(GPD()).mle(np.minimum(GPD(2, 0.5).sample(200, seed=1), 15))
