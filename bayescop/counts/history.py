"""Counts by year, from the dates of events or as they are given."""

import numbers
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.data.labels import dates_in, period_of
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

#: A record is taken to begin on 1 January unless so many events would have been expected before its first.
_TOO_QUIET = 7.0
_FEW_EVENTS = 30


class History(NamedTuple):
    """Each year's count, its exposure over the next year's, and the share of it that was observed."""

    years: Array
    counts: Array
    exposures: Array
    shares: Array
    notes: tuple[str, ...] = ()

    def table(self) -> pd.DataFrame:
        columns = {"count": self.counts.astype(int), "exposure": self.exposures, "observed": self.shares}
        return pd.DataFrame(columns, pd.Index(self.years, name="year"))


def by_year(name: str, given: Any) -> dict[int, float]:
    """From a dict or a Series whose labels are years."""
    if not isinstance(given, Mapping | pd.Series):
        raise InputError(f"{name} must be a dict or a Series by year; got {type(given).__name__}.")
    found: dict[int, float] = {}
    for label, value in given.items():
        written = str(getattr(label, "year", label)).removesuffix(".0")
        if not written.isdecimal() or (year := int(written)) in found:
            raise InputError(f"{name} must have one value for each year, but has the label {label!r}.")
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not np.isfinite(float(value)):
            raise InputError(f"{name} has no number for {year}; got {value!r}.")
        found[year] = float(value)
    return dict(sorted(found.items()))


def days_of(data: Any) -> pd.DatetimeIndex | None:
    """Those of a list of dates, or of the rows of a table of events; None for anything else."""
    if isinstance(data, Mapping) or not np.ndim(data):
        return None
    if isinstance(data, pd.DataFrame):
        dated = [dates_in(data[name]) for name in data if data[name].dtype.kind in "OM"]
        dates = next((each for each in [dates_in(data.index), *dated] if each is not None), None)
    else:
        dates = None if np.ndim(data) > 1 or pd.Index(data).dtype.kind in "iuf" else dates_in(pd.Index(data))
    if dates is not None and dates.hasnans:
        raise InputError(f"Event {dates.isna().argmax() + 1}, counting from 1, has no date.")
    return None if dates is None else dates.tz_localize(None).normalize()


def _day(name: str, given: Any, last: bool) -> pd.Timestamp | None:
    """The first or the last day of a date, a month or a year."""
    if given is None:
        return None
    period = period_of(name, given)
    return (period.end_time if last else period.start_time).normalize()


def _span(days: pd.DatetimeIndex, first: Any, last: Any) -> tuple[pd.Timestamp, pd.Timestamp, list[str]]:
    """Where one end is not given, it is that of a whole year, unless the dates plainly stop short of it."""
    notes, a_day = [], len(days) / ((days.max() - days.min()).days + 1)
    if len(days) < _FEW_EVENTS and (first is None or last is None):
        notes.append(
            "With so few events, quiet years before the first or after the last matter: give start and end."
        )
    ends = []
    for name, given, seen in (("start", first, days.min()), ("end", last, days.max())):
        whole = pd.Timestamp(seen.year, *((1, 1) if name == "start" else (12, 31)))
        if given is None and abs((whole - seen).days) * a_day > _TOO_QUIET:
            notes.append(
                f"The record is taken to {name} on {seen.date()}, in a part year. If it does not, give {name}."
            )
            whole = seen
        ends.append(whole if given is None else given)
    if (outside := days[(days < ends[0]) | (days > ends[1])]).size:
        raise InputError(
            f"The event of {outside[0].date()} is outside the record, {ends[0].date()} to {ends[1].date()}."
        )
    return ends[0], ends[1], notes


def _share(year: int, first: pd.Timestamp | None, last: pd.Timestamp | None) -> float:
    if first is None and last is None:
        return 1.0
    start, end = pd.Timestamp(year, 1, 1), pd.Timestamp(year, 12, 31)
    return max((min(end, last or end) - max(start, first or start)).days + 1, 0) / ((end - start).days + 1)


def _given_counts(data: Any) -> dict[int, float]:
    if isinstance(data, pd.DataFrame) and data.shape[1] == 1:
        data = data.iloc[:, 0]
    if not isinstance(data, Mapping | pd.Series):
        if np.ndim(data) != 1:
            raise InputError("Give the events' dates, a table of events with dates, or counts by year.")
        data = dict(enumerate(np.asarray(data).tolist(), 1))
    counts = by_year("The counts", data)
    for year, count in counts.items():
        if count < 0 or count != int(count):
            raise InputError(f"The count of {year} must be a whole number, 0 or more; got {count:g}.")
    return counts


def _exposures(given: Any, years: list[int]) -> Array:
    if given is None:
        return np.ones(len(years))
    if not isinstance(given, Mapping | pd.Series) and np.ndim(given) == 1:
        if len(given) not in (len(years), len(years) + 1):
            raise InputError(f"There are {len(years)} years, but exposure has {len(given)} values.")
        given = dict(zip([*years, years[-1] + 1], np.asarray(given).tolist(), strict=False))
    known = by_year("exposure", given)
    coming = known.setdefault(years[-1] + 1, known.get(years[-1], 0.0))
    for year in (*years, years[-1] + 1):
        if not known.get(year, 0.0) > 0:
            raise InputError(
                f"The year {year} has no exposure. Give it a positive one, or leave it out of the record."
            )
    return np.array([known[year] / coming for year in years])


def history_of(data: Any, exposure: Any, start: Any, end: Any) -> History:
    first, last, notes = _day("start", start, last=False), _day("end", end, last=True), list[str]()
    days = days_of(data)
    yearly = (
        days is not None and days.year.is_unique and isinstance(data, pd.DataFrame) and data.shape[1] == 1
    )
    if yearly and len(data) > 2 and np.ptp(days.dayofyear) < 2:  # type: ignore[union-attr]
        days = None
    if days is None:
        counts = _given_counts(data)
    else:
        first, last, notes = _span(days, first, last)
        counts = {year: float(np.sum(days.year == year)) for year in range(first.year, last.year + 1)}
    if not sum(counts.values()):
        raise InputError("There are no events to count.")
    years, shares = list(counts), np.array([_share(year, first, last) for year in counts])
    if not shares.all():
        raise InputError(f"The year {years[shares.argmin()]} has a count, but lies outside start and end.")
    return History(
        np.array(years), np.array(list(counts.values())), _exposures(exposure, years), shares, tuple(notes)
    )
