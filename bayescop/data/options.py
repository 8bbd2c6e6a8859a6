"""The options of `read_table`, which are also keys of a study file and flags of `bayescop inspect`."""

import codecs
import zoneinfo
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.read_options import READ_OPTIONS

SEPARATOR_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "space": " ", "none": ""}
DATE_ORDERS = ("dmy", "mdy", "ymd")
_LIST_ITEMS: dict[str, tuple[type, ...]] = {
    "header_row": (int,),
    "date_column": (str,),
    "name_column": (str,),
    "value_column": (str,),
    "columns": (str,),
    "text_columns": (str,),
    "missing": (str, int, float),
}


@dataclass(frozen=True)
class Options:
    """Checked options. None means that the file decides."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    date_column: tuple[str, ...] | None = None
    time_column: str | None = None
    time_zone: str | None = None
    name_column: tuple[str, ...] | None = None
    value_column: tuple[str, ...] | None = None
    repeated_dates: bool = False
    member: str | None = None
    sheet: str | int | None = None
    table: int | None = None
    header_row: tuple[int, ...] | None = None
    first_row: int | None = None
    last_row: int | None = None
    columns: tuple[str, ...] | None = None
    text_columns: tuple[str, ...] = ()
    missing: tuple[str | float, ...] = ()


def check_options(given: Mapping[str, Any]) -> Options:
    """Check names, types and values. None stands for an option not given, and one item for a list of it."""
    for name in given:
        if name not in READ_OPTIONS:
            raise unknown("reading option", name, READ_OPTIONS)
    values = {name: _typed(name, value) for name, value in given.items() if value is not None}

    if "separator" in values:
        separator = {**SEPARATOR_NAMES, "\\t": "\t"}.get(values["separator"], values["separator"])
        if len(separator) > 1 or separator in ('"', "\n", "\r", "\0"):
            raise _invalid("separator", separator)
        values["separator"] = separator
    if values.get("decimal", ".") not in (".", ","):
        raise _invalid("decimal", values["decimal"])
    if values.get("date_order", "dmy") not in DATE_ORDERS:
        raise unknown("date_order", values["date_order"], DATE_ORDERS)
    if "encoding" in values:
        try:
            "a".encode(codecs.lookup(values["encoding"]).name)
        except (LookupError, ValueError):
            raise _invalid("encoding", values["encoding"]) from None
    if "time_zone" in values:
        try:
            zoneinfo.ZoneInfo(values["time_zone"])
        except (KeyError, ValueError, OSError):
            raise _invalid("time_zone", values["time_zone"]) from None
    for name in ("columns", "date_column", "name_column", "value_column"):
        if values.get(name) == ():
            raise _invalid(name, [])
    if values.get("table", 1) < 1:
        raise _invalid("table", values["table"])
    if values.get("header_row") == (0,):
        values["header_row"] = ()

    header = values.get("header_row", ())
    first = values.get("first_row", max(header, default=0) + 1)
    if min(header, default=1) < 1 or not max(header, default=0) < first <= values.get("last_row", first):
        raise InputError("Rows are numbered from 1, and need header_row < first_row ≤ last_row.")
    return Options(**values)


def _typed(name: str, value: Any) -> Any:
    if name in _LIST_ITEMS:
        items = tuple(value) if isinstance(value, list | tuple) else (value,)
        if all(isinstance(item, _LIST_ITEMS[name]) and not isinstance(item, bool) for item in items):
            return items
    elif type(value) in READ_OPTIONS[name][0]:
        return value
    raise _invalid(name, value)


def _invalid(name: str, value: object) -> InputError:
    return InputError(f"The option {name} cannot be {value!r}. It is for: {READ_OPTIONS[name][1]}.")
