"""Block maxima under the generalised extreme value law, for one series or several."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescop.copulas import Copula, Gumbel
from bayescop.data.observations import Observations
from bayescop.extremes.base import EVERY_ROW, TailFit
from bayescop.extremes.blocks import MIN_COVERAGE, maxima_of
from bayescop.extremes.series import in_order, one_series, years_of
from bayescop.margins import GEV
from bayescop.model.model import Model
from bayescop.positions.insurance import Line
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.measures import Levels
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array
from bayescop.special import xp


class MaximaFit(TailFit):
    """What `block_maxima` and `componentwise_maxima` return. Its `data` are the maxima, and so are its risks.

    The level with a return period of T years is exceeded in a year with probability 1/T.
    """

    saved_kind = "extremes.maxima"

    @property
    def period_unit(self) -> str:
        return "blocks" if self.extra["per_year"] is None else "years"

    @property
    def _blocks(self) -> float:
        """The number of blocks in one unit of a return period."""
        return self.extra["per_year"] or 1.0

    def _levels(self, axis: int, periods: Array) -> Array:
        log_cdf = np.log1p(-1 / periods) / self._blocks
        levels = self.draws.margin_at(axis, EVERY_ROW).quantile_at_logit(log_cdf - xp.log1mexp(log_cdf))
        return np.broadcast_to(levels, (self.draws.size, periods.size))

    def _frequency(self, axis: int, level: Array) -> Array:
        return -np.expm1(
            self._blocks
            * xp.log_sigmoid(self.draws.margin_at(axis, EVERY_ROW).logit_cdf_and_logpdf(level)[0])
        )

    def shortest_period(self) -> float:
        return 1.0

    def plotting_positions(self, axis: int) -> tuple[Array, Array]:
        x = np.sort(self.observations.x[axis])
        return -1 / np.expm1(self._blocks * np.log(np.arange(1, x.size + 1) / (x.size + 1))), x

    def risk(self, book: Any = None, var: Levels = None, es: Levels = None, **options: Any) -> BookRisk:
        """VaR and ES for one block, as `Fit.risk` gives them. Without a book, the loss is the sum of the maxima."""
        whole = {name: Line(name) for name in self.factors}
        return super().risk(whole if book is None else book, var, es, **options)


def block_maxima(
    series: Any,
    block: str | int | None = None,
    *,
    per_year: float | None = None,
    margin: GEV | None = None,
    censored: Any = None,
    year_start: int | None = None,
    min_coverage: float = MIN_COVERAGE,
    **options: Any,
) -> MaximaFit:
    """Fit the GEV law to the largest value of each block.

    Parameters
    ----------
    block
        "year", "quarter", "month", "week", or a number of rows. By default a series with dates is cut into
        years, and one without is taken as ready-made maxima, as with `block=1`.
    per_year
        The number of rows in a year, so that return periods are in years although there are no dates.
    margin
        A `GEV` with your own priors or fixed values.
    censored
        Flags that are true where the real value is at least the one recorded.
    year_start
        The month in which years and quarters start, such as 10 for water years.
    min_coverage
        A calendar block that was observed for less than this share of its time is left out, with a warning.
    options
        As for `Model.fit`: `seed`, `draws` and so on.
    """
    rows = one_series(series, censored, "For several, use componentwise_maxima.")
    model = Model(GEV() if margin is None else margin)
    return _fitted(rows, block, per_year, year_start, min_coverage, model, options)


def componentwise_maxima(
    table: Any,
    block: str | int | None = None,
    *,
    copula: Copula | None = None,
    per_year: float | None = None,
    margins: GEV | Mapping[Any, GEV] | None = None,
    censored: Mapping[Any, Any] | None = None,
    year_start: int | None = None,
    min_coverage: float = MIN_COVERAGE,
    **options: Any,
) -> MaximaFit:
    """Fit GEV margins and a copula, Gumbel's by default, to each column's largest value in each block.

    A block's maxima need not come from the same row. The other arguments are as for `block_maxima`.
    """
    model = Model(GEV() if margins is None else margins, Gumbel() if copula is None else copula)
    return _fitted(in_order(table, censored), block, per_year, year_start, min_coverage, model, options)


def _fitted(
    rows: Observations,
    block: str | int | None,
    per_year: float | None,
    year_start: int | None,
    min_coverage: float,
    model: Model,
    options: Mapping[str, Any],
) -> MaximaFit:
    given = model.margins
    for margin in (
        given.values() if isinstance(given, dict) else given if isinstance(given, tuple) else [given]
    ):
        if not isinstance(margin, GEV):
            raise InputError(f"Maxima take a GEV margin; got {margin!r}. For another law, fit a Model.")
    if options.get("method") == "ranks":
        raise InputError("A fit to the ranks has no GEV margins: use method='joint' or 'two-stage'.")
    years, doubts = years_of(rows.index, per_year)
    maxima = maxima_of(rows, block, years, year_start, min_coverage)
    notes = rows.screen() + maxima.notes + doubts * isinstance(block, int)
    return MaximaFit.from_fit(model.fit(maxima.data, **options), notes, {"per_year": maxima.per_year})
