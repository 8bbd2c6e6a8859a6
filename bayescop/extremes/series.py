"""A series of losses or levels: its rows in order of time, and the years that it covers."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from bayescop.data.labels import dates_in
from bayescop.data.observations import Observations, as_frame, observations_of
from bayescop.data.wording import first_few
from bayescop.extremes.record import Record, record_of, regularity
from bayescop.margins.losses import finite_number
from bayescop.runtime.errors import InputError

YEAR = pd.Timedelta(days=365.25)


def in_order(data: Any, censored: Any = None) -> Observations:
    """The checked table; if it has dates in any form, with those as its index, oldest first."""
    rows = observations_of(data, None, censored)
    dates = dates_in(rows.index, "A fit of extremes")
    if dates is None:
        return rows
    if dates.hasnans:
        raise InputError(f"Row {dates.isna().argmax() + 1}, counting from 1, has no date.")
    order = dates.argsort(kind="stable")
    flags = None if rows.censored is None else rows.censored[:, order]
    return dataclasses.replace(rows, x=rows.x[:, order], index=dates[order], censored=flags)


def one_series(series: Any, censored: Any = None, advice: str = "") -> Observations:
    """`in_order` for one column. `censored` is its flags, or the name of the column that holds them."""
    if isinstance(series, Observations):
        names = list(series.factors)
    else:
        series = as_frame(series)
        names = [name for name in series if not (isinstance(censored, str) and name == censored)]
    if len(names) != 1:
        raise InputError(
            f"Give one column of values, not {len(names)} ({first_few(names)}). {advice}".strip()
        )
    if censored is not None and not isinstance(censored, dict):
        censored = {names[0]: censored}
    return in_order(series, censored)


def years_of(index: pd.Index, per_year: float | None) -> tuple[float | None, list[str]]:
    """The years of observation, if they are known, and any warning about them."""
    if per_year is not None:
        if finite_number("per_year", per_year) <= 0:
            raise InputError(f"per_year must be a positive number of rows; got {per_year!r}.")
        return len(index) / per_year, []
    if not isinstance(index, pd.DatetimeIndex) or index[0] == index[-1]:
        return None, []
    dates, record = index.unique(), record_of(index)
    span = (dates[-1] - dates[0]) / YEAR
    if record is not None:
        return _observed(record, span, len(index))
    gaps = np.asarray((dates[1:] - dates[:-1]) / YEAR)
    years, k = float(span + gaps.mean()), int(gaps.argmax())
    remedy = "If it was not observed, give per_year, the number of rows in a year."
    if gaps[k] >= max(1.0, 25 * np.median(gaps)):
        return years, [
            f"There is no row between {dates[k].date()} and {dates[k + 1].date()}, and that time counts as free "
            f"of exceedances. {remedy}"
        ]
    if len(dates) >= 100 and regularity(index) > 0.35:
        return years, [
            "The dates are irregular, so the rows were taken as events, and the time between them counts as free "
            f"of exceedances. {remedy}"
        ]
    return years, []


def _observed(record: Record, span: float, rows: int) -> tuple[float, list[str]]:
    """The years in which a series has its rows. `span` runs from the first row to the last."""
    due, missed = record.due.sum(), record.due - record.seen
    whole = span * due / (due - 1)
    years = float(whole * record.seen.sum() / due)
    if years > 0.99 * whole:
        return years, []
    first = record.starts[np.flatnonzero(missed)[0]]
    return years, [
        f"The dates have gaps, the first at about {first}, so rates are per year of observation: {years:.3g} of the "
        f"{whole:.3g} years that they span. If nothing was exceeded in the gaps, as when dry days or a quiet "
        f"season are left out, give per_year={rows / whole:.5g}."
    ]
