"""`daily_model` beside the methods of a desk, on the panel of real books. It takes an hour of one core.

python -m benchmarks.forecasts [NUMBER ...] runs only those books, counting from 0.
"""

import sys

import numpy as np
import pandas as pd

import bayescop as bc
from bayescop.backtest.statistics import joint_scores
from benchmarks import baseline_dcc
from benchmarks._common import show
from benchmarks.panel import books, positions


def rivals(book):
    """Each rival's daily joint scores, with quarterly refits."""
    x, exposures, found = book.changes.to_numpy(), np.array(book.exposures, float), {}
    rows = pd.Series(range(len(x)), book.changes.index)[book.start :]
    for _, part in rows.groupby(rows.index.to_period("Q")):
        window = x[part.iloc[0] - 1000 : part.iloc[-1] + 1]
        for name, days in baseline_dcc.window_forecasts(window, 1000, exposures).items():
            found.setdefault(name, []).extend(days)
    losses = -x[rows.to_numpy()] @ exposures
    return {name: joint_scores(losses, *np.array(days).T[1:3], 0.975) for name, days in found.items()}


def judged(book):
    options = {"start": book.start, "refit": "yearly", "workers": 1, "progress": False}
    ours = bc.backtest.rolling(bc.daily_model(), book.changes, positions(book), **options)
    var, es = (ours.parts["model", label]["predictive"].to_numpy() for label in ("VaR 97.5%", "ES 97.5%"))
    scores, theirs = joint_scores(ours.losses.to_numpy(), var, es, 0.975), rivals(book)
    tests = [bc.backtest.diebold_mariano(scores, each) for each in theirs.values()]
    row = (
        ours.summary().loc["VaR 99%", "model"][["exceptions", "expected", "kupiec_p", "converged"]].to_dict()
    )
    row |= {"in 2022": ours.by_year()["model"]["VaR 99%"].get(2022), "daily_model": scores.mean()}
    row |= {name: each.mean() for name, each in theirs.items()}
    significant = [np.sign(test["gap"]) for test in tests if test["p"] < 0.05]
    return row | {
        "better than": significant.count(-1),
        "worse than": significant.count(1),
        "tuned on": book.tuned_on,
    }


panel, rows = list(books().items()), {}
for name, book in [panel[int(k)] for k in sys.argv[1:]] or panel:
    rows[name] = judged(book)
    print(name, rows[name], flush=True)
table = pd.DataFrame(rows).T
means = table.loc[:, "daily_model":"exponential weights"].mean()
lead = means.iloc[1:].min() - means.iloc[0]
show("lead in mean joint score over the best rival", lead, means.astype(float).round(4).to_dict(), least=0.01)
show("books on which a rival is significantly better", (table["worse than"] > 0).sum(), "", most=0)
show("books that fail Kupiec's test at 99%", (table["kupiec_p"] < 0.05).sum(), "", most=1)
