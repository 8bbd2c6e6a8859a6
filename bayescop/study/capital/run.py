"""A study of capital by formula: `[nodes]` that join their parts, and `[leaves]` that give the amounts."""

from collections.abc import Callable
from typing import Any

import pandas as pd

from bayescop import capital
from bayescop.capital.leaves import leaf_of
from bayescop.capital.tree import ROOT
from bayescop.data import read_table
from bayescop.extremes import PeaksFit
from bayescop.extremes.base import TailFit
from bayescop.model.fit import Fit
from bayescop.model.loading import load
from bayescop.positions.statement import Market
from bayescop.report.content import Report
from bayescop.risk.result import Risk
from bayescop.runtime.errors import unknown
from bayescop.study.book import book_of, position_of, risk_settings
from bayescop.study.capital import sections as reporting
from bayescop.study.context import COMMON_KEYS, Context, sampler_of
from bayescop.study.schema import NUMBER, REQUIRED, Node

KEYS = (*COMMON_KEYS, "nodes", "leaves", "risk")
_DEEPEST = 50


def _table(node: Node, key: str, context: Context, **options: Any) -> pd.DataFrame:
    """A file's table, or one written in the study as a list of rows."""
    given = node.get(key, (str, list), REQUIRED)
    if isinstance(given, list):
        if not all(isinstance(row, dict) for row in given):
            raise node.error("This must be a file's name, or a list of tables, one a row.", key)
        return pd.DataFrame(given)
    with node.at(key):
        context.record(path := context.locate(given))
        return read_table(path, header_row=1, date_column="none", **options)


def _windstorm(node: Node, context: Context, seed: int) -> float:
    node.only(["type", "zones", "correlation", "q", "treaty"])
    correlation, treaty = node.get("correlation", (*NUMBER, list, str), REQUIRED), None
    if isinstance(correlation, str):
        correlation = _table(node, "correlation", context, text_columns=["zone"])
    if "treaty" in node:
        treaty = position_of(node.table("treaty"), Market(["storm"]))
    zones = _table(node, "zones", context, text_columns=["zone"])
    return capital.windstorm(zones, correlation, node.get("q", NUMBER, REQUIRED), treaty).net  # type: ignore[arg-type]


def _fire(node: Node, context: Context, seed: int) -> float:
    node.only(["type", "residential", "commercial", "industrial", "largest_risk"]).get(
        "largest_risk", NUMBER, REQUIRED
    )
    return capital.fire(**{key: value for key, value in node.values.items() if key != "type"})


def _accumulation(node: Node, context: Context, seed: int) -> float:
    radius = node.only(["type", "risks", "radius"]).get("radius", NUMBER, 150.0)
    return capital.fire_accumulation(_table(node, "risks", context), radius)


def _factors(node: Node, context: Context, seed: int) -> float:
    return capital.factor_method(node.only(["type", "premiums"]).get("premiums", (dict, list), REQUIRED))


def _saved(node: Node, key: str, context: Context) -> Any:
    with node.at(key):
        context.record(path := context.locate(node.get(key, str, REQUIRED)))
        return load(path)


def _of_a_year(node: Node, fit: Fit, book: Any, context: Context, **asked: Any) -> Risk:
    if "per" in node:
        raise node.error("With events, the figure is of a year's total: remove this.", "per")
    events = _saved(node, "events", context)
    with node.at("events"):
        year: Any = fit.risk(book, events=events, workers=context.workers, **asked)
    return year.less_expected() if node.get("less_expected", bool) else year


def _fitted(node: Node, context: Context, seed: int) -> Risk:
    node.only(["type", "file", "var", "es", "per", "positions", "events", "less_expected"])
    measure = {key: node.get(key, NUMBER) for key in ("var", "es") if key in node}
    if len(measure) != 1:
        raise node.error("A fitted leaf needs one level: either var or es.")
    if not isinstance(fit := _saved(node, "file", context), Fit):
        raise node.error(
            "This is a fit of counts or of several models, and a leaf takes one of losses.", "file"
        )
    book = (
        None if isinstance(fit, TailFit) and "positions" not in node else book_of(node, Market(fit.factors))
    )
    if "events" in node:
        return _of_a_year(node, fit, book, context, **measure, seed=seed)
    if "less_expected" in node:
        raise node.error("This goes with events.", "less_expected")
    if "per" in node and not isinstance(fit, PeaksFit):
        raise node.error("Only a fit of peaks over a threshold has this choice.", "per")
    yearly = isinstance(fit, PeaksFit) and node.choice("per", ["year", "row"], REQUIRED) == "year"
    risk = fit.yearly_risk if isinstance(fit, PeaksFit) and yearly else fit.risk
    return risk(book, **measure, seed=seed, workers=context.workers)


LEAVES: dict[str, Callable[[Node, Context, int], Any]] = {
    "fit": _fitted,
    "factor_method": _factors,
    "windstorm": _windstorm,
    "fire": _fire,
    "fire_accumulation": _accumulation,
}


class _Reader:
    """Builds the tree from its root. `used` has every name that is in it."""

    def __init__(self, study: Node, context: Context) -> None:
        self.nodes, self.leaves = study.tables("nodes"), study.table("leaves")
        self.context, self.seed = context, sampler_of(study)["seed"]
        self.used = {ROOT}
        if ROOT not in self.nodes:
            raise study.error(f"There is no [nodes.{ROOT}], which is the root of the tree.")
        for name in self.nodes.keys() & self.leaves.values.keys():
            raise self.leaves.error(f"{name!r} is both a node and a leaf.", name)

    def tree(self, name: str, depth: int = 0) -> capital.Tree:
        node = self.nodes[name].only(["parts", "correlation", "pairs", "plus"])
        if depth > _DEEPEST:
            raise node.error(f"The tree is more than {_DEEPEST} nodes deep.")
        parts, plus = (
            {x: self._part(key, x, depth) for x in self._names(node, key)} for key in ("parts", "plus")
        )
        pairs: dict[tuple[str, str], float] = {}
        for pair in node.get("pairs", list, []):
            if not (isinstance(pair, list) and len(pair) == 3 and all(isinstance(x, str) for x in pair[:2])):
                raise node.error(f'A pair is written ["life", "health", 0.25]; got {pair!r}.', "pairs")
            if (pair[0], pair[1]) in pairs:
                raise node.error(f"The pair of {pair[0]!r} and {pair[1]!r} is given twice.", "pairs")
            pairs[pair[0], pair[1]] = pair[2]
        with node.at():
            tree = capital.Tree(parts, node.get("correlation", (*NUMBER, list)), pairs, plus)
            tree.correlation_matrix(name)
        return tree

    def _names(self, node: Node, key: str) -> list[str]:
        names = node.get(key, list, REQUIRED if key == "parts" else [])
        for name in names:
            if not isinstance(name, str) or (name not in self.nodes and name not in self.leaves):
                raise node.error(unknown("node or leaf", name, [*self.nodes, *self.leaves.values]), key)
            if name in self.used:
                raise node.error(f"{name!r} is in the tree already, and would be counted twice.", key)
            self.used.add(name)
        return names

    def _part(self, key: str, name: str, depth: int) -> Any:
        if name in self.nodes:
            return self.tree(name, depth + 1)
        value = self.leaves.get(name, (*NUMBER, dict))
        with self.leaves.at(name):
            if isinstance(value, dict):
                node = self.leaves.table(name)
                value = LEAVES[node.choice("type", LEAVES, REQUIRED)](node, self.context, self.seed)
            leaf_of(name, value, signed=key == "plus")
        return value


def run(node: Node, context: Context) -> Report:
    band, reader = risk_settings(node.only(KEYS), ["band"]).band, _Reader(node, context)
    tree = reader.tree(ROOT)
    for key in ("nodes", "leaves"):
        for name in node.table(key).values.keys() - reader.used:
            raise node.table(key).error(
                f"No node has {name!r} among its parts, so it would be left out.", name
            )
    with node.at("nodes"):
        found = capital.aggregate(tree)
    return reporting.report(node.get("title", str, node.file), found, band, node.get("unit", str, ""))
