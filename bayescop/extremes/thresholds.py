"""Help with choosing a threshold. Above one where the GPD holds, the mean excess is linear and xi is steady."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescop.copulas import Independence
from bayescop.core.family import generator, numbers_of
from bayescop.core.summary import Table, band_levels
from bayescop.data.observations import Observations
from bayescop.extremes.clusters import peaks_of
from bayescop.extremes.series import one_series
from bayescop.inference.laplace import find_mode
from bayescop.inference.target import Target
from bayescop.law import Law
from bayescop.margins import GPD
from bayescop.margins.spliced import check_threshold
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Seed

_REPLICATES, _POINTS, _PROPOSAL_NU = 1000, 1 << 12, 4


def _thresholds(rows: Observations, given: Any, count: int) -> Array:
    """Those given, checked; or by default, from the median or the 1,500th largest value up to the 15th largest."""
    name, x = rows.factors[0], rows.x[0]
    if given is None:
        if x.size < 30:
            raise InputError(f"Too few rows to choose a threshold: {name!r} has {x.size}, and it takes 30.")
        ranks = np.geomspace(15, min(x.size // 2, 1500), count).round().astype(int)
        given = np.sort(x)[::-1][ranks]
        given = given[(x > given[:, None]).sum(axis=1) >= 10] if np.any(given < np.sort(x)[-10]) else given
    thresholds = np.unique(numbers_of("thresholds", given))
    if not thresholds.size or not np.isfinite(thresholds).all():
        raise InputError("thresholds must be one or more finite numbers.")
    check_threshold(name, x, thresholds[-1])
    return thresholds


def around(rows: Observations, chosen: float | None, decluster: int | None) -> Array:
    """The chosen threshold, and the default ones that can be fitted. Clusters thin out above and merge below."""
    usable, faults = [] if chosen is None else [chosen], []
    for threshold in _thresholds(rows, None, 16):
        try:
            peaks_of(rows, threshold, decluster)
            usable.append(threshold)
        except InputError as fault:
            faults.append(fault)
    if not usable:
        raise faults[0]
    return np.unique(usable)


def mean_excess(series: Any, thresholds: Any = None, *, band: float = 0.9, seed: Seed = 0) -> Table:
    """For each threshold: the number of excesses, their mean, and its band by the Bayesian bootstrap.

    The band takes the rows as independent. It cannot see beyond the largest value, so under a heavy tail its
    upper end is too low.
    """
    rows, rng, levels = one_series(series), generator(seed), band_levels(band)
    if rows.censored is not None:
        raise InputError("Censored values have no mean excess: choose the threshold by stability.")
    thresholds, falling = _thresholds(rows, thresholds, 80), -np.sort(-rows.x[0])
    counts = np.searchsorted(-falling, -thresholds)
    top, means = falling[: counts[0]] - thresholds[0], np.empty((_REPLICATES, thresholds.size))
    for row in means:
        weights = rng.standard_exponential(top.size)
        row[:] = np.cumsum(weights * top)[counts - 1] / np.cumsum(weights)[counts - 1]
    shift = thresholds - thresholds[0]
    lower, _, upper = np.quantile(means, levels, axis=0) - shift
    columns = {"excesses": counts, "mean": np.cumsum(top)[counts - 1] / counts - shift}
    table = Table(columns | {"lower": lower, "upper": upper}, pd.Index(thresholds, name="threshold"))
    table.attrs = {"band": band, "factor": rows.factors[0]}
    return table


def stability(
    series: Any,
    thresholds: Any = None,
    *,
    decluster: int | None = None,
    censored: Any = None,
    band: float = 0.9,
    seed: Seed = 0,
) -> Table:
    """For each threshold u, the posterior median and band of `xi` and of `scale`, which is sigma − xi u.

    The posterior is that of `peaks_over_threshold`, found by importance sampling instead of NUTS.
    """
    rows, levels, found = one_series(series, censored), band_levels(band), {}
    uniform = stats.qmc.Sobol(2, rng=generator(seed)).random(_POINTS) + 2.0**-31
    points = special.stdtrit(_PROPOSAL_NU, uniform)
    log_proposal = stats.t.logpdf(points, _PROPOSAL_NU).sum(axis=1)
    grid = around(rows, None, decluster) if thresholds is None else _thresholds(rows, thresholds, 0)
    for threshold in grid:
        excesses = peaks_of(rows, threshold, decluster).excesses
        target = Target(Law((GPD(),), Independence()), excesses)
        mode = find_mode(target.program.gradient("log_posterior"), target.start("log_posterior"), target.rows)
        z = mode.point + 1.2 * points @ mode.root.T
        height = target.evaluate(["log_posterior"], z, 1)["log_posterior"]
        inside = height > -np.inf
        weights, values = special.softmax((height - log_proposal)[inside]), target.values(z[inside])
        sigma, xi = values["margins.0.sigma"], values["margins.0.xi"]
        for name, draws in (("xi", xi), ("scale", sigma - xi * threshold)):
            ends = np.quantile(draws, levels, weights=weights, method="inverted_cdf")
            found[name, threshold] = [target.rows, *ends]
    index = pd.MultiIndex.from_tuples(found, names=["parameter", "threshold"])
    table = Table(list(found.values()), index, ["excesses", "lower", "median", "upper"]).sort_index()
    table.attrs = {"band": band, "factor": rows.factors[0]}
    return table
