"""A study's `[positions]` and `[risk]`."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from bayescop.core.family import whole_number
from bayescop.core.outside import with_outside
from bayescop.core.summary import band_levels
from bayescop.risk.insurance import ExcessOfLoss, Line, QuotaShare, StopLoss
from bayescop.risk.measures import Levels, checked_level, measures_of
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.positions import Linear, Position, Stock, ZeroBond
from bayescop.runtime.errors import unknown
from bayescop.study.schema import NUMBER, REQUIRED, Node

POSITIONS: dict[str, Callable[..., Position]] = {
    "linear": Linear,
    "stock": Stock,
    "zero_bond": ZeroBond,
    "line": Line,
    "quota_share": QuotaShare,
    "excess_of_loss": ExcessOfLoss,
    "stop_loss": StopLoss,
}


def position_of(node: Node, factors: Sequence[str], **given: Any) -> Position:
    """One position. A treaty's `business` is a factor's name, a table that is a position, or a list of them."""
    types = with_outside(POSITIONS, Position)
    if "type" not in node:
        node.only(["type", *(key for make in types.values() for key in inspect.signature(make).parameters)])
    make = types[node.choice("type", types, REQUIRED)]
    parameters = inspect.signature(make).parameters
    given = {
        key: value for key, value in node.only(["type", *parameters]).values.items() if key != "type"
    } | given
    for key, parameter in parameters.items():
        if parameter.default is parameter.empty and key not in given:
            raise node.error(f"The key {key!r} is missing.")

    def factor(name: Any, key: str) -> Any:
        if name not in factors:
            raise node.error(unknown("factor", name, factors), key)
        return name

    if "factor" in given:
        factor(given["factor"], "factor")
    if "business" in given:
        given["business"] = [
            position_of(node.child("business", x), factors) if isinstance(x, dict) else factor(x, "business")
            for x in (given["business"] if isinstance(given["business"], list) else [given["business"]])
        ]
    with node.at():
        return make(**given)


def book_of(study: Node, factors: Sequence[str]) -> Portfolio:
    """The factor "*" stands for one such position on every factor."""
    positions: dict[str, Position] = {}
    for name, node in study.tables("positions").items():
        if node.values.get("factor") == "*" and "*" not in factors:
            positions |= {f"{name} {factor}": position_of(node, factors, factor=factor) for factor in factors}
        else:
            positions[name] = position_of(node, factors)
    if not positions:
        raise study.error("There are no [positions], so there is no risk to measure.")
    return Portfolio(positions)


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
