"""The report on a backtest."""

import functools

import pandas as pd

from bayescop.backtest import Backtest
from bayescop.core.display import NOT_CONVERGED
from bayescop.report import briefs, plots
from bayescop.report.content import Block, Brief, Plot, Report, Section, Sheet, number
from bayescop.report.holdings import holdings
from bayescop.report.words import model_words
from bayescop.study.context import file_name
from bayescop.study.portfolio.keys import PortfolioStudy

_VAR_COLUMNS = {
    "exceptions": "exceptions",
    "expected": "expected",
    "kupiec_p": "Kupiec p",
    "christoffersen_p": "Christoffersen p",
    "traffic_light": "last 250 days",
    "mean": "mean VaR",
    "score": "score",
    "verdict": "verdict",
}
_ES_COLUMNS = {
    "mean": "mean ES",
    "ratio": "realised / forecast",
    "ratio_p": "p",
    "joint_score": "joint score",
    "verdict": "verdict",
}
_DECIMALS = {"expected": 1, "kupiec_p": 3, "christoffersen_p": 3, "ratio": 2, "ratio_p": 3, "joint_score": 3}


def _answer(backtest: Backtest, summary: pd.DataFrame) -> str:
    measure = backtest.asked_measures[0]
    rows, losses = summary.loc[measure.label], backtest.losses
    counts = ", ".join(f"{row.exceptions} times under {name}" for name, row in rows.iterrows())
    passed = list(rows.index[(rows["kupiec_p"] >= 0.05) & (rows["christoffersen_p"] >= 0.05)])
    verdict = (
        f"At the 5% level, {', '.join(passed) or 'none'} passed both the Kupiec and the Christoffersen test"
    )
    return (
        f"In {len(losses):,} days from {number(losses.index[0])} to {number(losses.index[-1])}, the loss should "
        f"have been above VaR {100 * measure.level:g}% about {len(losses) * measure.tail:.0f} times. It was "
        f"{counts}. {verdict}, and {rows['score'].idxmin()} has the best score."
    )


def _with_verdicts(table: pd.DataFrame) -> pd.DataFrame:
    """Each row's tests in words, at the 5% level."""

    def verdict(label: str, row: pd.Series) -> str:
        if label.startswith("ES"):
            return "untested" if pd.isna(row["ratio_p"]) else "too low" if row["ratio_p"] < 0.05 else "passes"
        if row["kupiec_p"] < 0.05:
            return "too low" if row["exceptions"] > row["expected"] else "too high"
        return "exceptions cluster" if row["christoffersen_p"] < 0.05 else "passes"

    return table.assign(verdict=[verdict(label, row) for (label, _), row in table.iterrows()])


def _brief(study: PortfolioStudy, backtest: Backtest, summary: pd.DataFrame, value: float | None) -> Brief:
    ours = list(dict.fromkeys(backtest.windows.index.get_level_values("model")))
    first = summary.loc[backtest.asked_measures[0].label, "verdict"]
    trust = "; ".join(f"{model_words(name)}: {first[name]}" for name in ours)
    days = backtest.losses.index
    return Brief(
        briefs.book(study.book, value, study.unit),
        briefs.last_date(study.data),
        f"{briefs.period(study.data)} ahead, each time from {number(days[0])} to {number(days[-1])}",
        briefs.data(study.data),
        f"{', '.join(map(model_words, ours))}; beside four methods in common use",
        f"The tests of {backtest.asked_measures[0].label} on days that the fits had not seen. {trust}."
        if backtest.converged
        else briefs.trust(False, None),
    )


def report(study: PortfolioStudy, backtest: Backtest) -> Report:
    value = briefs.value_of(study.book, study.value)
    summary, first = _with_verdicts(backtest.unmarked_summary()), backtest.asked_measures[0].label
    is_es = summary.index.get_level_values("measure").str.startswith("ES")
    captions = (
        "A small Kupiec p says that the number of exceptions is wrong; a small Christoffersen p, that their "
        "number or their timing is. The colour is Basel's traffic light. A lower quantile score is better.",
        "A ratio above 1 with a small p says that ES was too low. A lower joint score of VaR and ES is better.",
    )
    tables = ("var_tests", summary[~is_es], _VAR_COLUMNS), ("es_tests", summary[is_es], _ES_COLUMNS)
    results: list[Block] = [
        "Every forecast comes from earlier days alone. An exception is a loss above its forecast.",
        *(
            Sheet(
                name, table.dropna(axis=1, how="all"), caption, columns, in_terminal=True, decimals=_DECIMALS
            )
            for (name, table, columns), caption in zip(tables, captions, strict=True)
            if len(table)
        ),
    ]
    comparison = backtest.unmarked_comparison()
    caption = (
        "Diebold–Mariano tests of the scores. A negative gap says that the model is better than its rival. The "
        "density is that of all the factors' moves."
    )
    columns = {"gap": "gap in score", "se": "standard error", "p": "p", "verdict": "verdict"}
    results.append(Sheet("rivals", comparison, caption, columns, most=len(comparison), decimals={"p": 3}))
    days: list[Block] = [
        Plot(functools.partial(plots.forecasts, backtest, name), f"Losses against {first} under {name}.")
        for name in backtest.models
    ]
    if isinstance(backtest.losses.index, pd.DatetimeIndex):
        years = backtest.by_year().rename(index=str, level="year")
        shown = len(years) // years.index.get_level_values(0).nunique()
        days.append(Sheet("exceptions_by_year", years, "Exceptions by year.", most=shown, decimals=_DECIMALS))
    days += [Sheet(f"weights_{file_name(name)}", table, most=0) for name, table in backtest.weights.items()]
    days.append(Sheet("forecasts", backtest.forecasts, most=0))
    how = {"converged": ("converged", "all")}
    if "r_hat" in backtest.windows:
        how |= {
            "fits": ("fits", "sum"),
            "r_hat": ("r_hat", "max"),
            "ess_bulk": ("ess_bulk", "min"),
            "divergences": ("divergences", "sum"),
        }
    columns = {
        "fits": "fits",
        "r_hat": "largest R-hat",
        "ess_bulk": "smallest bulk ESS",
        "divergences": "divergences",
    }
    worst = backtest.windows.groupby(level="model", sort=False).agg(**how)
    fits = [
        Sheet(
            "diagnostics", worst, "The worst over all windows.", columns, decimals={"r_hat": 3, "ess_bulk": 0}
        ),
        Sheet("windows", backtest.windows, most=0),
    ]
    answer = _answer(backtest, summary)
    return Report(
        study.title,
        answer if backtest.converged else f"{NOT_CONVERGED} in some windows: {answer}",
        _brief(study, backtest, summary, value),
        [
            Section("Tests and scores", results),
            Section("Day by day", days),
            Section("The book", [holdings(study.book, value)]),
            Section("Diagnostics", fits),
        ],
        {
            "days": len(backtest.losses),
            "models": list(backtest.models),
            "verdict": comparison.attrs["verdict"],
        },
        backtest.converged,
    )
