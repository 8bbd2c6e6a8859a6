"""Exceedances of a threshold: their clusters, their peaks, and how often they come."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescop.core.family import whole_number
from bayescop.data.observations import Observations, observations_of
from bayescop.data.wording import count
from bayescop.extremes.record import record_of
from bayescop.margins.spliced import FEWEST_EXCESSES, check_threshold
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array


class Peaks(NamedTuple):
    """The excess of each cluster's largest value, and the number of exceedances in each cluster."""

    excesses: Observations
    sizes: Array


def peaks_of(rows: Observations, threshold: float, run: int | None) -> Peaks:
    """A cluster ends after `run` rows in a row at or below the threshold, or lacking from a gauge's record.

    Without `run`, each exceedance is one.
    """
    (name,), x = rows.factors, rows.x[0]
    check_threshold(name, x, threshold)
    if rows.censored is not None and (unsure := rows.censored[0] & (x <= threshold)).any():
        row = int(np.where(unsure, x, np.inf).argmin())
        raise InputError(
            f"Column {name!r} is censored at {x[row]:g}, at {rows.where(row)}, so it is not known whether that "
            "value exceeds the threshold. Lower the threshold, or fit a Spliced margin in a Model."
        )
    above = np.flatnonzero(x > threshold)
    gap = 0 if run is None else whole_number("decluster", run)
    record = None if run is None else record_of(rows.index)
    places = above if record is None else above + np.floor(record.missed_before(rows.index[above]))
    starts = np.flatnonzero(np.append(True, np.diff(places) > gap))
    if starts.size < FEWEST_EXCESSES:
        raise InputError(
            f"Too few excesses: the {above.size} exceedances of {name!r} form {count(starts.size, 'cluster')}, "
            f"and a tail needs at least {FEWEST_EXCESSES}. Lower the threshold, or shorten decluster."
        )
    sizes = np.diff(starts, append=above.size)
    tops = above[np.lexsort((-x[above], np.repeat(starts, sizes)))[starts]]
    flags = None if rows.censored is None else {name: np.maximum.reduceat(rows.censored[0, above], starts)}
    index = rows.index.tz_localize(None) if isinstance(rows.index, pd.DatetimeIndex) else rows.index
    table = pd.DataFrame({name: x[tops] - threshold}, index[tops])
    return Peaks(dataclasses.replace(observations_of(table, None, flags), screened=True), sizes)


def counts(sizes: Array, rows: int, draws: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """Posterior draws of the expected numbers of clusters, of exceedances and of other rows in such a sample.

    Clusters of each size, and other rows, are Poisson counts. Under Jeffreys's prior the share of
    exceedances is then Beta(k + ½, n − k + ½) if none cluster, and wider if they do.
    """
    tally = np.bincount(sizes).astype(float)
    tally[1] += 0.5
    seen = np.flatnonzero(tally)
    each = rng.gamma(tally[seen], size=(draws, seen.size))
    return each.sum(axis=1), each @ seen, rng.gamma(rows - sizes.sum() + 0.5, size=draws)


def extremal_index(x: Array, threshold: float) -> float:
    """The intervals estimator of Ferro and Segers: 1 for independent rows, and 1/(mean size) for clusters."""
    gaps = np.diff(np.flatnonzero(x > threshold)).astype(float)
    if gaps.max() <= 2:
        return min(1.0, 2 * gaps.mean() ** 2 / np.mean(gaps**2))
    return min(1.0, 2 * np.mean(gaps - 1) ** 2 / np.mean((gaps - 1) * (gaps - 2)))
