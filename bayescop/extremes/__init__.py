"""Extreme value theory: block maxima, peaks over a threshold, and help with choosing the threshold."""

from bayescop.extremes.dependence import pickands
from bayescop.extremes.maxima import MaximaFit, block_maxima, componentwise_maxima
from bayescop.extremes.peaks import PeaksFit, peaks_over_threshold
from bayescop.extremes.thresholds import mean_excess, stability

__all__ = [
    "MaximaFit",
    "PeaksFit",
    "block_maxima",
    "componentwise_maxima",
    "mean_excess",
    "peaks_over_threshold",
    "pickands",
    "stability",
]
