"""An American put from QuantLib as a position. Needs `pip install 'bayescop[examples]'`.

QuantLib prices one scenario at a time, and a risk has millions. So the put is priced on a grid of moves, and read
off that.
"""

import dataclasses
import functools

import numpy as np
import QuantLib as ql
from scipy.interpolate import PchipInterpolator

import bayescop as bc

TODAY = ql.Date(2, 1, 2025)
LOG_RETURNS = 0.1 * np.sinh(np.linspace(-4.5, 4.5, 301))


def american_put(spots, strike, days):
    ql.Settings.instance().evaluationDate = TODAY
    spot, year = ql.SimpleQuote(), ql.Actual365Fixed()
    rates = ql.YieldTermStructureHandle(ql.FlatForward(TODAY, 0.04, year))
    volatility = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), 0.25, year))
    put = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.AmericanExercise(TODAY, TODAY + days)
    )
    process = ql.BlackScholesProcess(ql.QuoteHandle(spot), rates, volatility)
    put.setPricingEngine(ql.BaroneAdesiWhaleyApproximationEngine(process))
    prices = []
    for level in spots:
        spot.setValue(float(level))
        prices.append(put.NPV())
    return np.array(prices)


@dataclasses.dataclass(frozen=True)
class AmericanPut(bc.extend.Position):
    factor: str
    spot: float
    strike: float
    days: int
    quantity: float
    days_passed: int = 0

    @functools.cached_property
    def profits(self):
        later = american_put(self.spot * np.exp(LOG_RETURNS), self.strike, self.days - self.days_passed)
        return PchipInterpolator(LOG_RETURNS, later - american_put([self.spot], self.strike, self.days))

    def __call__(self, moves):
        return self.quantity * self.profits(np.clip(moves[self.factor], LOG_RETURNS[0], LOG_RETURNS[-1]))

    def aged(self, years):
        return dataclasses.replace(self, days_passed=round(365 * years))


model = bc.Model({"index": bc.margins.StudentT(0, 0.011, 4)})
hedges = {
    "American": AmericanPut("index", 100, 95, 182, 10),
    "European": bc.Option("index", "put", 100, 95, 182 / 365, 0.25, 10, rate=0.04),
}
for name, put in hedges.items():
    risk = model.risk({"stock": bc.Stock("index", 1000), "put": put}, horizon=10, paths=1 << 16, seed=1)
    print(name, risk.summary()["predictive"].round(2).to_dict())
