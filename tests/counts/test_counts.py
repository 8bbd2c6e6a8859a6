import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayescop as bc
from bayescop.counts import NegativeBinomial, Poisson, in_todays_money
from bayescop.counts.history import history_of

COUNTS = {2018: 31, 2019: 52, 2020: 38, 2021: 66, 2022: 29}
DAYS = pd.date_range("2019-07-01", "2022-12-31", freq="3D")


def test_the_posterior_with_exposure_and_a_part_year_is_the_conjugate_gamma():
    exposure = {2018: 1, 2019: 2, 2020: 1.5, 2021: 2.5, 2022: 2, 2023: 3}
    fit = Poisson(bc.Prior("Gamma", alpha=2, beta=0.1)).fit(COUNTS, exposure, end="2022-07-02", seed=1)
    exact = stats.gamma(2 + 216, scale=1 / (0.1 + (7 + 2 * 183 / 365) / 3))
    np.testing.assert_allclose(
        fit.summary().loc["mean", ["lower", "mean", "upper"]],
        [exact.ppf(0.05), exact.mean(), exact.ppf(0.95)],
        0.01,
    )


def test_the_negative_binomial_with_a_trend_is_that_of_a_grid(tmp_path):
    NegativeBinomial().fit(COUNTS, trend=True, seed=1).save(tmp_path / "counts.nc")
    fit = bc.load(tmp_path / "counts.nc")
    log_mean, log_size, trend = np.meshgrid(
        np.linspace(2, 6, 50), np.linspace(-2, 10, 50), np.linspace(-0.5, 0.5, 50)
    )
    height = (
        stats.norm.logpdf(log_mean, np.log(43.2), 2)
        + stats.norm.logpdf(log_size, np.log(30), 2)
        + stats.norm.logpdf(trend, 0, 0.15)
    )
    for year, count in COUNTS.items():
        height += stats.nbinom.logpmf(
            count, np.exp(log_size), special.expit(log_size - log_mean - trend * (year - 2023))
        )
    weights, draws = special.softmax(height), fit.next_year()
    for found, grid in (
        (np.log(draws.mean), log_mean),
        (np.log(draws.dispersion), log_size),
        (fit.values["trend"], trend),
    ):
        mean = np.sum(weights * grid)
        assert found.mean() == pytest.approx(mean, abs=0.12 * found.std())
        assert found.std() == pytest.approx(np.sqrt(np.sum(weights * (grid - mean) ** 2)), rel=0.1)
    assert fit.converged and fit.check().eval("lower <= count <= upper").all()


def test_dates_give_counts_and_part_years():
    for dates in (DAYS, pd.Series(DAYS), list(DAYS.strftime("%Y-%m-%d")), pd.DataFrame({"loss": 1.0}, DAYS)):
        history = history_of(dates, None, None, None)
        assert history.counts.tolist() == [62, 122, 121, 122] and "start on 2019-07-01" in history.notes[0]
        np.testing.assert_allclose(history.shares, [184 / 365, 1, 1, 1])
    assert history_of(DAYS, None, 2018, None).counts[0] == 0


def test_years_that_vary_too_much_for_poisson_are_told():
    with pytest.warns(bc.BayescopWarning, match="Fit NegativeBinomial"):
        Poisson().fit(COUNTS, seed=1)


def test_an_index_brings_claims_to_its_last_year():
    claims = pd.Series([10.0, 10], pd.to_datetime(["2020-05-01", "2022-01-01"]))
    np.testing.assert_allclose(in_todays_money(claims, {2020: 100, 2022: 110, 2024: 121}), [12.1, 11])
    with pytest.raises(bc.InputError, match="level for 2022"):
        in_todays_money(claims, {2020: 100})


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (COUNTS, {"exposure": dict.fromkeys(COUNTS, 1) | {2020: 0}}, "2020 has no exposure"),
        (COUNTS, {"exposure": {2018: 1}}, "2019 has no exposure"),
        ({2020: -1, 2021: 4}, {}, "count of 2020"),
        ([1.5, 2], {}, "whole number"),
        (DAYS, {"start": "2020"}, "2019-07-01 is outside the record"),
        ([3, 4], {"trend": True}, "needs 3 years"),
    ],
)
def test_bad_counts_are_refused(data, options, message):
    with pytest.raises(bc.InputError, match=message):
        Poisson().fit(data, **options)
