"""The short runs that backtests use, against a law that is known."""

import numpy as np
from scipy import stats

from bayescop.inference.brief import longer_and_longer
from bayescop.inference.laplace import find_mode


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
