"""The time that a gauge or a market was observed, as its dates show.

A series has a row for each day, hour or month, so where it lacks one nothing was observed. A list of events has
rows only when something happened, so its dates tell nothing of that.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescop.runtime.types import Array

_DAY = np.timedelta64(1, "D")
#: The share of steps that must be the usual one, for the rows to be a series.
_REGULAR = 0.65
#: A market's holidays: at most so many days running, and so much of all. Beyond that, only their usual share.
_LONGEST_HOLIDAY, _MOST_HOLIDAYS, _USUAL_HOLIDAYS = 7, 0.12, 0.04


@dataclass(frozen=True)
class Record:
    """From each of the `starts` to the next, `due` rows are expected and `seen` were observed.

    A series of days or less has the rows of each weekday in `week`; another has its `step` in days.
    """

    starts: Array
    seen: Array
    due: Array
    week: Array | None = None
    step: float = 1.0

    def due_between(self, starts: Array, ends: Array) -> Array:
        """The rows of a whole record in these spans of days."""
        if self.week is None:
            return np.maximum(1, np.floor((ends - starts) / _DAY / self.step + 0.1))
        return self.week @ [np.busday_count(starts, ends, weekmask=mask) for mask in np.eye(7, dtype=bool)]

    def seen_between(self, starts: Array, ends: Array) -> Array:
        total = np.r_[0, np.cumsum(self.seen)]
        return total[self.starts.searchsorted(ends)] - total[self.starts.searchsorted(starts)]

    def missed_before(self, dates: pd.DatetimeIndex) -> Array:
        """The number of rows that are lacking before each date's day."""
        return np.r_[0, np.cumsum(self.due - self.seen)][self.starts.searchsorted(days_of(dates))]


def days_of(dates: pd.DatetimeIndex) -> Array:
    """The local dates."""
    return dates.tz_localize(None).to_numpy().astype("M8[D]")


def regularity(dates: pd.Index) -> float:
    """The share of the steps between sorted dates that are the usual one, weekends aside. 0 if dates repeat."""
    if not isinstance(dates, pd.DatetimeIndex) or len(dates) < 3 or dates.nunique() < 0.97 * len(dates):
        return 0.0
    steps = np.diff(dates.unique().to_numpy(dtype="M8[us]")) / _DAY
    usual = np.median(steps)
    share = np.mean(np.abs(steps / usual - 1) < 0.25)
    if 0.8 < usual <= 3:
        days = np.unique(days_of(dates))
        share = max(share, np.mean(np.busday_count(days[:-1], days[1:], weekmask=_open_weekdays(days)) == 1))
    return float(share)


def record_of(dates: pd.Index) -> Record | None:
    """None if the rows are no series."""
    if regularity(dates) < _REGULAR:
        return None
    days, rows = np.unique(days_of(dates.unique()), return_counts=True)
    steps = np.diff(days) / _DAY
    usual = np.median(steps) if steps.size else 1
    if usual < 1.5 or (usual <= 3 and not _open_weekdays(days).all()):
        return _by_days(days, rows)
    step = float(steps[np.abs(steps / usual - 1) < 0.5].mean()) if usual in steps else float(usual)
    return Record(days, np.ones(days.size), np.r_[np.maximum(1, np.round(steps / step)), 1], step=step)


def _weekdays(days: Array) -> Array:
    return (days.astype(int) + 3) % 7


def _open_weekdays(days: Array) -> Array:
    tally = np.bincount(_weekdays(days), minlength=7)
    return tally > 0.2 * tally.max()


def _by_days(days: Array, rows: Array) -> Record:
    """A market's nights, weekends and holidays are part of its year, and count as observed."""
    is_open, weekdays = _open_weekdays(days), _weekdays(days)
    week = np.array(
        [np.quantile(rows[weekdays == k], 0.98, method="lower") if is_open[k] else 0 for k in range(7)],
        dtype=float,
    )
    every = np.arange(days[0], days[-1] + _DAY, _DAY)
    due, seen = week[_weekdays(every)], np.zeros(every.size)
    seen[(days - days[0]).astype(int)] = rows
    every, due, seen = every[due > 0], due[due > 0], np.minimum(seen, due)[due > 0]
    due[[0, -1]] = np.maximum(seen[[0, -1]], 1)  # The first and the last day may be parts of days.
    if not is_open.all():
        edges = np.flatnonzero(np.diff(seen == 0, prepend=False, append=False))
        lengths = np.diff(edges)[::2]
        closed = np.flatnonzero(seen == 0)[np.repeat(lengths <= _LONGEST_HOLIDAY, lengths)]
        share = closed.size / (closed.size + np.count_nonzero(seen))
        seen[closed] = due[closed] * (1 if share <= _MOST_HOLIDAYS else _USUAL_HOLIDAYS / share)
    return Record(every, seen, due, week)
