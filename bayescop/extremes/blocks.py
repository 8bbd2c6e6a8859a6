"""Cutting a table into blocks of time or of rows, and taking each block's largest values."""

import calendar
import dataclasses
import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescop.core.family import whole_number
from bayescop.data.observations import FEWEST_ROWS, Observations, observations_of
from bayescop.data.wording import count, first_few
from bayescop.extremes.record import days_of, record_of
from bayescop.margins.losses import finite_number
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array

#: Each calendar block: its pandas period, and how many there are in a year.
CALENDAR = {"year": ("Y", 1.0), "quarter": ("Q", 4.0), "month": ("M", 12.0), "week": ("W", 365.25 / 7)}
#: A block that was observed for less than this share of its time is thin.
MIN_COVERAGE = 0.8
#: The months in which a year of maxima most often starts come first.
_USUAL_STARTS = (10, 7, 4, 9, 11, 8, 6, 5, 12, 3, 2)
_MONTHS = "JAN FEB MAR APR MAY JUN JUL AUG SEP OCT NOV DEC"


class Maxima(NamedTuple):
    """`per_year` is the number of blocks in a year, if that is known."""

    data: Observations
    per_year: float | None
    notes: list[str]


class _Blocks(NamedTuple):
    """Block k has the rows from `edges[k]` up to the next edge. Those that are `kept` have the labels `index`."""

    edges: Array
    kept: Array
    index: pd.Index
    notes: list[str]


def maxima_of(
    rows: Observations,
    block: str | int | None,
    years: float | None,
    year_start: int | None = None,
    min_coverage: float = MIN_COVERAGE,
) -> Maxima:
    dated = isinstance(rows.index, pd.DatetimeIndex)
    chosen = ("year" if dated else 1) if block is None else block
    if not 0 <= finite_number("min_coverage", min_coverage) <= 1:
        raise InputError(f"min_coverage must be a share from 0 to 1, such as 0.8; got {min_coverage!r}.")
    if year_start is not None and whole_number("year_start", year_start) > 12:
        raise InputError(f"year_start must be a month's number, from 1 to 12; got {year_start!r}.")
    if year_start is not None and chosen not in ("year", "quarter"):
        raise InputError("year_start is for blocks of a year or a quarter, which need dates.")
    if isinstance(chosen, numbers.Number):
        size = whole_number("block", chosen)
        blocks, per_year = _blocks_of_rows(rows.index, size), years and len(rows.index) / years / size
    elif not isinstance(chosen, str) or chosen not in CALENDAR:
        raise unknown("block", chosen, [*CALENDAR, "a number of rows"])
    elif not dated:
        raise InputError(
            f"Blocks of a {chosen} need dates, and the data has none. Give block a number of rows, or leave it "
            "out if the values are maxima already."
        )
    else:
        told = chosen != "year" or year_start is not None
        month, notes = (year_start or 1, []) if told else _start_of_maxima(rows.index, free=block is None)
        blocks, per_year = _calendar_blocks(rows.index, chosen, month, min_coverage), CALENDAR[chosen][1]
        blocks = blocks._replace(notes=notes + blocks.notes)
    if len(blocks.index) < FEWEST_ROWS:
        raise InputError(
            f"Too few maxima: the data has {count(len(blocks.index), 'whole block')}, and a fit needs at least "
            f"{FEWEST_ROWS}. Choose shorter blocks, or use peaks_over_threshold. {' '.join(blocks.notes)}".strip()
        )

    def largest(values: Array) -> Array:
        return np.maximum.reduceat(values[:, : blocks.edges[-1]], blocks.edges[:-1], axis=1)[:, blocks.kept]

    # A block with a censored value has a maximum that is known only to be at least the one recorded.
    flags = None if rows.censored is None else dict(zip(rows.factors, largest(rows.censored), strict=True))
    maxima = observations_of(pd.DataFrame(largest(rows.x).T, blocks.index, list(rows.factors)), None, flags)
    return Maxima(dataclasses.replace(maxima, screened=True), per_year, blocks.notes)


def _blocks_of_rows(index: pd.Index, size: int) -> _Blocks:
    edges, left = np.arange(0, len(index) + 1, size), len(index) % size
    notes = [f"Left out the last {count(left, 'row')}, too few for a block of {size}."] * (left > 0)
    labels = index[edges[:-1]]
    labels = labels.tz_localize(None) if isinstance(labels, pd.DatetimeIndex) else labels
    return _Blocks(edges, np.ones(len(labels), dtype=bool), labels, notes)


def _start_of_maxima(dates: pd.DatetimeIndex, free: bool) -> tuple[int, list[str]]:
    """The month in which years start, and any warning. If it is `free`, one that gives each row its own year.

    Yearly peaks are often of water years or seasons, and a calendar year then has two of them or none.
    """
    years = dates.year.nunique()
    if years == len(dates) or len(dates) > 1.25 * (dates[-1].year - dates[0].year + 1):
        return 1, []
    own = (month for month in _USUAL_STARTS if (dates.year - (dates.month < month)).is_unique)
    if free and (month := next(own, None)):
        return month, [
            f"The {len(dates)} rows are one a year if years start in {calendar.month_name[month]}, so each was taken "
            f"as its year's maximum. Give year_start={month} or block=1 to say so, or block='year' for calendar years."
        ]
    return 1, [
        f"The data has about one row a year, but calendar years make {years} maxima of its {len(dates)} rows. If "
        "each is a yearly maximum already, give block=1 and per_year=1, or the year's first month as year_start."
    ]


def _calendar_blocks(dates: pd.DatetimeIndex, block: str, month: int, least: float) -> _Blocks:
    kind = CALENDAR[block][0] + (f"-{_MONTHS.split()[month - 2]}" if month > 1 else "")
    periods = dates.tz_localize(None).to_period(kind)
    starts = np.flatnonzero(np.append(True, periods[1:] != periods[:-1]))
    edges, periods = np.append(starts, len(dates)), periods[starts]
    coverage, notes = _coverage(dates, periods, np.diff(edges))

    def named(some: pd.PeriodIndex) -> list[str]:
        return list(some.astype(str) if month == 1 else some.start_time.strftime(f"the {block} from %Y-%m"))

    kept = coverage >= least - 1e-9
    if not kept.all():
        shares = [
            f"{name} ({share:.0%})"
            for name, share in zip(named(periods[~kept]), coverage[~kept], strict=True)
        ]
        notes.append(
            f"Left out {first_few(shares, 12)}: the data covers less than {least:.0%} of the {block}, whose maximum "
            "would be too low. min_coverage sets that share."
        )
    if len(empty := pd.period_range(periods[0], periods[-1]).difference(periods)):
        notes.append(
            f"There is no row in {first_few(named(empty))}. The fit takes such a {block} as not observed; if "
            "it had no event, return levels are too high, and peaks_over_threshold suits the data better."
        )
    return _Blocks(edges, kept, periods[kept].to_timestamp().rename(block), notes)


def _coverage(dates: pd.DatetimeIndex, periods: pd.PeriodIndex, sizes: Array) -> tuple[Array, list[str]]:
    """The share of each block that was observed, and any warning. `sizes` are the blocks' numbers of rows."""
    record = record_of(dates)
    starts, ends = days_of(periods.start_time), days_of((periods + 1).start_time)
    if record is None:
        return _coverage_of_events(days_of(dates), starts, ends, sizes), []
    shares = np.minimum(
        record.seen_between(starts, ends) / np.maximum(record.due_between(starts, ends), 1), 1
    )
    # A gauge that runs for one season of each year has no thin years.
    best = shares.max() if len(periods) >= FEWEST_ROWS else 1.0
    note = (
        f"The data covers at most {best:.0%} of any block, so coverage is judged against that. The maxima are too low "
        "unless the rest of the time has no extremes."
    )
    return shares / best, [note] * bool(best < MIN_COVERAGE)


def _coverage_of_events(days: Array, starts: Array, ends: Array, sizes: Array) -> Array:
    """A list of events shows only where it begins and ends, unless its number of rows is steady."""
    usual, shares = np.median(sizes), np.ones(sizes.size)
    step = (days[-1] - days[0]).astype(float) / max(np.unique(days).size - 1, 1)
    for k, unseen in ((0, days[0] - starts[0]), (-1, ends[-1] - days[-1] - np.timedelta64(1, "D"))):
        if unseen.astype(float) > 5 * step:
            shares[k] -= unseen / (ends[k] - starts[k])
    short = sizes < usual - 6 * max(np.median(np.abs(sizes - usual)), 0.5 * usual**0.5)
    return np.where(short, np.minimum(shares, sizes / usual), shares)
