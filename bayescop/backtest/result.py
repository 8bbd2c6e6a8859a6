"""A backtest's forecasts, and the tables that judge them."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from bayescop.backtest.forecast import WindowResult
from bayescop.backtest.schedule import Window
from bayescop.backtest.statistics import coverage, shortfall
from bayescop.core.summary import NOT_CONVERGED, Table, marked
from bayescop.risk.measures import Measure
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array


class Backtest:
    """What `rolling` returns.

    `losses` has the book's loss on each day that was forecast. `forecasts` has one row a model, measure
    and day: the `predictive` figure, its band, and whether the fit behind it `converged`. `windows` has
    one row a fit, and `problems` says which of them did not converge.
    """

    def __init__(
        self,
        index: pd.Index,
        losses: Array,
        windows: Sequence[Window],
        outcomes: Mapping[str, Sequence[WindowResult]],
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

    def __repr__(self) -> str:
        table = self.unmarked_summary().filter(
            ["exceptions", "expected", "kupiec_p", "christoffersen_p", "ratio", "score"]
        )
        warnings = [f"{NOT_CONVERGED}: {problem}" for problem in self.problems]
        return "\n".join([table.to_string(float_format="{:.4g}".format, na_rep=""), *warnings])
