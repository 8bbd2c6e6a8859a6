"""Dates that a pandas table holds in another form: as text, as numbers, as periods or as objects."""

import contextlib
import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from bayescop.data._calendar import is_date
from bayescop.data._dates import read_dates
from bayescop.data._grid import Column, Remarks, strings
from bayescop.data._serials import Verdict, as_dates, form_of, verdict
from bayescop.data._times import index_of, is_daily
from bayescop.runtime.errors import InputError, warn


def dates_in(labels: pd.Index | pd.Series, who: str | None = None) -> pd.DatetimeIndex | None:
    """The labels as dates, read as a file's would be; None if they are not dates.

    `who` names what needs the dates. It is warned of text that looks like dates and cannot be read.
    """
    index = pd.Index(labels)
    if isinstance(index, pd.DatetimeIndex):
        return index
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp()
    if isinstance(index, pd.CategoricalIndex):
        index = pd.Index(np.asarray(index), name=index.name)
    if isinstance(index, pd.RangeIndex | pd.MultiIndex) or index.empty:
        return None
    if index.dtype.kind in "iuf":
        numbers = index.to_numpy(dtype=float, na_value=np.nan)
        if verdict(numbers, hinted=False) is not Verdict.DATES:
            return None
        return pd.DatetimeIndex(as_dates(numbers, form_of(numbers)), name=index.name)
    if index.dropna().inferred_type not in ("date", "datetime", "string"):
        return None
    sample = [str(label).strip() for label in index[:: len(index) // 25 + 1]]
    if 2 * sum(map(is_date, sample)) < len(sample):
        digits = all(map(str.isdecimal, sample)) and index.astype(str).str.fullmatch("[0-9]+").all()
        return dates_in(index.astype(float), who) if digits else None
    remarks, column = Remarks(), Column(strings([str(label) for label in index.tolist()]))
    try:
        stamps = read_dates(str(index.name or "index"), column, np.arange(1, len(index) + 1), None, remarks)
    except InputError as error:
        remarks.doubts.append(str(error))
    if not remarks.doubts:
        return index_of(stamps, is_daily(stamps), None, remarks).rename(index.name)
    if who is not None:
        reason = remarks.doubts[0].split(". ")[0].split(", and")[0]
        warn(
            f"{who} needs to know the order of time, but the dates are left as text that cannot be read safely. "
            f"{reason}. The rows were taken as they stand, undated. Convert the dates with "
            "pd.to_datetime(…, format=…), or read the file with read_table."
        )
    return None


def period_of(name: str, given: Any) -> pd.Period:
    """A date, a month or a year. As text it starts with the year, so that day and month cannot be confused."""
    text = (
        given.strftime("%Y-%m-%d") if isinstance(given, datetime.date) and not pd.isna(given) else str(given)
    )
    with contextlib.suppress(ValueError):
        if re.match(r"\d{4}", text):
            return pd.Period(text)
    raise InputError(f"{name} must be a date such as '2008-09-15', a month or a year; got {given!r}.")
