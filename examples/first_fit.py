"""A first fit: the risk of a book of S&P 500 stocks and oil. Needs `pip install 'bayescop[examples]'`."""

from arch.data import sp500, wti

import bayescop as bc

prices = bc.align(sp500.load()["Adj Close"].rename("sp500"), wti.load()["DCOILWTICO"].rename("oil"))
moves = bc.changes(prices.loc["2016":], "log")

fit = bc.Model(bc.margins.SkewT(), bc.copulas.StudentT()).fit(moves, seed=1)
print(fit)

book = bc.Portfolio({"stocks": bc.Stock("sp500", 700), "oil": bc.Stock("oil", 300)})
risk = fit.risk(book, var=0.99, es=0.975, seed=1)
print(risk)
print(risk.diversification().round(2))
