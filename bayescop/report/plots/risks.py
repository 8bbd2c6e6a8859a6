"""Plots of risk figures."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayescop.core.summary import band_levels, describe, quantiles
from bayescop.data.observations import observations_of
from bayescop.data.wording import printable, shorten
from bayescop.report.content import number
from bayescop.report.plots.style import BAND, DATA, MARK, MODEL, axes, finish, intervals, log_axis
from bayescop.risk.result import Risk
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array


def _measure(risk: Any, measure: str | None) -> int:
    if not isinstance(risk, Risk):
        raise InputError(f"This plot takes the result of a call to risk; got {type(risk).__name__}.")
    if measure is not None and measure not in risk.measure_labels:
        raise unknown("measure", measure, risk.measure_labels)
    return 0 if measure is None else risk.measure_labels.index(measure)


def posterior(risk: Risk, measure: str | None = None, *, band: float = 0.9, ax: Any = None) -> Any:
    """The posterior of one measure, such as "VaR 99%", with its band and its predictive value."""
    k, ax = _measure(risk, measure), axes(ax)
    draws, predictive = risk.figures.draws[:, k, 0], risk.figures.predictive[k, 0]
    finite, (lower, _, upper) = draws[np.isfinite(draws)], quantiles(draws, band_levels(band))
    if finite.size and np.ptp(finite) > 0:
        low, third, top = np.quantile(finite, [0.0, 0.75, 0.997])
        heights, edges = np.histogram(
            finite, 36, (low, min(top, low + 8 * (third - low)) if third > low else top)
        )
        ax.axvspan(lower, min(upper, edges[-1]), color=BAND, linewidth=0, label=f"{100 * band:g}% band")
        ax.stairs(heights, edges, color=MODEL, linewidth=1.4)
    ax.axvline(
        predictive if np.isfinite(predictive) else np.nan,
        color=MARK,
        label=f"predictive {number(predictive)}",
    )
    ax.set_yticks([])
    ax.spines["left"].set_visible(False)
    title = "" if finite.size == draws.size else f"infinite in {1 - finite.size / draws.size:.1%} of draws"
    return finish(ax, risk.measure_labels[k], title=title, problems=risk.problems, refuted=risk.refuted)


def _exceedance_curve(ax: Any, risk: Risk, top: float) -> tuple[Array, Array]:
    losses, chances = risk.exceedance_by_draw(top)
    ax.set(yscale="log", xlim=(0, losses[-1]), ylim=(min(m.tail for m in risk.measures) / 50, 1))
    log_axis(ax.yaxis)
    return losses, chances


def _largest_figure(risk: Risk) -> float:
    figures = risk.figures.predictive[:, 0]
    return float(np.abs(figures[np.isfinite(figures)]).max(initial=0.0)) or 1.0


def exceedances(risks: Mapping[str, Risk], *, ax: Any = None) -> Any:
    """The predictive chance of a larger loss under each of several models."""
    ax, names = axes(ax), [shorten(printable(name), 28) for name in risks]
    top = max(map(_largest_figure, risks.values()))
    curves = (_exceedance_curve(ax, risk, top) for risk in risks.values())
    lines = [ax.plot(losses, chances.mean(axis=0))[0] for losses, chances in curves]
    failed = not all(x.converged for x in risks.values())
    entries = dict(zip(names, lines, strict=True))
    return finish(ax, "loss", "chance of a larger loss", problems=failed, entries=entries)


def exceedance(risk: Risk, *, data: Any = None, band: float = 0.9, ax: Any = None) -> Any:
    """The chance that the loss exceeds each amount, with its band. `data` adds the book's losses on those rows."""
    _measure(risk, None)
    if data is not None and risk.book is None:
        raise InputError("A loan book has no rows of losses to plot: leave out data.")
    if data is not None and risk.period:
        raise InputError("This risk is of a year's total, and the rows are single claims: leave out data.")
    ax, figures = axes(ax), risk.figures.predictive[:, 0]
    losses, chances = _exceedance_curve(ax, risk, _largest_figure(risk))
    if drawn := len(risk.figures.draws) > 1:
        lower, _, upper = np.quantile(chances, band_levels(band), axis=0)
        ax.fill_between(losses, lower, upper, color=BAND, linewidth=0, label=f"{100 * band:g}% band")
    ax.plot(losses, chances.mean(axis=0), color=MODEL, label="predictive" if drawn else None)
    if data is not None and risk.book is not None:
        rows = observations_of(data, risk.factor_names)
        seen = -np.sort(-risk.book.position_losses(rows.factors, rows.x).sum(axis=0))
        ranks = np.unique(np.geomspace(1, max(np.sum(seen >= losses[0]), 1), 120).astype(int))
        ax.plot(seen[ranks - 1], ranks / (seen.size + 1), ".", color=DATA, markersize=3.5, label="data")
    marks = [(x, m.tail) for x, m in zip(figures, risk.measures, strict=True) if m.kind == "VaR"]
    if marks:
        ax.plot(*np.transpose(marks), "D", color=MARK, markersize=5, label="VaR")
    return finish(ax, "loss", "chance of a larger loss", problems=risk.problems, refuted=risk.refuted)


def forest(
    risks: Mapping[str, Risk], measure: str | None = None, *, band: float = 0.9, ax: Any = None
) -> Any:
    """One measure under each of several copulas or stresses: its band and its predictive value."""
    if not isinstance(risks, Mapping) or not risks:
        raise InputError("Give a dict of named risks, such as {'t': fit.risk(book)}.")
    first = next(iter(risks.values()))
    k, ax = _measure(first, measure), axes(ax, 1.2 + 0.3 * len(risks))
    label = first.measure_labels[k]
    rows = [risk.unmarked_summary(band).iloc[_measure(risk, label)] for risk in risks.values()]
    names = [
        name + " (!)" * (not risk.converged) + " (refuted)" * bool(risk.refuted)
        for name, risk in risks.items()
    ]
    lower, centre, upper = ([row[name] for row in rows] for name in ("lower", "predictive", "upper"))
    intervals(ax, names, lower, centre, upper, (f"{100 * band:g}% band", "predictive"))
    return finish(ax, label, problems=not all(risk.converged for risk in risks.values()))


def contributions(
    risk: Risk,
    measure: str | None = None,
    *,
    most: int = 12,
    by: str | None = None,
    band: float = 0.9,
    ax: Any = None,
) -> Any:
    """The positions' or groups' Euler contributions to one measure, largest first; beyond `most`, the rest as one."""
    k = _measure(risk, measure)
    parts, (draws, predictive, _) = risk.grouped_contributions(by)
    draws, predictive = draws[:, k], predictive[k]
    order = np.argsort(-np.abs(predictive), kind="stable")
    groups: list[Any] = (
        [[j] for j in order] if order.size <= most else [*([j] for j in order[: most - 1]), order[most - 1 :]]
    )
    names = [parts[group[0]] if len(group) == 1 else f"{len(group)} others" for group in groups]
    table = describe(np.column_stack([draws[:, group].sum(axis=1) for group in groups]), names, band)
    ax, totals = axes(ax, 1.2 + 0.3 * len(groups)), [predictive[group].sum() for group in groups]
    ax.axvline(0, color=DATA, linewidth=0.7)
    intervals(ax, names, table["lower"], totals, table["upper"], (f"{100 * band:g}% band", "predictive"))
    return finish(
        ax, f"contribution to {risk.measure_labels[k]}", problems=risk.problems, refuted=risk.refuted
    )
