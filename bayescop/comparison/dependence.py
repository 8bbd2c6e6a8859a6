"""Measures of dependence between pairs of factors: for a fixed copula, for a posterior and for data.

A corner names where the two factors of a pair are: "upper" and "lower" for both, and "upper-lower" or
"lower-upper" for the first and the second. λ(t) is the chance that one factor is beyond its quantile at
level t on that side, given that the other is.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from bayescop.comparison.bounds import bounds
from bayescop.comparison.ensemble import Pool
from bayescop.comparison.over_time import correlation_path, crisis_probability
from bayescop.comparison.pairs import Pairs, pair_axes
from bayescop.comparison.vines import edges
from bayescop.copulas import Clayton, Copula, Flipped, Frank, Gaussian, from_name
from bayescop.copulas.vines.simulated import is_simulated
from bayescop.core.summary import Table, describe, marked
from bayescop.data.observations import observations_of
from bayescop.law import Draws, Law
from bayescop.model.posterior import Drawn, drawn
from bayescop.risk.measures import Levels, checked_level
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array

__all__ = [
    "asymptotic_tail",
    "bounds",
    "calibrate",
    "correlation_path",
    "crisis_probability",
    "edges",
    "summary",
    "tail",
]

CORNERS = {
    "upper": (True, True),
    "lower": (False, False),
    "upper-lower": (True, False),
    "lower-upper": (False, True),
}
_LEVELS = (0.8, 0.9, 0.95, 0.99, 0.995, 0.999)
_DRAWS, _SIMULATED_DRAWS, _RESAMPLES = 400, 60, 400
_SIMULATED = "The figures of a pair that is not in the vine's first tree are simulated, to about 0.01."


def _corner(name: str) -> tuple[bool, bool]:
    if name not in CORNERS:
        raise unknown("corner", name, CORNERS)
    return CORNERS[name]


def _levels(levels: Any) -> Array:
    return np.array([checked_level("levels", level) for level in np.atleast_1d(levels).tolist()])


def coefficient(copula: Copula, levels: Array, corner: tuple[bool, bool]) -> Array:
    """λ(t) of a copula of two factors, with the levels on the last axis."""
    v = -special.logit(levels)
    return copula.orthant_probability(np.array([[v], [v]]), np.where(corner, -1.0, 1.0)) / (1 - levels)


def _observed_coefficient(
    u: Array, levels: Array, corner: tuple[bool, bool], rng: np.random.Generator
) -> Array:
    """λ(t) of two rows of pseudo-observations, NaN where no row is that far out; then draws of it.

    The draws are a binomial share's under Jeffreys' prior: resampling would give a count of 0 no band.
    """
    first, second = (
        (row if upper else 1 - row)[:, None] > levels for row, upper in zip(u, corner, strict=True)
    )
    both, rows = np.sum(first & second, axis=0), (first.sum(axis=0) + second.sum(axis=0)) / 2
    with np.errstate(invalid="ignore"):
        return np.vstack([both / rows, rng.beta(both + 0.5, rows - both + 0.5, (_RESAMPLES, levels.size))])


def _table(
    source: Any,
    pairs: Pairs,
    band: float,
    labels: pd.Index,
    of_copula: Callable[[Copula], list[Any]],
    of_ranks: Callable[[Array, np.random.Generator], Array],
) -> Table:
    """One block of rows a pair. `of_ranks` gives a row of estimates, and then rows of draws for their band."""
    parts, notes = dict[str, pd.DataFrame](), []
    if isinstance(source, Pool):
        raise InputError("An ensemble has a copula for each of its members: give one of those.")
    if isinstance(source, Copula | Drawn) or hasattr(source, "loglik"):
        if isinstance(source, Copula):
            source.require_values(numbers_only=True)
            draws, problems = Draws(Law((), source), tuple(map(str, range(source.fixed_dim() or 2))), {}), ()
        else:
            draws, problems = drawn(source, "").draws.thinned(_DRAWS), source.problems
        if draws.law.copula.conditional_on_past:
            notes.append("The copula moves over time: this is the next row's.")
        for i, j in pair_axes(draws.factors, pairs):
            simulated = is_simulated(draws.at(0).copula.of_factors([i, j]))
            own = draws.thinned(_SIMULATED_DRAWS) if simulated else draws
            values = [
                own.column(x, slice(None)) for x in of_copula(own.at(slice(None)).copula.of_factors([i, j]))
            ]
            notes += [_SIMULATED] * (simulated and _SIMULATED not in notes)
            parts[f"{draws.factors[i]}, {draws.factors[j]}"] = describe(np.hstack(values), labels, band)
    else:
        data, problems = observations_of(source), ()
        n, rng = data.x.shape[1], np.random.default_rng(0)
        for i, j in pair_axes(data.factors, pairs):
            found = of_ranks(stats.rankdata(data.x[[i, j]], axis=1) / (n + 1), rng)
            parts[f"{data.factors[i]}, {data.factors[j]}"] = describe(found[1:], labels, band).assign(
                mean=found[0]
            )
    table = pd.concat(parts, names=["pair"]).drop(columns="median").rename(columns={"mean": "value"})
    table.attrs |= {"notes": notes} if notes else {}
    return marked(table, problems)


def summary(source: Any, *, pairs: Pairs = None, band: float = 0.9) -> Table:
    """Kendall's tau, Spearman's rho and the limit of λ(t) in each corner, for a copula, a fit or a table.

    Data cannot show a limit: theirs is λ(t) at t = 1 − 1/√n, which is usually above it.
    """

    def of_copula(copula: Copula) -> list[Any]:
        return [copula.pair_tau(), copula.pair_spearman(), *map(copula.tail_limit, CORNERS.values())]

    def of_ranks(u: Array, rng: np.random.Generator) -> Array:
        n = u.shape[1]
        samples = (
            stats.rankdata(u[:, rows], axis=1)
            for rows in [np.arange(n), *rng.integers(n, size=(_RESAMPLES, n))]
        )
        concordance = np.array(
            [[stats.kendalltau(*ranks).statistic, np.corrcoef(ranks)[0, 1]] for ranks in samples]
        )
        level = np.array([1 - 1 / math.sqrt(n)])
        return np.hstack(
            [concordance, *(_observed_coefficient(u, level, corner, rng) for corner in CORNERS.values())]
        )

    labels = pd.Index(["tau", "spearman", *(f"lambda {name}" for name in CORNERS)], name="measure")
    return _table(source, pairs, band, labels, of_copula, of_ranks)


def tail(
    source: Any, levels: Levels = _LEVELS, corner: str = "upper", *, pairs: Pairs = None, band: float = 0.9
) -> Table:
    """λ(t) at each level, for a copula, a fit or a table. It can be large where its limit is 0."""
    at, where = _levels(levels), _corner(corner)

    def of_copula(copula: Copula) -> list[Any]:
        return [coefficient(copula, at[[k]], where) for k in range(at.size)]

    return _table(
        source,
        pairs,
        band,
        pd.Index(at, name="level"),
        of_copula,
        lambda u, rng: _observed_coefficient(u, at, where, rng),
    )


def asymptotic_tail(
    copula: Copula, levels: Levels = _LEVELS, corner: str = "upper", *, terms: int = 1
) -> pd.Series:
    """The form that λ(t) takes as t → 1, where it tends to 0. With q = 1 − t and s = Φ⁻¹(t):

    Clayton, upper corner:  (1 + θ) q
    Frank:                  θ q / (1 − e^−θ)
    Gaussian:               (4π)^(−ρ/(1+ρ)) √((1+ρ)³/(1−ρ)) q^((1−ρ)/(1+ρ)) (−log q)^(−ρ/(1+ρ))
    Gaussian, `terms=2`:    √((1+ρ)³/(2π(1−ρ))) exp(−s²(1−ρ)/(2(1+ρ))) (1/s − (1+2ρ−ρ²)/((1−ρ)s³))
    """
    copula.require_values(numbers_only=True)
    if copula.conditional_on_past:
        raise InputError(
            "A copula that moves over time has no one asymptotic form: give one with fixed dependence."
        )
    at, where, base = _levels(levels), np.array(_corner(corner)), copula.of_factors([0, 1])
    while isinstance(base, Flipped):
        where, base = where != (base.axis_signs(2) < 0), base.base
    q, sign = 1 - at, 1 if where[0] == where[1] else -1
    if terms not in ((1, 2) if isinstance(base, Gaussian) else (1,)):
        raise InputError(f"terms must be 1, or 2 for a Gaussian copula; got {terms!r}.")
    if isinstance(base, Gaussian):
        rho, s = sign * base.rho, special.ndtri(at)
        power, size = (1 - rho) / (1 + rho), math.sqrt((1 + rho) ** 3 / (1 - rho))
        values = size * q**power * (-4 * np.pi * np.log(q)) ** (-rho / (1 + rho))
        if terms == 2:
            series = 1 / s - (1 + 2 * rho - rho**2) / ((1 - rho) * s**3)
            values = size / math.sqrt(2 * math.pi) * np.exp(-power * s**2 / 2) * series
    elif isinstance(base, Frank):
        values = q / special.exprel(-sign * base.theta)
    elif isinstance(base, Clayton) and where.all():
        values = (1 + base.theta) * q
    else:
        raise InputError(
            f"There is no asymptotic form for the {corner} corner of {copula!r}; there is for the Gaussian and "
            "Frank copulas, and for Clayton's upper corner."
        )
    return pd.Series(values, pd.Index(at, name="level"), name="lambda")


def calibrate(family: Copula | str, value: float, level: float, corner: str = "upper") -> Copula:
    """The member of a family with λ(level) = value. Parameters other than its main one must be given."""
    family = from_name(family) if isinstance(family, str) else family
    at, where = np.array([checked_level("level", level)]), _corner(corner)
    if isinstance(value, bool) or not isinstance(value, int | float) or not 0 < value < 1:
        raise InputError(f"value must be a tail coefficient strictly between 0 and 1; got {value!r}.")
    base = family.base if isinstance(family, Flipped) else family
    if base.main_parameter is not None and getattr(base, base.main_parameter) is not None:
        base = dataclasses.replace(base, **{base.main_parameter: None})
        family = family.with_fields(base=base) if isinstance(family, Flipped) else base

    def excess(tau: float) -> float:
        copula = family.with_tau(tau)
        copula.require_values(numbers_only=True)
        return float(coefficient(copula.of_factors([0, 1]), at, where).item()) - value

    low, high = family.tau_range(family.fixed_dim() or 2)
    ends = (low + 1e-9 if low == 0 else low + 1e-4), (high - 1e-9 if high == 0 else high - 1e-4)
    reach = sorted(excess(end) + value for end in ends)
    if not reach[0] <= value <= reach[1]:
        span = f"λ({level:g}) from {reach[0]:.4g} to {reach[1]:.4g}"
        raise InputError(f"In its {corner} corner, {family!r} has {span}, never {value:g}.")
    return family.with_tau(optimize.brentq(excess, *ends, xtol=1e-13))
