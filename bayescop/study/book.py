"""A study's `[positions]` and `[risk]`."""

import dataclasses
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from bayescop._errors import unknown
from bayescop._family import whole_number
from bayescop._summary import band_levels
from bayescop.risk.measures import Levels, checked_level, measures_of
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.positions import Linear, Position, Stock, ZeroBond
from bayescop.study.schema import NUMBER, REQUIRED, Node

POSITIONS: dict[str, Callable[..., Position]] = {
    "linear": Linear,
    "stock": Stock,
    "zero_bond": ZeroBond,
}


def book_of(study: Node, factors: Sequence[str]) -> Portfolio:
    """The factor "*" stands for one such position on every factor."""
    positions: dict[str, Position] = {}
    for name, node in study.tables("positions").items():
        if "type" not in node:
            node.only(
                ["type", *(key for make in POSITIONS.values() for key in inspect.signature(make).parameters)]
            )
        make = POSITIONS[node.choice("type", POSITIONS, REQUIRED)]
        parameters = inspect.signature(make).parameters
        given = {
            key: value for key, value in node.only(["type", *parameters]).values.items() if key != "type"
        }
        for key, parameter in parameters.items():
            if parameter.default is parameter.empty and key not in given:
                raise node.error(f"The key {key!r} is missing.")
        if "factor" in given and given["factor"] not in ("*", *factors):
            raise node.error(unknown("factor", given["factor"], factors), "factor")
        with node.at():
            if given.get("factor") == "*" and "*" not in factors:
                positions |= {f"{name} {factor}": make(**given | {"factor": factor}) for factor in factors}
            else:
                positions[name] = make(**given)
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
