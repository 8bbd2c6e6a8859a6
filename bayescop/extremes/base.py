"""What fits of maxima and of peaks share: return levels, and the chance that ES does not exist."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import optimize

from bayescop.core.display import Display
from bayescop.core.summary import describe, marked
from bayescop.model.estimate import Estimate
from bayescop.model.fit import Fit
from bayescop.runtime.errors import InputError, warn
from bayescop.runtime.types import Array

PERIODS = (10, 50, 100, 200)
EVERY_ROW = slice(None)


class TailFit(Fit):
    """A fit of GEV or GPD margins."""

    saved_kind = "extremes.tail"

    @classmethod
    def from_fit(cls, fit: Fit, notes: Sequence[str], extra: Mapping[str, Any]) -> Self:
        """A plain fit as this kind, with these further notes, which are given as warnings too."""
        for note in notes:
            warn(note)
        parts = fit.model, fit.observations, fit.draws, fit.sampler_stats, fit.diagnostics, fit.priors_by_path
        return cls(*parts, method=fit.method, seed=fit.seed, notes=[*notes, *fit.notes], extra=extra)

    @property
    def period_unit(self) -> str:
        """What return periods count: "years" if the data says how long a year is; else "blocks" or "rows"."""
        raise NotImplementedError

    def _levels(self, axis: int, periods: Array) -> Array:
        """The return levels, with one row a draw."""
        raise NotImplementedError

    def _frequency(self, axis: int, level: Array) -> Array:
        """1/period at each level, with one row a draw."""
        raise NotImplementedError

    def shortest_period(self) -> float:
        """A return period must be longer than this."""
        raise NotImplementedError

    def plotting_positions(self, axis: int) -> tuple[Array, Array]:
        """The data's own return periods, and their levels, rising."""
        raise NotImplementedError

    @property
    def p_infinite_es(self) -> float:
        """The posterior probability that xi ≥ 1 in any column. There the mean, and so ES, does not exist."""
        draws = self.draws
        shapes = [draws.column(margin.xi, EVERY_ROW) for margin in draws.at(EVERY_ROW).margins]  # type: ignore[attr-defined]
        return float(np.mean(np.max(shapes, axis=0) >= 1))

    def about_es(self) -> str:
        """What the chance of xi ≥ 1 does to the predictive ES."""
        chance, size = self.p_infinite_es, self.draws.size
        if chance > 0:
            band = "Quote the median of ES and its band" if chance < 0.5 else "Use VaR"
            return (
                f"The posterior probability that xi ≥ 1, where ES does not exist, is {100 * chance:.3g}%. Any "
                f"such chance makes the predictive ES infinite; VaR and return levels stay finite. {band}, "
                "or cap the loss at a limit."
            )
        free = [leaf for leaf in self.draws.law.free() if leaf.name == "xi"]
        if not free:
            return "xi is fixed below 1, so ES exists."
        return (
            f"None of the {size:,} draws has xi ≥ 1, where ES does not exist, so its posterior probability is "
            f"below about {300 / size:.2g}%. The predictive ES takes it to be 0; with any such chance it is infinite."
        )

    def summary(self, band: float = 0.9) -> pd.DataFrame:
        """One row a free parameter, with its equal-tailed band; and below them, the chance that xi ≥ 1."""
        table = super().summary(band)
        table.attrs["notes"] = [self.about_es()]
        return table

    def _display(self) -> Display:
        usual = super()._display()
        return usual._replace(notes=[*usual.notes, self.about_es()])

    def mle(self) -> Estimate:
        """Maximum likelihood on the same maxima or excesses."""
        return self.model.mle(self.observations, method="joint")

    def return_levels(self, periods: Any = PERIODS, band: float = 0.9) -> pd.DataFrame:
        """The level that is exceeded once in each period: mean, sd, lower, median, upper and predictive.

        The predictive level has that period once the draws are mixed. Periods are in `period_unit`.
        """
        given, parts = self.checked_periods(periods), {}
        index = pd.Index([int(x) if x.is_integer() else x for x in given.tolist()], name=self.period_unit)
        for axis, name in enumerate(self.factors):
            levels = self._levels(axis, given)
            parts[name] = describe(levels, index, band)
            parts[name]["predictive"] = [
                self._predictive_level(axis, period, own) for period, own in zip(given, levels.T, strict=True)
            ]
        table = pd.concat(parts, names=["factor"]) if len(parts) > 1 else parts[self.factors[0]]
        return marked(table, self.problems)

    def _predictive_level(self, axis: int, period: float, own: Array) -> float:
        """The level whose frequency, averaged over the draws, has the period that each draw has at its `own`."""

        def excess(level: float) -> float:
            return float(self._frequency(axis, np.array([level])).mean() - 1 / period)

        low, high = float(own.min()), float(own.max())
        if excess(low) <= 0 or excess(high) >= 0:  # the draws agree to within rounding
            return low if excess(low) <= 0 else high
        return optimize.brentq(excess, low, high, xtol=1e-300, rtol=1e-12, maxiter=1000)

    def checked_periods(self, periods: Any) -> Array:
        """The return periods as an array; an InputError if one is too short."""
        listed, shortest = list(periods) if np.ndim(periods) else [periods], self.shortest_period()
        if not listed or not all(isinstance(x, numbers.Real) and np.isfinite(float(x)) for x in listed):
            raise InputError(
                f"periods must be one or more finite numbers, such as [10, 200]; got {periods!r}."
            )
        if min(listed) <= shortest:
            raise InputError(
                f"A return period of {min(listed):g} {self.period_unit} is too short: this fit describes only "
                f"periods above {shortest:.3g}."
            )
        return np.array(listed, dtype=float)
