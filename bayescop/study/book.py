"""A study's `[book]`, `[positions]` and `[risk]`."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from bayescop.core.family import whole_number
from bayescop.core.summary import band_levels
from bayescop.data.records import RECORD_OPTIONS
from bayescop.positions.base import Position
from bayescop.positions.files import Lines, book_in
from bayescop.positions.portfolio import Portfolio, check_weights
from bayescop.positions.statement import GROUPS, FieldError, Market, fields_of, position_types, stated
from bayescop.risk.measures import Levels, checked_level, measures_of
from bayescop.runtime.errors import unknown
from bayescop.study.context import Context
from bayescop.study.schema import NUMBER, REQUIRED, Node

BOOK_KEYS = ("file", "value", "as_of", "rows_per_year", *RECORD_OPTIONS)


def position_of(node: Node, market: Market, **given: Any) -> Position:
    """One position. A treaty's `business` is a factor's name, a table that is a position, or a list of them."""
    types = position_types()
    if "type" not in node:
        node.only(["type", *GROUPS, *(key for make in types.values() for key in fields_of(make))])
    make = types[node.choice("type", types, REQUIRED)]
    node.only(["type", *fields_of(make), *GROUPS])
    fields = {key: value for key, value in node.values.items() if key in fields_of(make)} | given

    def business(part: Any) -> Any:
        if isinstance(part, dict):
            return position_of(node.child("business", part), market)
        if part not in list(market.factors or ()):
            raise node.error(unknown("factor", part, market.factors or ()), "business")
        return part

    if "business" in fields:
        parts = fields["business"]
        fields["business"] = [business(part) for part in (parts if isinstance(parts, list) else [parts])]
    try:
        return stated(make, fields, market)
    except FieldError as error:
        raise node.error(error, error.field if error.field in node.values else None) from None


def positions_of(node: Node, market: Market, name: str) -> dict[str, Position]:
    """The factor "*" stands for one such position on every factor."""
    factors = list(market.factors or ())
    if node.values.get("factor") == "*" and "*" not in factors:
        return {f"{name} {factor}": position_of(node, market, factor=factor) for factor in factors}
    return {name: position_of(node, market)}


def market_of(study: Node, market: Market) -> Market:
    """With what `[book]` says of today's date and of the book's value."""
    node = study.table("book").only(BOOK_KEYS)
    if (value := node.get("value", NUMBER)) is not None and not value > 0:
        raise node.error(f"The book's value must be positive; got {value!r}.", "value")
    return market._replace(date=market.date or node.date("as_of"), value=value)


def book_of(study: Node, market: Market, context: Context | None = None) -> Portfolio:
    """The positions of the file that `[book]` names, and the `[positions]`."""
    own, found = study.table("book"), Lines({}, {}, [])
    if "file" in own and context is not None:
        with own.at("file"):
            path = context.locate(own.get("file", str))
        found = book_in(path, market, {key: own.values[key] for key in RECORD_OPTIONS if key in own})
        context.record(path)
    for name, node in study.tables("positions").items():
        for label, position in positions_of(node, market, name).items():
            if label in found.positions:
                raise node.error(f"The book has a position called {label!r} already.")
            found.positions[label] = position
            found.weights.extend([node.values["weight"]] if "weight" in node else [])
            for way in (way for way in GROUPS if way in node):
                found.groups.setdefault(way, {})[label] = node.get(way, str)
    if not found.positions:
        raise study.error("There are no [positions], so there is no risk to measure.")
    with study.at("positions"):
        check_weights(found.weights)
    with own.at("rows_per_year"):
        return Portfolio(found.positions, found.groups, own.get("rows_per_year", NUMBER))


@dataclasses.dataclass(frozen=True)
class RiskSettings:
    """`options` are further arguments of `risk`."""

    var: Levels
    es: Levels
    band: float
    tail: float
    options: dict[str, Any]


def risk_settings(
    study: Node, keys: Sequence[str] = ("var", "es", "band", "tail", "horizon", "paths")
) -> RiskSettings:
    node = study.table("risk").only(keys)
    var, es = (node.get(key, (*NUMBER, list)) for key in ("var", "es"))
    band, tail = node.get("band", NUMBER, 0.9), node.get("tail", NUMBER, 0.9)
    with node.at():
        measures_of(var, es)
        band_levels(band)
        least = {"horizon": 1, "paths": 256}
        options = {key: whole_number(key, node.values[key], least[key]) for key in least if key in node}
        return RiskSettings(var, es, band, checked_level("tail", tail), options)
