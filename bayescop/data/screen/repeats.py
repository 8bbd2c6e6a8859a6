"""Rows that are there twice, as when overlapping downloads are joined."""

import numpy as np
import pandas as pd

from bayescop.data.screen.findings import Fault, Finding, runs, where
from bayescop.data.wording import count, first_few
from bayescop.runtime.types import Array

REPEATED = Fault(
    "Rows repeat",
    "Each counts as new evidence, and raises the rate of events. If downloads overlap, keep each row once: "
    "table[~table.index.duplicated()] does that for a series with one row a date.",
)
#: Rows in a stretch that chance does not repeat, if at least half of them differ.
_STRETCH = 20


def repeated_rows(table: pd.DataFrame, dates: pd.DatetimeIndex | None) -> list[Finding]:
    """Two equal claims are no fault. A day twice in a series is, and so is a whole stretch of a list."""
    if dates is not None and dates.is_unique:
        return []
    dates = None if dates is None or dates.hasnans else dates
    keys = pd.util.hash_pandas_object(table, index=False).to_numpy()
    rows = _in_stretches(keys) if dates is None else _on_dates(keys, dates)
    if not rows.size:
        return []
    index = table.index if dates is None else dates
    first, last = (rows[0], rows[-1]) if dates is None else rows[[dates[rows].argmin(), dates[rows].argmax()]]
    span = (
        f"at {where(index, first)}"
        if first == last
        else f"from {where(index, first)} to {where(index, last)}"
    )
    names = first_few([repr(name) for name in table])
    verb = "repeats an earlier one" if rows.size == 1 else "repeat earlier ones"
    return [Finding(REPEATED, f"{count(rows.size, 'row')} of {names} {verb}, {span}", rows)]


def _on_dates(keys: Array, dates: pd.DatetimeIndex) -> Array:
    day, days = pd.factorize(dates, sort=True, use_na_sentinel=False)
    again = pd.DataFrame({"day": day, "key": keys}).duplicated().to_numpy()
    rows_a_day, copies_a_day = np.bincount(day), np.bincount(day, again)
    steps = np.diff(days.asi8)
    by_the_clock = steps.size >= 10 and np.mean(np.abs(steps / np.median(steps) - 1) < 0.11) >= 0.7
    if by_the_clock and np.mean(rows_a_day - copies_a_day == 1) > 0.95:
        return np.flatnonzero(dates.duplicated())
    # A vendor may have revised the overlap, so in a series its values need not agree.
    doubled = runs(rows_a_day == 2)
    if by_the_clock and rows_a_day.max() == 2 and len(doubled) <= 3 and np.diff(doubled).max() >= 5:
        return np.flatnonzero(dates.duplicated())
    in_full = np.zeros(days.size, dtype=bool)
    for start, stop in runs(2 * copies_a_day >= rows_a_day):
        if stop - start >= 5 and copies_a_day[start:stop].sum() >= 8:
            in_full[max(start - 1, 0) : stop + 1] = True  # A download may begin or end within a day.
    rows = np.flatnonzero(again & in_full[day])
    # Fixed benefits make equal claims on many days.
    return rows if 2 * np.unique(keys[rows]).size > min(rows.size, _STRETCH) else rows[:0]


def _in_stretches(keys: Array) -> Array:
    """The rows of varied stretches that have come before."""
    if keys.size < 2 * _STRETCH or pd.Index(keys).is_unique:
        return np.array([], dtype=int)
    windows = np.lib.stride_tricks.sliding_window_view(keys, _STRETCH)
    weights = np.random.default_rng(0).integers(2**63, size=_STRETCH, dtype=np.uint64)
    again = pd.Index(windows @ (2 * weights + 1)).duplicated()
    repeated = np.zeros(keys.size, dtype=bool)
    for start, stop in runs(again):
        rows = slice(start, stop - 1 + _STRETCH)
        repeated[rows] |= 2 * np.unique(keys[rows]).size > _STRETCH
    return np.flatnonzero(repeated)
