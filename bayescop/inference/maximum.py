"""Maximum likelihood, joint or in two stages, and inversion of Kendall's tau."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayescop.copulas import Copula, Flipped, Independence
from bayescop.copulas.combination import Combination
from bayescop.copulas.correlation import nearest_correlation
from bayescop.data.observations import Observations
from bayescop.inference.labels import log_orderings, ordered
from bayescop.inference.laplace import curvature, holding, maximise
from bayescop.inference.likelihood import pointwise
from bayescop.inference.target import Target
from bayescop.inference.variables import Variables
from bayescop.law import Draws, Law
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Gradient

_STEP = 1e-4
#: An unconstrained parameter this uncertain has run to an end of its range.
_FLAT = 20.0


class Maximum(NamedTuple):
    """One draw, and standard errors in the order of the law's `Variables`."""

    draws: Draws
    errors: Array
    problems: list[str]
    notes: list[str]


def _climb(gradient: Gradient, starts: list[Array], rows: int) -> tuple[Array, bool]:
    """The highest point reached from any start, and whether a further climb gained nothing."""
    scale = np.eye(starts[0].size) / np.sqrt(rows)
    usable = [starts[0], *(start for start in starts[1:] if np.isfinite(gradient(start)[0]))]
    point, value = max((maximise(gradient, start, scale) for start in usable), key=lambda found: found[1])
    for _ in range(4):
        point, higher = maximise(gradient, point, scale)
        if higher - value < 1e-5:
            return point, True
        value = higher
    return point, False


def maximum_likelihood(law: Law, data: Observations, joint: bool, errors: bool = True) -> Maximum:
    target = first = Target(law, data, flat=True)
    size, rows, gradient = target.space.margin_size, target.rows, target.program.gradient("log_likelihood")
    z, settled = np.zeros(0), True
    if size:
        if size < target.space.size:
            first = Target(law.with_fields(copula=Independence()), data, flat=True)
        z, settled = _climb(first.program.gradient("log_likelihood"), [first.start("log_likelihood")], rows)
    if size < target.space.size:
        starts = [target.space.guess()[size:]]
        several_peaks = any(isinstance(leaf.owner, Combination) for leaf in law.all_parameters())
        if several_peaks:
            starts += list(starts[0] + np.random.default_rng(0).standard_normal((6, starts[0].size)))
        rest, also = _climb(holding(gradient, z), starts, rows)
        z, settled = np.concatenate([z, rest]), settled and also
    if joint:
        z, settled = _climb(gradient, [z], rows)
    if log_orderings(law):
        again = target.space.inverse(ordered(law, target.values(z[None]), data.x))[0]
        z = again if np.isfinite(again).all() else z
    draws, notes = Draws(law, data.factors, target.values(z[None])), []
    variables = Variables(law, data.factors)
    spread = np.full(len(variables.labels()), np.nan)
    if errors:
        spread, stuck = _standard_errors(target, target if joint else first, z, variables)
        if stuck.any():
            labels = ", ".join(np.array(variables.labels())[stuck][:5])
            notes.append(
                f"The likelihood is highest at an end of the range of {labels}: there is no standard error."
            )
    problems = (
        []
        if settled
        else ["The likelihood was still rising when the search stopped; it may have no maximum."]
    )
    return Maximum(draws, spread, problems, notes)


def margin_logliks(law: Law, data: Observations) -> Array:
    alone = [(Law((margin,), Independence()), data.columns([j])) for j, margin in enumerate(law.margins)]
    return np.array([log_likelihood(one, column).sum() for one, column in alone])


def log_likelihood(law: Law, data: Observations) -> Array:
    """One value a row, for a law whose parameters are numbers."""
    return pointwise(law, *law.observed(data.x), data.x, data.censored)


def _scores(target: Target, z: Array) -> Array:
    """The derivative of each row's log-likelihood in each of the target's elements of z."""
    size = target.space.size
    steps = np.eye(size) * _STEP
    up, down = (target.evaluate(["pointwise"], z[:size] + sign * steps)["pointwise"] for sign in (1, -1))
    return (up - down) / (2 * _STEP)


def _information(target: Target, z: Array) -> Array:
    size = target.space.size
    return curvature(target.program.gradient("log_likelihood"), z[:size], np.eye(size) * _STEP) / _STEP**2


def _covariance(target: Target, first: Target, z: Array) -> tuple[Array, Array]:
    """That of the estimate z, and along which of its elements the likelihood is flat.

    One likelihood gives the inverse curvature. Two stages, or ranks, give the sandwich D⁻¹ M D⁻ᵀ of their
    estimating equations, so that the copula's errors include the margins'. `first` is the first stage's.
    """
    in_stages, margins, copula = first is not target, slice(first.space.size), slice(first.space.size, None)
    slopes = _information(target, z)
    if in_stages:
        slopes[margins, copula] = 0.0
        slopes[margins, margins] = _information(first, z)
    flat = np.diag(slopes) < _FLAT**-2
    kept = np.ix_(~flat, ~flat)
    covariance = np.zeros_like(slopes)
    covariance[kept] = inverse = np.linalg.pinv(slopes[kept])
    ranked = [j for j, margin in enumerate(target.space.law.margins) if margin.goes_by_ranks]
    if not (in_stages or ranked):
        return covariance, flat
    scores = _scores(target, z) + _rank_influence(target, z, ranked)
    if in_stages:
        scores[margins] = _scores(first, z)
    middle = scores @ scores.T
    if in_stages:  # a margin's own errors are the usual ones
        usual = slopes[margins, margins]
        middle[margins, margins] = np.where(usual != 0, usual, middle[margins, margins])
        middle[margins, copula] = middle[copula, margins] = 0.0  # these scores are uncorrelated (Joe 2005)
    covariance[kept] = inverse @ middle[kept] @ inverse.T
    return covariance, flat


def _standard_errors(target: Target, first: Target, z: Array, variables: Variables) -> tuple[Array, Array]:
    """By the delta method; and which parameters have none."""
    covariance, flat = _covariance(target, first, z)
    up, down = (variables.matrix(target.values(z + sign * _STEP * np.eye(z.size))) for sign in (1, -1))
    jacobian = (up - down) / (2 * _STEP)
    variance = np.einsum("ik,ij,jk->k", jacobian, covariance, jacobian, optimize=True)
    stuck = (jacobian[flat] != 0).any(axis=0) | ~(variance > 0)
    return np.sqrt(np.where(stuck, np.nan, variance)), stuck


def _mean_from_each_up(values: Array, x: Array) -> Array:
    """For each row, the sum of the values of the rows whose x is at least as large, over the number of rows."""
    order = np.argsort(x)
    from_the_top = np.cumsum(values[order][::-1])[::-1]
    return from_the_top[np.searchsorted(x[order], x)] / x.size


def _rank_influence(target: Target, z: Array, ranked: list[int]) -> Array:
    """What each row adds to the scores by moving the other rows' ranks (Genest, Ghoudi and Rivest 1995)."""
    influence, x, h = np.zeros((z.size, target.rows)), target.space.x, 1e-3
    for k, sign in itertools.product(range(z.size) if ranked else (), (1, -1)):
        moved = z + sign * h * np.eye(z.size)[k]
        law = Draws(target.space.law, (), target.values(moved[None])).at(0)
        v, _ = law.observed(x)
        # What a rank does to the copulas of later rows is left out.
        copula = law.copula.along(v).on_paths(np.arange(target.rows), 1)
        for j in ranked:
            step = h * np.eye(len(x))[:, j, None]
            by_logit = (
                copula.logpdf_at_logits(v + step, len(x)) - copula.logpdf_at_logits(v - step, len(x))
            ) / (2 * h)
            by_uniform = by_logit * (2 + 2 * np.cosh(v[j]))
            effect = _mean_from_each_up(by_uniform, x[j])
            influence[k] += sign * (effect - effect.mean()) / (2 * h)
    return influence


def from_kendall_tau(copula: Copula, x: Array) -> tuple[Copula, list[str]]:
    """The copula with its main parameter set by the data's tau; the others stay as they are."""
    d, notes = len(x), list[str]()
    tau = np.eye(d)
    for i, j in itertools.combinations(range(d), 2):
        tau[i, j] = tau[j, i] = stats.kendalltau(x[i], x[j]).statistic
    if copula.conditional_on_past:
        raise InputError(
            "Kendall's tau does not determine a copula that moves over time: use method='two-stage'."
        )
    if isinstance(copula, Flipped):
        base, notes = from_kendall_tau(copula.base, x * copula.axis_signs(d)[:, None])
        return copula.with_fields(base=base), notes
    leaf = next(
        (leaf for leaf in copula.all_parameters() if leaf.path == copula.main_parameter and leaf.free), None
    )
    if leaf is None:
        raise InputError(f"Kendall's tau determines no free parameter of {copula!r}: use method='two-stage'.")
    if leaf.parameter.kind != "correlation" or d == 2:
        fitted = copula.with_tau(float(tau[np.triu_indices(d, 1)].mean()))
        fitted.check_dim(d)
        return fitted, notes
    matrix = np.sin(np.pi / 2 * tau)
    if (least := np.linalg.eigvalsh(matrix)[0]) < 1e-6:
        repaired = nearest_correlation(matrix)
        notes.append(
            f"sin(pi tau/2) is not a correlation matrix (smallest eigenvalue {least:.3g}). It was repaired to the "
            f"nearest one, which moves a correlation by at most {np.abs(repaired - matrix).max():.3g}."
        )
        matrix = repaired
    return copula.with_fields(rho=matrix), notes
