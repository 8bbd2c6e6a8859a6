"""Bonds, options and foreign holdings, against QuantLib and plain arithmetic."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescop as bc
from bayescop.extend import check_family

CURVE, YIELDS = {2: "y2", 10: "y10"}, {2: 4.2, 10: 4.5}
BOND = bc.Bond(CURVE, YIELDS, face=1000, coupon=4, maturity=7, frequency=2, unit=0.01)
PUT = bc.Option("spx", "put", spot=100, strike=95, expiry=0.5, volatility=0.3, quantity=-10)


@pytest.fixture
def ql():
    return pytest.importorskip("QuantLib")


def profit(position, **moves):
    return float(position({name: np.array([x]) for name, x in moves.items()})[0])


def quantlib_bond(ql, months, frequency, later, y2, y10):
    """Its value and the coupons paid, `later` months on. The day count makes every month a twelfth of a year."""
    start, days = ql.Date(15, 1, 2020), ql.Thirty360(ql.Thirty360.BondBasis)
    now = start + ql.Period(later, ql.Months)
    ql.Settings.instance().evaluationDate = now
    dates = [now + ql.Period(years, ql.Years) for years in (0, 2, 10, 60)]
    curve = ql.ZeroCurve(dates, [y2, y2, y10, y10], days)
    end, step = start + ql.Period(months, ql.Months), ql.Period(12 // frequency, ql.Months)
    schedule = ql.Schedule(
        end - ql.Period(40, ql.Years), end, step, ql.NullCalendar(), ql.Unadjusted, ql.Unadjusted, 0, False
    )
    bond = ql.FixedRateBond(0, 1000, schedule, [0.04], days)
    bond.setPricingEngine(ql.DiscountingBondEngine(ql.YieldTermStructureHandle(curve)))
    return bond.NPV() + sum(flow.amount() for flow in bond.cashflows() if start < flow.date() <= now)


@pytest.mark.parametrize(("months", "frequency"), [(84, 2), (7, 1), (359, 4), (2, 12)])
@pytest.mark.parametrize("later", [0, 1, 9])
def test_a_bonds_profit_is_quantlibs(ql, months, frequency, later):
    bond = bc.Bond(CURVE, YIELDS, 1000, 4, months / 12, frequency, unit=0.01)
    today = quantlib_bond(ql, months, frequency, 0, 0.042, 0.045)
    moved = quantlib_bond(ql, months, frequency, later, 0.045, 0.044)
    assert bond.value == pytest.approx(today, rel=1e-12)
    assert profit(bond.aged(later / 12), y2=0.3, y10=-0.1) == pytest.approx(moved - today, abs=1e-9)


@pytest.mark.parametrize("kind", ["call", "put"])
@pytest.mark.parametrize(("strike", "later"), [(60, 0.0), (100, 0.1), (150, 0.49)])
def test_an_options_profit_is_quantlibs(ql, kind, strike, later):
    def price(spot, volatility, years):
        payoff = ql.PlainVanillaPayoff(getattr(ql.Option, kind.title()), strike)
        forward, discount = spot * math.exp(0.02 * years), math.exp(-0.03 * years)
        return ql.BlackCalculator(payoff, forward, volatility * math.sqrt(years), discount).value()

    def option(**more):
        return bc.Option("s", kind, 100, strike, 0.5, 0.3, -10, 0.03, "v", dividend=0.01, **more).aged(later)

    expected = -10 * (price(90, 0.36, 0.5 - later) - price(100, 0.3, 0.5))
    assert profit(option(), s=math.log(0.9), v=math.log(1.2)) == pytest.approx(expected, abs=1e-9)
    simple = option().for_changes({"s": "simple", "v": "simple"})
    assert profit(simple, s=-0.1, v=0.2) == pytest.approx(expected, abs=1e-9)
    points = option(volatility_unit=0.01).for_changes({"s": "diff", "v": "diff"})
    assert profit(points, s=-10, v=6) == pytest.approx(expected, abs=1e-9)


def test_a_foreign_holding_gains_on_its_whole_value():
    stock = bc.Foreign(bc.Stock("sap", 1000), "eur", 1.1)
    assert profit(stock, sap=math.log(0.9), eur=math.log(1.2)) == pytest.approx(1100 * (0.9 * 1.2 - 1))
    simple = stock.for_changes({"sap": "simple", "eur": "simple"})
    assert profit(simple, sap=-0.1, eur=0.9) == pytest.approx(1100 * (0.9 * 1.9 - 1))
    later = BOND.value + profit(BOND.aged(0.1), y2=0.2, y10=0.1)
    found = profit(bc.Foreign(BOND, "eur").aged(0.1), y2=0.2, y10=0.1, eur=math.log(0.8))
    assert found == pytest.approx(0.8 * later - BOND.value)


def test_a_foreign_position_without_a_value_says_so():
    model = bc.Model(dict.fromkeys(["a", "eur"], bc.margins.Normal(0, 0.01)))
    with pytest.warns(bc.BayescopWarning, match="no value of its own"):
        model.risk(bc.Foreign(bc.Linear("a", 100), "eur"), paths=4096)
    assert profit(bc.Foreign(lambda x: 5 * x["a"], "eur", value=10), a=1, eur=math.log(2)) == pytest.approx(
        20
    )


@pytest.mark.parametrize("position", [BOND, PUT, bc.Foreign(PUT, "eur")], ids=["bond", "option", "foreign"])
def test_the_contract_of_a_position(position):
    check_family(position)


@pytest.mark.parametrize(("horizon", "rows_per_year"), [(1, None), (10, None), (2, 12)])
def test_a_book_ages_over_the_horizon(horizon, rows_per_year):
    model, years = bc.Model({"spx": bc.margins.Normal(0, 0.02)}), horizon / (rows_per_year or 252)
    book = bc.Portfolio({"put": PUT}, rows_per_year=rows_per_year)
    spot, deviation = 100 * math.exp(stats.norm.ppf(0.01) * 0.02 * horizon**0.5), 0.3 * math.sqrt(0.5 - years)
    d = math.log(spot / 95) / deviation + deviation / 2
    expected = 10 * (95 * stats.norm.cdf(deviation - d) - spot * stats.norm.cdf(-d) - PUT.price)
    found = model.risk(book, var=0.99, horizon=horizon, seed=1, paths=1 << 18).summary()["predictive"].iloc[0]
    assert found == pytest.approx(expected, rel=0.004)


def test_the_rows_dates_set_the_pace_also_through_a_swap():
    x = pd.DataFrame(np.random.default_rng(0).normal(0, 0.04, (60, 2)), columns=["spx", "b"])
    fitted = (
        bc.Model(bc.margins.Normal())
        .mle(x.set_axis(pd.date_range("2015-01-31", periods=60, freq="ME")))
        .model
    )
    for source in (fitted, fitted.with_copula(bc.copulas.Gaussian(0.2))):
        assert source.risk(PUT, paths=1024, seed=1).book["position"].elapsed == pytest.approx(1 / 12)


def test_an_expiry_within_the_horizon_is_told():
    with pytest.warns(bc.BayescopWarning, match="before the horizon"):
        option = bc.Option("spx", "call", 100, 100, 0.02, 0.3)
        risk = bc.Model({"spx": bc.margins.Normal(0, 0.02)}).risk(option, horizon=20, paths=4096, seed=1)
    np.testing.assert_allclose(risk.summary()["predictive"], option.price)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bc.Bond(CURVE, YIELDS, 1000, 4, 7), "unit=0.01"),
        (lambda: bc.Bond(CURVE, {2: 4.2}, 1000, 4, 7, unit=0.01), "each tenor"),
        (lambda: bc.Bond(CURVE, YIELDS, 1000, 4, 2031, unit=0.01), "years from today"),
        (lambda: bc.Bond(CURVE, YIELDS, 1000, 4, 7, 5, 0.01), "frequency"),
        (lambda: BOND.for_changes({"y2": "log"}), "differences"),
        (lambda: bc.Option("s", "straddle", 100, 95, 0.5, 0.3), "kind"),
        (lambda: bc.Option("s", "put", 100, 95, 0.5, 30), "volatility is a fraction"),
        (lambda: bc.Option("s", "put", 100, 0, 0.5, 0.3), "strike"),
        (lambda: bc.Foreign("sap", "eur"), "must be a position"),
        (lambda: bc.Foreign(PUT, "eur").for_changes({"eur": "diff"}), "differences"),
    ],
)
def test_slips_are_refused(make, message):
    with pytest.raises(bc.InputError, match=message):
        make()
