"""The simulation's kernels against plain NumPy and SciPy, and its reported error against its real one."""

import tracemalloc

import numpy as np
import pytest
from scipy import optimize, special, stats

import bayescop as bc
from bayescop.law import Draws, Law
from bayescop.risk import kernels, sobol
from bayescop.risk.sample import Sample
from bayescop.special import skewt

RHO = np.array([[1, 0.5, -0.2], [0.5, 1, 0.3], [-0.2, 0.3, 1]])
WEIGHTS = np.array([2.0, -1.0, 1.0])
BOOK = {name: bc.Linear(name, weight) for name, weight in zip("abc", WEIGHTS, strict=True)}


def uncertain(count, nu=4.0):
    """A multivariate t whose scales vary widely over the draws; and its exact predictive figures, total first."""
    sigma = np.random.default_rng(1).lognormal(0, 0.25, (3, count))
    law = Law((bc.margins.StudentT(0, None, nu),) * 3, bc.copulas.StudentT(RHO, nu))
    draws = Draws(law, tuple("abc"), {f"margins.{j}.sigma": row for j, row in enumerate(sigma)})
    covariances = WEIGHTS[:, None] * sigma * (RHO @ (WEIGHTS[:, None] * sigma))
    scale = np.sqrt(covariances.sum(axis=0))
    shares = np.vstack([np.ones(count), covariances / scale**2])
    var, edge = (
        optimize.brentq(lambda x, p=p: stats.t.sf(x / scale, nu).mean() - p, 0, 99) for p in (0.01, 0.025)
    )
    density = stats.t.pdf(var / scale, nu) / scale
    beyond = scale * stats.t.pdf(edge / scale, nu) * (nu + (edge / scale) ** 2) / (nu - 1)
    return bc.Posterior(draws, ()), np.array(
        [var * shares @ density / density.sum(), shares @ beyond / count / 0.025]
    )


@pytest.mark.parametrize(
    ("alpha", "nu"), [(0.0, 1.0), (-0.3, 3.6), (8.0, 2.0), (-30.0, 40.0), (0.0, skewt.NORMAL)]
)
def test_the_cubics_agree_with_the_tables(alpha, nu):
    rng = np.random.default_rng(1)
    v = np.append(rng.logistic(size=5000) * rng.choice([1, 20], 5000), [0.0, -32.0, 32.0, np.inf, -np.inf])
    z = skewt.quantile(v, alpha, nu)
    with skewt.simulating():
        quick, back = skewt.quantile(v, alpha, nu), skewt.logit_cdf(z, alpha, nu)
    np.testing.assert_allclose(quick, z, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(back, v, rtol=1e-6, atol=1e-6)
    assert not np.array_equal(quick, z) and np.array_equal(skewt.quantile(v, alpha, nu), z)


@pytest.mark.parametrize("power", [0.75, 0.975])
def test_the_weights_agree_with_their_formula(power):
    v = np.append(
        np.random.default_rng(2).logistic(size=4000) * 12, [32, -32, 600, np.nextafter(32, 0)]
    ).reshape(2, -1)
    chances = np.array([[0.1, 0.4], [0.3, 0.2]])
    expected = chances[:, 0] @ special.expit(v) ** -power + chances[:, 1] @ special.expit(-v) ** -power
    np.testing.assert_allclose(kernels.tail_powers(v, chances, power), expected, rtol=1e-6)


@pytest.mark.parametrize(
    "make",
    [lambda x: x, np.round, lambda x: 1 + 1e-12 * x, lambda x: x**99, lambda x: 0.0 * x, lambda x: x[:1]],
    ids=["spread", "tied", "all but tied", "huge and tiny", "zeros of both signs", "one"],
)
def test_a_sample_is_in_falling_order(make):
    x = make(np.random.default_rng(3).standard_t(3, 20_000))
    sample = Sample(x[None], np.ones(x.size))
    np.testing.assert_array_equal(sample.total, np.sort(x)[::-1])
    np.testing.assert_array_equal(np.sort(sample.order), np.arange(x.size))


def test_the_points_are_a_scrambled_sobol_net():
    points, plain = (
        sobol.scrambled(12, 256, np.random.default_rng(4)),
        stats.qmc.Sobol(12, scramble=False).random(256).T,
    )
    for i, j in zip(*np.triu_indices(12), strict=True):
        for shape in ([256, 1], [16, 16], [4, 32]):
            ours, theirs = (np.histogram2d(x[i], x[j], shape, [[0, 1]] * 2)[0] for x in (points, plain))
            np.testing.assert_array_equal(np.sort(ours, axis=None), np.sort(theirs, axis=None))
    rng = np.random.default_rng(5)
    assert stats.kstest([sobol.scrambled(3, 4, rng)[2, 3] for _ in range(500)], "uniform").pvalue > 0.01


def test_predictive_contributions_are_those_of_the_mixed_loss():
    posterior, exact = uncertain(150)
    figures = posterior.risk(BOOK, seed=1).figures
    assert np.all(np.abs(figures.predictive - exact) < 4 * figures.error)
    assert np.all(np.abs(figures.predictive - exact) < [[0.02], [0.005]] * exact[:, :1])


def test_predictive_contributions_at_an_atom():
    chance = np.linspace(0.005, 0.025, 40)
    law = Law((bc.margins.Normal(None, 1), bc.margins.Normal(0, 1)), bc.copulas.Gaussian(0.0))
    posterior = bc.Posterior(Draws(law, ("a", "b"), {"margins.0.mu": special.ndtri(chance)}), ())
    book = {"a": lambda x: -10.0 * (x["a"] > 0), "b": lambda x: -1.0 * (x["b"] > 0)}
    found = posterior.risk(book, var=0.99, es=0.99, seed=1).contributions()["predictive"]
    np.testing.assert_allclose(found, [10, 0, 10, 0.75], atol=0.01)


@pytest.mark.parametrize("count", [1, *(pytest.param(n, marks=pytest.mark.slow) for n in (5, 40, 300))])
def test_the_reported_error_is_the_spread_over_seeds(count):
    posterior, exact = uncertain(count)
    runs = [
        posterior.risk(BOOK, paths=1 << (16 if count == 1 else 11), seed=seed).figures for seed in range(24)
    ]
    real = np.sqrt(np.mean([np.square(run.predictive - exact) for run in runs], axis=0))
    ratio = np.sqrt(np.mean([np.square(run.error) for run in runs], axis=0)) / real
    assert ratio.min() > 0.6 and ratio.max() < 1.7


def test_memory_does_not_grow_with_the_paths():
    posterior, peaks = uncertain(1)[0], []
    for paths in (1 << 12, 1 << 19, 1 << 21):
        tracemalloc.start()
        posterior.risk(BOOK, paths=paths, seed=1, workers=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]
