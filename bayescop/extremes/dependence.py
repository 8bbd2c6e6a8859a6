"""The Pickands function of a fitted extreme value copula, beside the data's."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescop.comparison.dependence import pair_axes
from bayescop.copulas import name_of
from bayescop.copulas.extreme import Pickands
from bayescop.core.family import probabilities_of
from bayescop.core.summary import describe, marked
from bayescop.extremes.base import EVERY_ROW
from bayescop.model.fit import Fit
from bayescop.model.posterior import drawn
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array


def pickands(fit: Any, t: Any = None, *, pair: Any = None, band: float = 0.9) -> pd.DataFrame:
    """The posterior of A(t), where C(u, v) = (uv)^A(t) at t = log v / log(uv), for the first two factors or `pair`.

    For a fit, the column `data` is the rank estimator of Capéraà, Fougères and Genest, which assumes no
    family. It takes censored values as recorded.
    """
    source = drawn(fit, "pickands takes a fit, an estimate or a fixed model")
    draws = source.draws
    if len(draws.factors) < 2 or not isinstance(draws.law.copula, Pickands):
        raise InputError(
            f"The {name_of(draws.law.copula)} copula has no Pickands function to show. Fit Gumbel, Galambos or an "
            "asymmetric form of either."
        )
    t = np.linspace(0, 1, 41) if t is None else np.ravel(probabilities_of("t", t))
    axes = list(pair_axes(draws.factors, None if pair is None else [tuple(pair)])[0])
    copula: Any = draws.at(EVERY_ROW).copula.of_factors(axes)
    inside = (t > 0) & (t < 1)
    curves = np.where(inside, copula.pickands_values(special.logit(np.where(inside, t, 0.5))), 1.0)
    table = describe(np.broadcast_to(curves, (draws.size, t.size)), pd.Index(t, name="t"), band)
    if isinstance(fit, Fit):
        table["data"] = _from_ranks(fit.observations.x[axes], t)
    table.attrs["pair"] = [draws.factors[axis] for axis in axes]
    return marked(table, source.problems)


def _from_ranks(x: Array, t: Array) -> Array:
    """min(−log U/(1 − t), −log V/t) is exponential with rate A(t). The ends are held at 1."""
    first, second = np.log(-np.log(stats.rankdata(x, axis=1) / (x.shape[1] + 1)))
    with np.errstate(divide="ignore"):
        means = np.array([np.minimum(first - np.log1p(-s), second - np.log(s)).mean() for s in t])
    return np.exp((1 - t) * first.mean() + t * second.mean() - means)
