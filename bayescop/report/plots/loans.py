"""A default history against its fit."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayescop.core.summary import band_levels
from bayescop.data.wording import printable, shorten
from bayescop.report.plots.style import BAND, DATA, MODEL, axes, finish, literal

if TYPE_CHECKING:
    from bayescop.credit import DefaultFit


def default_rates(fit: "DefaultFit", *, band: float = 0.9, ax: Any = None) -> Any:
    """Each year's default rate, in the band that the fit predicts for that year's obligors."""
    ax, history = axes(ax), fit.default_model.history
    known = np.flatnonzero(history.obligors.sum(axis=1))
    obligors, at = history.obligors.sum(axis=1)[known], np.arange(known.size)
    lower, median, upper = np.quantile(
        100 * fit.replicas.sum(axis=2)[:, known] / obligors, band_levels(band), axis=0
    )
    ax.fill_between(at, lower, upper, color=BAND, linewidth=0, label=f"{100 * band:g}% band")
    ax.plot(at, median, color=MODEL, label="median")
    ax.plot(
        at, 100 * history.defaults.sum(axis=1)[known] / obligors, "o", color=DATA, markersize=4, label="data"
    )
    ticks = at[:: 1 + at.size // 7]
    years = [shorten(printable(history.years[k]), 10) for k in known[ticks]]
    ax.set_xticks(ticks, years, **literal(*years))
    ax.set_ylim(bottom=0)
    return finish(ax, "year", "defaults, % of obligors", problems=fit.problems)
