"""A GJR and DCC backtest of the US book, against the point estimates of `baseline_dcc`; and an update against a fit."""

import time

import bayescop as bc
from benchmarks import baseline_dcc
from benchmarks._common import show, side_by_side
from benchmarks.panel import books, positions

book = next(iter(books().values()))
moving, constant = (bc.Model(bc.margins.GJR(), bc.copulas.StudentT(rho)) for rho in (bc.copulas.DCC(), None))


def timed(function, *arguments, **options):
    start = time.process_time()
    return function(*arguments, **options), time.process_time() - start


def backtest(model, refit):
    options = {"start": book.start, "refit": refit, "workers": 1, "progress": False}
    result, seconds = timed(bc.backtest.rolling, model, book.changes, positions(book), **options)
    print(
        model,
        refit,
        f"{result.windows['fits'].sum()} fits",
        result,
        result.summary()["joint_score"],
        sep="\n",
    )
    print(result.by_year().loc["VaR 99%"].loc[[2008, 2020, 2022]], flush=True)
    return result, seconds


rows = book.changes[:"2014"][-1005:]
fit = moving.fit(rows[:-5], seed=1, progress=False)
update, fresh = side_by_side(
    lambda: fit.update(rows[-5:]), lambda: moving.fit(rows, seed=1, progress=False), repeats=3
)
show(
    "an update by five rows, over a fresh fit",
    update / fresh,
    f"{update:.2f} s against {fresh:.1f} s",
    most=0.1,
)

theirs = timed(baseline_dcc.backtest, book.changes, book.exposures, book.start)[1]
ours, seconds = backtest(moving, "quarterly")
show(
    "CPU time of the backtest over the baseline's",
    seconds / theirs,
    f"{seconds:.0f} s against {theirs:.0f} s",
    most=5,
)
gain = (ours.log_scores - backtest(constant, "quarterly")[0].log_scores).sum().item()
show("log score of DCC less that of a constant t copula", gain, "", least=80)
