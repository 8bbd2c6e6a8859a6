"""Rates are per year of observation, and thin blocks are left out."""

import re

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.extremes.blocks import maxima_of
from bayescop.extremes.clusters import peaks_of
from bayescop.extremes.series import one_series, years_of

DAYS = pd.date_range("2000-01-01", "2019-12-31")
WEEKDAYS = DAYS[DAYS.day_of_week < 5]
RNG = np.random.default_rng(1)
TRADING_DAYS = WEEKDAYS[RNG.random(WEEKDAYS.size) > 0.04]
HOURS = pd.date_range("2000-01-01", "2003-12-31 23:00", freq="h", tz="Europe/Berlin")
CALENDARS = {
    "days": (DAYS, 20),
    "trading days": (TRADING_DAYS, 20),
    "Sunday to Thursday": (WEEKDAYS - pd.Timedelta(days=1), 20),
    "weeks": (DAYS[::7], 20),
    "month ends": (DAYS[DAYS.is_month_end], 20),
    "last trading days": (pd.date_range("2000-01-01", periods=240, freq="BME"), 20),
    "hours": (HOURS, 4),
    "trading hours": (HOURS[(HOURS.day_of_week < 5) & (HOURS.hour > 8) & (HOURS.hour < 17)], 4),
}


def gauge(dates):
    return pd.Series(np.random.default_rng(2).gumbel(size=len(dates)), dates, name="x")


@pytest.mark.parametrize(("dates", "years"), CALENDARS.values(), ids=CALENDARS)
def test_a_whole_record_counts_in_full_and_an_outage_not_at_all(dates, years):
    assert years_of(dates, None) == (pytest.approx(years, rel=0.003), [])
    found, (note,) = years_of(dates[(dates.year % 2 == 1) | (dates.month < 4)], None)
    assert found == pytest.approx(years * 5 / 8, rel=0.005)
    assert "per year of observation" in note


def test_scattered_missing_days_are_not_observed_unless_per_year_says_so():
    dates = DAYS[RNG.random(DAYS.size) > 0.25]
    years, (note,) = years_of(dates, None)
    assert years == pytest.approx(len(dates) / 365.25)
    advised = float(re.search(r"per_year=([\d.]+\d)", note)[1])
    assert years_of(dates, advised) == (pytest.approx(20, rel=1e-3), [])


@pytest.mark.parametrize("events", [200, 4000, 30_000])
def test_a_list_of_events_is_observed_from_first_to_last(events):
    dates = pd.DatetimeIndex(np.sort(RNG.choice(DAYS, events)))
    assert years_of(dates, None) == (pytest.approx(20, rel=0.02), [])
    assert maxima_of(one_series(gauge(dates)), None, None).notes == []


def test_dates_between_a_series_and_a_list_say_how_they_were_taken():
    years, (note,) = years_of(DAYS[RNG.random(DAYS.size) > 0.5], None)
    assert years == pytest.approx(20, rel=0.01)
    assert "taken as events" in note


def test_an_outage_ends_a_cluster():
    x = gauge(DAYS[(DAYS.month != 6)]).clip(upper=1)
    x[(x.index.month == 5) & (x.index.day == 31)] = 2 + np.arange(20)
    x[(x.index.month == 7) & (x.index.day == 1)] = 2.5 + np.arange(20)
    assert list(peaks_of(one_series(x), 1.5, 3).sizes) == [1] * 40


@pytest.mark.parametrize("name", ["days", "trading days", "weeks", "month ends"])
def test_thin_blocks_are_left_out_by_a_rule_that_can_be_set(name):
    x = gauge(CALENDARS[name][0])["2000-09":"2015-01"]
    x = x[(x.index < "2005-07") | (x.index >= "2007")]
    found = maxima_of(one_series(x), "year", None)
    whole = [2001, 2002, 2003, 2004, *range(2007, 2015)]
    np.testing.assert_array_equal(found.data.x[0], x.groupby(x.index.year).max()[whole])
    assert re.match(r"Left out 2000 \(3\d%\), 2005 \((49|50)%\), 2015 \(\d+%\).*min_coverage", found.notes[0])
    assert "no row in 2006" in found.notes[1]
    assert list(maxima_of(one_series(x), "year", None, min_coverage=0.4).data.index.year) == sorted(
        [*whole, 2005]
    )
    assert maxima_of(one_series(x), "year", None, min_coverage=0).data.x.size == 15


@pytest.mark.parametrize("block", ["year", "quarter", "month"])
@pytest.mark.parametrize("name", ["days", "month ends"])
def test_whole_blocks_are_kept_by_the_strictest_rule(name, block):
    assert maxima_of(one_series(gauge(CALENDARS[name][0])), block, None, min_coverage=1).notes == []


def test_holidays_make_no_month_thin():
    assert maxima_of(one_series(gauge(TRADING_DAYS)), "month", None).data.x.size == 240


def test_a_gauge_that_runs_each_summer_has_no_thin_years():
    found = maxima_of(one_series(gauge(DAYS[DAYS.quarter == 3])), None, None)
    assert found.data.x.size == 20
    assert "at most 25%" in found.notes[0]


@pytest.mark.parametrize(("block", "rule"), [("year", "YS-OCT"), ("quarter", "QS-NOV")])
def test_years_may_start_in_any_month(block, rule):
    x = gauge(DAYS)
    found = maxima_of(one_series(x), block, None, year_start=10 if block == "year" else 11)
    assert found.data.frame()["x"].to_dict() == x.resample(rule).max()[1:-1].to_dict()
    assert f"the {block} from 1999-1" in found.notes[0]


def test_one_peak_a_water_year_stays_one_maximum_each():
    first_days = pd.date_range("1980-10-01", periods=40, freq="YS-OCT")
    rows = one_series(gauge(first_days + pd.to_timedelta(RNG.integers(0, 365, 40), "D")))
    found = maxima_of(rows, None, None)
    np.testing.assert_array_equal(found.data.x, rows.x)
    assert "year_start=10 or block=1" in found.notes[0]
    assert "block=1 and per_year=1" in maxima_of(rows, "year", None).notes[0]
    for advised in (
        maxima_of(rows, None, None, year_start=10),
        maxima_of(rows, 1, years_of(rows.index, 1)[0]),
    ):
        assert (advised.data.x.size, advised.per_year, advised.notes) == (40, 1, [])


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%m/%d/%Y", "%Y%m%d"])
def test_dates_left_as_text_are_read_in_any_order(form):
    x = gauge(DAYS)
    as_text = x.set_axis(DAYS.strftime(form)).sample(frac=1, random_state=1)
    for table in (as_text, as_text.reset_index()):
        np.testing.assert_array_equal(
            maxima_of(one_series(table), None, None).data.x[0], x.resample("YS").max()
        )


def test_the_rows_of_a_fit_of_maxima_are_screened_once():
    x = gauge(DAYS)
    x["2003-03-03"] = 9999
    with pytest.warns(bc.BayescopWarning):
        fit = bc.extremes.block_maxima(x, "quarter", year_start=4, seed=1, progress=False)
    (note,) = fit.notes
    assert "'x' has 9999 in 1 row (2003-03-03)" in note


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"year_start": 13}, "year_start must be"),
        ({"year_start": "October"}, "year_start must be"),
        ({"year_start": 10, "block": "month"}, "year_start is for"),
        ({"min_coverage": 80}, "min_coverage must be a share"),
    ],
)
def test_a_wrong_rule_is_named(options, message):
    with pytest.raises(bc.InputError, match=message):
        bc.extremes.block_maxima(gauge(DAYS), **options)


def test_peaks_come_at_a_rate_per_year_of_observation_and_their_rows_are_screened():
    x = gauge(DAYS[(DAYS.year % 2 == 1) | (DAYS.month == 1)])
    x.iloc[9] = -999
    with pytest.warns(bc.BayescopWarning):
        fit = bc.extremes.peaks_over_threshold(x, 4, seed=1, progress=False)
    assert fit.summary().loc["peaks_per_year", "mean"] == pytest.approx(365.25 * (x > 4).mean(), rel=0.02)
    assert ["-999" in fit.notes[0], "year of observation" in fit.notes[1], len(fit.notes)] == [True, True, 2]
