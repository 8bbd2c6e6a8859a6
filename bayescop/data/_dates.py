"""Find a table's date column, and read it in the one order that fits all of its cells."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescop.data._calendar import DAY_AND_TIME, TIME, is_date, readings
from bayescop.data._grid import Body, Column, OptionNeededError, Remarks, strings
from bayescop.data._numbers import MISSING, cell_error
from bayescop.data._serials import NUMERIC, UNIX, Verdict, as_dates, as_numbers, form_of, verdict
from bayescop.data._times import Stamps, add_time_column, read_times, with_offsets
from bayescop.data.headings import is_amount, is_label, is_volume, words
from bayescop.data.options import DATE_ORDERS, Options
from bayescop.data.wording import first_few, row_labels
from bayescop.runtime.errors import InputError, unknown

_DATE_NAME = re.compile(
    r"(?:trade|trading|observation|business|valuation|value|price|report|asof|calendar)?dates?"
    r"(?:time|utc|gmt|ymd|yyyymmdd)?|datum|fecha|data|dt|caldt|yyyymm(?:dd)?|asof|(?:stich|handels)tag"
    r"|timestamp|timeperiod|日付|年月日?|基準日|取引日|日時|日期"
)
# These may as well count days or periods from 1.
_PERIOD_NAME = re.compile(r"day|tag|jour|month|monat|time|zeit|period|quarter|week|year|jahr|年")
_DATE_WORD = re.compile(
    r"(?:date|dt|datum|time|stamp|month|ymd?|yyyymm(?:dd)?)\b|\b(?:ts|epoch|unix|day|period)\b"
)
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_ENOUGH_ROWS = 50_000
_ORDINAL_OF_1970 = 719_163


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def is_called_date(name: str) -> bool:
    return _DATE_NAME.fullmatch(_letters(name)) is not None


def names_dates(name: str) -> bool:
    """Whether this is what a column of dates or periods is usually called."""
    return is_called_date(name) or _PERIOD_NAME.fullmatch(_letters(name)) is not None


def find_dates(body: Body, options: Options, remarks: Remarks) -> tuple[list[int], Stamps | None]:
    """The positions of the columns that give the dates and times, and those in the file's order."""
    (asked,), names = options.date_column or (None,), [name.casefold() for name in body.names]
    in_parts = {"year", "month", "day"} <= set(names)
    if asked in body.names:
        position, *twins = (j for j, name in enumerate(body.names) if name == asked)
        if any(not body.columns[j].written().equals(body.columns[position].written()) for j in twins):
            raise InputError(
                f"Several columns of different dates are called {asked!r}. Give each its own name."
            )
        used = [position]
    elif asked is None:
        used = _date_column(body, options, remarks, by_values=not in_parts)
    elif asked == "none":
        return [], None
    else:
        raise unknown("date_column", asked, [*body.names, "none"])

    if used:
        column = body.columns[used[0]]
    elif in_parts:
        used = [names.index(part) for part in ("year", "month", "day")]
        column = Column(pc.binary_join_element_wise(*(body.columns[i].written() for i in used), "-"))
    else:
        return [], None
    name = "-".join(body.names[i] for i in used)
    remarks.facts["Date column"] = name
    stamps = read_dates(name, column, body.rows, options.date_order, remarks)
    return add_time_column(body, used, stamps, options, remarks)


def _date_column(body: Body, options: Options, remarks: Remarks, by_values: bool) -> list[int]:
    """The position of the column of dates, if there is one."""
    probe = body.probe()
    samples = {
        position: [cell for cell in column.take(probe).written().to_pylist() if cell not in MISSING]
        for position, column in enumerate(body.columns)
        if body.names[position] not in options.text_columns
    }
    found = [i for i, cells in samples.items() if cells and _holds_dates(body.names[i], cells, i == 0)]
    varying = any(len(set(samples[i])) > 1 for i in found)
    if by_values and not varying and (numeric := _by_values(body, samples, remarks)):
        return numeric
    if not found:
        if _may_be_serials(samples.get(0, []), len(body.rows)):
            remarks.doubts.append(
                f"Column {body.names[0]!r} was read as numbers, but may hold Excel dates. Set the option "
                "date_column to its name or to 'none'."
            )
        remarks.doubts.extend(
            f"The numbers in {body.names[i]!r}, such as {cells[0]}, are no known form of date, so the rows stay in "
            "the file's order. If they are oldest first, set the option date_column to 'none'."
            for i, cells in samples.items()
            if _letters(body.names[i]) == "date" and cells and not {"0", "1"} & {cells[0]}
        )
        return []

    # A date of issue repeated on every row is no rival, nor is a copy of the first column.
    found = [i for i in found if len(set(samples[i])) > 1] or found[:1]
    first = body.columns[found[0]]
    rivals = [i for i in found[1:] if not body.columns[i].written().equals(first.written())]
    plain = [i for i in found if _letters(body.names[i]) == "date"]
    # But 'Date, A, Date.1, B' is two series side by side, and B must not be given the dates of A.
    twins = [i for i in found if re.match(r"date|column \d", body.names[i].casefold())]
    if not rivals:
        return found[:1]
    if len(plain) == 1 and twins == plain:
        return plain
    raise OptionNeededError(
        f"The columns {first_few([repr(body.names[i]) for i in [found[0], *rivals]])} hold different "
        "dates. Set the option date_column to the one that dates the rows. If each is the dates of "
        "the series beside it, list them all in date_column.",
        "date_column",
        [body.names[i] for i in found],
    )


def _holds_dates(name: str, cells: list[str], leftmost: bool) -> bool:
    """Whether the column's text, or its heading with its digits, shows dates."""
    if 2 * sum(map(is_date, cells)) >= len(cells):
        return True
    letters, unnamed = _letters(name), name == "column 1"
    called_date = is_called_date(name) and letters not in ("data", "dt")
    called_period = names_dates(name) or "date" in re.split(r"[\W_]", name.casefold())
    if not (called_period or leftmost):
        return False
    numbers = as_numbers(strings(cells))
    form = form_of(numbers)
    if called_date:
        # Under this name, anything but a counter is a date or an error.
        return bool(form) or not any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells)
    if called_period:
        months = form == "yyyymm" and letters in ("month", "monat", "period")
        return months or form.startswith("yyyymmdd") or (form == UNIX and not (numbers % 1 > 0).any())
    compact = form == "yyyymmdd" or (unnamed and form == "yyyymm")
    return compact and not np.isnat(as_dates(numbers, form)).any() and _is_ordered(numbers)


def _by_values(body: Body, samples: dict[int, list[str]], remarks: Remarks) -> list[int]:
    """The position of the column whose numbers are surely dates. Where that is unclear, a doubt says so."""
    numbers, verdicts = {}, {}
    for j, cells in samples.items():
        name = body.names[j]
        hinted = _DATE_WORD.search(words(name)) is not None
        if not any(len(cell) > 5 and re.match(NUMERIC, cell) for cell in cells):
            continue
        if (hinted or not (is_label(name) or is_volume(name))) and form_of(as_numbers(strings(cells))):
            numbers[j] = as_numbers(
                body.columns[j].take(np.arange(min(len(body.rows), _ENOUGH_ROWS))).written()
            )
            verdicts[j] = verdict(numbers[j], hinted)
    sure = [j for j in verdicts if verdicts[j] is Verdict.DATES]
    likely = [j for j in verdicts if verdicts[j] is Verdict.LIKELY and not is_amount(body.names[j])]
    if len(likely) == 1 and not sure:
        remarks.doubts.append(
            f"The numbers in {body.names[likely[0]]!r} were taken as Unix times. Set the option date_column to "
            "that name if they are, or to 'none'."
        )
        return likely
    # The times at which a bar opens and closes are no rivals.
    if sure and all(np.ptp(numbers[j] - numbers[sure[0]]) == 0 for j in sure):
        return sure[:1]
    if doubtful := [repr(body.names[j]) for j in verdicts if verdicts[j] is not Verdict.NUMBERS]:
        remarks.doubts.append(
            f"The numbers in {first_few(doubtful)} may be dates, but were read as numbers. Set the option "
            "date_column to the column that dates the rows, or to 'none'."
        )
    return []


def _may_be_serials(cells: list[str], rows: int) -> bool:
    if len(cells) < 5 or not all(re.fullmatch(r"[2-5]\d{4}", cell) for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    return abs(np.sign(steps).sum()) == len(steps) and abs(steps.sum()) <= 31 * rows


def read_dates(name: str, column: Column, rows: np.ndarray, order: str | None, remarks: Remarks) -> Stamps:
    cells = column.written()
    if stamps := _from_iso(cells):
        return stamps
    numbers = as_numbers(cells)
    numeric = ~np.isnan(numbers)
    if numeric.any():
        form = remarks.facts["Date form"] = form_of(numbers if numeric.all() else numbers[numeric])
        stamps = Stamps(as_dates(numbers, form), utc=form == UNIX)
        if not np.isnat(stamps.local).any():
            return stamps
        dates = np.tile(stamps.local, (len(DATE_ORDERS), 1))
        if not numeric.all():
            dates[:, ~numeric] = _from_text(cells.filter(~numeric))[0]
        stamps = Stamps(stamps.local)
    else:
        dates, stamps = _from_text(cells)

    def refuse(bad: np.ndarray, why: str) -> InputError:
        return cell_error(name, column, rows, bad, why)

    invalid = np.isnat(dates)
    if invalid.all(axis=0).any():
        raise refuse(
            invalid.all(axis=0),
            "is not a date. Mend it, or set the option first_row or last_row if the row is not data, or "
            "date_column if the dates are elsewhere.",
        )
    by_order = dict(zip(DATE_ORDERS, dates, strict=True))
    possible = [o for o in DATE_ORDERS if order in (None, o) and not np.isnat(by_order[o]).any()]
    if not possible:
        best = order or DATE_ORDERS[invalid.sum(axis=1).argmin()]
        source = "the option date_order says" if order else "other rows have it"
        raise refuse(np.isnat(by_order[best]), f"is not a date with the {_ORDER_NAMES[best]}, as {source}.")

    # Nearly any dd/mm/yy is also a yy/mm/dd, but then the rows are in no order.
    # In a long table they start afresh with each series.
    turns = {o: _turns(by_order[o]) for o in possible}
    fewest = min(turns.values())
    ordered = [o for o in possible if turns[o] <= 2 * fewest and 20 * fewest < len(rows)]
    if "ymd" in possible and ordered:
        possible = ordered if ordered == ["ymd"] else [o for o in possible if o != "ymd" or o in ordered]
    chosen = by_order[possible[0]]
    differs = np.any([by_order[o] != chosen for o in possible], axis=0)
    if differs.any():
        choices = " or ".join(f"{o!r} ({_ORDER_NAMES[o]})" for o in possible)
        doubt = refuse(
            differs, f"is ambiguous, and no other date settles it. Set the option date_order to {choices}."
        )
        if possible != ["dmy", "mdy"] or "." not in cells[int(differs.argmax())].as_py()[:3]:
            raise doubt
        remarks.doubts.append(f"{doubt} Since it is written with points, the day was taken to come first.")
    if (dates != chosen).any():
        remarks.facts["Date order"] = _ORDER_NAMES[possible[0]]
        if order is None and (swapped := _swapped(chosen)).any():
            raise refuse(
                swapped,
                "seems to have day and month swapped, as happens when a spreadsheet opens foreign dates: "
                "the rows are in order only if it has. Read the file as it was downloaded. If the dates are right "
                f"as they stand, set the option date_order to {possible[0]!r}.",
            )
    return replace(stamps, local=chosen)


def _from_iso(cells: pa.ChunkedArray) -> Stamps | None:
    """The fast path: ISO dates and times, with an offset on each or on none."""
    first = cells[0].as_py()
    if not re.match(r"\d{4}-\d\d-\d\d", first):
        return None
    zoned = re.search(r":.*(?:Z|[-+]\d\d(?::?\d\d)?)$", first) is not None
    try:
        times = cells.cast(pa.timestamp("us", "UTC" if zoned else None)).to_numpy()
    except pa.ArrowInvalid:
        return None
    if not zoned:
        return Stamps(times)
    if pc.all(pc.ends_with(cells, "Z")).as_py():
        return Stamps(times, utc=True)
    endings = pc.dictionary_encode(pc.binary_slice(cells.cast(pa.binary()), -6).combine_chunks())
    stamps = with_offsets(
        times, endings.dictionary.cast(pa.string()).to_pylist(), np.asarray(endings.indices)
    )
    if stamps.offsets is None or np.isnat(stamps.offsets).any():
        return None
    return replace(stamps, local=times + stamps.offsets)


def _from_text(cells: pa.ChunkedArray) -> tuple[np.ndarray, Stamps]:
    """The dates in each order, NaT where there is none; and the times of day. Each distinct day is parsed once."""
    days, times = cells, Stamps(np.zeros(len(cells), dtype="m8[us]"))
    if pc.any(pc.match_substring(cells, ":")).as_py():
        days, clocks = _days_and_clocks(cells)
        times = read_times(clocks)
    days = pc.dictionary_encode(days.combine_chunks())
    ordinals = np.array(
        [[day.toordinal() if day else 0 for day in readings(text)] for text in days.dictionary.to_pylist()]
    )
    midnights = np.where(
        ordinals > 0, (ordinals - _ORDINAL_OF_1970).astype("M8[D]"), np.datetime64("NaT", "D")
    )
    return midnights[np.asarray(days.indices)].T + times.local, times


def _days_and_clocks(cells: pa.ChunkedArray) -> tuple[pa.ChunkedArray, pa.ChunkedArray]:
    """Mostly the first space parts them, which is far quicker to find than the pattern."""
    if re.fullmatch(rf"[-\d/.]+ {TIME}", cells[0].as_py()):
        halves = pc.split_pattern(cells, " ", max_splits=1)
        if pc.min(pc.list_value_length(halves)).as_py() == 2:
            days, clocks = (pc.list_element(halves, k) for k in (0, 1))
            if pc.all(pc.match_substring_regex(clocks.unique(), f"^{TIME}$")).as_py():
                return days, clocks
    parts = pc.extract_regex(cells, DAY_AND_TIME)
    return pc.struct_field(parts, "day").fill_null(""), pc.struct_field(parts, "time").fill_null("")


def _turns(dates: np.ndarray) -> int:
    """The number of steps against the dates' main direction."""
    return int(min((dates[1:] < dates[:-1]).sum(), (dates[1:] > dates[:-1]).sum()))


def _is_ordered(dates: np.ndarray) -> bool:
    return _turns(dates) == 0


def _swapped(dates: np.ndarray) -> np.ndarray:
    """The dates that would change if exchanging day and month, wherever possible, put all in order."""
    if _is_ordered(dates):
        return np.zeros(len(dates), dtype=bool)
    years, months, days = (dates.astype(f"M8[{unit}]") for unit in "YMD")
    month, day = (months - years).astype(int), (days - months).astype(int)
    exchanged = np.where(day < 12, years + day.astype("m8[M]") + month.astype("m8[D]"), days)
    return (exchanged != days) & _is_ordered(exchanged)


def sort_by_date(
    index: pd.DatetimeIndex, rows: np.ndarray, repeats: bool, remarks: Remarks, series: str = ""
) -> np.ndarray | slice:
    """The positions of the rows, oldest first. Rows of one date keep their order. `series` names one of several."""
    dates = index.to_numpy(dtype="M8[us]")
    if (dates[1:] > dates[:-1]).all():
        return slice(None)
    order = np.argsort(dates, kind="stable")
    repeated = dates[order][1:][np.diff(dates[order]) == np.timedelta64(0, "us")]
    if len(repeated) and not repeats:
        others = len(np.unique(repeated)) - 1
        twice = np.flatnonzero(dates == repeated[0])
        fault = (
            f"Duplicate date {row_labels(index[twice[:1]])[0]}{series and f' for {series}'} in rows "
            f"{first_few(list(rows[twice]))}{f' (and {others:,} more repeated)' if others else ''}."
        )
        if index.tz is None and 1 <= index[twice[0]].hour <= 3:
            fault += " If the clocks went back then, set the option time_zone."
        if series:
            raise InputError(f"{fault} Keep one row a date, or list more columns in the option name_column.")
        raise OptionNeededError(
            f"{fault} Keep one row a date or, if the rows are events that can share a date, set the option "
            "repeated_dates to true. If a column says which series each row belongs to, set name_column to it.",
            "repeated_dates",
        )
    if not _is_ordered(dates):
        steps = np.sign(np.diff(dates).astype(np.int64))
        at = int(np.argmax(steps == (-1 if steps.sum() >= 0 else 1)))
        before, after = row_labels(index[at : at + 2])
        remarks.doubts.append(
            f"The dates are out of order: {after} in row {rows[at + 1]} follows {before}. The rows were "
            "sorted; check that no date is mistyped."
        )
    elif dates[0] > dates[-1]:
        remarks.facts["Row order"] = "newest first in the file, reversed"
    return order
