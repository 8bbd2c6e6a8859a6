"""Which copula joins the S&P 500 and the NASDAQ? Needs `pip install 'bayescop[examples]'`."""

from arch.data import nasdaq, sp500

import bayescop as bc

prices = bc.align(sp500.load()["Adj Close"].rename("sp500"), nasdaq.load()["Adj Close"].rename("nasdaq"))
moves = bc.changes(prices.loc["2017":], "log")
book = {"sp500": bc.Linear("sp500", 500), "nasdaq": bc.Linear("nasdaq", 500)}

fits = bc.fit_candidates(moves, copulas=["t", "gaussian", "gumbel180"], seed=1)
print(bc.compare(fits, book)[["elpd_diff", "dse", "weight", "probability", "tail_diff"]].round(2))

averaged = bc.average_risk(fits, book, var=0.99, es=0.975, seed=1)
print(averaged)
print(averaged.sources().round(2))
