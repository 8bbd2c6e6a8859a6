"""A study of extremes: peaks over a threshold, or block maxima of one series or several."""

import functools
import hashlib
from typing import Any

import pandas as pd

from bayescop import extremes
from bayescop.copulas import Gumbel
from bayescop.core.scheduling import quietly
from bayescop.data.observations import Observations
from bayescop.extremes.base import PERIODS
from bayescop.extremes.thresholds import around
from bayescop.margins import GEV, GPD
from bayescop.positions.insurance import gross_of
from bayescop.positions.statement import Market
from bayescop.report.content import Report
from bayescop.runtime.errors import announce
from bayescop.study import sources
from bayescop.study.book import book_of, risk_settings
from bayescop.study.context import COMMON_KEYS, Context, sampler_of
from bayescop.study.extremes import sections as reporting
from bayescop.study.families import copula_of, margin_of
from bayescop.study.losses import with_loss_defaults
from bayescop.study.schema import NUMBER, REQUIRED, Node

KEYS = (*COMMON_KEYS, "data", "factors", "model", "positions", "risk")
_METHODS = {"peaks": ["threshold", "decluster"], "maxima": ["block", "copula", "year_start", "min_coverage"]}


def _fitting(model: Node, factors: dict[str, sources.Factor]) -> tuple[str, Any, dict[str, Any]]:
    """The method's name, its function and its arguments."""
    method = model.choice("method", _METHODS, REQUIRED)
    model.only(["method", "margin", "per_year", *_METHODS[method]])
    default = margin_of(model, "margin", GPD() if method == "peaks" else GEV())
    margins = {name: margin_of(factor.node, "margin", default) for name, factor in factors.items()}
    given = {"per_year": model.get("per_year", NUMBER)}
    if method == "peaks":
        if len(factors) > 1:
            raise model.error(
                "Peaks are of one factor. For several, use maxima or an insurance study.", "method"
            )
        given |= {
            "threshold": model.get("threshold", NUMBER, REQUIRED),
            "decluster": model.get("decluster", int),
        }
        return method, extremes.peaks_over_threshold, given | {"margin": margins.popitem()[1]}
    given["block"] = model.get("block", (str, int))
    given |= {
        key: model.get(key, kind)
        for key, kind in (("year_start", int), ("min_coverage", NUMBER))
        if key in model
    }
    if len(factors) > 1:
        given |= {"margins": margins, "copula": copula_of(model, "copula", Gumbel())}
        return method, extremes.componentwise_maxima, given
    if "copula" in model:
        raise model.error("A copula joins two or more factors, and there is one.", "copula")
    return method, extremes.block_maxima, given | {"margin": margins.popitem()[1]}


def _thresholds(fit: extremes.PeaksFit, rows: Observations, band: float) -> reporting.Thresholds | None:
    """The tables that help to choose a threshold, on a grid that takes in the chosen one."""
    if len(rows.index) < 30:
        return None
    announce("fitting other thresholds")
    grid = around(rows, fit.threshold, fit.extra["decluster"])
    steady = extremes.stability(rows, grid, decluster=fit.extra["decluster"], band=band)
    excess = None if rows.censored is not None else extremes.mean_excess(rows, band=band)
    return reporting.Thresholds(excess, steady)


def run(node: Node, context: Context) -> Report:
    node = with_loss_defaults(node.only(KEYS))
    data, model, sampler = node.table("data").only(sources.DATA_KEYS), node.table("model"), sampler_of(node)
    settings = risk_settings(node, ["var", "es", "band", "periods"])
    periods = node.table("risk").get("periods", (*NUMBER, list))
    tables = sources.read_files(data, context)
    factors = sources.factors_of(node, tables)
    method, function, given = _fitting(model, factors)
    book = book_of(node, Market(list(factors))) if "positions" in node else None
    rows = sources.observations_from(data, factors, tables, context)
    dates = hashlib.sha256(pd.util.hash_pandas_object(rows.index).to_numpy().tobytes()).hexdigest()
    fitting = functools.partial(function, rows, **given, **sampler, workers=context.workers, progress=False)
    announce(f"fitting the {method} of {len(rows.index):,} rows")
    with model.at():
        fit = context.saved(method, [rows.digest(), dates, given, dict(sampler)], fitting)
    if periods is None:  # in rows, the usual periods may be shorter than the time between two peaks
        scale = next(10**k for k in range(20) if 10**k * PERIODS[0] > fit.shortest_period())
        periods = [scale * period for period in PERIODS]
    options = {"var": settings.var, "es": settings.es, "seed": sampler["seed"], "workers": context.workers}
    with node.table("risk").at():
        with quietly():
            levels = fit.return_levels(periods, settings.band)
        gross = None if book is None else gross_of(book)
        books = {"gross": book} if gross is None else {"gross": gross, "net": book}
        risks = {name: fit.risk(each, **options) for name, each in books.items()}
        yearly = {}
        if method == "peaks" and fit.period_unit == "years" and fit.covers_years(risks["gross"].measures):
            yearly = {name: fit.yearly_risk(each, **options) for name, each in books.items()}
    help_ = _thresholds(fit, rows, settings.band) if method == "peaks" else None
    found = reporting.Findings(
        fit, levels, risks, yearly, help_, settings.band, node.get("unit", str, ""), rows
    )
    return reporting.report(node.get("title", str, node.file), found)
