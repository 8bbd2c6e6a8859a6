"""A book from a CSV file or a workbook with one line a position."""

import datetime
import difflib
import os
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

from bayescop.data.labels import dates_in, period_of
from bayescop.data.observations import as_frame
from bayescop.data.records import Cell, Records, key_of, read_records
from bayescop.data.wording import first_few
from bayescop.positions.base import Position
from bayescop.positions.portfolio import Portfolio, check_weights, last_levels
from bayescop.positions.statement import (
    GROUPS,
    FieldError,
    Market,
    arguments_of,
    fields_of,
    position_types,
    stated,
)
from bayescop.runtime.errors import InputError, printable, unknown, warn

_WORDS = (
    "factor",
    "volatility_factor",
    "currency",
    "kind",
    "change",
    "volatility_change",
    "curve",
    "business",
)
_FRACTIONS = ("weight", "volatility", "rate", "dividend", "ceded")
_IN_UNIT = ("coupon", "yields")
#: Columns that plainly only describe a position.
_LABELS = (*GROUPS, "id", "isin", "book", "country", "description", "comment", "note", "notes")
#: Columns that surely bear on the figures, under names that we do not read.
_SIZING = r"^(side|direction|sign|long.*short|buy.*sell|ccy|fx)$|multiplier|contract_size|lot_size|dividend"
_ALIASES = {"yield": "yields", "position": "name"}


class Lines(NamedTuple):
    """The positions that were stated, their groups, and the weights that some were given."""

    positions: dict[str, Position]
    groups: dict[str, dict[str, str]]
    weights: list[float]


def read_book(
    path: str | os.PathLike[str],
    levels: Any = None,
    *,
    value: float | None = None,
    as_of: Any = None,
    rows_per_year: float | None = None,
    **options: Any,
) -> Portfolio:
    """Read a book with one line a position, and one column for its name, its type and each of its arguments.

    Parameters
    ----------
    levels
        Today's prices, yields and exchange rates by factor, for lines that leave theirs out. Of a table, the last.
    value
        The book's, if some lines give a weight.
    as_of
        Today's date, for the levels and for dates of expiry or maturity. By default, the last of `levels`.
    options
        `encoding`, `separator`, `decimal`, `sheet`, `member`, `header_row` and `last_row`, as in `read_table`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {type(path).__name__}.")
    if (
        as_of is None
        and isinstance(levels, pd.DataFrame)
        and (dates := dates_in(as_frame(levels).index)) is not None
    ):
        as_of = dates.max()
    if value is not None and (isinstance(value, bool | str) or not 0 < value < float("inf")):
        raise InputError(f"The book's value must be a positive number; got {value!r}.")
    day = None if as_of is None else period_of("as_of", as_of).end_time.date()
    market = Market(None, {} if levels is None else last_levels(levels, day), day, value)
    positions, groups, weights = book_in(path, market, options)
    check_weights(weights)
    return Portfolio(positions, groups, rows_per_year)


def book_in(path: str | os.PathLike[str], market: Market, options: Mapping[str, Any]) -> Lines:
    known = list(dict.fromkeys(field for make in position_types().values() for field in fields_of(make)))
    numeric = [field for field in (*known, "yield") if field not in _WORDS]
    try:
        records = read_records(path, options, ["name", "type", *known, *_ALIASES], numeric)
        found = _book_of(_without_aliases(records), known, market)
    except InputError as error:
        raise InputError(printable(f"{os.fspath(path)}: {error}")) from None
    for doubt in records.doubts:
        warn(printable(f"{os.path.basename(path)}: {doubt}"))
    return found


def _without_aliases(records: Records) -> Records:
    for alias, key in _ALIASES.items():
        if alias in records.headings and key not in records.headings:
            records.headings[key] = records.headings.pop(alias)
            for cells in (cells for cells in records.lines.values() if alias in cells):
                cells[key] = cells.pop(alias)
    return records


def _labels(records: Records, known: list[str]) -> list[str]:
    """The columns that only describe. One that looks like a slip for a field is refused."""
    labels = [key for key in records.headings if key not in ("name", "type", *known)]
    strange = [key for key in labels if key not in _LABELS]
    for key in strange:
        if re.search(_SIZING, key):
            raise InputError(
                f"The column {records.headings[key][1]!r} would be ignored. Work it into the sizes or the other "
                "columns (a short has a negative size), and take it out."
            )
        absent = [field for field in ("name", "type", *known) if field not in records.headings]
        for near in difflib.get_close_matches(key, absent, 1, 0.8):
            raise InputError(f"Unknown column {records.headings[key][1]!r}. Did you mean {near!r}?")
    if strange:
        listed = first_few([repr(records.headings[key][1]) for key in strange])
        records.doubts.append(f"These columns serve only to group positions, and change no figure: {listed}.")
    return labels


def _book_of(records: Records, known: list[str], market: Market) -> Lines:
    groups: dict[str, dict[str, str]] = {key: {} for key in _labels(records, known)}
    positions, rows, weights = dict[str, Position](), dict[str, int](), list[float]()
    signs: dict[str, tuple[int, str]] = {}
    for row, cells in records.lines.items():
        name = cells["name"].text if "name" in cells else cells["factor"].text if "factor" in cells else ""
        if "name" not in cells and (not name or name in positions):
            name = f"{name} (row {row})" if name else f"row {row}"
        try:
            if name in positions:
                raise FieldError(f"The name {name!r} is that of row {rows[name]} too.", "name")
            own = {key: cell for key, cell in cells.items() if key != "name" and key not in groups}
            positions[name], fields = _position(own, "type" in records.headings, market)
        except FieldError as error:
            message = re.sub(r"The key ('\w+') is missing", r"\1 is needed but not given", str(error))
            raise InputError(f"{records.place(row, error.field)}: {message}") from None
        rows[name] = row
        for key in (
            key for key in _IN_UNIT if key in cells and records.from_workbook and fields.get("unit", 1) < 1
        ):
            if 0 < abs(cells[key].number or 0.0) < 0.25 and not cells[key].unit:
                records.doubts.append(
                    f"{records.place(row, key)} holds {cells[key].text}, which is read as "
                    f"{fields[key] * fields['unit']:.4%}. If the cell shows a percentage, that is a hundred times too "
                    "little: type it as a plain number."
                )
        if "currency" not in cells:
            signs |= {
                cell.unit: (row, key) for key, cell in cells.items() if cell.unit not in ("", "%", *signs)
            }
        if len(signs) > 1:
            raise InputError(
                f"{records.place(*list(signs.values())[-1])}: amounts are in {' and '.join(signs)}, with no currency. "
                "Give those that are foreign the factor of theirs."
            )
        weights += [fields["weight"]] if "weight" in fields else []
        for key in groups.keys() & cells.keys():
            groups[key][name] = cells[key].text
    if not positions:
        raise InputError("There are no positions below the header.")
    return Lines(positions, groups, weights)


def _position(cells: dict[str, Cell], typed: bool, market: Market) -> tuple[Position, dict[str, Any]]:
    """A file with no column of types holds stocks."""
    types = position_types()
    if typed and "type" not in cells:
        raise FieldError(f"The type is empty. Valid: {', '.join(types)}.", "type")
    written = cells.pop("type").text if typed else "stock"
    if (make := types.get(written, types.get(key_of(written)))) is None:
        raise FieldError(unknown("type", written, types), "type")
    fields: dict[str, Any] = {}
    for key in sorted(cells, key=lambda key: key != "unit"):
        if key not in (allowed := fields_of(make)):
            raise FieldError(
                f"A {written} takes no {key}, so leave this empty. It takes: {', '.join(allowed)}.", key
            )
        is_text = key in arguments_of(make) and arguments_of(make)[key].annotation in (str, "str")
        fields[key] = cells[key].text if is_text else _value(key, cells[key], fields.get("unit", 1.0) or 1.0)
    return stated(make, fields, market), fields


def _value(key: str, cell: Cell, unit: float) -> Any:
    if key in ("curve", "yields") and "=" in cell.text:
        return _by_tenor(key, cell.text, unit)
    if key in _WORDS:
        return cell.text
    if cell.number is None and key in ("expiry", "maturity"):
        try:
            return datetime.datetime.fromisoformat(cell.text).date()
        except ValueError:
            raise FieldError(
                f"{cell.text!r} is neither a number of years nor a date such as 2030-06-15.", key
            ) from None
    if cell.number is None:
        raise FieldError(f"{cell.text!r} is not a number.", key)
    if cell.unit == "%" and key not in (*_FRACTIONS, *_IN_UNIT):
        raise FieldError(f"{cell.text!r} is a percentage, which a {key} cannot be.", key)
    return cell.number / (100 * (unit if key in _IN_UNIT else 1.0)) if cell.unit == "%" else cell.number


def _by_tenor(key: str, text: str, unit: float) -> dict[str, Any]:
    """From such as "2=y2 | 10=y10", or "2=4.2 | 10=4.5"."""
    pairs = [[side.strip() for side in part.split("=")] for part in re.split(r"[|;]", text) if part.strip()]
    try:
        found: dict[str, Any] = dict(pairs)
        for tenor, level in found.items() if key == "yields" else ():
            found[tenor] = float(level.rstrip("%").replace(",", ".")) / (
                100 * unit if level.endswith("%") else 1
            )
    except ValueError:
        found = {}
    if len(found) < len(pairs) or not all(re.fullmatch(r"\d+\.?\d*", tenor) for tenor in found):
        example = "2=y2 | 10=y10" if key == "curve" else "2=4.2 | 10=4.5"
        raise FieldError(f"{text!r} must name each tenor once, in years, as in {example!r}.", key)
    return found
