"""A book's positions as a table, and amounts as percentages of its value."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayescop.positions.base import Function, Position
from bayescop.positions.bond import Bond
from bayescop.positions.foreign import Foreign
from bayescop.positions.portfolio import Portfolio
from bayescop.positions.statement import position_types
from bayescop.report.content import Sheet, number


def _kind(position: Position) -> str:
    if isinstance(position, Foreign):
        return f"{_kind(position.position)} in {position.factor}"
    names = {make: name for name, make in position_types().items()}
    return getattr(position, "kind", names.get(type(position), type(position).__name__)).replace("_", " ")


def _term(value: Any) -> str:
    if isinstance(value, Position):
        return f"{_kind(value)} ({_terms(value)})"
    if isinstance(value, Mapping):
        return " / ".join(
            f"{key:g}: {_term(item)}" if isinstance(key, float) else f"{key}: {_term(item)}"
            for key, item in value.items()
        )
    if isinstance(value, list | tuple):
        return " + ".join(map(_term, value))
    return f"{value:,.6g}" if isinstance(value, float) and abs(value) < 1e6 else number(value)


def _along_curve(by_tenor: dict[float, Any]) -> str:
    if len(by_tenor) == 1:
        return _term(*by_tenor.values())
    return " and ".join(f"{_term(item)} at {tenor:g} years" for tenor, item in by_tenor.items())


def _terms(position: Position) -> str:
    """What was stated of it, but for its type and its value."""
    if isinstance(position, Foreign):
        return _terms(position.position)
    if isinstance(position, Function) or not dataclasses.is_dataclass(position):
        return repr(position)
    fields = (
        field for field in dataclasses.fields(position) if field.repr and field.name not in ("kind", "value")
    )
    stated = {
        field.name: getattr(position, field.name)
        for field in fields
        if getattr(position, field.name) != field.default
    }
    if isinstance(position, Bond):
        stated |= {name: _along_curve(dict(stated[name])) for name in ("curve", "yields")}
    return ", ".join(f"{name.replace('_', ' ')} {_term(value)}" for name, value in stated.items())


def holdings(book: Portfolio, value: float | None = None) -> Sheet:
    table, values = pd.DataFrame(book.groups, pd.Index(book, name="position")), book.present_values()
    table.insert(0, "type", [_kind(position) for position in book.values()])
    table["terms"] = [_terms(position) for position in book.values()]
    caption = "The positions."
    if values.notna().any():
        table["value"] = values
        caption = "The positions, and their values today in the home currency."
        caption += " A linear exposure has none." * bool(values.isna().any())
    sheet = Sheet("positions", table, caption)
    return with_percentages(sheet, value, "value") if "value" in table else sheet


def with_percentages(sheet: Sheet, value: float | None, column: str = "predictive") -> Sheet:
    """With a column of amounts also as percentages of the book's value, if it has one."""
    if not value:
        return sheet
    table = sheet.table.assign(percent_of_value=100 * sheet.table[column] / value)
    columns: dict[str, str] = {}
    for name, heading in (sheet.columns or dict(zip(sheet.table, sheet.table, strict=True))).items():
        columns |= {name: heading} | ({"percent_of_value": "% of value"} if name == column else {})
    return dataclasses.replace(
        sheet, table=table, columns=columns, decimals={**sheet.decimals, "percent_of_value": 2}
    )
