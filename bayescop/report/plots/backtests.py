"""Plots of a backtest."""

from typing import Any

import numpy as np

from bayescop.backtest import Backtest
from bayescop.report.plots.style import BAND, MARK, MODEL, axes, finish, time_axis
from bayescop.runtime.errors import InputError, unknown


def forecasts(
    backtest: Backtest, model: str | None = None, measure: str | None = None, *, ax: Any = None
) -> Any:
    """Each day's loss against one model's forecast and its band, with the losses beyond it marked."""
    if not isinstance(backtest, Backtest):
        raise InputError(f"This plot takes the result of backtest.rolling; got {type(backtest).__name__}.")
    model, measure = model or backtest.models[0], measure or backtest.asked_measures[0].label
    if model not in backtest.models:
        raise unknown("model", model, backtest.models)
    if (model, measure) not in backtest.parts:
        raise unknown("measure", measure, (label for name, label in backtest.parts if name == model))
    ax, table = axes(ax), backtest.parts[model, measure]
    days, x_label = time_axis(ax, table.index)
    loss, forecast, lower, upper = (
        table[name].replace(np.inf, np.nan).to_numpy() for name in ("loss", "predictive", "lower", "upper")
    )
    ax.vlines(days, 0, np.maximum(loss, 0), color="#9aa5b1", linewidth=0.5, label="loss")
    if np.isfinite(lower).any():
        ax.fill_between(days, lower, upper, color=BAND, linewidth=0, label=f"{100 * backtest.band:g}% band")
    ax.plot(days, forecast, color=MODEL, linewidth=0.7, label=measure)
    beyond = loss > forecast
    ax.plot(days[beyond], loss[beyond], ".", color=MARK, markersize=4, label=f"{beyond.sum()} beyond it")
    ax.set_ylim(bottom=min(0.0, np.nanmin(forecast, initial=0.0)))
    return finish(ax, x_label, "loss", model, problems=not table["converged"].all())
