import numpy as np
import pytest
from scipy import stats

import bayescop as bc
from bayescop.comparison import goodness


def test_margin_p_values_allow_for_estimation():
    x = np.random.default_rng(3).standard_t(12, 300)
    ours = bc.checks.margins(
        bc.Model(bc.margins.Normal()).fit(x, seed=1, progress=False), replicates=4000
    ).iloc[0]
    for name in ("ks", "ad"):
        theirs = stats.goodness_of_fit(stats.norm, x, statistic=name, rng=1, n_mc_samples=4000)
        assert ours[name] == pytest.approx(theirs.statistic, rel=0.03)
        assert ours[f"{name}_p"] == pytest.approx(theirs.pvalue, abs=0.04)


def test_the_statistics_are_scipys():
    x = np.random.default_rng(1).logistic(size=50)
    assert goodness.statistics(x)[0] == pytest.approx(stats.kstest(x, "logistic").statistic)


def test_the_right_model_passes_and_a_wrong_one_fails(fit, clayton_fit):
    assert bc.checks.margins(fit)["ad_p"].min() > 0.01
    qq = bc.checks.qq(fit, band=0.99)
    assert qq["observed"].between(qq["lower"], qq["upper"]).mean() > 0.95
    assert bc.checks.copula(fit)["p_value"].min() > 0.02
    assert bc.checks.copula(clayton_fit)["p_value"]["stock, yield", "both beyond, upper"] < 0.05


def test_power_scaling_matches_a_conjugate_model():
    x = np.random.default_rng(1).normal(1, 1, 12)
    fit = bc.Model(bc.margins.Normal(bc.Prior("Normal", mu=0, sigma=0.4), 1)).fit(x, seed=1, progress=False)
    row = bc.checks.prior_sensitivity(fit, bc.Linear("0", -1), 0.99).iloc[0]
    expected = stats.norm.ppf(0.99) + x.sum() / (12 + np.array([0.8, 1.25]) / 0.16)
    np.testing.assert_allclose(row[["weaker_prior", "stronger_prior"]].astype(float), expected, atol=0.025)
    assert row["sensitive"]


def test_power_scaling_refuses_the_risk_of_another_fit(fit, clayton_fit):
    position = bc.Linear("stock", 1)
    assert len(bc.checks.prior_sensitivity(fit, fit.risk(position))) == 2
    with pytest.raises(bc.InputError, match="does not come from this fit"):
        bc.checks.prior_sensitivity(fit, clayton_fit.risk(position))
