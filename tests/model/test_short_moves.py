"""Chains of short moves, against laws that are known and against NUTS."""

import numpy as np
from scipy import stats

from bayescop.inference.brief import longer_and_longer
from bayescop.inference.diagnostics import Diagnostics
from bayescop.inference.laplace import Mode, find_mode
from bayescop.inference.posterior import Request, briefly


def test_the_draws_of_a_skewed_correlated_law_are_right():
    shapes, mixing = np.array([3.0, 5.0, 20.0]), np.array([[1, 0.9, 0], [0, 0.2, 0], [0.5, 0, 3.0]])

    def gradient(z):  # mixing @ z has the logarithms of gamma variables
        y = mixing @ z
        return float(shapes @ y - np.exp(y).sum()), (shapes - np.exp(y)) @ mixing

    mode = find_mode(gradient, np.zeros(3), 10)
    (_, trace), (_, on_two) = (
        longer_and_longer(lambda: gradient, mode, 1, 2, 90, [80, 2600], k) for k in (1, 2)
    )
    np.testing.assert_array_equal(trace.z, on_two.z)
    assert trace.z.shape == (2, 2600, 3) and not trace.stats["diverging"].any()
    for shape, draws in zip(shapes, np.exp(trace.z.reshape(-1, 3) @ mixing.T).T, strict=True):
        assert stats.kstest(draws, stats.gamma(shape).cdf).statistic < 0.03


def test_a_divergence_halves_the_steps():
    def gradient(z):  # a normal law with a wall
        return float(-z @ z / 2 - 1e6 * (z[0] > 2)), -z

    runs = longer_and_longer(lambda: gradient, find_mode(gradient, np.zeros(2), 10), 1, 2, 40, [200, 210], 1)
    first, second = (trace.stats for trace in runs)
    assert first["diverging"].any() and (second["step_size"] == first["step_size"][0, 0] / 2).all()


def test_short_moves_agree_with_nuts(fit, moves):
    by_nuts = fit.model.fit(moves, seed=2, sampler="nutpie", progress=False)
    assert by_nuts.sampler_stats["tree_depth"].all() and not fit.sampler_stats["tree_depth"].any()
    assert by_nuts.sampler_stats.keys() == fit.sampler_stats.keys()
    ours, theirs = fit.summary(), by_nuts.summary()
    # With 1,000 effective draws each, the gap in a band's end has a standard error of about 0.1 sd.
    for column, most in (("mean", 0.15), ("lower", 0.4), ("upper", 0.4)):
        assert ((ours[column] - theirs[column]).abs() < most * theirs["sd"]).all()


def test_a_posterior_far_from_normal_is_left_to_nuts():
    def gradient(z):  # Neal's funnel
        precision = np.exp(-z[0])
        value = -(z[0] ** 2) / 18 - 2 * z[0] - precision * (z[1:] @ z[1:]) / 2
        return float(value), np.append(-z[0] / 9 - 2 + precision * (z[1:] @ z[1:]) / 2, -precision * z[1:])

    def checked(trace, settings):
        return trace, Diagnostics.of(trace.z, "abcde", trace.stats["diverging"], settings)

    mode = Mode(np.zeros(5), 0.0, np.eye(5))
    assert briefly(lambda: gradient, mode, checked, Request({}, 1, 1), costly=False) is None
