import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

import bayescop as bc
from bayescop.extremes import mean_excess, stability


def test_the_mean_excess_and_its_band():
    x = np.random.default_rng(1).exponential(2, 5000)
    for threshold, row in mean_excess(x, [4, 1]).iterrows():
        y = x[x > threshold] - threshold
        assert (row["excesses"], row["mean"]) == (y.size, pytest.approx(y.mean()))
        assert row["upper"] - row["lower"] == pytest.approx(2 * 1.645 * stats.sem(y), rel=0.1)


def test_stability_is_the_posterior_that_nuts_finds(losses, peaks):
    table, posterior = stability(losses, [3, 5]), peaks.idata["posterior"]
    xi = posterior["margin_xi"]
    for name, draws in (("xi", xi), ("scale", posterior["margin_sigma"] - 5 * xi)):
        np.testing.assert_allclose(
            table.loc[(name, 5), ["lower", "median", "upper"]].astype(float),
            np.quantile(draws, [0.05, 0.5, 0.95]),
            atol=0.2 * draws.std().item(),
        )


def test_default_thresholds_suit_rounded_data_and_clusters(losses):
    assert mean_excess(losses.round())["excesses"].min() >= 10
    assert stability(losses.round(), decluster=5)["excesses"].min() >= 10
    with pytest.raises(bc.InputError, match="above the data"):
        mean_excess(losses, [1, 1e6])


def test_the_plots_draw_their_tables(losses, peaks, pair_maxima):
    def drawn(plot, *arguments):
        ax = plot(*arguments, ax=Figure().subplots())
        return {line.get_label(): line.get_ydata() for line in ax.lines}

    excess, steady = mean_excess(losses), stability(losses, [3, 5])
    np.testing.assert_array_equal(drawn(bc.plots.mean_excess, excess, 5)["mean"], excess["mean"])
    np.testing.assert_array_equal(drawn(bc.plots.stability, steady)["median"], steady.loc["xi", "median"])
    assert drawn(bc.plots.return_levels, peaks)["data"].max() == pytest.approx(losses.max())
    assert drawn(bc.plots.return_levels, pair_maxima, "b")["data"].max() == pair_maxima.data["b"].max()
    np.testing.assert_allclose(drawn(bc.plots.pickands, pair_maxima)["median"][[0, -1]], 1)
    with pytest.raises(bc.InputError, match="mean_excess returns"):
        bc.plots.mean_excess(losses)
