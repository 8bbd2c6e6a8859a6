"""Stocks and oil in 2017, under the dependence and the margins of 2008–09. Needs `pip install 'bayescop[examples]'`."""

from arch.data import sp500, wti

import bayescop as bc

prices = bc.align(sp500.load()["Adj Close"].rename("sp500"), wti.load()["DCOILWTICO"].rename("oil"))
moves = bc.changes(prices, "log")
book = {"stocks": bc.Linear("sp500", 700), "oil": bc.Linear("oil", 300)}

model = bc.Model(bc.margins.StudentT(), bc.copulas.StudentT())
calm, crisis = model.fit(moves.loc["2017"], seed=1), model.fit(moves.loc["2008-09":"2009-08"], seed=2)

print(calm.with_copula(crisis).risk(book, var=0.99))
print(
    bc.stress(calm, book, var=0.99, copula=crisis, margins=crisis)[["lower", "upper", "predictive"]].round(1)
)
