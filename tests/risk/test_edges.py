"""Books, scenarios and averages at which two ways of computing risk meet, against closed forms and quadrature."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import bayescop as bc
from bayescop.copulas import Comonotone, Independence
from bayescop.law import Draws, Law
from bayescop.margins import GJR, GPD, Empirical, LogNormal, Normal, StudentT

pytestmark = [pytest.mark.once, pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")]
T4 = StudentT(0, 0.012, 4)
QUIET = {"seed": 1, "progress": False}


def predictive(risk):
    return risk.summary()["predictive"].to_numpy()


def mean_beyond(loss_at_tail, tail):
    """The ES of a loss that rises as its tail probability falls."""
    found = integrate.quad(lambda y: loss_at_tail(np.exp(y)) * np.exp(y), -200, np.log(tail), limit=400)
    return found[0] / tail


def call(moves):
    return 1900 * np.maximum(52.37 * np.exp(moves["x"]) - 54, 0)


@pytest.mark.parametrize("seed", range(3))
def test_legs_that_cancel_leave_the_loss_that_they_cap(seed):
    risk = bc.Model({"x": T4}).risk({"short": bc.Stock("x", -1900 * 52.37), "call": call}, seed=seed)
    np.testing.assert_allclose(predictive(risk), 1900 * (54 - 52.37), rtol=1e-6)


def test_a_covered_call_loses_as_its_stock_does():
    book = {"long": bc.Stock("x", 1900 * 52.37), "call": lambda moves: -call(moves)}
    expected = mean_beyond(lambda q: -1900 * 52.37 * np.expm1(stats.t.ppf(q, 4, scale=0.012)), 0.025)
    assert predictive(bc.Model({"x": T4}).risk(book, es=0.975, seed=1)) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("nu", [4, 6, 50])
@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_net_short_has_no_es_and_the_remedy_is_named(nu, method):
    book = {"long": bc.Stock("x", 100), "short": bc.Stock("x", -300)}
    risk = bc.Model({"x": StudentT(0, 0.012, nu)}).risk(book, seed=1, method=method)
    expected = [200 * np.expm1(stats.t.ppf(0.99, nu, scale=0.012)), np.inf]
    np.testing.assert_allclose(predictive(risk), expected, rtol=1e-3)
    assert "simple" in risk.notes[0]


def test_a_comonotone_hedge_has_the_es_of_its_net_position():
    model = bc.Model({"a": T4, "b": T4}, Comonotone())
    risk = model.risk({"long": bc.Stock("a", 300), "short": bc.Stock("b", -100)}, es=0.975, seed=1)
    expected = mean_beyond(lambda q: -200 * np.expm1(stats.t.ppf(q, 4, scale=0.012)), 0.025)
    assert predictive(risk) == pytest.approx(expected, rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_a_draw_with_no_mean_does_not_touch_the_others(method):
    xi = np.append(np.linspace(0.1, 0.4, 90), np.linspace(1.1, 4, 10))
    law = Law((GPD(1.0), GPD(1.0, 0.2), GPD(1.0, 0.2)), Comonotone())
    posterior = bc.Posterior(Draws(law, ("a", "b", "c"), {law.free()[0].path: xi}), ())
    es = posterior.risk({x: bc.Line(x) for x in "abc"}, es=0.99, seed=1, method=method).es.to_numpy().ravel()
    exact = [(0.01**-shape / (1 - shape) - 1) / shape for shape in (xi[:90], 0.2)]
    np.testing.assert_allclose(es[:90], exact[0] + 2 * exact[1], rtol=0.01)
    assert np.isposinf(es[90:]).all()


@pytest.mark.parametrize("seed", range(3))
def test_contributions_to_var_do_not_reach_across_a_jump(seed):
    book = {"a": bc.Linear("a", 10), "jump": lambda moves: -200.0 * (moves["b"] > stats.norm.isf(0.009))}
    table = bc.Model({"a": Normal(0, 1), "b": Normal(0, 1)}).risk(book, 0.99, seed=seed).contributions()
    expected = [10 * stats.norm.isf(0.001 / 0.991), 0]
    np.testing.assert_allclose(table["predictive"], expected, atol=0.1)


@pytest.mark.parametrize("strike", [-2.25, -2.4])
def test_contributions_to_var_do_not_reach_across_a_kink(strike):
    book = {"a": bc.Linear("a", 10), "put": lambda moves: -100 * np.maximum(strike - moves["a"], 0)}
    table, x = bc.Model({"a": Normal(0, 1)}).risk(book, 0.99, seed=1).contributions(), stats.norm.ppf(0.01)
    expected = [-10 * x, 100 * max(strike - x, 0)]
    assert (abs(table["predictive"] - expected) < 4 * table["mc_error"] + 1e-3).all()
    np.testing.assert_allclose(table["predictive"], expected, atol=0.1)


@pytest.fixture(scope="module")
def unlike():
    x = pd.DataFrame({"x": stats.genpareto(0.5, 0, 20).rvs(400, random_state=1)})
    named = {"gpd": GPD(), "lognormal": LogNormal()}
    return {name: bc.Model(margin).fit(x, draws=50, **QUIET) for name, margin in named.items()}


def mixed_survival(fits, x):
    gpd, lognormal = (fit.idata.posterior for fit in fits.values())
    first = stats.genpareto.sf(x, gpd["margin_xi"], 0, gpd["margin_sigma"]).mean()
    return (first + stats.norm.sf(np.log(x), lognormal["margin_mu"], lognormal["margin_sigma"]).mean()) / 2


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_an_average_keeps_the_atom_of_a_treaty(unlike, method):
    halves, book = dict.fromkeys(unlike, 0.5), bc.ExcessOfLoss("x", 200, 2000)
    assert mixed_survival(unlike, 2200) < 0.005 < mixed_survival(unlike, 200)
    assert predictive(bc.average_risk(unlike, book, 0.995, weights=halves, seed=1, method=method)) == 200


@pytest.mark.parametrize("method", ["auto", "simulation"])
def test_an_average_has_the_contributions_of_the_mixed_law(unlike, method):
    book = {"net": bc.ExcessOfLoss("x", 100, 1000), "share": bc.Line("x", 0.5)}
    risk = bc.average_risk(unlike, book, 0.99, weights=dict.fromkeys(unlike, 0.5), seed=1, method=method)
    x = optimize.brentq(lambda x: mixed_survival(unlike, x) - 0.01, 100, 1100)
    np.testing.assert_allclose(risk.contributions()["predictive"], [100, x / 2], rtol=3e-3)


def test_the_es_of_an_averaged_digital_is_its_payout(unlike):
    def digital(moves):
        return -50.0 * (moves["x"] > 100)

    risk = bc.average_risk(unlike, digital, 0.99, 0.99, weights=dict.fromkeys(unlike, 0.5), seed=1)
    np.testing.assert_allclose(predictive(risk), 50)


def test_a_scenario_beyond_a_margins_end_is_refused():
    with pytest.raises(bc.InputError, match=r"above 8 is impossible.*runs from .* to 5"):
        bc.Model({"a": GPD(1, -0.2)}).risk(bc.Line("a"), given=bc.Above("a", 8))
    seen = bc.Model({"a": Empirical(np.linspace(-0.03, 0.03, 250))})
    with pytest.raises(bc.InputError, match="empirical margin ends with its data"):
        seen.risk(bc.Linear("a", 500), given=bc.Below("a", -0.1))


def test_each_draw_weighs_as_likely_as_it_makes_the_scenario():
    fit = bc.Model(StudentT()).fit(pd.DataFrame({"x": StudentT(0, 0.01, 12).sample(250, seed=2)}), **QUIET)
    each = stats.t(*(fit.idata.posterior[f"margin_{name}"] for name in ("nu", "mu", "sigma")))
    x = optimize.brentq(lambda x: each.cdf(x).sum() / each.cdf(-0.06).sum() - 0.01, -5, -0.06)
    risk = fit.risk(bc.Linear("x", 500), 0.99, given=bc.Below("x", -0.06), seed=1)
    assert predictive(risk) == pytest.approx(-500 * x, rel=5e-3)
    np.testing.assert_allclose(risk.var["weight"], each.cdf(-0.06)[..., 0] / each.cdf(-0.06).sum(), rtol=1e-6)


@pytest.mark.parametrize("nu", [1.02, 1.2, 4])
def test_es_in_a_scenario_reaches_the_end_of_a_heavy_tail(nu):
    risk = bc.Model({"x": StudentT(0, 1, nu)}).risk(
        bc.Linear("x", 1), es=0.975, given=bc.Below("x", -3), seed=1
    )
    tail = 0.025 * stats.t.cdf(-3, nu)
    x = stats.t.ppf(tail, nu)
    assert predictive(risk) == pytest.approx(stats.t.pdf(x, nu) * (nu + x**2) / (nu - 1) / tail, rel=0.01)


def test_the_long_run_variance_of_a_gjr_depends_on_its_skew():
    risk = bc.Model({"x": GJR(0, 1e-6, 0, 0.2, 0.87, -1, 8)}).risk(bc.Linear("x", 1), 0.99)
    assert predictive(risk) == pytest.approx(0.0208, abs=5e-5)


def test_a_fit_to_the_ranks_keeps_a_moving_volatility(tmp_path):
    truth = bc.Model(dict.fromkeys("ab", GJR(0, 2e-6, 0.02, 0.12, 0.9, 0, 8)), bc.copulas.Gaussian(0.4))
    x = truth.simulate(800, seed=1)
    x.iloc[-8:] *= 4
    model, book = bc.Model(GJR(), bc.copulas.Gaussian()), bc.Linear("a", 500)
    fit = model.fit(x, method="ranks", **QUIET)
    alone = bc.Model(GJR()).mle(x[["a"]]).model
    np.testing.assert_allclose(predictive(fit.risk(book, seed=1)), predictive(alone.risk(book)), rtol=0.15)
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(
        bc.load(tmp_path / "fit.nc").risk(book, seed=1).summary(), fit.risk(book, seed=1).summary()
    )


def test_real_data_in_a_scenario_and_in_a_crisis(japan, shared):
    x = japan.iloc[-250:, :1].set_axis(["stock"], axis=1)
    fit = bc.Model(StudentT()).fit(x, **QUIET)
    risk = fit.risk(bc.Linear("stock", 500), 0.99, given=bc.Below("stock", -0.1), seed=1)
    assert predictive(risk) == pytest.approx(125, rel=0.2)
    levels = bc.read_table(shared / "us_market_ust5y.csv")
    x = bc.changes(levels, dict(zip(levels, ["log", "diff"], strict=True))).loc[:"2008-10-15"].iloc[-1000:]
    fit = bc.Model(GJR(), bc.copulas.Gaussian()).fit(x, method="ranks", **QUIET)
    assert predictive(fit.risk(bc.Linear(x.columns[0], 500), 0.99, seed=1)) == pytest.approx(70, rel=0.15)


def test_real_claims_averaged_over_two_margins_stop_at_the_retention(shared):
    x = bc.read_table(shared / "loss_alae.csv")[["loss"]] / 1000
    fits = {str(margin): bc.Model(margin, Independence()).fit(x, **QUIET) for margin in (GPD(), LogNormal())}
    risk = bc.average_risk(fits, bc.ExcessOfLoss("loss", 200, 1000), 0.995, weights=dict.fromkeys(fits, 0.5))
    assert predictive(risk) == 200
