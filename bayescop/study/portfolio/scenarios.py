"""A study's `[scenarios]`."""

import datetime
from collections.abc import Callable
from typing import NamedTuple

import pandas as pd

from bayescop.risk.replay import stretch_of
from bayescop.risk.scenarios import Above, At, Below, Scenario
from bayescop.study.schema import NUMBER, REQUIRED, Node

_SIDES = {"at": At, "below": Below, "above": Above}
_KEYS = [f"{side}{suffix}" for side in _SIDES for suffix in ("", "_quantile")]


class Replay(NamedTuple):
    start: datetime.date
    end: datetime.date
    changes: pd.DataFrame


def scenario_of(
    node: Node, factors: list[str], history: Callable[[Node], pd.DataFrame]
) -> list[Scenario] | Replay:
    """`history` gives the changes from which a stretch can be replayed."""
    node.only(["factor", *_KEYS, "given", "from", "to"])
    if "from" in node or "to" in node:
        start, end = node.only(["from", "to"]).date("from"), node.date("to")
        if start is None or end is None:
            raise node.error("A replay needs both from and to.")
        replay = Replay(start, end, history(node))
        with node.at():
            stretch_of(replay.changes, start, end, factors, {})
        return replay
    if "given" not in node:
        return [_condition(node, factors)]
    listed = node.only(["given"]).get("given", list)
    if not listed or not all(isinstance(item, dict) for item in listed):
        raise node.error('This must be a list such as [{ factor = "stock", at = -0.1 }, …].', "given")
    return [_condition(node.child("given", item), factors) for item in listed]


def _condition(node: Node, factors: list[str]) -> Scenario:
    factor = node.only(["factor", *_KEYS]).choice("factor", factors, REQUIRED)
    given = [key for key in _KEYS if key in node]
    if len(given) != 1:
        raise node.error(f"A scenario needs exactly one of: {', '.join(_KEYS)}.")
    side, _, quantile = given[0].partition("_")
    with node.at(given[0]):
        return _SIDES[side](factor, **{quantile or "value": node.get(given[0], NUMBER)})
