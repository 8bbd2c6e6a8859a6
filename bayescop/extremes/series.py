"""A series of losses or levels: its rows in order of time, and the years that it covers."""

from typing import Any

import numpy as np
import pandas as pd

from bayescop._errors import InputError
from bayescop.data._wording import first_few
from bayescop.data.observations import Observations, as_frame, observations_of
from bayescop.margins.losses import finite_number

YEAR = pd.Timedelta(days=365.25)


def in_order(data: Any, censored: Any = None) -> Observations:
    """The checked table; if it has dates, oldest first and in local time."""
    rows = observations_of(data, None, censored)
    index = rows.index.to_timestamp() if isinstance(rows.index, pd.PeriodIndex) else rows.index
    if index.inferred_type in ("date", "datetime"):
        index = pd.DatetimeIndex(index)
    if not isinstance(index, pd.DatetimeIndex):
        return rows
    if index.hasnans:
        raise InputError(f"Row {index.isna().argmax() + 1}, counting from 1, has no date.")
    order = np.argsort(index, kind="stable")
    flags = None if rows.censored is None else rows.censored[:, order]
    return Observations(rows.x[:, order], rows.factors, index.tz_localize(None)[order], flags)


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
    dates = index.unique()
    gaps = np.asarray((dates[1:] - dates[:-1]) / YEAR)
    years, k = float(gaps.sum() + gaps.mean()), int(gaps.argmax())
    if gaps[k] < max(1.0, 25 * np.median(gaps)):
        return years, []
    return years, [
        f"There is no row between {dates[k].date()} and {dates[k + 1].date()}, and that time counts as free "
        "of exceedances. If it was not observed, give per_year, the number of rows in a year."
    ]
