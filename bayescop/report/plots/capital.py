"""Plots of capital figures that are already in a table."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from bayescop.report.plots.style import DATA, axes, finish, intervals


def bands(table: pd.DataFrame, label: str, band: float, problems: Sequence[str], *, ax: Any = None) -> Any:
    """Each row's band and predictive value."""
    ax, known = axes(ax, 1.2 + 0.3 * len(table)), (table["lower"] == table["upper"]).all()
    ax.axvline(0, color=DATA, linewidth=0.7)
    intervals(
        ax,
        list(table.index),
        table["lower"],
        table["predictive"],
        table["upper"],
        (f"{100 * band:g}% band", "predictive"),
    )
    return finish(ax, label, problems=problems, entries={} if known else None)
