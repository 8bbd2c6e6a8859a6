"""The main kind of study, as read and checked: a book, candidate copulas, stresses and scenarios."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from bayescop.comparison.candidates import standard_copulas
from bayescop.comparison.ensemble import Ensemble
from bayescop.copulas import Copula, Independence, StudentT, Switching, Vine
from bayescop.copulas.switching import STATES
from bayescop.data.observations import Observations
from bayescop.margins import GPD, Margin, SkewT
from bayescop.model.model import FIT_METHODS, Model
from bayescop.model.suitability import doubts
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.scenarios import Above, At, Below, Scenario
from bayescop.runtime.errors import warn
from bayescop.study import sources
from bayescop.study.book import RiskSettings, book_of, risk_settings
from bayescop.study.context import COMMON_KEYS, Context, sampler_of
from bayescop.study.families import candidates_of, copula_of, ensemble_of, margin_or_candidates
from bayescop.study.schema import NUMBER, REQUIRED, Node

KEYS = (*COMMON_KEYS, "data", "factors", "model", "positions", "risk", "stress", "scenarios", "backtest")
AVERAGES = ("stacking", "probability")
_SIDES = {"at": At, "below": Below, "above": Above}


@dataclasses.dataclass(frozen=True)
class Stress:
    """A copula to fit to other data, from which `swap` is taken; or, without data, a fixed copula."""

    copula: Copula
    data: Observations | None
    swap: str
    #: The state in which a fitted switching copula is taken, if it is in one.
    state: str | None = None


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
    scenarios: Mapping[str, Scenario] = dataclasses.field(default_factory=dict)
    to_choose: Mapping[str, list[Margin | str]] = dataclasses.field(default_factory=dict)
    #: If there is one, its members are the candidates, each with its own margins, and their mix is the answer.
    ensemble: Ensemble | None = None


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


def read(study: Node, context: Context) -> PortfolioStudy:
    """Check everything that can be checked without a fit."""
    data, model = study.only(KEYS).table("data").only(sources.DATA_KEYS), study.table("model")
    method = model.only(["margin", "candidates", "method", "use", "ensemble"]).choice(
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
    book, observations = (
        book_of(study, list(factors)),
        sources.observations_from(data, factors, tables, context),
    )
    with study.at("positions"):
        book = book.for_changes(observations.changes)
        book.position_losses(observations.factors, observations.x)
    lowest = dict(zip(observations.factors, observations.x.min(axis=1), strict=True))
    margins |= {name: GPD() if lowest[name] >= 0 else SkewT() for name in to_choose}
    Model(margins).law_for(observations)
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
        stresses[name] = stress = _stress(node, factors, tables, context, observations)
        if stress.data is not None:
            with node.at():
                law = Model(margins, stress.copula).law_for(stress.data, method == "ranks")
            for doubt in doubts(law, stress.data, clustering=False):
                warn(f"In the stress {name}: {doubt}")
    scenarios = {name: _scenario(node, list(factors)) for name, node in study.tables("scenarios").items()}
    if scenarios and settings.options.get("horizon", 1) > 1:
        raise study.error("A scenario holds for one row's move, so it cannot go with a horizon.", "scenarios")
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
    )


def _stress(
    node: Node,
    factors: Mapping[str, sources.Factor],
    tables: Mapping[str, Any],
    context: Context,
    own_rows: Observations,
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
        sources.observations_from(data, theirs, tables, context, f"rows of {node.path[-1]}"),
        swap,
        state,
    )


def _scenario(node: Node, factors: list[str]) -> Scenario:
    keys = [f"{side}{suffix}" for side in _SIDES for suffix in ("", "_quantile")]
    factor = node.only(["factor", *keys]).choice("factor", factors, REQUIRED)
    given = [key for key in keys if key in node]
    if len(given) != 1:
        raise node.error(f"A scenario needs exactly one of: {', '.join(keys)}.")
    side, _, quantile = given[0].partition("_")
    with node.at(given[0]):
        return _SIDES[side](factor, **{quantile or "value": node.get(given[0], NUMBER)})
