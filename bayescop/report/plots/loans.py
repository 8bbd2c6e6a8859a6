"""Plots of a loan book's losses, and of the default history behind them."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayescop._summary import band_levels
from bayescop._tasks import quietly
from bayescop._types import Array
from bayescop.credit import LoanRisk
from bayescop.data._wording import printable, shorten
from bayescop.report.plots.style import BAND, DATA, MARK, MODEL, axes, finish, literal, log_axis

if TYPE_CHECKING:
    from bayescop.credit import DefaultFit


def _losses(ax: Any, risks: Iterable[LoanRisk]) -> Array:
    """Set the axes to reach a little beyond the risks' figures, and give a grid of losses across them."""
    each = list(risks)
    top = 1.6 * max(risk._figures.predictive.max() for risk in each) or 1.0
    ax.set(yscale="log", xlim=(0, top), ylim=(min(m.tail for m in each[0]._measures) / 20, 1))
    log_axis(ax.yaxis)
    return top * np.linspace(0, 1, 150) ** 2


def exceedance(risk: LoanRisk, band: float, ax: Any) -> Any:
    ax = axes(ax)
    losses = _losses(ax, [risk])
    with quietly():
        table = risk.exceedance(losses, band)
    if drawn := len(risk._figures.draws) > 1:
        ax.fill_between(
            losses, table["lower"], table["upper"], color=BAND, linewidth=0, label=f"{100 * band:g}% band"
        )
    ax.plot(losses, table["predictive"], color=MODEL, label="predictive" if drawn else None)
    figures = zip(risk._figures.predictive[:, 0], risk._measures, strict=True)
    if marks := [(x, measure.tail) for x, measure in figures if measure.kind == "VaR"]:
        ax.plot(*np.transpose(marks), "D", color=MARK, markersize=5, label="VaR")
    return finish(ax, "loss", "chance of a larger loss", problems=risk.problems)


def exceedances(risks: Mapping[str, LoanRisk], *, ax: Any = None) -> Any:
    """The predictive chance of a larger loss under each copula."""
    ax, names = axes(ax), [shorten(printable(name), 28) for name in risks]
    losses = _losses(ax, risks.values())
    with quietly():
        lines = [ax.plot(losses, risk.exceedance(losses)["predictive"])[0] for risk in risks.values()]
    for text in ax.legend(
        lines, names, frameon=False, fontsize="small", ncols=1 + (len(names) > 4)
    ).get_texts():
        text.set(**literal(*names))
    return finish(
        ax, "loss", "chance of a larger loss", problems=not all(x.converged for x in risks.values())
    )


def default_rates(fit: "DefaultFit", *, band: float = 0.9, ax: Any = None) -> Any:
    """Each year's default rate, in the band that the fit predicts for that year's obligors."""
    ax, history = axes(ax), fit._model.history
    known = np.flatnonzero(history.obligors.sum(axis=1))
    obligors, at = history.obligors.sum(axis=1)[known], np.arange(known.size)
    lower, median, upper = np.quantile(
        100 * fit._replicas.sum(axis=2)[:, known] / obligors, band_levels(band), axis=0
    )
    ax.fill_between(at, lower, upper, color=BAND, linewidth=0, label=f"{100 * band:g}% band")
    ax.plot(at, median, color=MODEL, label="median")
    ax.plot(
        at, 100 * history.defaults.sum(axis=1)[known] / obligors, "o", color=DATA, markersize=4, label="data"
    )
    ticks = at[:: 1 + at.size // 7]
    years = [shorten(printable(history.years[k]), 10) for k in known[ticks]]
    ax.set_xticks(ticks, years, **literal(*years))
    ax.set_ylim(0, 1.15 * ax.get_ylim()[1])
    ax.legend(frameon=False, fontsize="small", ncols=3, loc="upper center")
    return finish(ax, "year", "defaults, % of obligors", problems=fit.problems)
