"""Plots of extreme value fits, and for choosing a threshold."""

from typing import Any

import numpy as np
import pandas as pd

from bayescop.core.scheduling import quietly
from bayescop.extremes import dependence
from bayescop.extremes.base import TailFit
from bayescop.report.plots.fits import factor_axis
from bayescop.report.plots.style import BAND, DATA, MARK, MODEL, axes, finish, log_axis
from bayescop.runtime.errors import InputError, unknown


def _ribbon(ax: Any, table: pd.DataFrame, centre: str, band: float) -> None:
    ax.fill_between(
        table.index, table["lower"], table["upper"], color=BAND, linewidth=0, label=f"{100 * band:g}% band"
    )
    ax.plot(table.index, table[centre], color=MODEL, label=centre)


def _by_threshold(table: pd.DataFrame, centre: str, label: str, threshold: float | None, ax: Any) -> Any:
    ax = axes(ax)
    _ribbon(ax, table, centre, table.attrs["band"])
    if threshold is not None:
        ax.axvline(threshold, color=MARK, linewidth=1, label="chosen")
    rows = np.unique(np.searchsorted(table.index, np.linspace(table.index[0], table.index[-1], 6)))
    top = ax.secondary_xaxis("top")
    top.set_ticks(table.index[rows], [f"{n:,.0f}" for n in table["excesses"].iloc[rows]], fontsize="small")
    top.set_xlabel("excesses", fontsize="small")
    top.spines["top"].set_visible(False)
    return finish(ax, f"threshold for {table.attrs['factor']}", label)


def _made_by(table: Any, function: str, column: str) -> None:
    if (
        not isinstance(table, pd.DataFrame)
        or not {column, "excesses"} <= set(table)
        or "band" not in table.attrs
    ):
        raise InputError(f"This plot takes the table that extremes.{function} returns.")


def mean_excess(table: pd.DataFrame, threshold: float | None = None, *, ax: Any = None) -> Any:
    """The table of `extremes.mean_excess`. Above a good threshold it is a line, which rises if xi > 0."""
    _made_by(table, "mean_excess", "mean")
    return _by_threshold(table, "mean", "mean excess", threshold, ax)


def stability(
    table: pd.DataFrame, threshold: float | None = None, *, parameter: str = "xi", ax: Any = None
) -> Any:
    """The `parameter` "xi" or "scale" from the table of `extremes.stability`. Above a good threshold it is level."""
    _made_by(table, "stability", "median")
    labels = {"xi": "xi", "scale": "sigma − xi × threshold"}
    if parameter not in labels:
        raise unknown("parameter", parameter, labels)
    return _by_threshold(table.loc[parameter], "median", labels[parameter], threshold, ax)


def return_levels(
    fit: TailFit, factor: object = None, *, longest: float | None = None, band: float = 0.9, ax: Any = None
) -> Any:
    """Return levels against their periods, with the band, the predictive level and the data."""
    if not isinstance(fit, TailFit):
        raise InputError(
            "This plot takes a fit from block_maxima, componentwise_maxima or peaks_over_threshold."
        )
    j, ax = factor_axis(fit, factor), axes(ax)
    periods, levels = fit.plotting_positions(j)
    shortest = 1.05 * fit.shortest_period()
    longest = fit.checked_periods(max(10 * periods[-1], 250) if longest is None else longest)[0]
    with quietly():
        table = fit.return_levels(np.geomspace(shortest, longest, 40), band)
    table = table.loc[fit.factors[j]] if len(fit.factors) > 1 else table
    _ribbon(ax, table, "median", band)
    ax.plot(table.index, table["predictive"], color=MARK, linewidth=1, linestyle="--", label="predictive")
    shown = np.unique(periods.size - np.geomspace(1, periods.size, 300).round().astype(int))
    shown = shown[periods[shown] >= shortest]
    ax.plot(periods[shown], levels[shown], ".", color=DATA, markersize=4, label="data")
    ax.set_xscale("log")
    log_axis(ax.xaxis)
    if table["lower"].min() > 0 and table["upper"].max() > 30 * table["median"].min():
        ax.set_yscale("log")
        log_axis(ax.yaxis)
    return finish(ax, f"return period in {fit.period_unit}", fit.factors[j], problems=fit.problems)


def pickands(fit: Any, pair: Any = None, *, band: float = 0.9, ax: Any = None) -> Any:
    """The posterior of the Pickands function, between independence (the top) and perfect dependence (the V)."""
    with quietly():
        table, ax = dependence.pickands(fit, pair=pair, band=band), axes(ax)
    ax.plot([0, 0.5, 1, 0], [1, 0.5, 1, 1], color=DATA, linewidth=0.7, linestyle=":")
    _ribbon(ax, table, "median", band)
    if "data" in table:
        ax.plot(table.index, table["data"], ".", color=DATA, markersize=4, label="data")
    first, second = table.attrs["pair"]
    return finish(ax, f"t, from {first} (0) to {second} (1)", "A(t)", problems=not table.attrs["converged"])
