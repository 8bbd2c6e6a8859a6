import numpy as np
import pytest
from scipy import optimize, stats

import bayescop as bc
from bayescop.law import Draws, Law


def test_normal_moves_scale_with_the_root_of_time_and_their_mean_with_time():
    model = bc.Model({"a": bc.margins.Normal(0.1, 1), "b": bc.margins.Normal(0, 2)}, bc.copulas.Gaussian(0.5))
    risk = model.risk(
        {"a": bc.Linear("a", 1), "b": bc.Linear("b", 1)}, 0.99, horizon=9, seed=1, paths=1 << 18
    )
    one_day = np.sqrt(7) * stats.norm.ppf(0.99)
    np.testing.assert_allclose(
        risk.scaling()["predictive"], [3 * one_day - 0.9, 3 * (one_day - 0.1)], rtol=0.01
    )


def test_cauchy_moves_scale_with_time():
    risk = bc.Model({"a": bc.margins.StudentT(0, 1, 1)}).risk(bc.Linear("a", 1), 0.999, horizon=5, seed=1)
    assert risk.var.item() == pytest.approx(5 * stats.cauchy.ppf(0.999), rel=0.01)


def test_parameters_stay_fixed_along_a_path():
    """With an uncertain drift, the predictive variance grows as the square of the horizon."""
    drift = stats.norm.ppf((np.arange(100) + 0.5) / 100)
    draws = Draws(
        Law((bc.margins.Normal(sigma=1),), bc.copulas.Independence()), ("a",), {"margins.0.mu": drift}
    )
    table = bc.Posterior(draws, ()).risk(bc.Linear("a", 1), 0.9, horizon=4, seed=1).summary()
    expected = optimize.brentq(lambda x: stats.norm.cdf(x, -4 * drift, 2).mean() - 0.9, 0, 20)
    assert table["predictive"].item() == pytest.approx(expected, rel=0.01)


def test_volatility_moves_along_a_path():
    history = [0.5, -1.0, 0.3, -6.0]
    margin = bc.margins.GJR(0.1, 0.05, 0.03, 0.25, 0.8, 0.0, 6.0, history=history)
    rng, size = np.random.default_rng(1), 1_000_000
    variance, total = margin.volatility(history)[-1] ** 2, 0.0
    for _ in range(5):
        shock = np.sqrt(variance * 4 / 6) * rng.standard_t(6, size)
        total, variance = (
            total + 0.1 + shock,
            0.05 + np.where(shock < 0, 0.25, 0.03) * shock**2 + 0.8 * variance,
        )
    worst = np.sort(-total)[-size // 40 :]
    table = bc.Model({"a": margin}).risk(bc.Linear("a", 1), 0.975, 0.975, horizon=5, seed=1).summary()
    np.testing.assert_allclose(table["predictive"], [worst[0], worst.mean()], rtol=0.01)
