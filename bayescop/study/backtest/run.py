"""Backtests a portfolio study's models, as its `[backtest]` table says."""

from collections.abc import Mapping
from typing import Any

from bayescop.backtest import rolling, schedule
from bayescop.comparison.ensemble import Ensemble
from bayescop.copulas import StudentT
from bayescop.model.model import Model
from bayescop.report.content import Report
from bayescop.study.backtest import sections as reporting
from bayescop.study.context import Context
from bayescop.study.families import ensemble_of, model_of
from bayescop.study.portfolio import keys as portfolio
from bayescop.study.portfolio.keys import PortfolioStudy
from bayescop.study.schema import Node


def _models(node: Node, study: PortfolioStudy, listed: bool) -> Mapping[str, Model | Ensemble]:
    """Those under `[backtest.models]`; or the study's ensemble, its listed candidates, or its margins with the t."""
    tables = node.tables("models")
    if study.to_choose and not (
        tables and all("margin" in own or "ensemble" in own for own in tables.values())
    ):
        raise node.error(
            "Margins that are chosen on all the rows would look ahead. Name a margin in [model], or one for each "
            "of [backtest.models]."
        )
    if tables:
        return {name: _model(own, study) for name, own in tables.items()}
    if study.ensemble is not None:
        return {"ensemble": study.ensemble}
    copulas = study.candidates if listed or len(study.margins) == 1 else {"t": StudentT()}
    return {name: Model(study.margins, copula) for name, copula in copulas.items()}


def _model(node: Node, study: PortfolioStudy) -> Model | Ensemble:
    ensemble = ensemble_of(node.only(["ensemble"]), study.margins) if "ensemble" in node else None
    return ensemble or model_of(node, study.margins)


def run(node: Node, context: Context) -> Report:
    node.choice("kind", ["portfolio"])
    own = node.table("backtest").only(["window", "refit", "growing", "start", "learn", "models"])
    # Stresses play no part, so their files need not be there.
    unstressed = {key: value for key, value in node.values.items() if key != "stress"}
    study = portfolio.read(Node(unstressed, node.file, node.text), context)
    for key in study.risk.options:
        raise node.table("risk").error(
            "A backtest forecasts one row ahead, with its own paths: remove this.", key
        )
    timing: dict[str, Any] = {
        "window": own.get("window", int, 1000),
        "refit": own.get("refit", (int, str), 63),
        "growing": own.get("growing", bool, False),
        "start": own.get("start", int) if type(own.values.get("start")) is int else own.date("start"),
    }
    with own.at():
        schedule.windows(study.data, **timing)
    context.facts.extend((name, value) for name, value in timing.items() if value)
    result = rolling(
        _models(own, study, "candidates" in node.table("model")),
        study.data,
        study.book,
        study.risk.var,
        study.risk.es,
        learn=own.get("learn", bool, None),
        band=study.risk.band,
        method=study.method,
        folder=context.out / "windows",
        workers=context.workers,
        cluster=context.cluster,
        **timing,
        **study.sampler,
    )
    return reporting.report(study, result)
