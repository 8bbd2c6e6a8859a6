"""The main kind of study, as read and checked: a book, candidate copulas, stresses and scenarios."""

import contextlib
import dataclasses
import datetime
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayescop.comparison.candidates import standard_copulas
from bayescop.comparison.ensemble import Ensemble
from bayescop.copulas import Copula, Independence, StudentT, Switching, Vine, name_of
from bayescop.copulas.switching import STATES
from bayescop.data.gaps import INTEGRATE
from bayescop.data.observations import Observations
from bayescop.margins import GPD, Margin, SkewT
from bayescop.margins.zero_inflated import ZeroInflated
from bayescop.model.model import FIT_METHODS, Model
from bayescop.model.suitability import doubts
from bayescop.positions.portfolio import Portfolio
from bayescop.positions.yearly import without_yearly_terms
from bayescop.report.words import model_words
from bayescop.risk.scenarios import Scenario
from bayescop.runtime.errors import InputError, warn
from bayescop.runtime.types import Array
from bayescop.study import sources
from bayescop.study.book import RiskSettings, book_of, market_of, positions_of, risk_settings
from bayescop.study.context import COMMON_KEYS, Context, sampler_of
from bayescop.study.families import candidates_of, copula_of, ensemble_of, margin_or_candidates
from bayescop.study.portfolio.scenarios import Replay, scenario_of
from bayescop.study.schema import NUMBER, Node

KEYS = (
    *COMMON_KEYS,
    "data",
    "factors",
    "model",
    "book",
    "positions",
    "trades",
    "risk",
    "stress",
    "scenarios",
    "backtest",
)
AVERAGES = ("stacking", "probability")


@dataclasses.dataclass(frozen=True)
class Stress:
    """A copula to fit to other data, from which `swap` is taken; or, without data, a fixed copula."""

    copula: Copula
    data: Observations | None
    swap: str
    #: The state in which a fitted switching copula is taken, if it is in one.
    state: str | None = None
    #: The names of its own files, if it has any.
    files: Sequence[str] = ()

    def definition(self) -> str:
        """What it changes, in words."""
        family = f"the {model_words(name_of(self.copula))} copula"
        if self.data is None:
            fields = [x for x in self.copula.all_parameters() if np.ndim(x.value) == 0]
            given = " with " * bool(fields) + ", ".join(f"{x.name} {x.value:g}" for x in fields)
            return (
                f"Each factor keeps its own fitted behaviour, but they move together as {family}{given} says."
            )
        source = f"{family}{f' in its {self.state} state' * bool(self.state)}"
        changes = {
            "copula": f"Each factor keeps its own fitted behaviour, but they move together as {source} finds in",
            "margins": "The factors move together as fitted, but each by itself behaves as it did in",
            "both": f"Each factor's own behaviour, and how they move together under {source}, are those of",
        }
        return f"{changes[self.swap]} {self.data.span()}, of {', '.join(self.files) or 'the same data'}."


@dataclasses.dataclass(frozen=True)
class PortfolioStudy:
    """`to_choose` has the candidates for some factors' margins, and for those `margins` has only a stand-in."""

    title: str
    data: Observations
    margins: Mapping[str, Margin]
    candidates: Mapping[str, Copula]
    book: Portfolio
    risk: RiskSettings
    sampler: Mapping[str, Any]
    method: str = "joint"
    use: str = "best"
    unit: str = ""
    stresses: Mapping[str, Stress] = dataclasses.field(default_factory=dict)
    scenarios: Mapping[str, list[Scenario] | Replay] = dataclasses.field(default_factory=dict)
    to_choose: Mapping[str, list[Margin | str]] = dataclasses.field(default_factory=dict)
    #: If there is one, its members are the candidates, each with its own margins, and their mix is the answer.
    ensemble: Ensemble | None = None
    trades: Mapping[str, Portfolio] = dataclasses.field(default_factory=dict)
    floor: float | None = None
    #: The day and the value that `[book]` states.
    as_of: datetime.date | None = None
    value: float | None = None


def _ensemble(
    model: Node, factors: Mapping[str, sources.Factor], margins: Mapping[str, Any]
) -> Ensemble | None:
    if "ensemble" not in model:
        return None
    for key in ("candidates", "use"):
        if key in model:
            raise model.error("An ensemble has its own members and weights: remove this.", key)
    for node in (model, *(factor.node for factor in factors.values())):
        given = node.values.get("margin")
        if given and (model.values["ensemble"] == "daily" or given == "auto" or isinstance(given, list)):
            raise node.error(
                "This ensemble has its own margins: remove this, or name one for each member.", "margin"
            )
    return ensemble_of(model, margins)


def read(study: Node, context: Context, yearly: bool = False) -> PortfolioStudy:
    """Check everything that can be checked without a fit. The book of a `yearly` one may have yearly terms."""
    data, model = study.only(KEYS).table("data").only(sources.DATA_KEYS), study.table("model")
    method = model.only(["margin", "candidates", "method", "use", "ensemble", "missing", "floor"]).choice(
        "method", FIT_METHODS, "joint"
    )
    settings, sampler, candidates = (
        risk_settings(study),
        sampler_of(study),
        candidates_of(model, "candidates"),
    )
    tables = sources.read_files(data, context)
    factors = sources.factors_of(study, tables)
    default = margin_or_candidates(model, "margin", SkewT())
    margins = {name: margin_or_candidates(factor.node, "margin", default) for name, factor in factors.items()}
    to_choose = {name: given for name, given in margins.items() if isinstance(given, list)}
    if to_choose and method == "ranks":
        raise model.error("A fit to the ranks assumes no margins, so there are none to choose.", "method")
    # Under [data], missing lists the marks of a missing value; but nobody means this word for one.
    missing = model.choice(
        "missing", [INTEGRATE], INTEGRATE if data.values.get("missing") == INTEGRATE else None
    )
    observations = sources.observations_from(data, factors, tables, context, missing=missing)
    market = market_of(
        study, sources.market_from(data, factors, tables, observations, study.table("book").date("as_of"))
    )
    book = _checked(book_of(study, market, context), observations, study, "positions", yearly)
    trades = {
        name: _checked(Portfolio(positions_of(node, market, name)), observations, study, "trades")
        for name, node in study.tables("trades").items()
    }
    by_factor, floor = (
        dict(zip(observations.factors, observations.by_factor, strict=True)),
        model.get("floor", NUMBER),
    )
    margins |= {name: _stand_in(by_factor[name]) for name in to_choose}
    with model.at("floor") if "floor" in model else contextlib.nullcontext():
        if floor is not None and ("ensemble" in model or study.tables("stress") or "backtest" in study):
            raise InputError("A floor cannot go with an ensemble, a stress or a backtest.")
        Model(margins, floor=floor).law_for(observations)
    if (ensemble := _ensemble(model, factors, margins)) is not None:
        candidates = {name: member.copula for name, member in ensemble.members.items()}
        with model.at("ensemble"):
            ensemble.require_scores(
                [x.law_for(observations, method == "ranks") for x in ensemble.members.values()]
            )
    if not candidates:
        candidates = (
            standard_copulas(observations.x) if len(factors) > 1 else {"independence": Independence()}
        )
    with model.at("candidates"):
        for copula in candidates.values():
            Model(margins, copula.for_factors(observations.factors))
    stresses = {}
    for name, node in study.tables("stress").items():
        stresses[name] = stress = _stress(node, factors, tables, context, observations, missing)
        if stress.data is not None:
            with node.at():
                law = Model(margins, stress.copula).law_for(stress.data, method == "ranks")
            for doubt in doubts(law, stress.data, clustering=False):
                warn(f"In the stress {name}: {doubt}")
    history = functools.partial(sources.changes_to_replay, data=data, factors=factors, tables=tables)
    scenarios = {
        name: scenario_of(node, list(factors), history) for name, node in study.tables("scenarios").items()
    }
    use = model.choice("use", ["best", *AVERAGES, *candidates], "best")
    open_vine = any(isinstance(copula, Vine) and copula.pairs is None for copula in candidates.values())
    if use == "probability" and (method == "two-stage" or open_vine):
        what = "A vine that the data choose" if open_vine else "A two-stage fit"
        raise model.error(f"{what} has no posterior probability: use stacking.", "use")
    title, unit = study.get("title", str, study.file), study.get("unit", str, "")
    return PortfolioStudy(
        title,
        observations,
        margins,
        candidates,
        book,
        settings,
        sampler,
        method,
        use,
        unit,
        stresses,
        scenarios,
        to_choose,
        ensemble,
        trades,
        floor,
        study.table("book").date("as_of"),
        market.value,
    )


def _stress(
    node: Node,
    factors: Mapping[str, sources.Factor],
    tables: Mapping[str, Any],
    context: Context,
    own_rows: Observations,
    missing: str | None,
) -> Stress:
    swap = node.only(["data", "factors", "copula", "swap", "state"]).choice(
        "swap", ["copula", "margins", "both"], "copula"
    )
    state = node.choice("state", STATES) if "state" in node else None
    if not state and "data" not in node and "copula" not in node:
        raise node.error("A stress needs data to fit, or a copula with numbers for its parameters.")
    copula = copula_of(node, "copula", Switching() if state else StudentT())
    if state and not (isinstance(copula, Switching) and swap != "margins"):
        raise node.error("A state is that of a switching copula, which must be swapped in.", "state")
    if state and "data" not in node and swap == "copula":
        return Stress(copula, own_rows, swap, state)
    if "data" not in node:
        if swap != "copula":
            raise node.error("Margins can be swapped only for those fitted to other data.", "swap")
        with node.at("copula"):
            copula.require_values(numbers_only=True)
            copula.for_factors(list(factors)).check_dim(len(factors))
        return Stress(copula, None, swap)
    data, names = node.table("data").only(sources.DATA_KEYS), node.table("factors").only(factors)
    own_files = "file" in data or "files" in data
    theirs = {
        name: dataclasses.replace(
            factor,
            node=names.child(name, {}),
            column=names.get(name, str, factor.column),
            file=None if own_files else factor.file,
        )
        for name, factor in factors.items()
    }
    tables = sources.read_files(data, context, main=False) if own_files else tables
    return Stress(
        copula,
        sources.observations_from(data, theirs, tables, context, f"rows of {node.path[-1]}", missing),
        swap,
        state,
        list(tables) if own_files else (),
    )


def _stand_in(x: Array) -> Margin:
    if x.min() < 0:
        return SkewT()
    return ZeroInflated(GPD()) if x.min() == 0 else GPD()


def _checked(book: Portfolio, rows: Observations, study: Node, key: str, yearly: bool = False) -> Portfolio:
    with study.at(key):
        book = book.for_changes(rows.changes).paced(rows.rows_per_year)
        (without_yearly_terms(book) if yearly else book).position_losses(
            rows.factors, np.nan_to_num(rows.x[:, :50])
        )
    return book
