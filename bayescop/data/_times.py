"""Times of day: in a column of their own, with offsets, and in time zones."""

import datetime
import re
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescop.data._calendar import TIME, microseconds, offset
from bayescop.data._grid import Body, Remarks
from bayescop.data._numbers import cell_error
from bayescop.data._serials import as_numbers
from bayescop.data.headings import words
from bayescop.data.options import Options
from bayescop.runtime.errors import InputError, unknown

_HOUR_NAME = re.compile(r"(?:hour|hr|hh|stunde|heure)\b.*|時")
_TIME_NAME = re.compile(r".*\b(?:time|hhmm(?:ss)?|(?:uhr)?zeit|hora|ora)\b.*|.*(?:時刻|時間|时间)")
#: One zone for each common pattern of clock changes. A zone is used only if it gives every row its own offset.
_ZONES = (
    "America/New_York America/Chicago America/Denver America/Los_Angeles America/Halifax America/Sao_Paulo "
    "America/Santiago America/Mexico_City Europe/London Europe/Berlin Europe/Helsinki Asia/Jerusalem "
    "Australia/Sydney Australia/Adelaide Pacific/Auckland"
)


@dataclass(frozen=True)
class Stamps:
    """Each row's date and time as written, and its offset from UTC (NaT if it has none).

    `utc` says that the file is in UTC throughout, so that it needs no offsets.
    """

    local: np.ndarray
    offsets: np.ndarray | None = None
    utc: bool = False

    @property
    def instants(self) -> np.ndarray:
        """In UTC, as far as the offsets are known."""
        if self.offsets is None or np.isnat(self.offsets).any():
            return self.local
        return self.local - self.offsets

    @cached_property
    def ranks(self) -> tuple[np.ndarray, np.ndarray]:
        """Each row's place among the distinct instants, and those in order."""
        return ranked(self.instants)

    def repeat(self) -> bool:
        times = self.instants.view(np.int64)
        return not (
            (times[1:] > times[:-1]).all()
            or (times[1:] < times[:-1]).all()
            or len(self.ranks[1]) == len(times)
        )


def ranked(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    places, distinct = pd.factorize(times.view(np.int64), sort=True, size_hint=1024)
    return places, distinct.view(times.dtype)


def is_midnight(times: np.ndarray) -> bool:
    return not (times.view(np.int64) % 86_400_000_000).any()


def read_times(cells: pa.ChunkedArray) -> Stamps:
    """Times of day as durations, NaT where a cell is none. Each distinct one is parsed once."""
    distinct = pc.dictionary_encode(cells.combine_chunks())
    texts, which = distinct.dictionary.to_pylist(), np.asarray(distinct.indices)
    clocks = np.array([microseconds(text) for text in texts], dtype="m8[us]")[which]
    return with_offsets(clocks, texts, which)


def with_offsets(local: np.ndarray, endings: list[str], which: np.ndarray) -> Stamps:
    """`endings[which]` are the rows' texts, or the ends of them."""
    if all(text.endswith(("Z", "UTC", "GMT")) for text in endings):
        return Stamps(local, utc=True)
    offsets = np.array([offset(text) for text in endings], dtype="m8[m]")
    return Stamps(local, None if np.isnat(offsets).all() else offsets[which])


def add_time_column(
    body: Body, used: list[int], stamps: Stamps, options: Options, remarks: Remarks
) -> tuple[list[int], Stamps]:
    """The stamps with the times of another column, where the dates alone do not tell the rows apart."""
    asked = options.time_column
    if asked in body.names:
        position: int | None = body.names.index(str(asked))
    elif asked not in (None, "none"):
        raise unknown("time_column", asked, [*body.names, "none"])
    elif asked is None and stamps.repeat() and is_midnight(stamps.ranks[1]):
        position = _time_column(body, used, options)
    else:
        position = None
    if position is None:
        return used, stamps

    name, column = body.names[position], body.columns[position]
    times = _times_in(name, column.written())
    timed = replace(times, local=stamps.local.astype("M8[D]") + times.local)
    if asked is None and options.repeated_dates and not _is_series(timed):
        return used, stamps
    if (bad := np.isnat(timed.local)).any():
        why = "is not a time of day. Mend it, or set the option time_column to another column or to 'none'."
        raise cell_error(name, column, body.rows, bad, why)
    if "hour" in words(name) and "minute" in (names := [words(other) for other in body.names]):
        used = [*used, names.index("minute")]
        minutes = as_numbers(body.columns[used[-1]].written())
        if (bad := ~np.isin(minutes, np.arange(60))).any():
            raise cell_error(body.names[used[-1]], body.columns[used[-1]], body.rows, bad, "is not a minute.")
        timed = replace(timed, local=timed.local + minutes.astype("m8[m]"))
    remarks.facts["Time column"] = name
    return [*used, position], timed


def _time_column(body: Body, used: list[int], options: Options) -> int | None:
    """Of the columns that hold times of day, the nearest to the dates."""
    kept, probe = {*(options.columns or ()), *options.text_columns}, body.probe()
    for j in sorted(range(len(body.names)), key=lambda j: abs(j - used[-1] - 0.1)):
        name, cells = body.names[j], body.columns[j].take(probe).written()
        if j in used or name in kept:
            continue
        named = _HOUR_NAME.fullmatch(words(name)) or _TIME_NAME.fullmatch(words(name))
        written = 2 * sum(bool(re.fullmatch(TIME, cell)) for cell in cells.to_pylist()) > len(cells)
        if written or (named and not np.isnat(_times_in(name, cells).local).any()):
            return j
    return None


def _times_in(name: str, cells: pa.ChunkedArray) -> Stamps:
    """Times written with a colon; or as hours, hhmm, hhmmss or a spreadsheet's fractions of a day."""
    if pc.any(pc.match_substring(cells, ":")).as_py():
        return read_times(pc.if_else(pc.equal(cells, ""), "none", cells))
    numbers = as_numbers(cells)
    largest = np.nanmax(numbers, initial=0)
    if largest < 1:
        seconds = np.round(86_400 * numbers)
    else:
        digits = numbers * (10_000 if largest <= 24 else 100 if largest <= 2400 else 1)
        hours, minutes, rest = digits // 10_000, digits // 100 % 100, digits % 100
        fits = (numbers % 1 == 0) & (minutes < 60) & (rest < 60) & (digits <= 240_000)
        seconds = np.where(fits, 3600 * hours + 60 * minutes + rest, np.nan)
    return Stamps(np.where(seconds >= 0, seconds, np.nan).astype("m8[s]").astype("m8[us]"))


def _is_series(stamps: Stamps) -> bool:
    """Whether the rows are readings by the clock, and not events."""
    if np.isnat(stamps.local).any() or stamps.repeat():
        return False
    steps = np.diff(np.sort(stamps.instants)).astype(np.int64)
    return bool(np.mean(steps == np.median(steps)) > 0.5)


def is_daily(stamps: Stamps, series: np.ndarray | int = 0) -> bool:
    """Whether each series has about one row a day at most. `series` numbers the one that each row belongs to."""
    if is_midnight(stamps.local):
        return True
    days = stamps.local.astype("M8[D]")
    return len(pd.unique(days.astype(np.int64) + np.int64(10**7) * series)) >= 0.9 * len(days)


def index_of(
    stamps: Stamps, daily: bool, zone: str | None, remarks: Remarks, series: Sequence[np.ndarray] = ()
) -> pd.DatetimeIndex:
    """Times within the day keep their offsets. A daily close keeps only its local date and time.

    In a long table, `series` has the positions of each one's rows.
    """
    index = pd.DatetimeIndex(stamps.local, name="date")
    partly = stamps.offsets is not None and bool(np.isnat(stamps.offsets).any())
    absolute = stamps.utc or (stamps.offsets is not None and not partly)
    if zone is not None:
        remarks.facts["Time zone"] = zone
        if absolute:
            index = pd.DatetimeIndex(stamps.instants, name="date").tz_localize("UTC").tz_convert(zone)
        return index.tz_localize(None) if daily else index if absolute else _localised(index, zone, series)
    if stamps.utc:
        remarks.facts["Time zone"] = "UTC"
    if stamps.offsets is None:
        return index
    if daily:
        remarks.facts["Time zone"] = "dropped: with one row a day, each keeps its local date"
        return index
    if partly:
        remarks.doubts.append(
            "Only some of the times have an offset that is known, so all were read as local times. Set the "
            "option time_zone to say where."
        )
        return index
    remarks.facts["Time zone"] = "kept: the times are instants"
    instants = pd.DatetimeIndex(stamps.instants, name="date").tz_localize("UTC")
    return instants.tz_convert(_zone_of(instants, stamps.offsets))


def _zone_of(instants: pd.DatetimeIndex, offsets: np.ndarray) -> datetime.tzinfo:
    """A zone whose clocks show the times as they were written; failing that, UTC."""
    if (offsets == offsets[0]).all():
        return datetime.timezone(offsets[0].item())
    for name in _ZONES.split():
        try:
            zone = zoneinfo.ZoneInfo(name)
        except zoneinfo.ZoneInfoNotFoundError:
            continue
        if instants[0].tz_convert(zone).utcoffset() != offsets[0].item():
            continue
        if (instants.tz_convert(zone).tz_localize(None) == instants.tz_localize(None) + offsets).all():
            return zone
    return datetime.UTC


def _localised(index: pd.DatetimeIndex, zone: str, series: Sequence[np.ndarray]) -> pd.DatetimeIndex:
    """The hour that autumn repeats is told by the order of each series' rows."""
    instants = np.empty(len(index), dtype="M8[us]")
    try:
        for rows in series or [np.arange(len(index))]:
            rows = rows if index[rows[0]] <= index[rows[-1]] else rows[::-1]
            instants[rows] = index[rows].tz_localize(zone, ambiguous="infer").tz_convert(None)
        return pd.DatetimeIndex(instants, name="date").tz_localize("UTC").tz_convert(zone)
    except Exception as error:  # Before pandas 3 these are pytz's own classes.
        raise InputError(
            f"A time falls in a clock change of {zone}, and is missing or doubtful there: "
            f"{str(error).split('. ')[0]}. Check the option time_zone."
        ) from None
