"""Dates written as numbers: their forms, and whether a column of numbers is one of dates."""

from enum import Enum

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

#: A spreadsheet may have given the digits its thousands marks: 20,240,115.
_GROUPED = r"^\d{1,3}(?:[,. '\xa0]\d{3}){2,}$"
NUMERIC = rf"^-?\d+(?:[.,]\d+)?(?:[eE]\+?\d+)?$|{_GROUPED}"
UNIX, EXCEL = "Unix time", "Excel serial numbers"
#: Longer forms come first, and all come before Unix time, some of whose values have as many digits.
_COMPACT = ("yyyymmddhhmmss", "yyyymmddhhmm", "yyyymmddhh", "yyyymmdd", "yyyymm", "yyyy")
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_NO_DATE = np.datetime64("NaT", "us")
_DAY = 86_400
#: Seconds between the rows of a series that is recorded by the clock.
_USUAL_STEPS = np.array([1, 5, 10, 15, 30, 60, 300, 600, 900, 1800, 3600, 4 * 3600, 6 * 3600, _DAY, 7 * _DAY])
_FEWEST_VALUES = 5


class Verdict(Enum):
    NUMBERS, PERHAPS, LIKELY, DATES = range(4)


def as_numbers(cells: pa.ChunkedArray) -> np.ndarray:
    """The cells as floats, NaN where one is no plain number."""
    try:
        cells.slice(0, 10).cast(pa.int64())  # A cast that fails still goes through every cell.
        return cells.cast(pa.int64()).to_numpy().astype(float)
    except pa.ArrowInvalid:
        plain = pc.if_else(pc.match_substring_regex(cells, NUMERIC), cells, None)
        if pc.any(grouped := pc.match_substring_regex(plain, _GROUPED)).as_py():
            plain = pc.if_else(grouped, pc.replace_substring_regex(plain, r"\D", ""), plain)
        return pc.replace_substring(plain, ",", ".").cast(pa.float64()).to_numpy()


def form_of(numbers: np.ndarray) -> str:
    """The form that most of the numbers have; or "" if most have none."""
    numbers = numbers[:: len(numbers) // 1000 + 1]
    dates = {form: as_dates(numbers, form) for form in (*_COMPACT, EXCEL, UNIX)}
    fitting = {form: int((~np.isnat(found)).sum()) for form, found in dates.items()}
    # One mistyped 2024011599 must not turn a whole column into Unix times of 2034.
    if max(fitting[form] for form in _COMPACT) >= 0.9 * len(numbers) or not _is_unix(numbers):
        del fitting[UNIX]
    form = max(fitting, key=fitting.__getitem__)
    return form if 2 * fitting[form] >= len(numbers) > 0 else ""


def _is_unix(numbers: np.ndarray) -> bool:
    """Most must have the usual number of digits; or, as around 1970, all must be on the half-hour."""
    usual = _like_unix(np.abs(numbers))
    on_the_clock = usual.any() and len(numbers) >= 10 and not (numbers % 1800).any()
    return bool(2 * usual.sum() >= len(numbers) or on_the_clock)


def _like_unix(numbers: np.ndarray) -> np.ndarray:
    """Whether each is a time between 1973 and 2286, in seconds or in a thousandth, millionth or billionth."""
    return np.any([(1e8 * 1000**k <= numbers) & (numbers < 1e10 * 1000**k) for k in range(4)], axis=0)


def as_dates(numbers: np.ndarray, form: str) -> np.ndarray:
    """NaT where a number is no date of this form."""
    if form == EXCEL:
        fits = (numbers >= 10_000) & (numbers < 80_000)
        return np.where(
            fits, _EXCEL_EPOCH + np.round(np.where(fits, numbers, 0) * _DAY).astype("m8[s]"), _NO_DATE
        )
    if form == UNIX:
        return _from_unix(numbers)
    if not form:
        return np.full(len(numbers), _NO_DATE)
    if len(form) <= len("yyyymmdd"):  # Many rows may share a day.
        which, distinct = pd.factorize(numbers, use_na_sentinel=False)
        return _from_digits(distinct, form)[which]
    return _from_digits(numbers, form)


def _from_digits(numbers: np.ndarray, form: str) -> np.ndarray:
    scale = 10.0 ** (len(form) - 4)
    fits = (numbers >= 1800 * scale) & (numbers < 2200 * scale) & (numbers == np.floor(numbers))
    digits = np.where(fits, numbers, 0).astype(np.int64)
    parts = [digits // 10 ** (len(form) - end) % 100 for end in range(6, len(form) + 1, 2)]
    month, day, hour, minute, second = [*parts, *np.array([1, 1, 0, 0, 0])[len(parts) :]]
    months = (12 * (digits // int(scale) - 1970) + month - 1).astype("M8[M]")
    days = months.astype("M8[D]") + (day - 1).astype("m8[D]")
    fits &= (month >= 1) & (month <= 12) & (days.astype("M8[M]") == months)
    fits &= (hour <= 24) & (minute < 60) & (second < 60)
    return np.where(fits, days + (3600 * hour + 60 * minute + second).astype("m8[s]"), _NO_DATE)


def _from_unix(numbers: np.ndarray) -> np.ndarray:
    """Each number's size gives its unit, since vendors change theirs. Around 1970 the largest speaks for all."""
    low, high = numbers.min(initial=np.inf), numbers.max(initial=0)
    for unit in (1, 1e3, 1e6, 1e9):
        if 1e8 * unit <= low and high < 9e9 * unit:
            return np.round(numbers * (1e6 / unit)).astype(np.int64).view("M8[us]")
    sizes = np.where(np.abs(numbers) < 9e18, np.abs(numbers), np.nan)
    clear = _like_unix(sizes)
    if clear.any() and ((numbers < 0).any() or (~clear & (sizes >= 0)).sum() > 2):
        clear, sizes = ~np.isnan(sizes), np.nanmax(sizes)
    per_second = np.select([sizes < 1e10, sizes < 1e13, sizes < 1e16], [1, 1e3, 1e6], 1e9)
    microseconds = np.round(np.where(clear, numbers, 0) * (1e6 / per_second))
    return np.where(clear, microseconds.astype(np.int64).astype("M8[us]"), _NO_DATE)


def verdict(numbers: np.ndarray, hinted: bool) -> Verdict:
    """Whether these are dates, by their values. `hinted` says that the heading has a word such as 'time'.

    Amounts and codes can have the digits of dates, but do not keep step with the calendar.
    """
    present = numbers[~np.isnan(numbers)]
    form = form_of(present)
    if form in ("", "yyyy", EXCEL) or len(present) < (2 if hinted else _FEWEST_VALUES):
        return Verdict.NUMBERS
    dates = as_dates(present, form)
    valid = ~np.isnat(dates)
    if valid.mean() < 0.95 or (form == UNIX and dates[valid].max() > np.datetime64("2100")):
        return Verdict.NUMBERS
    seconds = dates[valid].astype(np.int64) / 1e6
    moves = np.sign(np.diff(seconds))
    steps = np.diff(np.unique(seconds))
    if not len(steps):
        return Verdict.NUMBERS
    ordered = abs(moves.sum()) >= 0.6 * np.abs(moves).sum()
    steady = _keeps_step(steps) and np.median(np.diff(np.unique(present))) > (form == UNIX)
    if form == UNIX:
        # Few amounts of thirteen digits or more creep in one direction for long, as the times of trades do.
        fine = np.abs(present).max() > 1e12 and len(steps) >= 20 and np.median(steps) < 7 * _DAY
        sure = steady or (ordered and hinted)
        if not sure and ordered and fine and len(present) == len(numbers):
            return Verdict.LIKELY
        possible = hinted or (ordered and np.median(steps) < 32 * _DAY)
    else:
        distinct = len(steps) + 1 == len(seconds)
        sure = ((hinted or steady) and (ordered or distinct)) or (ordered and form != "yyyymm")
        possible = True
    if sure and len(present) == len(numbers):
        return Verdict.DATES
    return Verdict.PERHAPS if sure or possible else Verdict.NUMBERS


def _keeps_step(steps: np.ndarray) -> bool:
    """Whether the times are mostly a minute, a day, a month or the like apart."""
    usual = np.median(steps)
    if 28 * _DAY <= usual <= 366 * _DAY:
        months = np.round(usual / (30.4 * _DAY))
        on_the_hour = np.mean(steps % 1800 == 0) > 0.9
        return bool(on_the_hour and np.mean(np.abs(steps / _DAY - 30.4 * months) < 4) >= 0.8)
    by_the_clock = np.isclose(usual, _USUAL_STEPS, rtol=0.02).any() or (usual % 60 == 0 and usual < 28 * _DAY)
    return bool(by_the_clock and np.mean(np.abs(steps / usual - 1) < 0.05) >= 0.6)
