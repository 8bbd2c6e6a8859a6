"""Risk averaged over fits to the same data, by how well each describes it."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bayescop.comparison.mixed_risk import AveragedRisk, given_weights, risk_over
from bayescop.comparison.table import comparable, compare, members_of
from bayescop.core.scheduling import quietly
from bayescop.model.fit import Fit
from bayescop.risk.measures import Levels
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Seed

_WEIGHTS = {"stacking": "weight", "probability": "probability"}


def model_weights(fits: Mapping[str, Any], weights: str | Mapping[str, float]) -> pd.Series:
    if isinstance(weights, str):
        if weights not in _WEIGHTS:
            raise unknown("kind of weights", weights, _WEIGHTS)
        with quietly():
            chosen = compare(fits, criteria=["evidence"] * (weights == "probability"))[_WEIGHTS[weights]]
        if chosen.isna().any():
            raise InputError(
                "A two-stage fit has no posterior probability, nor has an ensemble, a vine that the data chose or a "
                "fit with PyMC variables of your own: use weights='stacking'."
            )
        return pd.Series(chosen.to_numpy(), list(chosen.index), name="weight")
    return given_weights(weights, fits)


def average_risk(
    fits: Mapping[str, Fit],
    book: Any,
    var: Levels = None,
    es: Levels = None,
    *,
    weights: str | Mapping[str, float] = "stacking",
    seed: Seed = None,
    **options: Any,
) -> AveragedRisk:
    """The book's risk over all the fits, weighted by "stacking", by posterior "probability", or as given.

    `options` are those of `Fit.risk`.
    """
    named = comparable(fits)
    if not all(fit.has_margins for each in named.values() for fit in members_of(each)):
        raise InputError(
            "Fits of default counts cannot be averaged: set their risks side by side with plots.forest."
        )
    members, shares = {}, {}
    for name, weight in model_weights(named, weights).items():
        if isinstance(fit := named[name], Fit):
            members[name], shares[name] = fit, weight
        else:
            members |= {f"{name}: {key}": member for key, member in fit.members.items()}
            shares |= {f"{name}: {key}": weight * share for key, share in fit.weights.items()}
    return risk_over(members, pd.Series(shares, name="weight"), book, var, es, seed, options)
