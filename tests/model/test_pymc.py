"""The ways into PyMC and back."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayescop as bc
from bayescop import copulas, margins
from bayescop.core import compat
from bayescop.inference.target import Target
from bayescop.margins import GJR, GPD, Empirical, LogNormal, Normal, SkewT

pm = compat.pymc()
pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
matplotlib.use("Agg")


def table(d, losses=False):
    margin = GPD(1, 0.2) if losses else margins.StudentT(0, 1, 5)
    return bc.Model(dict.fromkeys("abc"[:d], margin), copulas.Gumbel(1.4) if d > 1 else None).sample(
        110, seed=1
    )


NEEDED = {
    "spliced": {"body": LogNormal(), "threshold": 1.5},
    "truncated": {"base": LogNormal(), "floor": 1e-4},
    "zero_inflated": {"base": LogNormal()},
}
MARGINS = [
    margins.from_name(name, **NEEDED.get(name, {})) for name in margins._REGISTRY if name != "empirical"
]
COPULAS = [
    copulas.from_name(name)
    for name in copulas._REGISTRY
    if not (name.endswith(("monotone", "mixture", "dence", "_vine")) or name.startswith("nested"))
]
CASES = [
    *((bc.Model(margin), table(1, margin.for_losses), None) for margin in MARGINS),
    *(
        (bc.Model(Empirical(), copula), table(2), None)
        for copula in [*COPULAS, copulas.from_name("gaussian_mixture")]
    ),
    (bc.Model([Normal(), GJR(nu=6, skew=0), Normal(mu=0)], copulas.Gaussian()), table(3), None),
    (bc.Model(Normal(), copulas.Gaussian(copulas.Factors(1))), table(3), None),
    (bc.Model(Normal(), copulas.Gaussian(copulas.DCC())), table(3), None),
    (bc.Model(Empirical(), copulas.Vine.d_vine(list("bac"), copulas.Gumbel().flip(0))), table(3), None),
    (bc.Model(Empirical(), copulas.Nested("gumbel", list("xyx"))), table(3), None),
    (bc.Model(GPD(), copulas.Gumbel()), table(2, True), {"a": table(2, True)["a"] > 3}),
]


def values_at(model, point):
    """Each of a fit's variables at a point of the PyMC model, as a trace of one draw."""
    named = [x for x in model.unobserved_value_vars if x.name.startswith(("margin", "copula"))]
    found = model.compile_fn(
        named, inputs=model.value_vars, on_unused_input="ignore", mode=compat.plain_mode()
    )(point)
    return {x.name: np.asarray(value) for x, value in zip(named, found, strict=True)}


@pytest.mark.parametrize(
    ("ours", "x", "censored"), CASES, ids=lambda x: repr(x)[6:70] if isinstance(x, bc.Model) else ""
)
def test_the_density_and_its_gradient_are_the_tapes(ours, x, censored):
    model, data, rng = (
        ours.to_pymc(x, censored=censored),
        ours.observations_for(x, censored),
        np.random.default_rng(1),
    )
    assert [each.name for each in model.observed_RVs] == ["x"]
    target = Target(ours.law_for(data), data)
    sizes = [int(np.prod([int(k) for k in each.type.shape])) for each in model.value_vars]
    z = target.space.guess() + 0.1 * rng.standard_normal(target.space.size)
    parts = np.split(z, np.cumsum(sizes)[:-1])
    point = {
        each.name: part.reshape(each.type.shape) for each, part in zip(model.value_vars, parts, strict=True)
    }
    both = model.compile_fn([model.logp(), model.dlogp()], inputs=model.value_vars, mode=compat.plain_mode())
    for found, expected in zip(both(point), target.program.gradient("log_posterior")(z), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_the_free_variables_have_a_fits_names_and_priors(moves):
    model = bc.Model(Normal(), copulas.StudentT()).to_pymc(moves)
    assert {each.name for each in model.free_RVs} == {"margin_mu", "margin_sigma", "copula_rho", "copula_nu"}
    assert model.coords["factor"] == ("stock", "yield") and pm.Model.get_context(False) is None
    assert pm.logp(model["copula_nu"], 7.0).eval(mode="FAST_COMPILE") == pytest.approx(
        stats.gamma(2, 2, 10).logpdf(7)
    )
    prior = pm.sample_prior_predictive(
        300, model=model, random_seed=1, compile_kwargs={"mode": "FAST_COMPILE"}
    )
    assert stats.kstest(prior["prior"]["copula_rho"][0], stats.uniform(-1, 2).cdf).pvalue > 1e-3
    assert prior["prior_predictive"]["x"].shape == (1, 300, 500, 2)


def test_a_fits_own_trace_comes_back_as_the_same_fit(fit, book):
    again = fit.model.posterior(fit.idata)
    pd.testing.assert_frame_equal(again.summary(), fit.summary())
    np.testing.assert_allclose(again.sampler_stats["log_prior"], fit.sampler_stats["log_prior"])
    assert (again.priors == fit.priors).all()
    assert bc.compare({"a": fit, "b": again}, criteria=["loo"])["elpd_diff"].max() < 1e-6


def test_a_trace_of_another_model_or_other_data_is_refused(fit, moves):
    for model, message in [
        (bc.Model(SkewT(), copulas.Gumbel()), "no variable 'copula_theta'"),
        (bc.Model(SkewT(), copulas.Gaussian()), "has 'copula_nu'"),
    ]:
        with pytest.raises(bc.InputError, match=message):
            model.posterior(fit.idata)
    with pytest.raises(bc.InputError, match="not the table"):
        fit.model.posterior(fit.idata, moves[::-1])


def test_a_sampled_model_keeps_its_censoring_and_kind_of_change():
    prices = pd.DataFrame({"x": np.cumprod(1 + Normal(0, 0.02).sample(120, seed=1))})
    x, ours = bc.changes(prices, "simple"), bc.Model(Normal())
    flags = {"x": x["x"] > 0.02}
    with ours.to_pymc(x, censored=flags):
        trace = pm.sample(400, tune=300, chains=2, cores=1, random_seed=1, progressbar=False)
    theirs, own = ours.posterior(trace), ours.fit(x, censored=flags, seed=1, progress=False)
    assert (abs(theirs.summary()["mean"] - own.summary()["mean"]) < 0.2 * own.summary()["sd"]).all()
    assert bc.compare({"theirs": theirs, "own": own})["probability"].min() > 0.45
    assert theirs.risk(bc.Stock("x", 1)).book["position"].change == "simple"


def test_parameters_that_are_the_users_variables_are_worked_out_from_the_trace(tmp_path):
    x, rng, names = table(2), np.random.default_rng(1), ["a", "b"]
    with pm.Model(coords={"market": names}):
        level, spread = pm.Normal("level"), pm.HalfNormal("spread", dims="market")
        sigmas = pm.Deterministic("sigmas", 0.5 + spread)
        ours = bc.Model(
            {k: Normal(sigma=sigmas[j]) for j, k in enumerate(names)}, copulas.Gumbel(1 + level**2)
        )
        assert "home_margin_mu" in ours.to_pymc(x, name="home").named_vars
    steps = ("chain", "draw")
    posterior = xr.Dataset(
        {
            "level": (steps, rng.normal(0.6, 0.05, (2, 50))),
            "spread": ((*steps, "market"), rng.uniform(0.6, 0.8, (2, 50, 2))),
            "home_margin_mu": ((*steps, "home_factor"), rng.normal([9, 0], 0.1, (2, 50, 2))),
        },
        {"home_factor": names[::-1]},
    )
    with pytest.raises(bc.InputError, match="theta depends on a variable that is not in the trace"):
        ours.posterior(compat.inference_data({"posterior": posterior.drop_vars("level")}), x, name="home")
    ours.posterior(compat.inference_data({"posterior": posterior}), x, name="home").save(tmp_path / "fit.nc")
    fit = bc.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(fit.idata["posterior"]["copula_theta"], 1 + posterior["level"] ** 2)
    mu, sigma = posterior["home_margin_mu"][..., 0], 0.5 + posterior["spread"][..., 1]
    np.testing.assert_allclose(fit.risk(bc.Line("b"), 0.99).var[..., 0], stats.norm(mu, sigma).ppf(0.99))
    assert "your PyMC model" in fit.priors["copula_theta"]
    assert bc.compare({"own": fit})["log_evidence"].isna().all()
    with pytest.raises(bc.InputError, match="priors"):
        bc.checks.prior_sensitivity(fit, bc.Line("b"))


def test_a_parameter_for_each_row_has_no_risk():
    x = table(1)
    with pm.Model():
        ours = bc.Model(Normal(pm.Normal("slope") * np.arange(len(x)), 1))
    trace = compat.inference_data({"posterior": xr.Dataset({"slope": (("chain", "draw"), np.ones((1, 9)))})})
    with pytest.raises(bc.InputError, match="One for each row"):
        ours.posterior(trace, x)


def test_a_fit_has_predictive_groups_that_arviz_plots(fit, moves):
    groups = fit.idata
    for name in ("prior_predictive", "posterior_predictive"):
        assert groups[name]["x"].dims[2:] == groups["observed_data"]["x"].dims
    again = groups["posterior_predictive"]["x"].quantile(0.1, ["chain", "draw", "row"])
    np.testing.assert_allclose(again, moves.quantile(0.1), rtol=0.15)
    az, chosen = compat.arviz(), {"coords": {"factor": ["stock"]}}
    if az.__version__.startswith("0."):
        assert az.plot_ppc(groups, num_pp_samples=5, **chosen).lines
    else:
        assert az.plot_ppc_dist(groups, num_samples=5, **chosen).viz
