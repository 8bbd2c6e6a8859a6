"""Peaks over a threshold: a generalised Pareto law for the excesses, and an uncertain rate."""

import functools
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayescop.core.summary import describe
from bayescop.data.observations import Observations
from bayescop.extremes import clusters
from bayescop.extremes.base import EVERY_ROW, TailFit
from bayescop.extremes.exceedances import every_exceedance
from bayescop.extremes.series import one_series, years_of
from bayescop.inference.diagnostics import Diagnostics
from bayescop.law import Draws
from bayescop.margins import GEV, GPD, Empirical, Spliced
from bayescop.margins.losses import finite_number
from bayescop.model.model import Model
from bayescop.model.posterior import Posterior
from bayescop.positions.insurance import Line
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.measures import Levels, Measure, measures_of
from bayescop.risk.record import Evidence
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Seed


class PeaksFit(TailFit):
    """What `peaks_over_threshold` returns.

    Its `data`, log-likelihood and checks are of the excesses. Its `risk` and `sample` are of a whole row: the
    observed values up to `threshold`, and the fitted tail above. The level with a return period of T is
    exceeded by one cluster in T, on average.
    """

    saved_kind = "extremes.peaks"

    def __init__(self, *parts: Any, **named: Any) -> None:
        super().__init__(*parts, **named)
        self.problems += tuple(self.extra.get("every", {}).get("problems", ()))

    @property
    def threshold(self) -> float:
        return self.extra["threshold"]

    @property
    def period_unit(self) -> str:
        return "rows" if self.extra["years"] is None else "years"

    @property
    def _span(self) -> float:
        """The length of the sample, in the unit of a return period."""
        return self.extra["years"] or self.extra["rows"]

    @functools.cached_property
    def _rates(self) -> dict[str, Array]:
        """Draws of the share of rows above the threshold, of the clusters in a year, and of the extremal index."""
        peaks, exceedances, others = self.extra["counts"]
        rates = {"exceedance_share": exceedances / (exceedances + others)}
        if self.extra["years"] is not None:
            rates["peaks_per_year"] = peaks / self.extra["years"]
        if self.extra["decluster"] is not None:
            rates["extremal_index"] = peaks / exceedances
        return rates

    @property
    def _rate(self) -> Array:
        """Clusters in one unit of a return period, with one row a draw."""
        rates = self._rates
        return rates.get("peaks_per_year", rates["exceedance_share"] * rates.get("extremal_index", 1.0))[
            :, None
        ]

    @property
    def _excess(self) -> GPD:
        return self.draws.margin_at(0, EVERY_ROW)  # type: ignore[return-value]

    @functools.cached_property
    def row_draws(self) -> Draws:
        excess: Any = self.draws.law.margins[0]
        body = self.extra["body"] if self.extra["body"].size else np.array([self.threshold])
        margin = Spliced(
            Empirical(np.resize(body, max(body.size, 2))), self.threshold, excess.sigma, excess.xi
        )
        tail = self.extra["every"]["draws"] if "every" in self.extra else self.draws.values
        return self._of_margin(margin, {**tail, "margins.0.share": self._rates["exceedance_share"]})

    def _of_margin(self, margin: Any, values: dict[str, Array]) -> Draws:
        return Draws(self.draws.law.with_fields(margins=(margin,)), self.factors, values, self.draws.chains)

    @property
    def _only_peaks(self) -> bool:
        """True for a declustered fit from a file of format 1."""
        return self.extra["decluster"] is not None and "every" not in self.extra

    def whole_rows(self) -> Observations:
        if self._only_peaks:
            raise InputError(
                "This declustered fit keeps only the peaks: give the series as the data, and it as model."
            )
        body, excesses, flags = self.extra["body"], self.observations.x[0], self.observations.censored
        if "every" in self.extra:
            excesses, flags = self.extra["every"]["excesses"], self.extra["every"]["censored"]
        values = np.append(body, self.threshold + excesses)
        censored = None if flags is None else np.append(np.zeros(body.size), flags)[None] > 0
        return Observations(
            values[None], self.factors, pd.RangeIndex(values.size), censored, self.draws.changes
        )

    def _evidence(self) -> Evidence:
        if self.extra["decluster"] is None:
            return super()._evidence()
        return Evidence(None if self._only_peaks else self.whole_rows())

    def _cautions(self, measures: list[Measure]) -> list[str]:
        notes = [
            f"{measure.label} starts below the threshold, where it rests on the observed values alone and its "
            "band is too narrow. Choose a higher level, or a lower threshold."
            for measure in measures
            if measure.tail > self._rates["exceedance_share"].mean()
        ]
        stale = (
            "This declustered fit was saved with the clusters' peaks alone, which are larger than other "
            "exceedances, so one row's figures are too high. Fit it again."
        )
        return notes + [stale] * self._only_peaks

    def _levels(self, axis: int, periods: Array) -> Array:
        return self.threshold + self._excess.excess_at_hazard(np.log(self._rate * periods))

    def _frequency(self, axis: int, level: Array) -> Array:
        hazard, inside = self._excess.cumulative_hazard(level - self.threshold)
        return self._rate * np.where(inside, np.exp(-hazard), 0.0)

    def shortest_period(self) -> float:
        return float(1 / self._rate.min())

    def plotting_positions(self, axis: int) -> tuple[Array, Array]:
        x = np.sort(self.observations.x[0])
        return self._span / x.size * (x.size + 1) / np.arange(x.size, 0, -1), self.threshold + x

    def unmarked_summary(self, band: float) -> pd.DataFrame:
        draws, names = np.column_stack(list(self._rates.values())), list(self._rates)
        by_chain = draws.reshape(self.draws.chains, -1, len(names))
        checks = Diagnostics.of(by_chain, names, np.zeros(1), self.diagnostics.settings).table
        return pd.concat(
            [super().unmarked_summary(band), describe(draws, names, band).drop(columns="median").join(checks)]
        )

    @property
    def priors(self) -> pd.Series:
        """Each parameter's prior in words, in the units of the data."""
        return pd.concat(
            [super().priors, pd.Series("Jeffreys's, for the counts", list(self._rates), name="prior")]
        )

    def _groups(self) -> dict[str, xr.Dataset]:
        groups = super()._groups()
        for name, draws in self._rates.items():
            groups["posterior"][name] = (("chain", "draw"), draws.reshape(self.draws.chains, -1))
        return groups

    def risk(self, book: Any = None, var: Levels = None, es: Levels = None, **options: Any) -> BookRisk:
        """VaR and ES for one row, as `Fit.risk` gives them. Without a book, the loss is the value itself.

        Lines and treaties are in closed form.
        """
        return super().risk(self._book(book), var, es, **options)

    def yearly_risk(
        self, book: Any = None, var: Levels = None, es: Levels = None, **options: Any
    ) -> BookRisk:
        """`risk` for the largest value of a year, which has a GEV law above the threshold."""
        if options.get("events") is not None:
            raise InputError(
                "This is the risk of a year's largest value. For its total, give events to risk."
            )
        if self.extra["years"] is None:
            raise InputError("The series has no dates: fit it with per_year, the number of rows in a year.")
        rate, excess = self._rate, self._excess
        if not self.covers_years(measures_of(var, es)):
            raise InputError(
                "At this level the year's largest value may lie below the threshold: choose one above "
                f"{np.exp(-rate.min()):.4g}."
            )
        mu = self.threshold + excess.excess_at_hazard(np.log(rate))
        values = {"mu": mu, "sigma": excess.sigma * rate**excess.xi, "xi": excess.xi + 0 * rate}
        draws = self._of_margin(GEV(), {f"margins.0.{name}": x[:, 0] for name, x in values.items()})
        yearly = Posterior(draws, self.problems)
        return yearly.risk(self._book(book), var, es, **options)

    def covers_years(self, measures: list[Measure]) -> bool:
        """Whether the year's largest value lies above the threshold at all these levels."""
        return all(measure.level > np.exp(-self._rate.min()) for measure in measures)

    def _book(self, book: Any) -> Any:
        return {self.factors[0]: Line(self.factors[0])} if book is None else book


def peaks_over_threshold(
    series: Any,
    threshold: float,
    *,
    decluster: int | None = None,
    per_year: float | None = None,
    margin: GPD | None = None,
    censored: Any = None,
    seed: Seed = None,
    **options: Any,
) -> PeaksFit:
    """Fit the GPD to the excesses over a threshold, and the rate at which they come.

    Parameters
    ----------
    series
        Every row, also those below the threshold. Large values are the bad ones.
    decluster
        Exceedances belong to one cluster until this many rows in a row are at or below the threshold, and
        only each cluster's largest is fitted. One row's risk then comes from a second fit, to all exceedances.
    per_year
        The number of rows in a year, so that return periods are in years although there are no dates. Otherwise
        the dates give the time observed, which leaves out the gaps in a gauge's record.
    margin
        A `GPD` with your own priors or fixed values.
    censored
        Flags that are true where the real value is at least the one recorded.
    options
        As for `Model.fit`: `draws`, `progress` and so on.
    """
    margin, threshold = GPD() if margin is None else margin, finite_number("threshold", threshold)
    if not isinstance(margin, GPD):
        raise InputError(f"Excesses take a GPD margin; got {margin!r}. For another law, fit a Model.")
    rows = one_series(series, censored)
    x, (years, notes) = rows.x[0], years_of(rows.index, per_year)
    notes, peaks = rows.screen() + notes, clusters.peaks_of(rows, threshold, decluster)
    if decluster is None:
        notes += _clustering(rows.factors[0], x, threshold)
    fit = Model(margin).fit(peaks.excesses, seed=seed, **options)
    counts = clusters.counts(peaks.sizes, x.size, fit.draws.size, np.random.default_rng([fit.seed, 1]))
    extra: dict[str, Any] = {"threshold": threshold, "decluster": decluster, "years": years, "rows": x.size}
    if decluster is not None:
        extra["every"] = every_exceedance(rows, threshold, peaks.sizes, fit, options)
    return PeaksFit.from_fit(
        fit, notes, extra | {"body": np.sort(x[x <= threshold]), "counts": np.array(counts)}
    )


def _clustering(name: str, x: Array, threshold: float) -> list[str]:
    index = clusters.extremal_index(x, threshold)
    if index > min(0.7, 1 - 4 / np.sqrt(np.sum(x > threshold))):
        return []
    return [
        f"The exceedances of {name!r} come in clusters (extremal index about {index:.2f}). Taken as independent, "
        "they make bands too narrow and return levels too high: give decluster, a number of rows."
    ]
