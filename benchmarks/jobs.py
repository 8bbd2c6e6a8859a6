"""Whole jobs, written against the released interface: python jobs.py NAME DATA. Each prints its result as JSON."""

import json
import sys
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import bayescop as bc

warnings.simplefilter("ignore")
JOINT_T = bc.Model(bc.margins.SkewT(), bc.copulas.StudentT())
GJR = bc.Model(bc.margins.GJR(), bc.copulas.StudentT())
BOOK = {"stocks": bc.Linear("market_index", 500), "bonds": bc.Linear("ust_5y", -350)}
NAME, DATA = sys.argv[1], Path(sys.argv[2])


def levels(name):
    return pd.read_csv(DATA / name, index_col=0, parse_dates=True).dropna()


def us_moves():
    us = levels("us_market_ust5y.csv")
    return us.assign(market_index=np.log(us["market_index"])).diff().dropna()


def fit_and_risk(model, x, book, **options):
    fit = model.fit(x, seed=1, progress=False)
    var, table = fit.risk(book, seed=1, **options).summary().iloc[0], fit.summary()
    found = {"bulk ESS": table["ess_bulk"].min(), "tail ESS": table["ess_tail"].min()}
    return found | {"VaR": var["predictive"], "mc_error": var["mc_error"]}


def gjr(x):
    return fit_and_risk(GJR, x[:"2019"][-1000:], BOOK, horizon=10)


def backtest(x):
    options = {"start": "2006", "refit": "quarterly", "workers": 1, "progress": False}
    result = bc.backtest.rolling(GJR, x[:"2023"], BOOK, **options)
    ess, score = result.windows["ess_bulk"], result.summary()["score"].iloc[0]
    return {"median bulk ESS": ess.median(), "windows": len(ess), "score": score}


def stocks(x):
    return fit_and_risk(JOINT_T, x, {name: bc.Stock(name, 100 / x.shape[1]) for name in x})


def compilation():
    """The seconds that Numba takes during a first fit."""
    from numba.core import event

    with event.install_listener("numba:compiler_lock", timer := event.TimingListener()):
        JOINT_T.fit(np.random.default_rng(1).standard_t(4, (200, 2)), seed=1, progress=False)
    return {"seconds": timer.duration}


def timed(job, x):
    """After a small case, so that imports and kernels are loaded."""
    few = us_moves()[-300:]
    fit = GJR.fit(few, seed=1, draws=20, tune=20, progress=False)
    fit.risk(BOOK, horizon=2, paths=4096)
    start = time.perf_counter()
    return job(x) | {"seconds": time.perf_counter() - start}


if NAME == "compilation":
    result = compilation()
elif NAME.isdecimal():
    result = timed(stocks, np.log(levels("dow30_prices.csv")).diff().dropna().iloc[:, : int(NAME)])
else:
    result = timed({"gjr": gjr, "backtest": backtest}[NAME], us_moves())
print(json.dumps({name: float(value) for name, value in result.items()}))
