"""Dates as numbers, times in a column of their own, and time zones."""

import numpy as np
import pandas as pd
import pytest

from bayescop.data import align, changes
from bayescop.runtime.errors import BayescopWarning, InputError

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2024-01-01", periods=40).as_unit("us")
HOURS = pd.date_range("2024-01-15", periods=40, freq="h").as_unit("us")
MONTHS = pd.date_range("2019-01-01", periods=40, freq="MS").as_unit("us")
OLD_DAYS = pd.date_range("1969-11-01", periods=40, freq="30D").as_unit("us")
X = np.arange(40) % 7 + 0.5
AUTUMN = pd.date_range("2024-10-26", "2024-11-04", freq="h", tz="UTC").as_unit("us")


def csv(**columns):
    return pd.DataFrame(columns).to_csv(index=False)


def unix(dates, unit):
    return dates.as_unit(unit).asi8


NUMERIC = {
    **{f"Unix {unit}": (DAYS, unix(DAYS, unit)) for unit in ("s", "ms", "us", "ns")},
    "Unix with a point": (HOURS, unix(HOURS, "s").astype(float)),
    "Unix with an exponent": (HOURS, unix(HOURS, "ns").astype(float)),
    "Unix months": (MONTHS, unix(MONTHS, "s")),
    "Unix around 1970": (OLD_DAYS, unix(OLD_DAYS, "ms")),
    "Unix whose unit changes": (DAYS, np.r_[unix(DAYS[:20], "ms"), unix(DAYS[20:], "us")]),
    "yyyymmdd": (DAYS, DAYS.strftime("%Y%m%d")),
    "yyyymmdd with a point": (DAYS, DAYS.strftime("%Y%m%d.0")),
    "yyyymmdd with thousands": (DAYS, [f"{int(day):,}" for day in DAYS.strftime("%Y%m%d")]),
    "yyyymm": (MONTHS, MONTHS.strftime("%Y%m")),
    **{form: (HOURS, HOURS.strftime(form)) for form in ("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S")},
}


@pytest.mark.parametrize(("dates", "numbers"), NUMERIC.values(), ids=NUMERIC)
@pytest.mark.parametrize("heading", ["Date", "open_time", "k"])
def test_numbers_are_dates_by_their_values_in_any_column(read, dates, numbers, heading):
    table = read(csv(x=X[::-1], **{heading: numbers[::-1]}, y=1))
    assert table.index.equals(dates)
    assert table.to_dict("list") == {"x": list(X), "y": [1] * 40}


def test_nanoseconds_in_parquet_are_dates(read):
    assert read(pd.DataFrame({"x": X, "t": unix(HOURS, "ns")}).to_parquet()).index.equals(HOURS)


def test_irregular_times_under_no_telling_name_say_what_was_assumed(read):
    ticks = 1_700_000_000_000 + np.random.default_rng(1).integers(1, 90_000, 40).cumsum()
    with pytest.warns(BayescopWarning, match="'k' were taken as Unix times.*date_column"):
        assert list(read(csv(k=ticks, x=X))) == ["x"]
    assert list(read(csv(k=ticks, x=X), date_column="k")) == list(read(csv(trade_time=ticks, x=X))) == ["x"]
    with pytest.warns(BayescopWarning, match="'total' may be dates"):
        assert list(read(csv(total=ticks, x=X))) == ["total", "x"]


def test_a_bar_is_dated_by_its_opening(read):
    start = unix(HOURS, "ms")
    assert read(csv(opens=start, x=X, closes=start + 3_599_999)).index.equals(HOURS)
    assert read(csv(a=start, x=X, b=start + 3_599_999, y=X).split("\n", 1)[1]).index.equals(HOURS)


AMOUNTS = {
    "volume": np.random.default_rng(1).integers(19_000_000, 21_000_000, 40),
    "price": np.sort(np.random.default_rng(1).integers(190_001, 210_000, 40)),
    "population": np.linspace(1.0e9, 1.4e9, 40).round(-4) ** 1.001 // 1,
    "assets": np.random.default_rng(1).integers(1.6e9, 1.7e9, 40),
    "claim id": np.arange(1_600_000_001, 1_600_000_041),
    "serial": np.arange(200_001, 200_041),
}


@pytest.mark.parametrize("name", AMOUNTS)
def test_amounts_with_the_digits_of_dates_stay_numbers(read, name):
    table = read(csv(**{name: AMOUNTS[name]}, x=X))
    assert table[name].tolist() == list(AMOUNTS[name])


def test_where_numbers_may_be_dates_the_option_date_column_settles_it(read):
    days = np.random.default_rng(1).choice(DAYS.strftime("%Y%m%d"), 40)
    text = csv(x=X, due=days)
    with pytest.warns(BayescopWarning, match="'due' may be dates.*date_column"):
        assert list(read(text)) == ["x", "due"]
    assert list(read(text, date_column="none")) == ["x", "due"]
    with pytest.warns(BayescopWarning, match="out of order"):
        assert read(text, date_column="due", repeated_dates=True).index.isin(DAYS).all()


@pytest.mark.parametrize(
    ("heading", "form"),
    [
        ("Time", "%H:%M"),
        ("at", "%H:%M:%S"),
        ("at", "%I:%M %p"),
        ("<TIME>", "%H%M%S"),
        ("Time", "%H%M"),
        ("Hour", "%H"),
    ],
)
def test_date_and_time_may_be_in_two_columns(read, heading, form):
    times = HOURS[::-1]
    text = csv(Date=times.strftime("%Y.%m.%d"), **{heading: times.strftime(form)}, x=X[::-1])
    for options in ({}, {"repeated_dates": True}):
        assert read(text, **options)["x"].to_dict() == dict(zip(HOURS, X, strict=True))


def test_each_part_of_a_time_may_have_a_column(read):
    times = pd.date_range("2024-01-15 22:00", periods=40, freq="10min")
    parts = {name: getattr(times, name) for name in ("year", "month", "day", "hour", "minute")}
    assert read(csv(**parts, x=X))["x"].to_dict() == dict(zip(times, X, strict=True))


def test_a_day_may_end_at_24(read):
    table = read("date,time,x\n2024-01-15,23:00,1\n2024-01-15,24:00,2\n2024-01-16,01:00,3\n")
    assert table.index.equals(HOURS[23:26])


def test_times_stay_a_column_where_the_dates_tell_the_rows_apart(read):
    text = csv(date=DAYS, time="16:00", x=X)
    assert read(text).index.equals(DAYS)
    assert read(text, time_column="time").index.to_list() == list(DAYS + pd.Timedelta(hours=16))


def in_zone(zone, name, form=None):
    times = AUTUMN.tz_convert(zone)
    return csv(time=times.strftime(form) if form else times, **{name: np.arange(len(times))})


@pytest.mark.parametrize(
    "form", [None, "%Y-%m-%dT%H:%M:%S%z", "%d %b %Y %H:%M %z", "%Y-%m-%d %H:%M %Z", "%m/%d/%Y %I:%M %p GMT%z"]
)
def test_times_with_offsets_join_as_instants_across_clock_changes(read, form):
    new_york = read(in_zone("America/New_York", "a", form))
    joined = align(
        new_york, read(in_zone("Europe/London", "b", form)), read(in_zone("Asia/Tokyo", "c", form))
    )
    assert joined.index.equals(AUTUMN)
    assert (np.arange(len(AUTUMN)) == joined.to_numpy().T).all()
    assert list(new_york.index.hour) == list(AUTUMN.tz_convert("America/New_York").hour)
    assert (changes(new_york, "diff") == 1).all(axis=None)


@pytest.mark.parametrize(
    "times", [unix(AUTUMN, "s"), AUTUMN.strftime("%Y-%m-%dT%H:%M:%SZ")], ids=["Unix", "Z"]
)
def test_times_in_utc_join_those_with_offsets(read, times):
    plain = read(csv(time=times, b=np.arange(len(AUTUMN))))
    assert plain.index.equals(AUTUMN.tz_localize(None))
    joined = align(read(in_zone("America/New_York", "a")), plain["b"])
    assert len(joined) == len(AUTUMN)
    assert joined["a"].equals(joined["b"])


def test_parquet_keeps_its_instants(read):
    table = pd.DataFrame({"a": 1.5}, AUTUMN.tz_convert("Europe/Berlin"))
    assert read(table.to_parquet()).index.tz_convert("UTC").equals(AUTUMN)


def test_a_long_table_joins_its_zones_as_instants(read):
    rows = [
        in_zone(zone, "x").replace("\n", f",{zone}\n").split("\n", 1)[1]
        for zone in ("Asia/Tokyo", "Europe/London")
    ]
    table = read("time,x,city\n" + "".join(rows))
    assert table.index.equals(AUTUMN)
    assert table["Asia/Tokyo"].equals(table["Europe/London"])


@pytest.mark.parametrize("hours", [(0, 0), (15, 16), (8, 20)])
def test_daily_closes_keep_their_local_date(read, hours):
    days = pd.bdate_range("2024-10-14", periods=40).as_unit("us")
    tokyo = (days + pd.Timedelta(hours=hours[0])).tz_localize("Asia/Tokyo")
    new_york = (days + pd.Timedelta(hours=hours[1])).tz_localize("America/New_York")
    joined = align(read(csv(date=tokyo, a=X)), read(csv(date=new_york, b=X)))
    assert joined.index.equals(days)
    assert joined["a"].equals(joined["b"])


def test_the_option_time_zone_places_local_times_and_their_repeated_hour(read):
    text = in_zone("Europe/London", "b", "%Y-%m-%d %H:%M")
    with pytest.raises(InputError, match=r"Duplicate date 2024-10-27 01:00.*time_zone"):
        read(text)
    assert read(text, time_zone="Europe/London").index.tz_convert("UTC").equals(AUTUMN)
    long = "time,x,name\n" + "".join(f"{row},{name}\n" for row in text.splitlines()[1:] for name in "ab")
    assert read(long, time_zone="Europe/London").index.tz_convert("UTC").equals(AUTUMN)


def test_a_join_says_so_when_it_must_go_by_local_time(read):
    zoned, text = read(in_zone("Asia/Kolkata", "a")), in_zone("Asia/Tehran", "b", "%Y-%m-%d %H:%M")
    with (
        pytest.warns(BayescopWarning, match="Left out"),
        pytest.warns(BayescopWarning, match="Table 2.*time_zone"),
    ):
        align(zoned, read(text))
    joined = align(zoned, read(text, time_zone="Asia/Tehran"))
    assert joined["a"].equals(joined["b"])


def test_a_zone_that_cannot_be_told_is_pointed_out(read):
    text = in_zone("America/Chicago", "a", "%Y-%m-%d %H:%M %Z")
    with pytest.warns(BayescopWarning, match="Only some of the times.*time_zone"):
        read(text, repeated_dates=True)
    assert read(text, time_zone="America/Chicago").index.tz_convert("UTC").equals(AUTUMN)


def test_the_option_time_zone_gives_daily_unix_times_their_local_date(read):
    text = csv(t=unix(DAYS.tz_localize("Asia/Tokyo"), "s"), x=X)
    assert read(text, time_zone="Asia/Tokyo").index.equals(DAYS)
