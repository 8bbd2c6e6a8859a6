"""The screen names what is amiss, and keeps quiet about what is merely extreme."""

import re

import numpy as np
import pandas as pd
import pytest

import bayescop as bc
from bayescop.data import describe
from bayescop.data.observations import observations_of

pytestmark = pytest.mark.filterwarnings("error")

DAYS = pd.bdate_range("2020-01-01", periods=600, name="date")
RNG = np.random.default_rng(1)
RETURNS = pd.Series(0.01 * RNG.standard_t(4, 600), DAYS, name="stock")
PRICES = (250 * np.exp(RETURNS.cumsum())).round(2)
YIELDS = (4 + 4 * RETURNS.cumsum()).round(2).rename("yield")
RAIN = pd.Series(
    (RNG.exponential(6, 900) * (RNG.random(900) < 0.4)).round(1),
    pd.date_range("2010-01-01", periods=900),
    name="rain",
)
CLAIMS = pd.Series(RNG.lognormal(7, 1.2, 500).round(2), np.sort(RNG.choice(DAYS, 500)), name="paid")
#: Ways in which prices reach a fit.
MOVES = {
    "log": lambda prices: bc.changes(prices, "log"),
    "simple": lambda prices: bc.changes(prices, "simple"),
    "pandas log": lambda prices: np.log(prices).diff().dropna(),
    "pandas simple": lambda prices: prices.pct_change().dropna(),
    "losses in percent": lambda prices: -100 * prices.pct_change().dropna(),
}


def screened(data):
    return observations_of(data).screen()


def with_values(series, rows, values):
    changed = series.copy()
    changed.iloc[rows] = values
    return changed


def times(rows, factor):
    return with_values(PRICES, rows, PRICES.iloc[rows] * factor)


def day(row):
    return str(DAYS[row].date())


@pytest.mark.parametrize("code", [-99.99, -99, -999, 9999, -9999.9, -999.25, 1e20])
@pytest.mark.parametrize("series", [100 * RETURNS, RAIN], ids=["returns", "rain"])
@pytest.mark.parametrize("rows", [[7], [0, 1, 2, 3]], ids=["once", "a run"])
def test_a_code_is_named_with_its_rows_and_the_option(series, code, rows):
    (message,) = screened(with_values(series, rows, code).astype("float32").astype(float))
    assert f"{series.name!r} has {code:g} in {len(rows)} row" in message
    assert str(series.index[rows[0]].date()) in message
    assert "option missing" in message


@pytest.mark.parametrize(
    ("levels", "kind", "code"), [(PRICES, "log", 9999), (YIELDS, "diff", -999), (YIELDS, "diff", 0)]
)
def test_a_code_among_levels_is_named_before_changes_hide_it(write, levels, kind, code):
    path = write(with_values(levels, [50, 300], code).to_csv())
    named = rf"has {code} in 2 rows \({day(50)}, {day(300)}\).*option missing"
    with pytest.warns(bc.BayescopWarning, match=named):
        bc.changes(bc.read_table(path), kind)
    with pytest.warns(bc.BayescopWarning, match="Left out 2 rows"):
        assert not screened(bc.changes(bc.read_table(path, missing=[code]), kind))


def test_a_negative_code_among_prices_is_refused_with_the_option_that_mends_it(write):
    path = write(with_values(PRICES, [50], -99).to_csv())
    with pytest.raises(bc.InputError, match=f"-99.0 at {day(50)}.*option missing"):
        bc.changes(bc.read_table(path), "log")
    with pytest.warns(bc.BayescopWarning, match="Left out 1 row"):
        assert len(bc.changes(bc.read_table(path, missing=[-99]), "log")) == 598


def test_values_that_happen_to_be_nines_are_no_codes():
    assert not screened(with_values(CLAIMS, [3, 40, 90, 200], [999, 999, 9999, 99.99]))
    bond = PRICES / PRICES.max() * 99.9
    assert not screened(bc.changes(with_values(bond, [int(bond.argmax())], 99.99), "log"))


@pytest.mark.parametrize("moves", MOVES.values(), ids=MOVES)
def test_prices_in_another_unit_are_named_by_their_dates(moves):
    (message,) = screened(moves(times([100, 400], 100)))
    assert f"'stock' moves by a factor of 100 at {day(100)} alone, {day(400)} alone" in message
    (message,) = screened(moves(times(slice(200, 260), 0.01)))
    assert f"factor of 100 at {day(200)} and back at {day(260)}" in message


def test_a_yield_that_changes_its_unit_is_named():
    with pytest.warns(bc.BayescopWarning, match=f"'yield' moves by a factor of 100 at {day(300)}"):
        bc.changes(with_values(YIELDS, slice(300, None), YIELDS[300:] / 100), "diff")


@pytest.mark.parametrize("moves", MOVES.values(), ids=MOVES)
@pytest.mark.parametrize("ratio", [1.5, 2, 4, 7, 20, 0.1])
def test_a_split_is_named_with_its_ratio(moves, ratio):
    (message,) = screened(moves(times(slice(300, None), 1 / ratio)))
    factors = re.search(f"split: 'stock' moves by a factor of (.*) at {day(300)}", message)[1]
    assert f"{max(ratio, 1 / ratio):g}" in factors.split(" or ")


@pytest.mark.parametrize("moves", MOVES.values(), ids=MOVES)
def test_a_crash_is_no_fault(moves):
    assert not screened(moves(times(slice(300, None), 0.8)))


@pytest.mark.parametrize(
    "moves", [*MOVES.values(), lambda p: MOVES["pandas log"](p) - 1e-4], ids=[*MOVES, "excess"]
)
@pytest.mark.parametrize(("start", "stop"), [(570, 600), (200, 208)])
def test_a_stale_run_is_named(moves, start, stop):
    (message,) = screened(moves(with_values(PRICES, slice(start, stop), PRICES.iloc[start - 1])))
    assert f"'stock' does not move in the {stop - start} rows from {day(start)} to {day(stop - 1)}" in message


def test_a_coarse_price_and_a_dry_month_are_not_stale(write):
    assert not screened(bc.changes((PRICES / 100).round(1), "log"))
    dry = with_values(RAIN, slice(100, 160), 0)
    assert not screened(dry)
    assert "Warning" not in describe(write(dry.to_csv()))


@pytest.mark.parametrize("series", [RAIN, RETURNS, CLAIMS], ids=["rain", "returns", "claims"])
@pytest.mark.parametrize("form", ["joined", "sorted", "undated"])
def test_overlapping_downloads_are_counted(series, form):
    series = series + 0.1 * (np.arange(len(series)) % 30) if form == "undated" else series
    table = pd.concat([series[:300], series[200:]], ignore_index=form == "undated")
    (message,) = [x for x in screened(table.sort_index() if form == "sorted" else table) if "repeat" in x]
    assert f"100 rows of {series.name!r} repeat" in message


def test_an_overlap_that_was_revised_is_counted_and_the_advice_mends_it():
    table = pd.concat([RAIN[:300], RAIN[200:] + 0.1])
    assert "100 rows of 'rain' repeat earlier ones, from 2010-07-20 to 2010-10-27" in screened(table)[0]
    assert not screened(table[~table.index.duplicated()])


def test_equal_claims_are_no_fault():
    assert not screened(pd.concat([CLAIMS, CLAIMS.iloc[[5, 90, 91]]]).sort_index())


@pytest.mark.parametrize("series", [10 * RETURNS, CLAIMS, RAIN], ids=["changes", "claims", "rain"])
def test_a_value_that_carries_the_tail_is_named(series):
    (message,) = screened(
        with_values(series, [77], np.median(series) + 17 * (series - np.median(series)).abs().max())
    )
    assert "tail rests on one value" in message
    assert f"at {series.index[77].date()}, 17 times" in message


def test_one_message_serves_for_many_columns():
    table = pd.DataFrame(RNG.normal(size=(600, 12)), DAYS)
    table.iloc[-20:] = 0
    (message,) = screened(table)
    assert "; and 2 more" in message


def test_a_fit_warns_first_and_leaves_the_data_as_they_are():
    x = with_values(100 * RETURNS, [5, 9], -99.99)
    with pytest.warns(bc.BayescopWarning, match="'stock' has -99.99 in 2 rows"):
        estimate = bc.Model(bc.margins.Normal()).mle(x)
    assert estimate.params.iloc[0] == pytest.approx(x.mean(), rel=1e-4)


def test_inspect_shows_what_the_screen_finds(write):
    columns = {
        "coded": with_values(PRICES, [20], -999),
        "pence": times([100], 100),
        "halved": times(slice(300, None), 0.5),
        "stale": with_values(PRICES, slice(580, None), PRICES.iloc[579]),
        "typo": with_values(YIELDS, [40], 25.5),
        "sound": PRICES,
    }
    warned = [
        line for line in describe(write(pd.DataFrame(columns).to_csv())).splitlines() if "Warning" in line
    ]
    assert [[name for name in columns if repr(name) in line] for line in warned] == [
        [x] for x in list(columns)[:-1]
    ]
    assert "100 rows of 'rain' repeat" in describe(
        write(pd.concat([RAIN, RAIN[:100]]).to_csv()), repeated_dates=True
    )


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%b %d, %Y", "%Y%m%d", int])
def test_dates_left_as_text_or_numbers_must_still_be_in_order(form):
    labels = DAYS.strftime("%Y%m%d").astype(int) if form is int else DAYS.strftime(form)
    garch = bc.Model(bc.margins.GARCH())
    with pytest.raises(bc.InputError, match="rising order"):
        garch.mle(RETURNS.set_axis(labels)[::-1])
    with pytest.raises(bc.InputError, match="not sorted oldest first"):
        bc.changes(PRICES.set_axis(labels)[::-1], "log")
    kept = DAYS if form == "%Y-%m-%d" else labels
    assert bc.changes(PRICES.set_axis(labels), "log").index.to_list() == kept[1:].to_list()


def test_dates_that_cannot_be_read_are_pointed_out_where_order_matters():
    months = pd.date_range("2000-01-01", periods=200, freq="MS").strftime("%d/%m/%Y")
    x = RETURNS[:200].set_axis(months)
    assert not screened(x)
    with pytest.warns(bc.BayescopWarning, match=r"left as text.*'01/02/2000' is ambiguous.*pd\.to_datetime"):
        observations_of(x).require_order("A GARCH margin")
    observations_of(x.set_axis(pd.to_datetime(months, format="%d/%m/%Y"))).require_order("A GARCH margin")


def test_real_prices_yields_losses_and_rainfall_pass_in_silence(shared):
    for path in [*shared.glob("*.csv"), *shared.glob("raw/*")]:
        options = {"repeated_dates": "danish" in path.name}
        assert "Warning" not in describe(path, **options), path.name
        table = bc.read_table(path, **options).select_dtypes("number").drop(columns="limit", errors="ignore")
        if path.parent != shared:
            continue
        if isinstance(table.index, pd.DatetimeIndex) and table.index.is_unique:
            table = table.dropna()
            table = bc.changes(table, {name: "diff" if name.endswith("y") else "log" for name in table})
            assert not screened(100 * pd.DataFrame(table.to_numpy())), path.name
        assert not screened(table), path.name


def test_october_1987_passes_in_any_window(shared):
    returns = bc.changes(bc.read_table(shared / "us_market_ust5y.csv"), {"market_index": "log"})
    for first, last in [("1983", "1987-10-19"), ("1987", "1987"), ("1987-10-19", "1990")]:
        assert not screened(returns[first:last])
