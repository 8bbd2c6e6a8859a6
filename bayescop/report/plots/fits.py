"""Plots of fits against their data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage, special, stats

from bayescop.comparison import checks, dependence, scores
from bayescop.comparison.over_time import pair_over_the_rows
from bayescop.comparison.pairs import pair_axes
from bayescop.copulas import Copula
from bayescop.core.scheduling import quietly
from bayescop.core.summary import band_levels
from bayescop.model.fit import Fit
from bayescop.report.plots.style import BAND, DATA, MODEL, axes, finish, intervals, log_axis
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array

_DRAWS = 200


def factor_axis(fit: Fit, factor: object) -> int:
    if factor is not None and str(factor) not in fit.factors:
        raise unknown("factor", factor, fit.factors)
    return 0 if factor is None else fit.factors.index(str(factor))


def _pair(fit: Fit, pair: Sequence[object] | None) -> list[int]:
    return list(pair_axes(fit.factors, None if pair is None else [tuple(pair)])[0])  # type: ignore[list-item]


def _label(fit: Fit, axis: int) -> str:
    return fit.factors[axis] + ", standardised" * fit.draws.law.margins[axis].conditional_on_past


def density(fit: Fit, factor: object = None, *, band: float = 0.9, ax: Any = None) -> Any:
    """A margin's density with its band, over a histogram of the data, on a log scale that shows the tails."""
    j, draws = factor_axis(fit, factor), fit.draws.thinned(_DRAWS)
    margin, x = draws.mean().margins[j].standardised(fit.observations.by_factor[j])
    if not margin.is_continuous:
        raise InputError(
            f"The margin of {fit.factors[j]!r} is empirical or has a mass at zero, so it has no density."
        )
    if draws.law.floor:
        raise InputError(
            "The rows above a floor do not have their margins' densities: see their quantiles, with qq."
        )
    ax, wide = axes(ax), x.min() > 0 and x.max() > 30 * np.median(x)
    spaced = np.geomspace if wide else np.linspace
    heights, edges = np.histogram(
        x, spaced(x.min(), x.max(), int(np.clip(np.sqrt(x.size), 8, 50))), density=True
    )
    grid = spaced(x.min(), x.max(), 200)
    curves = np.exp(
        np.atleast_2d(draws.margin_at(j, slice(None)).innovation_law().logit_cdf_and_logpdf(grid)[1])
    )
    lower, median, upper = np.quantile(curves, band_levels(band), axis=0)
    ax.fill_between(grid, lower, upper, color=BAND, linewidth=0, label=f"{100 * band:g}% band")
    ax.plot(grid, median, color=MODEL, label="fit")
    ax.plot((edges[1:] + edges[:-1])[heights > 0] / 2, heights[heights > 0], ".", color=DATA, label="data")
    ax.set(
        yscale="log",
        ylim=(heights[heights > 0].min() / 10, 2 * heights.max()),
        xscale="log" if wide else "linear",
    )
    for axis in [ax.yaxis, ax.xaxis][: 1 + wide]:
        log_axis(axis)
    return finish(ax, _label(fit, j), "density", problems=fit.problems)


def qq(fit: Fit, factor: object = None, *, band: float = 0.9, ax: Any = None) -> Any:
    """The sorted data against the values that the fit predicts for them, with the band that each should be in."""
    j, ax = factor_axis(fit, factor), axes(ax)
    with quietly():
        table = checks.qq(fit, band=band).loc[fit.factors[j]]
    ax.plot(table["median"], table["observed"], ".", color=DATA, markersize=4, label="data", zorder=3)
    ax.plot(table["median"], table["median"], color=MODEL, linewidth=1)
    if (
        table["observed"].min() > 0
        and table["median"].min() > 0
        and table["observed"].max() > 30 * table["observed"].median()
    ):
        ax.set(xscale="log", yscale="log")
        log_axis(ax.xaxis)
        log_axis(ax.yaxis)
    ax.set_ylim(ax.get_ylim())
    ax.fill_between(
        table["median"],
        table["lower"],
        table["upper"],
        color=BAND,
        linewidth=0,
        label=f"{100 * band:g}% band",
    )
    return finish(ax, "predicted", "observed", _label(fit, j), fit.problems)


def _density_of_scores(copula: Copula, grid: Array) -> Array:
    """Up to a constant. Without a formula, it is a smoothed histogram of draws."""
    if copula.has_density:
        v = special.log_ndtr(grid) - special.log_ndtr(-grid)
        copula_term = copula.logpdf_at_logits(v.reshape(2, -1), 2).reshape(v.shape[1:])
        return np.exp(copula_term + stats.norm.logpdf(grid).sum(axis=0))
    centres, x = grid[0, 0], special.ndtri(copula.sample(300_000, seed=0))
    edges = np.append(centres, 2 * centres[-1] - centres[-2]) - (centres[1] - centres[0]) / 2
    return ndimage.gaussian_filter(np.histogram2d(x[:, 1], x[:, 0], edges)[0], 1.5)


def contours(fit: Fit, pair: Sequence[object] | None = None, *, ax: Any = None) -> Any:
    """Two factors on normal scores, under contours that hold 50%, 90% and 99% of the fitted copula."""
    chosen, ax = _pair(fit, pair), axes(ax, 4.6)
    x = special.ndtri(scores.ranks_of_pair(scores.ranks(fit), chosen))[
        :, :: 1 + len(fit.observations.index) // 3000
    ]
    grid = np.array(np.meshgrid(*[np.linspace(-4.2, 4.2, 90)] * 2))
    heights = _density_of_scores(pair_over_the_rows(fit, chosen), grid)
    ordered = np.sort(heights, axis=None)
    levels = np.unique(ordered[np.searchsorted(np.cumsum(ordered) / ordered.sum(), [0.01, 0.1, 0.5])])
    ax.plot(*x, ".", color=DATA, markersize=2.5, alpha=0.5, markeredgewidth=0)
    ax.contour(*grid, heights, levels, colors=MODEL, linewidths=1.1)
    ax.set_aspect("equal")
    first, second = (f"{fit.factors[j]}, normal score" for j in chosen)
    return finish(ax, first, second, problems=fit.problems)


def tail_dependence(
    fit: Fit,
    pair: Sequence[object] | None = None,
    corner: str = "upper",
    *,
    band: float = 0.9,
    ax: Any = None,
) -> Any:
    """λ(t) with its band, against the data's as far out as ten rows reach. A moving copula's is the next row's."""
    chosen, ax = _pair(fit, pair), axes(ax)
    names = [(fit.factors[chosen[0]], fit.factors[chosen[1]])]
    chances, moving = np.geomspace(0.3, 1e-3, 13), fit.draws.law.copula.conditional_on_past
    with quietly():
        table = dependence.tail(fit, 1 - chances, corner, pairs=names, band=band)
    ax.fill_between(
        chances, table["lower"], table["upper"], color=BAND, linewidth=0, label=f"{100 * band:g}% band"
    )
    ax.plot(chances, table["value"], color=MODEL, label="next row" if moving else "fit")
    if not moving and (seen := chances[chances * len(fit.observations.index) >= 10]).size:
        data = dependence.tail(scores.ranks_of_pair(scores.ranks(fit), chosen).T, 1 - seen, corner, band=band)
        ax.vlines(seen, data["lower"], data["upper"], color=DATA, linewidth=0.7)
        ax.plot(seen, data["value"], "o", color=DATA, markersize=3.5, label="data")
    ax.set(xscale="log", xlim=(0.35, 9e-4), ylim=(0, None))
    ax.set_xticks([0.2, 0.1, 0.05, 0.01, 0.001], ["0.8", "0.9", "0.95", "0.99", "0.999"])
    ax.minorticks_off()
    return finish(ax, "level t", "λ(t)", f"{', '.join(names[0])}: {corner}", fit.problems)


def comparison(table: pd.DataFrame, *, tail: bool = False, ax: Any = None) -> Any:
    """How far each model of a `compare` table is behind the best, within two standard errors; or in the loss `tail`."""
    gap, error = ("tail_diff", "tail_dse") if tail else ("elpd_diff", "dse")
    if gap not in table:
        raise InputError("Give the table that compare returns" + ", with a book." * tail)
    ax, behind = axes(ax, 1.2 + 0.3 * len(table)), -table[gap]
    names = [name if ok else f"{name} (!)" for name, ok in table["converged"].items()]
    ax.axvline(0, color=DATA, linewidth=0.7)
    intervals(
        ax, names, behind - 2 * table[error], behind, behind + 2 * table[error], ("± 2 errors", "score")
    )
    return finish(
        ax,
        "loss-tail " * tail + "leave-one-out score, against the best",
        problems=not table["converged"].all(),
    )
