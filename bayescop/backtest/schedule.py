"""Which rows each fit sees, and which days it forecasts."""

import numbers
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.core.family import whole_number
from bayescop.data.labels import dates_in
from bayescop.data.observations import FEWEST_ROWS, Observations
from bayescop.runtime.errors import InputError, unknown

_PERIODS = {"weekly": "W", "monthly": "M", "quarterly": "Q", "yearly": "Y"}


class Window(NamedTuple):
    """The fit sees the rows from `oldest` up to `first`, and forecasts those from `first` up to `stop`."""

    oldest: int
    first: int
    stop: int


def _dates(data: Observations, setting: str) -> pd.DatetimeIndex:
    dates = dates_in(data.index)
    if dates is None:
        raise InputError(
            f"{setting} needs the data to have dates as its index; give a number of rows instead."
        )
    return dates.tz_localize(None)


def _first_row(data: Observations, start: Any) -> int:
    if isinstance(start, numbers.Integral):
        return whole_number("start", start)
    dates = _dates(data, f"start={start!r}")
    try:
        return int(dates.searchsorted(pd.Timestamp(start).tz_localize(None)))
    except (TypeError, ValueError):
        raise InputError(
            f"start must be a date such as '2006-01-01', or a row's number; got {start!r}."
        ) from None


def windows(data: Observations, window: int, refit: int | str, growing: bool, start: Any) -> list[Window]:
    data.require_order("A backtest")
    rows, window = len(data.index), whole_number("window", window, FEWEST_ROWS)
    if window >= rows:
        raise InputError(
            f"The window of {window:,} rows leaves no day to forecast: the data has {rows:,} rows."
        )
    first = window if start is None else _first_row(data, start)
    if first >= rows:
        raise InputError(f"start is {start}, but the data ends at {data.where(rows - 1)}.")
    if first < window:
        raise InputError(
            f"The window of {window:,} rows is longer than the {first:,} rows before the start. The earliest "
            f"start is {data.where(window)}."
        )
    if isinstance(refit, str):
        if refit not in _PERIODS:
            raise unknown("refit interval", refit, _PERIODS)
        periods = _dates(data, f"refit={refit!r}")[first:].to_period(_PERIODS[refit])
        firsts = (first + np.flatnonzero(~periods.duplicated())).tolist()
    else:
        firsts = list(range(first, rows, whole_number("refit", refit)))
    return [
        Window(0 if growing else row - window, row, stop)
        for row, stop in zip(firsts, [*firsts[1:], rows], strict=True)
    ]
