"""Plots of dependence that moves."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayescop.comparison import over_time
from bayescop.core.scheduling import quietly
from bayescop.model.fit import Fit
from bayescop.report.plots.style import BAND, DATA, MODEL, axes, finish, time_axis


def _path(ax: Any, fit: Fit, table: pd.DataFrame, band: float, what: str, title: str) -> Any:
    days, x_label = time_axis(ax, table.index)
    ax.fill_between(
        days, table["lower"], table["upper"], color=BAND, linewidth=0, label=f"{100 * band:g}% band"
    )
    ax.plot(days, table["value"], color=MODEL, linewidth=0.7, label="posterior mean")
    return finish(ax, x_label, what, title, fit.problems)


def correlation_path(
    fit: Fit, pair: Sequence[object] | None = None, *, band: float = 0.9, ax: Any = None
) -> Any:
    """A `DCC`'s correlation on each row: of the first pair by default, or of many factors the mean over all pairs."""
    with quietly():
        table = over_time.correlation_path(fit, pairs=None if pair is None else [tuple(pair)], band=band)  # type: ignore[list-item]
    ax, name = axes(ax), table.index[0][0]
    if table["lower"].min() < 0 < table["upper"].max():
        ax.axhline(0, color=DATA, linewidth=0.5)
    return _path(ax, fit, table.loc[name], band, "correlation", name)


def crisis_probability(fit: Fit, *, band: float = 0.9, ax: Any = None) -> Any:
    """A `Switching` copula's probability of a crisis on each row."""
    with quietly():
        table = over_time.crisis_probability(fit, band=band)
    ax = axes(ax)
    ax.set_ylim(-0.02, 1.02)
    return _path(ax, fit, table, band, "probability of a crisis", "")
