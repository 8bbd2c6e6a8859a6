"""Variances whose level adapts, on simulated data."""

import numpy as np
import pytest

import bayescop as bc
from bayescop.margins import EWMA, AdaptiveGJR

pytestmark = pytest.mark.filterwarnings("ignore::bayescop.BayescopWarning")
START = np.random.default_rng(1).normal(size=60)
TRUTHS = [
    EWMA(0.0, 0.96, 0.0, 6.0, history=START),
    AdaptiveGJR(0.0, 0.06, 0.03, 0.15, 0.85, 0.994, 0.0, 6.0, history=START),
]


def step(margin, variance, level, e):
    if isinstance(margin, EWMA):
        return 0.04 * e**2 + 0.96 * variance, level
    level = 0.006 * e**2 + 0.994 * level
    return 0.06 * level + np.where(e < 0, 0.15, 0.03) * e**2 + 0.85 * variance, level


def by_a_loop(margin, x):
    level = np.average((x - x.mean()) ** 2, weights=0.994 ** np.arange(x.size))
    start = np.average((x - x.mean()) ** 2, weights=0.94 ** np.arange(x.size))
    variances = [start if isinstance(margin, EWMA) else 0.06 * level + 0.94 * start]
    for e in x:
        variance, level = step(margin, variances[-1], level, e)
        variances.append(variance)
    return np.array(variances), level


@pytest.mark.parametrize("margin", TRUTHS, ids=["ewma", "adaptive"])
def test_the_variance_and_a_horizon_are_those_of_a_plain_loop(margin):
    variances, level = by_a_loop(margin, START)
    np.testing.assert_allclose(margin.volatility(START) ** 2, variances)
    rng, variance, total = np.random.default_rng(1), variances[-1], 0
    for _ in range(8):
        e = np.sqrt(variance * 4 / 6) * rng.standard_t(6, 300_000)
        (variance, level), total = step(margin, variance, level, e), total + e
    risk = bc.Model({"a": margin}).risk(bc.Linear("a", 1), 0.99, horizon=8, seed=1, paths=1 << 17)
    assert risk.summary()["predictive"].item() == pytest.approx(-np.quantile(total, 0.01), rel=0.015)


@pytest.mark.parametrize("margin", TRUTHS, ids=["ewma", "adaptive"])
def test_a_fit_recovers_the_parameters(margin):
    x = bc.Model({"a": margin}).simulate(1200, seed=1)
    fit = bc.Model(type(margin)(mu=0, skew=0)).fit(x, seed=1, progress=False)
    table = fit.summary()
    truth = [getattr(margin, label[len("margin_") : -3]) for label in table.index]
    assert fit.converged and (abs(table["mean"] - truth) < 3 * table["sd"]).all()


def test_without_a_history_there_is_no_variance():
    with pytest.raises(bc.InputError, match="give it a history"):
        EWMA(0, 0.94, 0, 5).ppf(0.1)
