import numpy as np
import pytest
from arch import univariate as theirs
from scipy import stats

import bayescop as bc
from bayescop.backtest import coverage, shortfall
from bayescop.backtest.statistics import traffic_light

RNG = np.random.default_rng(1)
HITS = {
    "scattered": RNG.random(700) < 0.02,
    "clustered": np.repeat(RNG.random(150) < 0.04, 3),
    "none": np.zeros(300, bool),
    "only the last": np.arange(300) == 299,
    "all": np.ones(260, bool),
}


@pytest.mark.parametrize("hits", HITS.values(), ids=HITS)
def test_coverage_tests_agree_with_arch(hits):
    ours, returns, var = coverage(2.0 * hits, 1.0, 0.99), -2.0 * hits, np.ones(hits.size)
    assert ours["exceptions"] == np.sum(theirs.var_exceptions(returns, var)) == hits.sum()
    for name, test in {
        "kupiec": theirs.kupiec_pof(returns, var, p=0.01),
        "independence": theirs.christoffersen_independence(returns, var),
        "christoffersen": theirs.christoffersen_conditional_coverage(returns, var, p=0.01),
    }.items():
        np.testing.assert_allclose([ours[name], ours[f"{name}_p"]], [test.stat, test.pval], atol=1e-7)
    assert ours["traffic_light"] == theirs.traffic_light(returns, var).zone


def test_basels_zones():
    assert [traffic_light(k, 250, 0.99) for k in range(11)] == ["green"] * 5 + ["yellow"] * 5 + ["red"]


def test_the_true_forecast_scores_best_and_a_low_es_is_rejected():
    losses = np.random.default_rng(2).standard_normal(20_000)
    var = stats.norm.ppf(0.975)
    es = stats.norm.pdf(var) / 0.025
    low, right, high = (shortfall(losses, k * var, k * es, 0.975) for k in (0.9, 1, 1.1))
    assert right["ratio"] == pytest.approx(1, abs=0.03)
    assert low["ratio_p"] < 0.01 < right["ratio_p"] < high["ratio_p"]
    assert right["joint_score"] < min(low["joint_score"], high["joint_score"])
    scores = [coverage(losses, k * var, 0.975)["score"] for k in (0.9, 1, 1.1)]
    assert np.argmin(scores) == 1
    assert scores[1] == pytest.approx(stats.norm.pdf(var), rel=0.03)


def test_no_exception_is_a_valid_result():
    assert shortfall(np.zeros(250), 1.0, 1.25, 0.975) == pytest.approx(
        {"ratio": 0.8, "ratio_p": 1.0, "joint_score": 0.8 + np.log(1.25) - 1}
    )


def test_bad_input():
    with pytest.raises(bc.InputError, match="one for each of the 3 losses"):
        coverage([1, 2, 3], [1, 2], 0.99)
    with pytest.raises(bc.InputError, match="missing value"):
        coverage([1, np.nan], 1, 0.99)


def test_diebold_mariano_is_a_regression_on_a_constant_with_newey_west_errors():
    from statsmodels.regression.linear_model import OLS

    rng = np.random.default_rng(1)
    gaps = np.convolve(rng.normal(0.03, 1, 1003), np.ones(4), "valid")
    theirs = OLS(gaps, np.ones(1000)).fit(cov_type="HAC", cov_kwds={"maxlags": 10}, use_t=True)
    expected = {"gap": theirs.params[0], "se": theirs.bse[0], "p": theirs.pvalues[0]}
    assert bc.backtest.diebold_mariano(gaps + 1, np.ones(1000)) == pytest.approx(expected)
    assert bc.backtest.diebold_mariano(gaps, gaps)["p"] == 1
