"""Plots. Each takes Matplotlib axes as `ax`, or makes its own, and returns them."""

from bayescop.report.plots.backtests import forecasts
from bayescop.report.plots.extremes import mean_excess, pickands, return_levels, stability
from bayescop.report.plots.fits import comparison, contours, density, qq, tail_dependence
from bayescop.report.plots.over_time import correlation_path, crisis_probability
from bayescop.report.plots.risks import contributions, exceedance, forest, posterior
from bayescop.report.plots.vines import vine

__all__ = [
    "comparison",
    "contours",
    "contributions",
    "correlation_path",
    "crisis_probability",
    "density",
    "exceedance",
    "forecasts",
    "forest",
    "mean_excess",
    "pickands",
    "posterior",
    "qq",
    "return_levels",
    "stability",
    "tail_dependence",
    "vine",
]
