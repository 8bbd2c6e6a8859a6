"""Find a table's date column, and read it in the one order that fits all of its cells."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescop._errors import InputError, unknown
from bayescop.data._calendar import DAY_AND_TIME, is_date, microseconds, readings
from bayescop.data._grid import Body, Column, OptionNeededError, Remarks, mask, strings
from bayescop.data._numbers import MISSING, cell_error
from bayescop.data._wording import first_few, row_labels
from bayescop.data.options import DATE_ORDERS, Options

_DATE_NAME = re.compile(
    r"(?:trade|trading|observation|business|valuation|value|price|report|asof|calendar)?dates?"
    r"(?:time|utc|gmt|ymd|yyyymmdd)?|datum|fecha|data|dt|caldt|yyyymm(?:dd)?|asof|(?:stich|handels)tag"
    r"|timestamp|timeperiod|日付|年月日?|基準日|取引日|日時|日期"
)
# These may as well count days or periods from 1.
_PERIOD_NAME = re.compile(r"day|tag|jour|month|monat|time|zeit|period|quarter|week|year|jahr|年")
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_EXCEL_EPOCH = np.datetime64("1899-12-30", "us")
_UNIX_EPOCH = np.datetime64("1970-01-01", "us")
_ORDINAL_OF_1970 = 719_163


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.casefold())


def names_dates(name: str) -> bool:
    """Whether this is what a column of dates or periods is usually called."""
    return bool(_DATE_NAME.fullmatch(_letters(name)) or _PERIOD_NAME.fullmatch(_letters(name)))


def find_dates(body: Body, options: Options, remarks: Remarks) -> tuple[list[int], np.ndarray | None]:
    """The positions of the columns that give the dates, and the dates in the file's order."""
    if options.date_column in body.names:
        position: int | None = body.names.index(str(options.date_column))
    elif options.date_column is None:
        position = _date_column(body, options, remarks)
    elif options.date_column == "none":
        return [], None
    else:
        raise unknown("date_column", options.date_column, [*body.names, "none"])

    names = [name.casefold() for name in body.names]
    if position is not None:
        used, column = [position], body.columns[position]
    elif {"year", "month", "day"} <= set(names):
        used = [names.index(part) for part in ("year", "month", "day")]
        column = Column(pc.binary_join_element_wise(*(body.columns[i].written() for i in used), "-"))
    else:
        return [], None
    name = "-".join(body.names[i] for i in used)
    remarks.facts["Date column"] = name
    return used, _read(name, column, body.rows, options.date_order, remarks)


def _date_column(body: Body, options: Options, remarks: Remarks) -> int | None:
    probe = np.unique(np.linspace(0, len(body.rows) - 1, 25).astype(int))
    samples = {
        position: [cell for cell in column.take(probe).written().to_pylist() if cell not in MISSING]
        for position, column in enumerate(body.columns)
        if body.names[position] not in options.text_columns
    }
    found = [i for i, cells in samples.items() if cells and _holds_dates(body.names[i], cells, i == 0)]
    if not found:
        if _may_be_serials(samples.get(0, []), len(body.rows)):
            remarks.doubts.append(
                f"Column {body.names[0]!r} was read as numbers, but may hold Excel dates. Set the option "
                "date_column to its name or to 'none'."
            )
        return None

    # A date of issue repeated on every row is no rival, nor is a copy of the first column.
    found = [i for i in found if len(set(samples[i])) > 1] or found[:1]
    first = body.columns[found[0]]
    rivals = [i for i in found[1:] if not body.columns[i].written().equals(first.written())]
    plain = [i for i in found if _letters(body.names[i]) == "date"]
    # But 'Date, A, Date.1, B' is two series side by side, and B must not be given the dates of A.
    twins = [i for i in found if re.match(r"date|column \d", body.names[i].casefold())]
    if not rivals:
        return found[0]
    if len(plain) == 1 and twins == plain:
        return plain[0]
    raise OptionNeededError(
        f"The columns {first_few([repr(body.names[i]) for i in [found[0], *rivals]])} hold different "
        "dates. Set the option date_column to the one that dates the rows. If each series has its own "
        "dates, read each with date_column and columns, and join them.",
        "date_column",
        [body.names[i] for i in found],
    )


def _holds_dates(name: str, cells: list[str], leftmost: bool) -> bool:
    if 2 * sum(map(is_date, cells)) >= len(cells):
        return True
    letters, forms = _letters(name), [_numeric_form(cell) for cell in cells]
    form = max(forms, key=forms.count)
    if _DATE_NAME.fullmatch(letters) and letters not in ("data", "dt"):
        # Under this name, anything but a counter is a date or an error.
        return bool(form) or not any(re.fullmatch(r"[-+]?[\d.,]+", cell) for cell in cells)
    if names_dates(name) or "date" in re.split(r"[\W_]", name.casefold()):
        periods = ("month", "monat", "period")
        return form in ("yyyymmdd", "unix") or (form == "yyyymm" and letters in periods)
    unnamed = name == "column 1"
    compact = set(forms) == {"yyyymmdd"} or (unnamed and set(forms) == {"yyyymm"})
    return leftmost and compact and cells in (sorted(cells), sorted(cells, reverse=True))


_NUMERIC_FORMS = {
    "yyyymmdd": r"^(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])[0-3]\d$",
    "yyyymm": r"^(?:1[89]|2[01])\d\d(?:0[1-9]|1[0-2])$",
    "yyyy": r"^(?:1[89]|2[01])\d\d$",
    "Excel": r"^[1-7]\d{4}(?:[.,]\d+)?$",
    "unix": r"^\d{9,10}(?:\d{3})?$",
}


def _numeric_form(cell: str) -> str:
    return next((form for form, pattern in _NUMERIC_FORMS.items() if re.match(pattern, cell)), "")


def _may_be_serials(cells: list[str], rows: int) -> bool:
    if len(cells) < 5 or not all(re.fullmatch(r"[2-5]\d{4}", cell) for cell in cells):
        return False
    steps = np.diff([int(cell) for cell in cells])
    return abs(np.sign(steps).sum()) == len(steps) and abs(steps.sum()) <= 31 * rows


def _read(name: str, column: Column, rows: np.ndarray, order: str | None, remarks: Remarks) -> np.ndarray:
    cells = column.written()
    if re.match(r"\d{4}-\d\d-\d\d", cells[0].as_py()):
        try:
            return cells.cast(pa.timestamp("us")).to_numpy()
        except pa.ArrowInvalid:
            pass

    dates = np.full((len(DATE_ORDERS), len(rows)), "NaT", dtype="datetime64[us]")
    numeric = mask(pc.match_substring_regex(cells, r"^\d+(?:[.,]\d+)?$"))
    if numeric.any():
        dates[:, numeric] = _from_numbers(cells.filter(numeric), remarks)
    if not numeric.all():
        dates[:, ~numeric] = _from_text(cells.filter(~numeric))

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
    ordered = [o for o in possible if _is_ordered(by_order[o])]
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
                "the rows are in order only if it has. Mend the dates, or set the option date_order.",
            )
    return chosen


def _from_text(cells: pa.ChunkedArray) -> np.ndarray:
    """The dates in each order, NaT where there is none. Each distinct day and time is parsed once."""
    days, times = cells, strings([""] * len(cells))
    if pc.any(pc.match_substring(cells, ":")).as_py():
        parts = pc.extract_regex(cells, DAY_AND_TIME)
        days, times = (pc.struct_field(parts, part).fill_null("") for part in ("day", "time"))
    days, times = (pc.dictionary_encode(part.combine_chunks()) for part in (days, times))
    ordinals = np.array(
        [[day.toordinal() if day else 0 for day in readings(text)] for text in days.dictionary.to_pylist()]
    )
    midnights = np.where(
        ordinals > 0, (ordinals - _ORDINAL_OF_1970).astype("M8[D]"), np.datetime64("NaT", "D")
    )
    clocks = np.array([microseconds(text) for text in times.dictionary.to_pylist()], dtype="m8[us]")
    return midnights[np.asarray(days.indices)].T + clocks[np.asarray(times.indices)]


def _from_numbers(cells: pa.ChunkedArray, remarks: Remarks) -> np.ndarray:
    """Dates written as numbers, all in the form that most of them have; NaT for the rest."""
    matches = {form: mask(pc.match_substring_regex(cells, regex)) for form, regex in _NUMERIC_FORMS.items()}
    form = max(matches, key=lambda form: matches[form].sum())
    dates, fits = np.full(len(cells), "NaT", dtype="datetime64[us]"), matches[form]
    remarks.facts["Date form"] = {"Excel": "Excel serial numbers", "unix": "Unix time"}.get(form, form)
    if form.startswith("yyyy"):
        text = pc.binary_join_element_wise(cells.filter(fits), "0101"[len(form) - 4 :], "")
        dates[fits] = pd.to_datetime(text.to_pandas(), format="%Y%m%d", errors="coerce")
        return dates
    number = pc.replace_substring(cells.filter(fits), ",", ".").cast(pa.float64()).to_numpy()
    if form == "Excel":
        dates[fits] = _EXCEL_EPOCH + np.round(number * 86_400).astype("m8[s]")
    else:
        dates[fits] = _UNIX_EPOCH + np.where(number > 1e11, number, number * 1000).astype("m8[ms]")
    return dates


def _is_ordered(dates: np.ndarray) -> bool:
    return bool((dates[1:] >= dates[:-1]).all() or (dates[1:] <= dates[:-1]).all())


def _swapped(dates: np.ndarray) -> np.ndarray:
    """The dates that would change if exchanging day and month, wherever possible, put all in order."""
    if _is_ordered(dates):
        return np.zeros(len(dates), dtype=bool)
    years, months, days = (dates.astype(f"M8[{unit}]") for unit in "YMD")
    month, day = (months - years).astype(int), (days - months).astype(int)
    exchanged = np.where(day < 12, years + day.astype("m8[M]") + month.astype("m8[D]"), days)
    return (exchanged != days) & _is_ordered(exchanged)


def sort_by_date(dates: np.ndarray, rows: np.ndarray, repeats: bool, remarks: Remarks) -> np.ndarray | slice:
    """The positions of the rows, oldest first. Rows of one date keep their order."""
    if (dates[1:] > dates[:-1]).all():
        return slice(None)
    order = np.argsort(dates, kind="stable")
    repeated = dates[order][1:][np.diff(dates[order]) == np.timedelta64(0, "us")]
    if len(repeated) and not repeats:
        others = len(np.unique(repeated)) - 1
        raise OptionNeededError(
            f"Duplicate date {row_labels(pd.DatetimeIndex(repeated[:1]))[0]} in rows "
            f"{first_few(list(rows[dates == repeated[0]]))}"
            f"{f' (and {others:,} more repeated)' if others else ''}. Keep one row a date or, if the rows "
            "are events that can share a date, set the option repeated_dates to true.",
            "repeated_dates",
        )
    if not _is_ordered(dates):
        steps = np.sign(np.diff(dates).astype(np.int64))
        at = int(np.argmax(steps == (-1 if steps.sum() >= 0 else 1)))
        before, after = row_labels(pd.DatetimeIndex(dates[at : at + 2]))
        remarks.doubts.append(
            f"The dates are out of order: {after} in row {rows[at + 1]} follows {before}. The rows were "
            "sorted; check that no date is mistyped."
        )
    elif dates[0] > dates[-1]:
        remarks.facts["Row order"] = "newest first in the file, reversed"
    return order
