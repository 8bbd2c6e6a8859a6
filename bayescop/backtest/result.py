"""A backtest's forecasts, and the tables that judge them."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescop.backtest.forecast import WindowResult
from bayescop.backtest.schedule import Window
from bayescop.backtest.statistics import coverage, diebold_mariano, joint_scores, quantile_scores, shortfall
from bayescop.core.display import Display, Displayed
from bayescop.core.summary import Table, marked
from bayescop.risk.measures import Measure
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

DENSITY = "density"
_FINDINGS = {
    "better": "significantly better than",
    "worse": "significantly worse than",
    "tie": "not told apart from",
}


def _finding(gap: float, p: float) -> str:
    return "untested" if np.isnan(p) else "tie" if p >= 0.05 else "better" if gap < 0 else "worse"


def _verdict(table: pd.DataFrame, measures: list[Measure]) -> str:
    """By the joint score if there is one, since it judges the whole tail."""
    tested = table[table["verdict"] != "untested"].reset_index()
    candidates = sorted(
        (m for m in measures if m.label in set(tested["measure"])), key=lambda m: m.kind == "VaR"
    )
    if not candidates:
        return "The forecasts have no scores to compare."
    sentences = []
    for model, own in tested[tested["measure"] == candidates[0].label].groupby("model", sort=False):
        rivals = {words: own["rival"][own["verdict"] == finding] for finding, words in _FINDINGS.items()}
        sentences.append(
            f"{model} is " + "; ".join(f"{k} {', '.join(x)}" for k, x in rivals.items() if len(x)) + "."
        )
    return f"By the score of {candidates[0].label}, at the 5% level: {' '.join(sentences)}"


class Backtest(Displayed):
    """What `rolling` returns.

    `losses` has the book's loss on each day that was forecast. `forecasts` has one row a model, measure
    and day: the `predictive` figure, its band, and whether the fit behind it `converged`. `windows` has
    one row a window, and `problems` says which of them did not converge. `log_scores` has each model's log density
    of each day's moves, and `weights` each ensemble's weights on each day.
    """

    def __init__(
        self,
        index: pd.Index,
        losses: Array,
        windows: Sequence[Window],
        outcomes: Mapping[str, Sequence[WindowResult]],
        members: Mapping[str, Sequence[str]],
        baselines: Mapping[str, Array],
        measures: list[Measure],
        asked: list[Measure],
        band: float,
    ) -> None:
        days = index[windows[0].first :].to_flat_index().rename(index.name or "day")
        self.models, self.band, self.asked_measures = (*outcomes, *baselines), band, asked
        self.losses = pd.Series(losses[windows[0].first :], days, name="loss")
        figures = {name: np.concatenate([x.figures for x in own]) for name, own in outcomes.items()}
        figures |= {name: x[..., None] + np.array([0, np.nan, np.nan]) for name, x in baselines.items()}
        sound = {name: [not x.problems for x in own for _ in x.figures] for name, own in outcomes.items()}
        parts = {
            (name, measure.label): pd.DataFrame(x[:, k], days, ["predictive", "lower", "upper"]).assign(
                loss=self.losses.to_numpy(), converged=sound.get(name, True)
            )
            for name, x in figures.items()
            for k, measure in enumerate(measures)
        }
        self.parts = parts
        log_scores = {name: np.concatenate([x.log_scores for x in own]) for name, own in outcomes.items()}
        self.log_scores = pd.DataFrame(log_scores, days)
        self.weights = {
            name: pd.DataFrame(np.concatenate([x.shares for x in own]), days, members[name])
            for name, own in outcomes.items()
            if len(members[name]) > 1
        }
        self.forecasts = pd.concat(parts, names=["model", "measure"])
        fits = {
            (name, index[window.first]): {"rows": window.first - window.oldest, "days": len(x.figures)}
            | x.diagnostics
            | {"converged": not x.problems}
            for name, own in outcomes.items()
            for window, x in zip(windows, own, strict=True)
        }
        self.windows = pd.DataFrame(
            list(fits.values()), pd.MultiIndex.from_tuples(fits, names=["model", "first_day"])
        )
        failed = {name: [x for x in own if x.problems] for name, own in outcomes.items()}
        self.problems = tuple(
            f"{name}: {len(own)} of {len(windows)} windows did not converge. In the first: {' '.join(own[0].problems)}"
            for name, own in failed.items()
            if own
        )

    @property
    def converged(self) -> bool:
        return not self.problems

    def _forecast(self, model: str, kind: str, level: float) -> Array:
        return self.parts[model, Measure(kind, level).label]["predictive"].to_numpy()  # type: ignore[arg-type]

    def unmarked_summary(self) -> pd.DataFrame:
        """`summary` without the warning, for callers that give it themselves."""
        rows, losses = {}, self.losses.to_numpy()
        for measure in self.asked_measures:
            for model in self.models:
                var, forecast = (self._forecast(model, kind, measure.level) for kind in ("VaR", measure.kind))
                row = {"mean": forecast.mean()} | coverage(losses, var, measure.level)
                if measure.kind == "ES":
                    row |= shortfall(losses, var, forecast, measure.level)
                rows[measure.label, model] = row | {
                    "converged": self.parts[model, measure.label]["converged"].all()
                }
        return pd.DataFrame(list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["measure", "model"]))

    def summary(self) -> Table:
        """One row a measure and model, with the `mean` forecast and the results of `coverage` and `shortfall`.

        The exceptions in a row for ES are those of the VaR at its level.
        """
        return marked(self.unmarked_summary(), self.problems)

    def _scores(self, model: str, measure: Measure) -> Array:
        losses, var = self.losses.to_numpy(), self._forecast(model, "VaR", measure.level)
        if measure.kind == "VaR":
            return quantile_scores(losses, var, measure.level)
        return joint_scores(losses, var, self._forecast(model, "ES", measure.level), measure.level)

    def unmarked_comparison(self) -> pd.DataFrame:
        """`comparison` without the warning, for callers that give it themselves."""
        ours, rows = list(self.log_scores), {}
        scores = {m.label: {name: self._scores(name, m) for name in self.models} for m in self.asked_measures}
        scores[DENSITY] = {name: -self.log_scores[name].to_numpy() for name in ours}
        for label, by_model in scores.items():
            for (model, own), (rival, theirs) in itertools.permutations(by_model.items(), 2):
                if model in ours:
                    scorable = np.isfinite(own).all() and np.isfinite(theirs).all()
                    test = (
                        diebold_mariano(own, theirs)
                        if scorable
                        else dict.fromkeys(["gap", "se", "p"], np.nan)
                    )
                    rows[label, model, rival] = test | {"verdict": _finding(test["gap"], test["p"])}
        table = pd.DataFrame(
            list(rows.values()), pd.MultiIndex.from_tuples(rows, names=["measure", "model", "rival"])
        )
        table.attrs["verdict"] = _verdict(table, self.asked_measures)
        return table

    def comparison(self) -> Table:
        """Diebold–Mariano tests of each model against every other method; `attrs["verdict"]` sums them up.

        A VaR has its quantile score, an ES its joint score, and the `density` of all the factors' moves its log score
        with the sign changed. So a negative `gap` always says that the model is better than its rival.
        """
        return marked(self.unmarked_comparison(), self.problems)

    def by_year(self) -> Table:
        """The exceptions of each VaR in each calendar year, with one column a model, beside the number `expected`."""
        if not isinstance(self.losses.index, pd.DatetimeIndex):
            raise InputError("The data has no dates, so it has no years.")
        years, parts = self.losses.index.year.rename("year"), {}
        for level in dict.fromkeys(measure.level for measure in self.asked_measures):
            hits = {model: self.losses > self._forecast(model, "VaR", level) for model in self.models}
            table = pd.DataFrame(hits).groupby(years).sum()
            table.insert(0, "expected", (years.value_counts() * (1 - level)).round(9), allow_duplicates=True)
            parts[Measure("VaR", level).label] = table
        return marked(pd.concat(parts, names=["measure"]), self.problems)

    def _display(self) -> Display:
        columns = ["exceptions", "expected", "kupiec_p", "christoffersen_p", "ratio", "score"]
        table, verdict = self.unmarked_summary().filter(columns), self.unmarked_comparison().attrs["verdict"]
        facts = ["A p below 0.05 counts against a method, and a lower score is better."]
        return Display(f"Backtest of {len(self.losses):,} days", table, [verdict], self.problems, facts)
