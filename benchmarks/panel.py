"""Eight real books on which daily forecasts are judged. They were fixed, and split in half, before any tuning."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import bayescop as bc
from benchmarks._common import DATA


class Book(NamedTuple):
    changes: pd.DataFrame
    exposures: list[float]
    start: str
    tuned_on: bool


def positions(book):
    return {name: bc.Linear(name, size) for name, size in zip(book.changes, book.exposures, strict=True)}


def _levels(name):
    return pd.read_csv(DATA / name, index_col=0, parse_dates=True)


def _changes(levels, last, yields=0):
    """Log changes; but differences of the last `yields` columns."""
    levels = levels.loc[:last].dropna()
    prices = levels.shape[1] - yields
    return pd.concat([np.log(levels.iloc[:, :prices]), levels.iloc[:, prices:]], axis=1).diff().dropna()


def books():
    from arch.data import nasdaq, sp500, wti

    us, currencies = _levels("us_market_ust5y.csv"), _levels("us_fx_ust5y.csv")
    stocks = sp500.load()["Adj Close"].rename("sp500")
    technology = pd.concat([nasdaq.load()["Adj Close"].rename("nasdaq"), stocks], axis=1)
    oil = pd.concat([stocks, wti.load()["DCOILWTICO"].rename("oil")], axis=1, sort=True)
    dow = _levels("dow30_prices.csv")[["JPM", "XOM", "MSFT", "PFE"]]
    return {
        "US stocks and bonds, 2006-2023": Book(_changes(us, "2023", 1), [500, -350], "2006", True),
        "US stocks and bonds, 1970-1979": Book(_changes(us, "1979", 1), [1000, -50], "1970", True),
        "Euro and yen, 2004-2015": Book(_changes(currencies.iloc[:, :2], "2015"), [500, -500], "2004", True),
        "Nasdaq against S&P 500, 2003-2018": Book(_changes(technology, "2018"), [500, -500], "2003", True),
        "US stocks and bonds, 1985-2005": Book(_changes(us, "2005", 1), [500, -350], "1985", False),
        "Stocks and oil, 2008-2018": Book(_changes(oil, "2018"), [500, 200], "2008", False),
        "Euro, yen and bonds, 2016-2025": Book(
            _changes(currencies, "2025", 1), [500, 500, -25], "2016", False
        ),
        "Four Dow stocks, 2012-2015": Book(_changes(dow, "2015"), [250] * 4, "2012-04", False),
    }
