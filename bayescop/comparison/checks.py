"""Whether a fit describes its data, and how much its answer owes to the prior."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from bayescop.comparison import goodness, scores
from bayescop.comparison.dependence import CORNERS
from bayescop.comparison.pairs import Pairs, pair_axes, some_pairs
from bayescop.copulas import Copula, Gaussian, Independence
from bayescop.core import psis
from bayescop.core.family import generator, whole_number
from bayescop.core.scheduling import quietly
from bayescop.core.summary import Table, band_levels, marked, significant
from bayescop.data.gaps import uniform_ranks
from bayescop.data.observations import FEWEST_ROWS
from bayescop.data.wording import first_few
from bayescop.law import Law, evenly
from bayescop.margins import ZeroInflated
from bayescop.model.fit import Fit
from bayescop.model.model import Model
from bayescop.risk.book_risk import BookRisk
from bayescop.risk.measures import Levels, checked_level
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Seed
from bayescop.special.skewt import simulating

__all__ = ["copula", "margins", "prior_sensitivity", "qq"]

_POWERS = (0.8, 1.25)
_MOST_PAIRS = 10


def _checked(fit: Any) -> Fit:
    if not isinstance(fit, Fit):
        raise InputError(
            f"A check takes a fit, which holds its data, or a member of an ensemble; got {type(fit).__name__}."
        )
    return fit


def _tables(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    """Tables like the data, each from a draw."""
    with np.errstate(all="ignore"), simulating():
        return np.array(
            [
                fit.draws.at(int(k)).sample(len(fit.observations.index), rng)
                for k in evenly(fit.draws.size, count)
            ]
        )


def qq(fit: Fit, *, band: float = 0.9, points: int = 200, seed: Seed = 0) -> Table:
    """For each factor, sorted values beside the band that the posterior predicts for a value of that rank.

    A GARCH margin's values are its standardised residuals. Censored values are marked, as lower bounds.
    """
    draws, data, rng = _checked(fit).draws.thinned(400), fit.observations, generator(seed)
    tables = None if draws.law.floor is None else _tables(fit, 200, rng)
    parts, points = {}, whole_number("points", points, 2)
    for j, (name, values) in enumerate(zip(data.factors, data.by_factor, strict=True)):
        x, n = draws.mean().margins[j].standardised(values)[1], values.size
        spread = special.expit(np.linspace(-1, 1, points) * math.log(2 * n))
        rank = np.arange(n) if n <= points else np.unique((spread * n).astype(int))
        if tables is None:
            v = special.logit(rng.beta(rank + 1, n - rank, (draws.size, rank.size)))
            predicted = draws.margin_at(j, slice(None)).innovation_law().quantile_at_logit(v)
        else:
            predicted = np.sort(tables[:, j], axis=1)[:, rank]
        lower, median, upper = np.quantile(predicted, band_levels(band), axis=0)
        rows = np.argsort(x, kind="stable")[rank]
        columns = {"observed": x[rows], "lower": lower, "median": median, "upper": upper}
        if data.censored is not None:
            columns["censored"] = data.censored[j, rows]
        parts[name] = pd.DataFrame(columns, pd.Index((rank + 1) / (n + 1), name="level"))
    return marked(pd.concat(parts, names=["factor"]), fit.problems)


def margins(fit: Fit, *, replicates: int = 1000, seed: Seed = 0) -> Table:
    """Kolmogorov–Smirnov and Anderson–Darling statistics of each margin's family, at its maximum likelihood.

    The p-values allow for the parameters having been estimated. A small one says that the family does
    not fit. Of a margin with zeros, the losses are tested. Empirical margins, censored columns and rows above a
    floor have no test.
    """
    from bayescop.model.estimate import estimate

    data, law, rng = _checked(fit).observations, fit.draws.law, generator(seed)
    table = Table(np.nan, pd.Index(data.factors, name="factor"), ["ks", "ks_p", "ad", "ad_p"])
    for j, margin in enumerate(law.margins if not law.floor else ()):
        own = data.columns([j]).complete()
        if isinstance(margin, ZeroInflated):
            margin, own = margin.base, own.rows(np.flatnonzero(own.x[0]))
        if margin.is_continuous and own.censored is None:
            with quietly():
                alone = estimate(Model, Law((margin,), Independence()), own, "two-stage", errors=False)
            innovation, x = alone.model.draws.law.margins[0].standardised(own.x[0])
            free = [leaf.path for leaf in margin.innovation_law(free=True).all_parameters() if leaf.free]
            table.iloc[j] = goodness.tested(
                innovation, free, x, whole_number("replicates", replicates, 19), rng
            )
    table.attrs["verdict"] = _about_margins(table, replicates)
    return marked(table, fit.problems)


def _about_margins(table: pd.DataFrame, replicates: int) -> str:
    p = 2 * table[["ks_p", "ad_p"]].min(axis=1).dropna()
    if p.empty:
        return "No margin can be tested in this way."
    # A p that is as small as so many replicates can show counts, however many margins there are.
    if not (failed := significant(p.where(p > 2 / replicates, 0.0))):
        return "The data do not contradict any margin that was tested."
    return (
        f"The data contradict the margin of {first_few([repr(name) for name in failed])}. These tests weigh "
        "ordinary rows most, and rounding fails them too: the figures' own check says whether the tail is wrong."
    )


def _discrepancies(u: Array, pair: Copula, level: float) -> list[float]:
    beyond = [(u > level, u < 1 - level)[side] for side in (0, 1)]
    counts = [np.sum(beyond[not first][0] & beyond[not second][1]) for first, second in CORNERS.values()]
    # Under the copula, the first factor and the second's conditional probability are independent uniforms.
    # Where that has no formula, a Gaussian copula's serves, for the data and their replicas alike.
    pair = pair if pair.has_density else Gaussian(float(np.corrcoef(u)[0, 1].clip(-0.999, 0.999)))
    residual = special.expit(pair.conditional_logit(*special.logit(u)))
    cells = np.bincount(
        5 * np.minimum(5 * u[0], 4).astype(int) + np.minimum(5 * residual, 4).astype(int), minlength=25
    )
    return [stats.kendalltau(*u).statistic, *counts, np.sum((cells - cells.mean()) ** 2) / cells.mean()]


def _of_each_row(law: Law, x: Array) -> Copula:
    """A copula that moves meets each row as it stood after the rows before."""
    return (
        law.along(x).copula.on_paths(np.arange(x.shape[1]), 1)
        if law.copula.conditional_on_past
        else law.copula
    )


def copula(
    fit: Fit,
    *,
    level: float = 0.95,
    pairs: Pairs = None,
    replicates: int = 200,
    band: float = 0.9,
    seed: Seed = 0,
) -> Table:
    """Posterior predictive checks of the dependence, on ranks, for the given pairs or up to ten.

    The rows are Kendall's tau; the number of rows beyond `level` in each corner; and a chi-square
    statistic of the Rosenblatt residuals. A small `p_value` says that the fit seldom gives such data.
    """
    u, rng, level = scores.ranks(_checked(fit)), generator(seed), checked_level("level", level)
    draws, n, parts = fit.draws, u.shape[1], {}
    chosen = pair_axes(fit.factors, pairs)
    laws = (draws.at(int(k)) for k in evenly(draws.size, whole_number("replicates", replicates, 19)))
    chosen = chosen if pairs else list(some_pairs(len(u), _MOST_PAIRS))
    shared = {pair: ~np.isnan(u[list(pair)]).any(axis=0) for pair in map(tuple, chosen)}
    if not (chosen := [pair for pair in chosen if shared[tuple(pair)].sum() >= FEWEST_ROWS]):
        raise InputError(f"No pair of these columns shares {FEWEST_ROWS} rows, so there is nothing to check.")
    copulas = (_of_each_row(law, fit.observations.x) for law in laws)
    by_draw = [[each.of_factors(pair) for pair in chosen] for each in copulas]
    tables = _tables(fit, replicates, rng) if scores.has_ties_or_floor(fit) else None
    labels = pd.Index(["tau", *(f"both beyond, {name}" for name in CORNERS), "Rosenblatt"], name="check")
    for (i, j), replicas in zip(chosen, zip(*by_draw, strict=True), strict=True):
        found, seen = [], scores.ranks_of_pair(u, (i, j))
        for k, pair in enumerate(replicas):
            again = pair.sample_uniforms(n, 2, rng) if tables is None else tables[k, [i, j]]
            again = uniform_ranks(again[:, shared[i, j]])
            pair = pair.on_paths(np.flatnonzero(shared[i, j]), 1)
            found.append([_discrepancies(seen, pair, level), _discrepancies(again, pair, level)])
        observed, replicated = np.moveaxis(np.array(found), 1, 0)
        above, below = (
            (1 + side.sum(axis=0)) / (1 + len(found))
            for side in (replicated >= observed, replicated <= observed)
        )
        p_value = np.append(np.minimum(2 * np.minimum(above, below), 1.0)[:-1], above[-1])
        lower, median, upper = np.quantile(replicated, band_levels(band), axis=0)
        columns = {
            "observed": observed.mean(axis=0),
            "lower": lower,
            "median": median,
            "upper": upper,
            "p_value": p_value,
        }
        parts[f"{fit.factors[i]}, {fit.factors[j]}"] = pd.DataFrame(columns, labels)
    table = pd.concat(parts, names=["pair"])
    table.attrs["verdict"] = _about_copula(table, replicates)
    return marked(table, fit.problems)


def _about_copula(table: pd.DataFrame, replicates: int) -> str:
    p, found = table["p_value"], []
    for pair, check in significant(p.where(p > 2 / replicates, 0.0)):
        higher = table.loc[(pair, check), "observed"] > table.loc[(pair, check), "median"]
        what = {
            "tau": f"too {'low' if higher else 'high'} a rank correlation",
            "Rosenblatt": "the wrong shape",
        }
        corner = f"too {'few' if higher else 'many'} rows in the {check.removeprefix('both beyond, ')} corner"
        found.append(f"{what.get(check, corner)} for ({pair})")
    if not found:
        return "The data do not contradict the copula."
    return f"The data contradict the copula. It gives {first_few(found)}."


def prior_sensitivity(fit: Fit, book: Any, var: Levels = None, es: Levels = None, *, seed: Seed = 0) -> Table:
    """The posterior mean of each measure when the prior is raised to the powers 0.8 and 1.25.

    `shift` is the change for each doubling of the power, in posterior standard deviations; beyond 0.25
    the measure is marked `sensitive`. `book` may be a risk that this fit has given already.
    """
    if not _checked(fit).priors_known:
        raise InputError("Some of this fit's priors are those of your PyMC model: check them there.")
    ours = fit.row_draws
    risk = book if isinstance(book, BookRisk) else fit.risk(book, var, es, seed=seed)
    theirs = risk.engine.draws
    if theirs.law != ours.law or not all(np.array_equal(x, theirs.values[k]) for k, x in ours.values.items()):
        raise InputError("That risk does not come from this fit.")
    values, log_prior = (
        risk.figures.draws[..., 0],
        fit.sampler_stats["log_prior"].ravel()[risk.figures.picked],
    )
    weights, k = psis.smooth(np.outer(np.array(_POWERS) - 1, log_prior))
    with np.errstate(invalid="ignore"):
        weaker, stronger = np.exp(weights) @ values
        shift = (stronger - weaker) / math.log2(_POWERS[1] / _POWERS[0]) / values.std(axis=0)
    columns = {
        "weaker_prior": weaker,
        "mean": values.mean(axis=0),
        "stronger_prior": stronger,
        "shift": shift,
    }
    table = Table(columns | {"sensitive": ~(np.abs(shift) <= 0.25), "pareto_k": k.max()}, risk.measure_labels)
    moved = " and ".join(table.index[np.abs(shift) > 0.25])
    table.attrs["verdict"] = (
        f"The prior moves {moved} by a good part of the band."
        if moved
        else "No finite figure hangs on the prior."
    )
    if k.max() > psis.LARGEST_K:
        table.attrs["notes"] = [
            "Reweighting is unreliable here (Pareto k above 0.7): refit with another prior to check."
        ]
    return marked(table, fit.problems)
