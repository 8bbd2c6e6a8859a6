"""What all plots share: colours, users' text kept as text, and the mark of a fit that did not converge."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.core.display import NOT_CONVERGED, REFUTED
from bayescop.data.wording import printable, shorten
from bayescop.runtime.types import Array

MODEL, BAND, DATA, MARK = "#1f5f99", "#bcd4ea", "#3b4552", "#c2410c"
_WIDE_FONTS = (
    "Noto Sans CJK JP",
    "Noto Sans JP",
    "Hiragino Sans",
    "Yu Gothic",
    "Microsoft YaHei",
    "IPAexGothic",
)


def axes(ax: Any, height: float = 3.6) -> Any:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(figsize=(5.6, height), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    if ax.get_xscale() == "linear" and not ax.has_data():
        ax.locator_params(axis="x", nbins=6)  # so that long numbers do not run together
    return ax


@functools.cache
def _fonts() -> list[str]:
    from matplotlib import font_manager

    installed = {font.name for font in font_manager.fontManager.ttflist}
    return [name for name in _WIDE_FONTS if name in installed][:1]


def literal(*texts: str) -> dict[str, Any]:
    """The text properties under which users' words are drawn as they are: `$a$` is no formula."""
    fonts = {} if "".join(texts).isascii() else {"fontfamily": ["sans-serif", *_fonts()]}
    return {"parse_math": False, "usetex": False, **fonts}


def _legend(ax: Any, entries: Mapping[str, Any]) -> int:
    """It stands above the axes, where it can hide nothing. Gives the number of its rows."""
    if not entries:
        return 0
    columns = min(len(entries), max(62 // (max(map(len, entries)) + 4), 1))
    spacing = {
        "borderaxespad": 0.1,
        "borderpad": 0.1,
        "columnspacing": 1.2,
        "handlelength": 1.4,
        "labelspacing": 0.3,
    }
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "ncols": columns}
    legend = ax.legend(entries.values(), entries, frameon=False, fontsize="small", **place, **spacing)
    for text in legend.get_texts():
        text.set(**literal(*entries))
    return math.ceil(len(entries) / columns)


def finish(
    ax: Any,
    x: str = "",
    y: str = "",
    title: str = "",
    problems: Sequence[str] | bool = (),
    refuted: bool | None = None,
    entries: Mapping[str, Any] | None = None,
) -> Any:
    """Label the axes, and mark a fit that did not converge or is refuted.

    The legend has the `entries`, from label to what is drawn; or else whatever has a label.
    """
    for setter, text in ((ax.set_xlabel, x), (ax.set_ylabel, y)):
        setter(shorten(printable(text), 60), **literal(text))
    handles, labels = ax.get_legend_handles_labels()
    rows = _legend(ax, dict(zip(labels, handles, strict=True)) if entries is None else entries)
    above = {"fontsize": "medium", "pad": 5 + 12 * rows, "y": 1.0}
    ax.set_title(shorten(printable(title), 50), loc="left", **above, **literal(title))
    if problems or refuted:
        mark = NOT_CONVERGED if problems else REFUTED
        ax.set_title(mark, loc="right", color="#b42318", fontweight="bold", **above)
    return ax


def time_axis(ax: Any, index: pd.Index) -> tuple[Array, str]:
    """Where to draw each of these rows, and the axis' label."""
    if not isinstance(index, pd.DatetimeIndex):
        return np.arange(len(index)), "day"
    from matplotlib import dates

    locator = dates.AutoDateLocator()
    ax.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy(), ""


def log_axis(axis: Any) -> None:
    """Plain numbers on an axis that has been given a logarithmic scale."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if 0 < high < 300 * low else (1,)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda x, _: f"{x:,.0f}" if 1 <= x < 1e9 else f"{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())


def intervals(
    ax: Any, names: Sequence[object], lower: Any, centre: Any, upper: Any, labels: tuple[str, str]
) -> None:
    """One row a name, from the top: a bar for the band and a point. An infinite point is written out."""
    rows, centre = np.arange(len(names)), np.asarray(centre, dtype=float)
    ends: Array = np.array([lower, upper], dtype=float)
    ax.hlines(rows, *np.where(np.isfinite(ends), ends, np.nan), color=BAND, linewidth=7, label=labels[0])
    ax.plot(
        np.where(np.isfinite(centre), centre, np.nan), rows, "o", color=MODEL, markersize=5, label=labels[1]
    )
    for row in rows[~np.isfinite(centre)]:
        text = "infinite" if np.isinf(centre[row]) else "undefined"
        ax.text(1, row, text, transform=ax.get_yaxis_transform(), ha="right", va="center", color=MARK)
    texts = [shorten(printable(str(name)), 32) for name in names]
    ax.set_yticks(rows, texts, **literal(*texts))
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.grid(axis="x", color="#e3e8ed")
    ax.set_axisbelow(True)
