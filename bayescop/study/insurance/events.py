"""A study's `[events]`: how many claims a year has."""

import dataclasses

import numpy as np

from bayescop.core.family import construct
from bayescop.counts import CountFit, NegativeBinomial, Poisson
from bayescop.counts.money import growth_until_today
from bayescop.data.labels import dates_in
from bayescop.data.observations import Observations
from bayescop.runtime.errors import warn
from bayescop.study.families import family_of
from bayescop.study.schema import Node

KEYS = ("counts", "by_year", "from", "to", "exposure", "trend", "index")
_LAWS = {"poisson": Poisson, "negative_binomial": NegativeBinomial}


def in_todays_money(node: Node, claims: Observations, floor: float | None) -> Observations:
    if "index" not in node:
        return claims
    with node.at("index"):
        growth = growth_until_today(claims.index, node.get("index", dict))
    if floor and np.ptp(growth):
        warn(
            "The index gives each year another floor in today's money, but the fit takes one for all. "
            "Keep only claims above the highest."
        )
    return dataclasses.replace(claims, x=claims.x * growth)


def events_of(node: Node, study: Node, claims: Observations, seed: int) -> Poisson | CountFit:
    """A law with numbers stands as it is. Any other is fitted to the counts `by_year`, or to the claims' dates."""
    law = family_of(
        node,
        "counts",
        NegativeBinomial(),
        lambda name, **given: construct("law of counts", _LAWS, name, given),
    )
    if not any(leaf.free for leaf in law.all_parameters()) and not node.get("trend", bool):
        node.only(["counts", "index"])
        return law
    if (data := node.get("by_year", dict) or dates_in(claims.index)) is None:
        raise node.error(
            "The claims have no dates to count. Give their counts as by_year = { 2023 = 180, … }."
        )
    whole = study.table("data")
    first, last = (node.date(key) or whole.date(key) for key in ("from", "to"))
    with node.at():
        trend = node.get("trend", bool, False)
        return law.fit(data, node.get("exposure", dict), trend=trend, start=first, end=last, seed=seed)
