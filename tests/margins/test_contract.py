"""What must hold for every margin with a density. A new family adds its examples to EXAMPLES."""

import itertools

import numpy as np
import pytensor.tensor as pt
import pytest
from scipy import integrate, stats

import bayescop as bc
from bayescop._law import Draws, Law
from bayescop.data.observations import observations_of
from bayescop.inference.target import Target
from bayescop.margins import _REGISTRY
from bayescop.model.encoding import decode, encode
from bayescop.tape import constant_value

EXAMPLES = {
    "skew_t": [
        {"mu": 1, "sigma": 2, "alpha": -0.8, "nu": 3.5},
        {"mu": 0, "sigma": 1e-4, "alpha": 4, "nu": 1.6},
    ],
    "t": [{"mu": -1, "sigma": 0.5, "nu": 2.5}],
    "normal": [{"mu": 3, "sigma": 2}],
    "laplace": [{"mu": 0.1, "sigma": 0.02}],
    "empirical": [],
    "garch": [{"mu": 0.1, "omega": 0.05, "alpha": 0.1, "beta": 0.85, "skew": -0.5, "nu": 5}],
    "gjr": [{"mu": 0, "omega": 2, "alpha_up": 0.02, "alpha_down": 0.2, "beta": 0.8, "skew": 0.3, "nu": 8}],
    "gev": [{"mu": 3, "sigma": 0.2, "xi": xi} for xi in (-0.3, 0, 0.6)],
    "gpd": [{"sigma": 7, "xi": xi} for xi in (-0.3, 0, 1.2)],
    "lognormal": [{"mu": 9, "sigma": 1.6}],
    "gamma": [{"sigma": 100, "alpha": 0.6}, {"sigma": 0.1, "alpha": 40}],
    "pareto": [{"sigma": 1e4, "alpha": 1.3}],
    "spliced": [{"body": bc.margins.LogNormal(0, 1), "threshold": 2, "sigma": 3, "xi": 0.4, "share": 0.3}],
    "truncated": [{"base": bc.margins.LogNormal(0, 1), "floor": 0.5}],
}
ALL = [bc.margins.from_name(name, **given) for name, examples in EXAMPLES.items() for given in examples]
pytestmark = pytest.mark.parametrize("margin", ALL, ids=repr)


def freed(margin):
    return margin._bind({leaf.path: None for leaf in margin._leaves()})


def test_every_registered_family_has_examples(margin):
    assert EXAMPLES.keys() == _REGISTRY.keys()
    assert decode(encode(margin)) == margin


def test_the_density_integrates_to_the_cdf(margin):
    edges = margin.ppf([0.001, 0.2, 0.5, 0.9, 0.999])
    masses = [integrate.quad(margin.pdf, a, b, limit=200)[0] for a, b in itertools.pairwise(edges)]
    np.testing.assert_allclose(masses, [0.199, 0.3, 0.4, 0.099], rtol=1e-6)


def test_the_quantile_inverts_the_cdf_in_both_tails(margin):
    q = np.array([1e-6, 1e-3, 0.3, 0.5])
    np.testing.assert_allclose(margin.logcdf(margin.ppf(q)), np.log(q), rtol=1e-7)
    np.testing.assert_allclose(margin.logsf(margin.ppf(1 - q)), np.log(q), rtol=1e-7)


def test_the_sampler_follows_the_cdf(margin):
    assert stats.kstest(margin.sample(20_000, seed=1), margin.cdf).pvalue > 1e-3


def test_the_symbolic_form_is_the_numeric_one(margin):
    x = margin.sample(9, seed=2)
    for method in (margin.logpdf, margin.logcdf):
        np.testing.assert_allclose(constant_value(method(pt.constant(x))), method(x), rtol=1e-10)


def test_draws_of_the_parameters_broadcast(margin):
    values = {leaf.path: np.full(3, leaf.value) for leaf in margin._leaves("margins.0.")}
    batch = Draws(Law((freed(margin),), bc.copulas.Independence()), ("x",), values).margin_at(0, slice(None))
    v = np.linspace(-3, 3, 5)
    np.testing.assert_allclose(batch._terms(batch._quantile(v))[0], np.tile(v, (3, 1)), atol=1e-8)


def test_the_posteriors_gradient_matches_finite_differences(margin):
    x = np.column_stack([margin.sample(60, seed=3), margin.sample(60, seed=4)])
    target = Target(Law((freed(margin),) * 2, bc.copulas.Frank()), observations_of(x))
    z, gradient = target.space.guess() + 0.013, target.program.gradient("log_posterior")
    numeric = [(gradient(z + step)[0] - gradient(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(z.size)]
    np.testing.assert_allclose(gradient(z)[1], numeric, rtol=2e-5, atol=2e-5)
