"""What must hold for every copula. A new family adds its examples to EXAMPLES."""

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop._law import Draws, Law
from bayescop.copulas import _REGISTRY, Mixture
from bayescop.copulas.points import Points
from bayescop.data.observations import observations_of
from bayescop.inference.target import Target
from bayescop.model.encoding import decode, encode
from bayescop.tape import constant_value

MATRIX = [[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]]
BLOCKS = bc.copulas.Blocks(list("abac"), [0.6, 0.3, 0.5], MATRIX)
FACTORS = bc.copulas.Factors(2, [[0.7, 0.2], [0.5, -0.4], [0.6, 0.5], [-0.3, 0.4], [0.8, 0.0]])
EXAMPLES = {
    "independence": [{}, {"dim": 3}],
    "gaussian": [{"rho": -0.6}, {"rho": MATRIX}, {"rho": 0.4, "dim": 4}, {"rho": FACTORS}],
    "t": [{"rho": 0.5, "nu": 3.5}, {"rho": MATRIX, "nu": 6}, {"rho": BLOCKS, "nu": 6}],
    "skew_t": [
        {"rho": 0.3, "alpha": [-2, 0.5], "nu": 4},
        {"rho": 0.4, "alpha": -1, "nu": 5},
        {"rho": MATRIX, "alpha": [-1, 0.3, -0.6], "nu": 6},
    ],
    "clayton": [{"theta": 1.5}, {"theta": -0.3}, {"theta": 0.8, "dim": 3}],
    "gumbel": [{"theta": 1.8}, {"theta": 1.4, "dim": 4}],
    "frank": [{"theta": 4}, {"theta": -6}, {"theta": 3, "dim": 3}],
    "galambos": [{"theta": 0.9}],
    "asymmetric_gumbel": [{"theta": 2.5, "psi": [0.4, 0.9]}],
    "asymmetric_galambos": [{"theta": 1.5, "psi": [0.8, 0.5]}],
    "gaussian_mixture": [{"rho": [-0.45, 0.6], "weights": [0.2, 0.8]}],
    "mixture": [
        {"components": [bc.copulas.Clayton(2), bc.copulas.Gumbel(1.5).flip(0)], "weights": [0.6, 0.4]}
    ],
    "comonotone": [{}, {"dim": 3}],
    "countermonotone": [{}],
}
PLAIN = [bc.copulas.from_name(name, **given) for name, examples in EXAMPLES.items() for given in examples]
FLIPPED = [bc.copulas.from_name(name, **examples[0]).flip(0) for name, examples in EXAMPLES.items()]
ALL = [*PLAIN, *FLIPPED, bc.copulas.Gumbel(1.5).flip(), bc.copulas.Clayton(1.0, dim=3).flip(0, 2)]
SMOOTH = [copula for copula in ALL if copula._has_density]


def dim(copula):
    return copula._dim() or 2


def over(copulas):
    return pytest.mark.parametrize("copula", copulas, ids=repr)


PAIRS = [copula for copula in SMOOTH if dim(copula) == 2]


def freed(copula):
    """The copula with every parameter free, and the values that it had."""
    values = {leaf.path: np.asarray(leaf.value)[None] for leaf in copula._leaves("copula.")}
    return copula._bind(dict.fromkeys(values), "copula."), values


def test_every_registered_family_has_examples():
    assert EXAMPLES.keys() == _REGISTRY.keys()


@over(ALL)
def test_the_sampler_has_uniform_margins_and_follows_the_cdf(copula):
    u = copula.sample(40_000, seed=1)
    assert all(stats.kstest(column, "uniform").pvalue > 1e-4 for column in u.T)
    points = np.random.default_rng(2).uniform(0.2, 0.95, (4, dim(copula)))
    share = (u[:, None] <= points).all(axis=2).mean(axis=0)
    np.testing.assert_allclose(share, copula.cdf(points), atol=4.5 * 0.5 / np.sqrt(len(u)))


@over(ALL)
def test_tau_is_the_samples(copula):
    u = copula.sample(20_000, seed=3)
    tau = copula.tau()
    assert stats.kendalltau(u[:, 0], u[:, 1]).statistic == pytest.approx(
        tau[0, 1] if np.ndim(tau) else tau, abs=0.02
    )


@over(ALL)
def test_paths_given_one_factor_follow_the_cdf(copula):
    d, rng, n = dim(copula), np.random.default_rng(4), 40_000
    points = Points(rng.random((Points.SHARED + d + copula._extra_normals(), n)), d)
    u = special.expit(copula._sample_given(rng.integers(d, size=n), rng.logistic(size=n), points)).T
    corners = rng.uniform(0.2, 0.95, (4, d))
    np.testing.assert_allclose(
        (u[:, None] <= corners).all(axis=2).mean(axis=0), copula.cdf(corners), atol=0.011
    )


@over(PAIRS)
def test_the_density_and_the_conditionals_are_derivatives_of_the_cdf(copula):
    u, h = np.random.default_rng(5).uniform(0.15, 0.85, (6, 2)), 1e-3
    mixed = sum(a * b * copula.cdf(u + h * np.array([a, b])) for a in (1, -1) for b in (1, -1)) / (4 * h * h)
    np.testing.assert_allclose(copula.pdf(u), mixed, rtol=5e-4)
    for given, step in enumerate(h * np.eye(2)):
        slope = (copula.cdf(u + step) - copula.cdf(u - step)) / (2 * h)
        np.testing.assert_allclose(copula.conditional_cdf(u, given), slope, atol=2e-5)


@over([copula for copula in SMOOTH if dim(copula) > 2])
def test_the_density_of_many_factors_integrates_to_the_samplers_mass(copula):
    d = dim(copula)
    inside = 0.1 + 0.6 * stats.qmc.Sobol(d, rng=1).random(1 << 13)
    u = copula.sample(200_000, seed=6)
    assert copula.pdf(inside).mean() * 0.6**d == pytest.approx(
        ((u > 0.1) & (u < 0.7)).all(axis=1).mean(), abs=0.004
    )


@over(PAIRS)
def test_the_conditional_quantile_inverts_the_conditional_cdf(copula):
    u = np.random.default_rng(7).uniform(1e-4, 1 - 1e-4, (50, 2))
    for given in (0, 1):
        inverse = u.copy()
        inverse[:, 1 - given] = copula.conditional_ppf(u, given)
        np.testing.assert_allclose(copula.conditional_cdf(inverse, given), u[:, 1 - given], atol=1e-8)


@over(SMOOTH)
def test_the_symbolic_density_is_the_numeric_one(copula):
    u = copula.sample(20, seed=8)
    np.testing.assert_allclose(constant_value(copula.logpdf(pt.constant(u))), copula.logpdf(u), atol=1e-10)


@over([copula for copula in SMOOTH if list(copula._leaves())])
def test_the_posteriors_gradient_matches_finite_differences(copula):
    x = special.ndtri(copula.sample(40, seed=9))
    law = Law((bc.margins.StudentT(nu=5),) * x.shape[1], freed(copula)[0])
    target = Target(law, observations_of(x))
    z, gradient = target.space.guess() + 0.01, target.program.gradient("log_posterior")
    numeric = [(gradient(z + step)[0] - gradient(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(z.size)]
    np.testing.assert_allclose(gradient(z)[1], numeric, rtol=2e-5, atol=2e-5)


@over([copula for copula in PAIRS if list(copula._leaves())])
def test_draws_of_the_parameters_broadcast(copula):
    free, values = freed(copula)
    batch = Draws(Law((), free), (), {path: np.repeat(x, 3, axis=0) for path, x in values.items()}).at(
        slice(None)
    )
    a, b = np.linspace(-2, 2, 5), np.linspace(1, -0.5, 5)
    pair = batch.copula._subset([0, 1])
    np.testing.assert_allclose(pair._conditional(a, b), np.tile(copula._conditional(a, b), (3, 1)), rtol=1e-9)
    np.testing.assert_allclose(
        pair._logpdf(np.array([[a], [b]]), 2)[2], copula._logpdf(np.array([a, b]), 2), rtol=1e-9
    )


@over(ALL)
def test_a_copula_survives_saving(copula):
    assert decode(encode(copula)) == copula


@over([copula for copula in PAIRS if not isinstance(getattr(copula, "base", copula), Mixture)])
def test_spearmans_rho_is_the_samples(copula):
    found = bc.dependence.summary(copula)["value"].loc["0, 1", "spearman"]
    assert stats.spearmanr(copula.sample(40_000, seed=10)).statistic == pytest.approx(found, abs=0.02)
