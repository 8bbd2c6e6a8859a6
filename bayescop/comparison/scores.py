"""One fit's scores. Each is computed once and kept with the fit."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, cast

import numpy as np
from scipy import special

from bayescop.comparison import bridge
from bayescop.comparison.over_time import pair_over_the_rows
from bayescop.comparison.pairs import some_pairs
from bayescop.copulas import Vine
from bayescop.core import psis
from bayescop.core.scheduling import quietly
from bayescop.data.gaps import complete_rows, uniform_ranks
from bayescop.data.observations import FEWEST_ROWS
from bayescop.inference.labels import log_orderings, ordered
from bayescop.law import evenly
from bayescop.model.fit import Fit
from bayescop.model.model import Model
from bayescop.positions.base import Function
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.engine import Engine
from bayescop.runtime.types import Array

R = TypeVar("R")


def _kept(function: Callable[[Fit], R]) -> Callable[[Fit], R]:
    @functools.wraps(function)
    def kept(fit: Fit) -> R:
        if function.__name__ not in fit.kept_scores:
            fit.kept_scores[function.__name__] = function(fit)
        return fit.kept_scores[function.__name__]

    return kept


def chose_its_vine(fit: Fit) -> bool:
    return fit.has_margins and isinstance(vine := fit.draws.law.copula, Vine) and vine.choice is not None


@_kept
def optimism(fit: Fit) -> Any:
    """What each row's score gains from its say in the choice of a vine."""
    from bayescop.copulas.vines import search

    return search.optimism(cast(Vine, fit.draws.law.copula), ranks(fit)) if chose_its_vine(fit) else 0.0


@_kept
def leave_one_out(fit: Fit) -> psis.LeaveOneOut:
    found = psis.leave_one_out(fit.log_likelihood)
    return found._replace(elpd=found.elpd - optimism(fit), waic=found.waic - optimism(fit))


@_kept
def evidence(fit: Fit) -> tuple[float, float]:
    """The log marginal likelihood and its error. Two stages, unknown priors and a choice by the data leave none."""
    if chose_its_vine(fit):
        return math.nan, math.nan
    target, law = fit.target, fit.draws.law
    in_stages = fit.method == "two-stage" and 0 < target.space.margin_size < target.space.size
    if in_stages or not fit.priors_known:
        return math.nan, math.nan
    copies = log_orderings(law)

    def log_posterior(z: Array) -> Array:
        heights = target.evaluate(["log_posterior"], z)["log_posterior"]
        if not copies:
            return heights
        values = target.values(z)
        same = [
            (x == values[path]).reshape(len(z), -1).all(axis=1)
            for path, x in ordered(law, values, fit.observations.x).items()
        ]
        return np.where(np.all(same, axis=0), heights + copies, -np.inf)

    z = target.space.inverse(fit.draws.values).reshape(fit.draws.chains, -1, target.space.size)
    return bridge.log_evidence(log_posterior, z, np.random.default_rng(fit.seed))


@_kept
def information_criteria(fit: Fit) -> tuple[float, float]:
    """AIC and BIC, at the maximum that corresponds to the fit's method."""
    from bayescop.model.estimate import estimate

    with quietly():
        found = estimate(Model, fit.draws.law, fit.observations, fit.method, errors=False)
    return (found.aic, found.bic) if found.converged else (math.nan, math.nan)


def ranks(fit: Fit) -> Array:
    """The data's pseudo-observations, one row a factor; for a conditional margin, those of its residuals."""
    residuals = fit.observations.x.copy()
    for margin, row, values in zip(
        fit.draws.mean().margins, residuals, fit.observations.by_factor, strict=True
    ):
        row[~np.isnan(row)] = margin.standardised(values)[1]
    return uniform_ranks(residuals)


def has_ties_or_floor(fit: Fit) -> bool:
    """Whether the rows' ranks are not those of the copula itself."""
    return fit.draws.law.floor is not None or any(margin.has_mass_at_zero for margin in fit.draws.law.margins)


def ranks_of_pair(u: Array, pair: Sequence[int]) -> Array:
    """From `ranks`, two factors' within the rows that have both."""
    return uniform_ranks(complete_rows(u[list(pair)]))


@_kept
def distance(fit: Fit) -> float:
    """The root mean square gap between the empirical copula and the fitted one, at the data, over pairs of factors."""
    if has_ties_or_floor(fit):
        return math.nan
    u, gaps = ranks(fit), []
    for pair in some_pairs(len(u), 20):
        if (both := ranks_of_pair(u, pair)).shape[1] < FEWEST_ROWS:
            continue
        points = both[:, np.lexsort(both)[evenly(both.shape[1], min(both.shape[1], 500))]]
        empirical = np.array([np.mean((both[0] <= a) & (both[1] <= b)) for a, b in points.T])
        gaps.append(
            empirical - pair_over_the_rows(fit, pair).orthant_probability(special.logit(points), np.ones(2))
        )
    return float(np.sqrt(np.mean(np.square(np.concatenate(gaps))))) if gaps else math.nan


def tail_score(fit: Fit, book: Portfolio, level: float) -> Any:
    """Each row's leave-one-out censored likelihood (Diks, Panchenko and van Dijk 2011).

    A row on which the book lost more than its historical quantile at `level` scores its density. Any
    other scores only the probability of not being such a row.
    """
    key = repr((list(book.items()), level))
    if key not in fit.kept_scores or any(isinstance(position, Function) for position in book.values()):
        fit.kept_scores[key] = _tail_score(fit, book, level)
    return fit.kept_scores[key]


def _tail_score(fit: Fit, book: Portfolio, level: float) -> Array:
    data = fit.observations
    if data.seen is not None:
        return np.full(len(data.index), np.nan)
    book = book.for_rows(data)
    losses = book.losses_on_rows(data).sum(axis=0)
    threshold = np.quantile(losses, level)
    conditional = fit.draws.law.conditional()
    if np.sum(losses > threshold) < 5 or data.censored is not None or conditional:
        return np.full(losses.size, np.nan)
    chance = Engine(fit.draws, [], fit.seed).exceedance(book, np.array([threshold]))
    score = np.where(losses > threshold, fit.log_likelihood, np.log1p(-np.minimum(chance, 1 - 1e-16)))
    return psis.leave_one_out(fit.log_likelihood, score).elpd - (losses > threshold) * optimism(fit)
