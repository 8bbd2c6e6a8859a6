"""Cutting a table into blocks of time or of rows, and taking each block's largest values."""

import numbers
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescop._errors import InputError, unknown
from bayescop._family import whole_number
from bayescop._types import Array
from bayescop.data._wording import count, first_few
from bayescop.data.observations import FEWEST_ROWS, Observations, observations_of

#: Each calendar block: its pandas period, and how many there are in a year.
CALENDAR = {"year": ("Y", 1.0), "quarter": ("Q", 4.0), "month": ("M", 12.0), "week": ("W", 365.25 / 7)}
#: A block with less than this share of its time or rows is incomplete.
_COMPLETE = 0.8


class Maxima(NamedTuple):
    """`per_year` is the number of blocks in a year, if that is known."""

    data: Observations
    per_year: float | None
    notes: list[str]


def maxima_of(rows: Observations, block: str | int | None, years: float | None) -> Maxima:
    dated = isinstance(rows.index, pd.DatetimeIndex)
    block = ("year" if dated else 1) if block is None else block
    if isinstance(block, numbers.Number):
        size = whole_number("block", block)
        left = len(rows.index) % size
        edges = np.arange(0, len(rows.index) + 1, size)
        index, per_year = rows.index[edges[:-1]], years and len(rows.index) / years / size
        notes = [f"Left out the last {count(left, 'row')}, too few for a block of {size}."] * (left > 0)
    elif not isinstance(block, str) or block not in CALENDAR:
        raise unknown("block", block, [*CALENDAR, "a number of rows"])
    elif not dated:
        raise InputError(
            f"Blocks of a {block} need dates, and the data has none. Give block a number of rows, or leave it "
            "out if the values are maxima already."
        )
    else:
        (edges, index, notes), per_year = _calendar_blocks(rows.index, block), CALENDAR[block][1]
    if len(index) < FEWEST_ROWS:
        raise InputError(
            f"Too few maxima: the data has {count(len(index), 'whole block')}, and a fit needs at least "
            f"{FEWEST_ROWS}. Choose shorter blocks, or use peaks_over_threshold."
        )

    def largest(values: Array) -> Array:
        return np.maximum.reduceat(values[:, : edges[-1]], edges[:-1], axis=1)

    # A block with a censored value has a maximum that is known only to be at least the one recorded.
    flags = None if rows.censored is None else dict(zip(rows.factors, largest(rows.censored), strict=True))
    table = pd.DataFrame(largest(rows.x).T, index, list(rows.factors))
    return Maxima(observations_of(table, None, flags), per_year, notes)


def _calendar_blocks(dates: pd.DatetimeIndex, block: str) -> tuple[Array, pd.Index, list[str]]:
    """The row at which each block starts, and then the end; each block's first day; and warnings."""
    periods = dates.to_period(CALENDAR[block][0])
    starts = np.flatnonzero(np.append(True, periods[1:] != periods[:-1]))
    edges, periods, notes = np.append(starts, len(dates)), periods[starts], []
    sizes = np.diff(edges)
    usual = np.median(sizes)
    # The number of rows tells of a gap only where it is steady, which it is not in a list of events.
    short = sizes < min(_COMPLETE * usual, usual - 6 * np.median(np.abs(sizes - usual)))
    step = (dates[-1] - dates[0]) / max(dates.nunique() - 1, 1)
    unseen = {0: dates[0] - periods[0].start_time, len(sizes) - 1: periods[-1].end_time - dates[-1]}
    length = periods[0].end_time - periods[0].start_time
    cut = [k for k, time in unseen.items() if short[k] or time > max((1 - _COMPLETE) * length, 5 * step)]
    if cut:
        notes.append(
            f"Left out {first_few([periods[k] for k in cut])}: the data covers only a part of the {block}, "
            "whose maximum would be too low."
        )
    first, last = int(0 in cut), len(sizes) - (len(sizes) - 1 in cut)
    edges, periods, short = edges[first : last + 1], periods[first:last], short[first:last]
    if short.any():
        notes.append(
            f"There are far fewer rows than the usual {usual:g} in {first_few(list(periods[short]))}. If values "
            "are missing there, those maxima may be too low."
        )
    if len(periods) and len(empty := pd.period_range(periods[0], periods[-1]).difference(periods)):
        notes.append(
            f"There is no row in {first_few(list(empty))}. The fit takes such a {block} as not observed; if "
            "it had no event, return levels are too high, and peaks_over_threshold suits the data better."
        )
    return edges, periods.to_timestamp().rename(block), notes
