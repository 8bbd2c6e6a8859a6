"""The tail of one row where exceedances come in clusters.

A cluster's peak is larger than its other exceedances, so the law of the peaks is not a row's. All exceedances
are fitted as if they were independent, and the draws are then spread by the sandwich of the clusters' scores.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import linalg

from bayescop.core.scheduling import quietly
from bayescop.data.observations import Observations
from bayescop.extremes.clusters import peaks_of
from bayescop.law import evenly
from bayescop.model.fit import Fit
from bayescop.runtime.types import Array


def every_exceedance(
    rows: Observations, threshold: float, sizes: Array, of_peaks: Fit, options: Mapping[str, Any]
) -> dict[str, Any]:
    """Plain values, with as many draws as the fit to the peaks of clusters with these `sizes` has."""
    excesses = peaks_of(rows, threshold, None).excesses
    with quietly():
        fit = of_peaks.model.fit(excesses, seed=of_peaks.seed, **options)
    spread = _spread(fit, sizes)
    return {
        "draws": {path: x[evenly(x.size, of_peaks.draws.size)] for path, x in spread.items()},
        "excesses": excesses.x[0],
        "censored": None if excesses.censored is None else excesses.censored[0] * 1.0,
        "problems": [f"In the fit to all exceedances: {problem}" for problem in fit.problems],
    }


def _spread(fit: Fit, sizes: Array) -> dict[str, Array]:
    """In the sampler's coordinates, where each row's score is the slope of its log-likelihood over the draws."""
    target = fit.target
    z = target.space.inverse(fit.draws.values)
    centred = z - z.mean(axis=0)
    scores = np.linalg.lstsq(centred, fit.log_likelihood - fit.log_likelihood.mean(axis=0))[0]
    scores -= scores.mean(axis=1, keepdims=True)
    by_cluster = np.add.reduceat(scores, np.cumsum(sizes) - sizes, axis=1)
    ratios, axes = linalg.eigh(by_cluster @ by_cluster.T, scores @ scores.T)
    stretch = axes @ np.diag(np.sqrt(np.maximum(ratios, 1.0))) @ np.linalg.inv(axes)
    return target.values(z.mean(axis=0) + centred @ stretch.T)
