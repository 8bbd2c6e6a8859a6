"""`Joint` does what PyMC's own distributions do. The references are those distributions, and SciPy's."""

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import optimize, stats

import bayescop as bc
from bayescop.copulas import Clayton, Gaussian, Gumbel, Mixture
from bayescop.copulas.flipped import Flipped
from bayescop.core import compat
from bayescop.inference.target import Target
from bayescop.margins import GEV, GPD, Gamma, LogNormal, Normal, Spliced, Truncated
from tests.copulas.test_contract import PAIRS
from tests.margins.test_contract import ALL

pm = compat.pymc()
PLAIN = {"mode": "FAST_COMPILE"}
MARGINS = {"c": Normal(100, 1), "a": Normal(0, 1), "b": Normal(10, 2)}
MATRIX = np.array([[1, 0.7, -0.2], [0.7, 1, 0.1], [-0.2, 0.1, 1]])
INDEPENDENT_ROWS = [margin for margin in ALL if not margin.conditional_on_past]


@pytest.fixture(autouse=True)
def nothing_is_compiled():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


def slow(*arguments):
    return pytest.param(*arguments, marks=pytest.mark.slow)


def value(expression):
    return pytensor.function([], expression, mode=compat.plain_mode())()


def prior_draws(count):
    return pm.sample_prior_predictive(count, random_seed=1, compile_kwargs=dict(PLAIN))


NAMED = stats.multivariate_normal([100, 0, 10], MATRIX * np.outer([1, 1, 2], [1, 1, 2]))
TABLE = pd.DataFrame(NAMED.rvs(30, random_state=1), columns=list(MARGINS))
ABC, DIMS = TABLE[["a", "b", "c"]], ("row", "factor")


@pytest.mark.parametrize(
    ("observed", "dims"),
    [
        (lambda: ABC, DIMS),
        (lambda: TABLE[["b", "a", "c"]], DIMS),
        (lambda: ABC.to_numpy(), DIMS),
        (lambda: TABLE[["b", "c", "a"]].to_dict("list"), DIMS),
        (lambda: xr.DataArray(TABLE[["b", "c", "a"]]), DIMS),
        (lambda: pm.Data("data", ABC), DIMS),
        (lambda: pm.Data("data", ABC, dims=DIMS), None),
    ],
)
def test_margins_meet_their_columns_by_name(observed, dims):
    with pm.Model(coords={"row": range(30), "factor": list(ABC)}) as model:
        x = bc.Joint("x", MARGINS, Gaussian(MATRIX), observed=observed(), dims=dims)
    assert value(model.logp()) == pytest.approx(NAMED.logpdf(TABLE).sum())
    np.testing.assert_array_equal(value(model.rvs_to_values[x]), ABC)
    np.testing.assert_allclose(pm.draw(x, random_seed=1).mean(axis=0), [0, 10, 100], atol=1.2)


def test_an_unobserved_variable_follows_its_dims():
    with pm.Model(coords={"factor": list(ABC)}) as model:
        bc.Joint("x", MARGINS, Gaussian(MATRIX), dims="factor")
        assert bc.Joint("u", copula=Clayton(1), dims="factor").eval().shape == (3,)
    np.testing.assert_allclose(model.initial_point()["x"], [0, 10, 100], atol=1e-12)
    assert bc.Joint.dist(copula=Clayton(1), shape=(5, 4)).eval().shape == (5, 4)


def test_columns_that_cannot_be_matched_are_named():
    with pm.Model(coords={"factor": list(ABC), "other": ["b", "a", "z"], "back": ["c", "b", "a"]}):
        with pytest.warns(bc.BayescopWarning, match=r"forgets.*\['c', 'a', 'b'\]"):
            bc.Joint("x", MARGINS, observed=pm.Data("bare", ABC))
        with pytest.raises(bc.InputError, match="dims label them"):
            bc.Joint("y", MARGINS, observed=ABC, dims=(None, "other"))
        with pytest.raises(bc.InputError, match="dims label them"):
            bc.Joint("z", MARGINS, observed=pm.Data("data", ABC, dims=DIMS), dims=("row", "back"))


def test_sectors_meet_their_columns_by_name_without_a_model():
    def density(sectors):
        copula = Gaussian(bc.copulas.Blocks(sectors, {"s": 0.6, "t": 0.3}, 0.5))
        return value(pm.logp(bc.Joint.dist(MARGINS, copula), TABLE.to_numpy()))

    np.testing.assert_allclose(density({"a": "s", "b": "s", "c": "t"}), density(["t", "s", "s"]))


@pytest.mark.parametrize("shape", [(3,), (5, 6, 3)])
def test_data_may_be_one_row_or_have_more_axes(shape):
    rows = TABLE.to_numpy()[: np.prod(shape) // 3].reshape(shape)
    with pm.Model() as model:
        bc.Joint("x", list(MARGINS.values()), Gaussian(MATRIX), observed=rows)
    np.testing.assert_allclose(value(model.logp(sum=False)[0]), NAMED.logpdf(rows))


def highest(model):
    """The parameters at the highest point of the density without Jacobians, as `find_MAP` seeks it."""
    return pm.find_MAP(model=model, progressbar=False)


WIDE = {"sigma": bc.Prior("HalfNormal", sigma=5), "xi": bc.Prior("Normal", mu=0, sigma=1)}


@pytest.mark.filterwarnings("ignore:`find_MAP` will:FutureWarning")
@pytest.mark.parametrize(
    ("margin", "law"),
    [
        (GPD(**WIDE), lambda sigma, xi: stats.genpareto(xi, 0, sigma)),
        slow(GEV(mu=0, **WIDE), lambda sigma, xi: stats.genextreme(-xi, 0, sigma)),
    ],
)
def test_the_support_follows_new_data(margin, law):
    first, second = law(1, 0.5).rvs(300, random_state=1), law(1, -0.5).rvs(200, random_state=2)

    def depth(point):
        return point[0] ** 2 / 50 + point[1] ** 2 / 2 - law(*point).logpdf(second).sum()

    with pm.Model() as model:
        bc.Joint("x", margin, observed=pm.Data("data", first))
        pm.set_data({"data": second})
    found, expected = highest(model), optimize.minimize(depth, [1, -0.3], method="Nelder-Mead").x
    assert expected[1] < -0.4
    np.testing.assert_allclose([found["x_margin_sigma"][0], found["x_margin_xi"][0]], expected, atol=2e-3)


def test_the_samplers_density_under_data_limits_is_a_fits():
    margin = Spliced(LogNormal(), 2.0)
    data = bc.Model([Spliced(LogNormal(0, 1), 2.0, 1, -0.2, 0.3)] * 2, Gumbel(1.5)).sample(80, seed=1)
    with pm.Model() as model:
        bc.Joint("x", margin, Gumbel(), observed=pm.Data("data", data))
    fitted = bc.Model(margin, Gumbel())
    target = Target(fitted.law_for(fitted.observations_for(data)), fitted.observations_for(data))
    z = target.space.guess()
    point = model.initial_point()
    np.testing.assert_allclose(np.concatenate(list(point.values())), z, atol=1e-9)
    assert model.compile_logp()(point) == pytest.approx(target.program.gradient("log_posterior")(z)[0])


def test_predictions_for_new_data_keep_the_posteriors_draws():
    with pm.Model():
        bc.Joint("x", GPD(**WIDE), observed=pm.Data("data", GPD(1, -0.5).sample(50, seed=1)))
        trace = pm.sample(20, tune=20, chains=1, step=pm.Metropolis(), random_seed=1, progressbar=False)
        pm.set_data({"data": GPD(1, 0.5).sample(2000, seed=2)})
        x = pm.sample_posterior_predictive(trace, random_seed=1, progressbar=False)["posterior_predictive"][
            "x"
        ]
    sigma, xi = (trace["posterior"][f"x_margin_{name}"].to_numpy() for name in ("sigma", "xi"))
    assert stats.kstest(stats.genpareto(xi, 0, sigma).cdf(x).ravel(), "uniform").pvalue > 1e-3


def test_a_copy_with_other_data_does_not_keep_the_first_limits():
    from pymc.model.transform.conditioning import remove_value_transforms
    from pymc.model.transform.optimization import freeze_dims_and_data

    first, second = GPD(1, 0.5).sample(50, seed=1), GPD(1, -0.5).sample(50, seed=2)
    with pm.Model() as model:
        bc.Joint("x", GPD(**WIDE), observed=pm.Data("data", first))
    point = model.initial_point()
    assert freeze_dims_and_data(model).compile_logp()(point) == pytest.approx(model.compile_logp()(point))
    other = pm.do(model, {"data": second})
    with pytest.raises(bc.InputError, match="remove_value_transforms"):
        other.logp()
    free = remove_value_transforms(other)
    assert free.compile_logp(free["x"])({"x_margin_sigma": [1], "x_margin_xi": [-0.5]}) == pytest.approx(
        stats.genpareto(-0.5).logpdf(second).sum()
    )


@pytest.mark.parametrize(
    "margin", [GPD(), GEV(), slow(Truncated(GPD(), 0.01)), slow(Spliced(Gamma(), 1.0))], ids=repr
)
def test_prior_draws_know_nothing_of_the_datas_limits(margin):
    with pm.Model():
        bc.Joint("x", margin, observed=0.02 + GPD(1, 0.3).sample(60, seed=1))
        drawn = prior_draws(100)
    assert np.isfinite(drawn["prior_predictive"]["x"]).all()
    prior = stats.truncnorm(-2.5, np.inf, 0.25, 0.5)
    assert stats.kstest(drawn["prior"]["x_margin_xi"].to_numpy().ravel(), prior.cdf).pvalue > 1e-3


def test_a_margin_may_mix_free_parameters_with_the_users():
    with pm.Model() as model:
        bc.Joint("x", Truncated(LogNormal(mu=pm.Normal("mu")), 0.5), observed=[0.6, 1.0, 3.0, 0.9])
    assert np.isfinite(model.compile_logp()(model.initial_point()))


@pytest.mark.filterwarnings("ignore:`find_MAP` will:FutureWarning")
def test_the_highest_point_has_no_jacobian():
    x = Normal(0, 3).sample(8, seed=1)
    with pm.Model() as ours:
        bc.Joint("x", Normal(0, bc.Prior("HalfNormal", sigma=5)), observed=x)
    with pm.Model() as theirs:
        pm.Normal("x", 0, pm.HalfNormal("sigma", 5), observed=x)
    assert highest(ours)["x_margin_sigma"][0] == pytest.approx(highest(theirs)["sigma"], rel=1e-4)


def normal_copula(matrix, u):
    scores = stats.norm.ppf(u)
    return stats.multivariate_normal(cov=matrix).logpdf(scores) - stats.norm.logpdf(scores).sum(axis=1)


@pytest.mark.parametrize("d", [2, 3])
def test_pymcs_lkj_variable_is_understood_in_either_generation(d):
    matrix, u = MATRIX[:d, :d], Gaussian(MATRIX).sample(9, seed=1)[:, :d]
    with pm.Model() as model:
        lkj = pm.LKJCorr("lkj", n=d, eta=2, default_transform=None)
        copula = Gaussian(lkj)
        x = bc.Joint("u", copula=copula, observed=u)
    own = np.linalg.cholesky(matrix) if lkj.ndim == 2 else matrix[np.triu_indices(d, 1)]
    assert model.compile_logp(x)({"lkj": own}) == pytest.approx(normal_copula(matrix, u).sum())
    np.testing.assert_allclose(copula.logpdf(u).eval({lkj: own}), normal_copula(matrix, u))


def test_a_cholesky_factor_draws_with_its_correlations():
    rho = pytensor.shared(np.linalg.cholesky(MATRIX))
    x = pm.draw(bc.Joint.dist(Normal(0, 1), Gaussian(rho), shape=(20_000, 3)), random_seed=1)
    np.testing.assert_allclose(np.corrcoef(x.T), MATRIX, atol=0.03)


@pytest.mark.parametrize(
    ("copula", "cause"),
    [
        (lambda: Gaussian(MATRIX * pm.HalfNormal("s")), "1 on its diagonal"),
        (lambda: Gaussian(np.eye(3) + np.eye(3, k=1) * pm.Uniform("r")), "symmetric"),
        (lambda: Gaussian(pt.stack([MATRIX] * 9)), "one matrix"),
        (lambda: bc.copulas.Blocks(list("aab"), 0.5, pt.as_tensor(2 * np.eye(2))), "1 on its diagonal"),
        (lambda: Mixture([Gumbel(2), Clayton(1)], pm.Beta("w", 2, 2, shape=2)), "add up to 1"),
        (lambda: Mixture([Gumbel(2), Clayton(1)], pm.Dirichlet("w", np.ones(3))), r"shape \(2,\)"),
    ],
)
def test_a_variable_of_the_wrong_form_is_refused(copula, cause):
    with pm.Model(), pytest.raises(bc.InputError, match=cause):
        bc.Joint("u", copula=copula(), observed=np.full((9, 3), 0.4))


@pytest.mark.parametrize(
    ("copula", "good", "bad"),
    [
        (Gaussian, MATRIX, 2 * MATRIX),
        (Gaussian, MATRIX, 1.9 * np.eye(3) - 0.9),
        (lambda w: Mixture([Gumbel(2), Clayton(1)], w), [0.3, 0.7], [0.6, 0.7]),
        (lambda x: Gaussian(bc.copulas.Factors(1, x)), np.full((3, 1), 0.5), np.full((3, 1), 1.1)),
        (Gumbel, 2.0, 0.5),
    ],
)
def test_an_impossible_parameter_has_no_density_and_no_draws(copula, good, bad):
    with pm.Model() as model:
        u = bc.Joint("u", copula=copula(pm.Data("parameter", good)), observed=np.full((4, 3), 0.4))
        density = model.compile_logp()
        assert density({}) == pytest.approx(copula(good).logpdf(np.full((4, 3), 0.4)).sum())
        pm.set_data({"parameter": bad})
    assert density({}) == -np.inf
    with pytest.raises(bc.InputError, match="must"):
        pm.draw(u)


@pytest.mark.parametrize("margin", INDEPENDENT_ROWS, ids=repr)
def test_a_margin_alone_has_a_cdf_and_a_quantile(margin):
    law, q = bc.Joint.dist(margin), np.array([1e-9, 0.3, 0.99])
    x = margin.ppf(q)
    quantiles, below, above = value([pm.icdf(law, q), pm.logcdf(law, x), pm.logccdf(law, x)])
    np.testing.assert_allclose(quantiles, x, rtol=1e-7)
    np.testing.assert_allclose(np.exp([below, above]), [q, 1 - q], rtol=1e-5)


@pytest.mark.parametrize(
    "wrap",
    [
        lambda law: pm.Censored.dist(law, 0.5, 3.0),
        slow(lambda law: pm.Censored.dist(law, None, 3.0)),
        slow(lambda law: pm.Truncated.dist(law, 0.5, 3.0)),
        lambda law: pm.Truncated.dist(law, 0.5, None),
        lambda law: pm.Mixture.dist([0.3, 0.7], [law, pm.Exponential.dist(1.0)]),
    ],
)
def test_a_margin_alone_is_censored_truncated_and_mixed_as_pymcs_own(wrap):
    mu, x = pt.vector("mu", shape=(3,)), np.array([0.5, 1.2, 3.0])
    ours, theirs = wrap(bc.Joint.dist(LogNormal(mu, 0.8))), wrap(pm.LogNormal.dist(mu, np.float64(0.8)))
    densities = [pm.logp(law, x) for law in (ours, theirs)]
    slopes = [pytensor.grad(density.sum(), mu) for density in densities]
    found = pytensor.function([mu], densities + slopes)(np.full(3, 0.2))
    np.testing.assert_allclose(found[::2], found[1::2], rtol=1e-7)
    ours, theirs = wrap(bc.Joint.dist(LogNormal(0.2, 0.8))), wrap(pm.LogNormal.dist(0.2, 0.8))
    resize = pm.distributions.shape_utils.change_dist_size
    drawn = [pm.draw(resize(law, 2000), random_seed=seed) for seed, law in enumerate([ours, theirs])]
    assert stats.ks_2samp(*drawn).pvalue > 1e-3


@pytest.mark.parametrize("copula", [slow(x) if isinstance(x, Flipped) else x for x in PAIRS], ids=repr)
def test_a_value_outside_the_support_has_no_density(copula):
    x = np.array([[-1.0, 1.0], [1.0, 2.5], [-1.0, 9.0], [np.inf, 1.0], [0.0, 1.0]])
    assert np.isneginf(value(pm.logp(bc.Joint.dist([LogNormal(0, 1), GPD(1, -0.5)], copula), x))).all()
    assert np.isneginf(value(pm.logp(bc.Joint.dist(copula=copula), x / 2 + [0, 0.5]))).all()
