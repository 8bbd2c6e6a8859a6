"""Leaving out most of the paths that lie far below VaR must change no figure."""

import numpy as np
import pytest

import bayescop as bc
from bayescop.risk.sample import Sample
from bayescop.risk.sifting import kept_paths


def test_the_weights_are_unbiased_everywhere_and_exact_in_the_tail():
    rng = np.random.default_rng(1)
    losses, even = rng.standard_normal(4096), np.full(4096, 1 / 4096)
    points, found = np.array([-1.0, 0.0, 1.0, 2.0]), []
    for _ in range(40):
        paths, factors = kept_paths([Sample(losses[None], even)], 0.025, rng)
        found.append(Sample(losses[None, paths], factors / paths.size).chance_above(points))
    exact = (losses > points[:, None]).mean(axis=1)
    assert paths.size < 700
    np.testing.assert_allclose(np.mean(found, axis=0), exact, atol=1e-3)
    np.testing.assert_allclose(np.array(found)[:, -1], exact[-1], rtol=1e-12)


@pytest.mark.parametrize("horizon", [1, 3])
def test_sifted_paths_give_the_figures_of_all_paths(fit, horizon):
    few = bc.Posterior(fit.draws.thinned(200), ())
    book = {"stocks": bc.Stock("stock", 500), "bent": lambda x: -3e4 * np.minimum(np.abs(x["yield"]), 1e-3)}
    sifted, whole = (few.risk(book, horizon=horizon, seed=1, paths=paths) for paths in (None, 8192))
    assert not np.array_equal(sifted.figures.law.var(0.5), whole.figures.law.var(0.5))
    np.testing.assert_allclose(sifted.figures.draws, whole.figures.draws, rtol=2e-3, atol=0.01)
    np.testing.assert_allclose(sifted.figures.predictive, whole.figures.predictive, rtol=1e-3, atol=0.005)
