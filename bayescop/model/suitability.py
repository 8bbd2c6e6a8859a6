"""Whether a model suits its data: what must be refused, and what deserves a warning."""

import numpy as np
from scipy import stats

from bayescop.copulas import Flipped, Independence, Vine, name_of
from bayescop.copulas.flipped import unflipped
from bayescop.data.gaps import observed, pairwise_correlation, uniform_ranks
from bayescop.data.observations import FEWEST_ROWS, Observations
from bayescop.data.wording import first_few
from bayescop.law import Law
from bayescop.margins.base import centre_and_spread
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

NO_RANKS_WITH_GAPS = (
    "Ranks within different periods are not comparable, so they cannot go with missing values"
)


def _refuse_gaps(law: Law, data: Observations) -> None:
    if reason := law.copula.why_no_gaps(len(data.factors)):
        raise InputError(
            f"{reason}, so it cannot integrate out missing values. Use an elliptical or Archimedean copula, a Mixture "
            "or a Switching of them; or fit the complete rows."
        )
    if law.floor is not None:
        raise InputError("A floor is on each row's total, so no value can be missing.")
    if any(margin.goes_by_ranks for margin in law.margins):
        raise InputError(f"{NO_RANKS_WITH_GAPS}: give every column a parametric margin.")


def refuse_unsuitable(law: Law, data: Observations) -> None:
    d = len(data.x)
    if data.seen is not None:
        _refuse_gaps(law, data)
    if d > 1:
        law.copula.check_dim(d)
        if not law.copula.has_density:
            raise InputError(
                f"{law.copula!r} has no density, so it cannot be fitted: it serves for simulation."
            )
    elif not isinstance(law.copula, Independence):
        raise InputError(f"A copula joins two or more columns, but the data has only {data.factors[0]!r}.")
    if law.conditional():
        who = "A copula that moves over time" if law.copula.conditional_on_past else "A GARCH margin"
        data.require_order(who)
        if data.censored is not None:
            raise InputError(f"{who} needs every past move, so the data cannot be censored.")
        if law.copula.conditional_on_past and any(margin.has_mass_at_zero for margin in law.margins):
            raise InputError(f"{who} needs every past move, so no margin can have a mass at zero.")
    for margin, name, x in zip(law.margins, data.factors, data.by_factor, strict=True):
        if (
            not margin.has_mass_at_zero
            and x.min() == 0
            and np.sum(x == 0) >= max(3, (0.01 if margin.for_losses else 0.05) * x.size)
        ):
            raise InputError(
                f"Column {name!r} has {np.sum(x == 0)} exact zeros in {x.size} rows and nothing below. That is a "
                "mass at zero, which a continuous margin cannot fit. Give it one such as ZeroInflated(LogNormal())."
            )
        margin.check_data(name, x)
        if (
            x.min() == margin.lowest_value()
            and not margin.has_mass_at_zero
            and not isinstance(law.copula, Independence)
        ):
            row = int(np.nanargmin(data.x[data.factors.index(name)]))
            raise InputError(
                f"Column {name!r} is at the very end of its margin, {x.min():g}, at {data.where(row)}, "
                "where a copula has no density. If the values are rounded, lower the floor by half a step."
            )
    _refuse_undetermined(law, data)
    if law.floor is not None and not (listed := law.listed(data.x * (1 + 1e-6))).all():
        row = int(listed.argmin())
        raise InputError(
            f"The total of {data.where(row)} is {data.x[:, row].sum():g}, not above the floor of {law.floor:g}."
        )
    bounded = data.censored is not None or any(margin.has_mass_at_zero for margin in law.margins)
    if bounded and d > 2 and isinstance(unflipped(law.copula), Vine):
        raise InputError("A vine takes no zeros or censored values. Use a Gaussian, t or Archimedean copula.")
    if data.censored is not None and any(margin.goes_by_ranks for margin in law.margins):
        raise InputError("Censored values have no rank: give every column a parametric margin.")


def _refuse_undetermined(law: Law, data: Observations) -> None:
    """Refuse data on which the likelihood grows without limit as the correlation matrix turns singular."""
    d, n = len(data.x), min(x.size for x in data.by_factor)
    for leaf in law.copula.all_parameters():
        if leaf.edge or not (leaf.free and leaf.parameter.kind in ("correlation", "loadings")):
            continue
        width = (leaf.shape(d) or (2,))[-1]
        if leaf.name != "rho":
            if n <= width + 1:
                raise InputError(
                    f"Too few rows: {n} rows cannot determine the {leaf.name} of {leaf.owner!r}."
                )
        elif n <= d:
            raise InputError(
                f"Too few rows: {n} rows cannot determine the correlation matrix of {d} columns. Give rho a "
                "structure, such as Equicorrelation(), Blocks(sectors) or Factors(2)."
            )
        elif (found := _collinear(data))[0] < 1e-10:
            raise InputError(
                f"The columns {found[1]} are collinear: one is a linear combination of the others, so they have no "
                "joint density. Leave one out, and put its positions on the others."
            )


def _collinear(data: Observations) -> tuple[float, str]:
    """The least variance of a unit combination of the standardised columns, and the columns in it.

    Each row is scaled to one length, so that an outlier cannot pass for dependence.
    """
    data = data.complete()
    if len(data.index) <= len(data.x) or not np.ptp(data.x, axis=1).all():
        return 1.0, ""
    centre, spread = np.array([centre_and_spread(row) for row in data.x]).T[..., None]
    x = np.vstack([(data.x - centre) / spread, np.ones(data.x.shape[1])])
    x /= np.linalg.norm(x, axis=0)
    x = x[:-1] - np.outer(x[:-1] @ x[-1] / (x[-1] @ x[-1]), x[-1])
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    values, vectors = np.linalg.eigh(x @ x.T)
    sizes = np.abs(vectors[:, 0])
    return values[0], first_few([repr(data.factors[j]) for j in np.flatnonzero(sizes > 0.02 * sizes.max())])


def doubts(law: Law, data: Observations, clustering: bool = True) -> list[str]:
    """Warnings in plain words."""
    found: dict[str, list[str]] = {}
    for j, (margin, name, x) in enumerate(zip(law.margins, data.factors, data.by_factor, strict=True)):
        exact = margin.telling_values(x if data.censored is None else observed(data.x[j, ~data.censored[j]]))
        shares = np.unique(exact, return_counts=True)[1] / x.size
        if shares.max() * x.size > 3 and (shares.max() > 0.1 or shares @ shares - 1 / x.size > 0.05):
            found.setdefault(_TIES, []).append(f"{name!r} ({shares.max():.0%} at one value)")
        if margin.for_losses:
            if (at_top := exact == x.max()).sum() >= 3:
                found.setdefault(_LIMIT, []).append(f"{name!r} ({at_top.sum()} rows at {x.max():g})")
            continue
        if _autocorrelation(x, 1) > max(0.9 - 4 / x.size, 4 / np.sqrt(x.size)):
            found.setdefault(_LEVELS, []).append(repr(name))
        elif clustering and not margin.conditional_on_past and _clusters(x):
            found.setdefault(_CLUSTERING, []).append(repr(name))
    notes = [text.format(first_few(names)) for text, names in found.items()]
    if 2 < 2 * len(data.x) < data.x.shape[1] and (close := _collinear(data))[0] < 1e-3:
        notes.append(_COLLINEAR.format(close[1]))
    return data.screen() + notes + _about_gaps(law, data) + _wrong_sign(law, data)


def _about_gaps(law: Law, data: Observations) -> list[str]:
    if data.seen is None:
        return []
    notes, together = [], data.seen.astype(float) @ data.seen.T
    if together.min() < FEWEST_ROWS and not isinstance(law.copula, Independence):
        i, j = sorted(np.unravel_index(together.argmin(), together.shape))
        notes.append(
            f"Only {together.min():.0f} rows have both {data.factors[i]!r} and {data.factors[j]!r}, so their "
            "dependence comes from the other columns and the prior."
        )
    since = data.seen[:, ::-1].argmax(axis=1)
    each = zip(data.factors, law.margins, since, strict=True)
    if stale := [
        f"{name!r} ({rows:,})" for name, margin, rows in each if margin.conditional_on_past and rows
    ]:
        notes.append(
            f"The last rows have no value for {first_few(stale)}. Its volatility is that of before them, and "
            "misses any move since."
        )
    return notes


def doubts_about_stages(law: Law, data: Observations) -> list[str]:
    short = [
        repr(name)
        for name, x in zip(data.factors, data.by_factor, strict=True)
        if x.size < 0.9 * len(data.index)
    ]
    if not (short and any(x.path.startswith("margins") for x in law.free())) or isinstance(
        law.copula, Independence
    ):
        return []
    return [
        f"In a fit by stages, the margin of {first_few(short)} learns from its own rows alone, and nothing of what the "
        "other columns saw without it. Use method='joint'."
    ]


_TIES = "Many values are tied in {}. The model treats them as continuous, which can distort the tails."
_LIMIT = (
    "The largest value repeats in {}. If that is a policy limit, mark those rows as censored, or the tail "
    "will be fitted too light."
)
_COLLINEAR = (
    "The columns {} are nearly collinear. The risk of a hedge between them rests on their small difference, "
    "which a copula does not model on its own: for such a book, fit that difference as a column in place of one."
)
_LEVELS = (
    "The values of {} look like price levels: each is close to the one before. Fit their changes instead."
)
_CLUSTERING = (
    "Volatility clusters strongly in {}. This fit gives the risk of an average day of the sample, with a band "
    "that assumes independent rows. For tomorrow's risk, use a GARCH margin."
)


def _autocorrelation(x: Array, lags: int) -> float:
    """The mean autocorrelation of the ranks over the first lags."""
    ranks = stats.rankdata(x) - (x.size + 1) / 2
    return float(np.mean([ranks[k:] @ ranks[:-k] for k in range(1, lags + 1)]) / max(ranks @ ranks, 1e-300))


def _clusters(x: Array) -> bool:
    """Whether the sizes of moves are autocorrelated, by five standard errors and by enough to matter."""
    least = max(0.05, 5 / np.sqrt(10 * x.size))
    return x.size >= 100 and _autocorrelation(np.abs(x - np.median(x)), 10) > least


def _wrong_sign(law: Law, data: Observations) -> list[str]:
    (d, n), copula = data.x.shape, law.copula
    base = copula.base if isinstance(copula, Flipped) else copula
    if d == 1 or base.tau_range(d)[0] < 0 or not any(leaf.free for leaf in copula.all_parameters()):
        return []
    if law.floor is not None:  # in a listing, one part is large where the others are small
        return []
    signs = copula.axis_signs(d) if isinstance(copula, Flipped) else np.ones(d)
    ranks = pairwise_correlation(uniform_ranks(data.x))
    i, j = sorted(np.unravel_index(np.argmin(ranks * np.outer(signs, signs)), ranks.shape))
    if ranks[i, j] * signs[i] * signs[j] > -2 / np.sqrt(n):
        return []
    name = name_of(base)
    if d > 2:
        advice = f"Flip the columns that move against the others, such as .flip({j}), or use a t copula."
    elif ranks[i, j] < 0:
        advice = f"Its rotations {name}90 and {name}270 can: .flip(0) and .flip(1)."
    else:
        advice = f"Its rotations {name} and {name}180 can: no flip, and .flip()."
    return [
        f"The {name_of(copula)} copula cannot express the {'negative' if ranks[i, j] < 0 else 'positive'} "
        f"dependence of {data.factors[i]!r} and {data.factors[j]!r} (rank correlation {ranks[i, j]:.2f}). {advice}"
    ]
