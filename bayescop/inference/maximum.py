"""Maximum likelihood, joint or in two stages, and inversion of Kendall's tau."""

import itertools
from typing import NamedTuple

import numpy as np
from scipy import stats

from bayescop.copulas import Copula, Flipped, Independence, Mixture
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
        if any(
            isinstance(leaf.owner, Mixture) for leaf in law.all_parameters()
        ):  # its likelihood has several peaks
            starts += list(starts[0] + np.random.default_rng(0).standard_normal((6, starts[0].size)))
        rest, also = _climb(holding(gradient, z), starts, rows)
        z, settled = np.concatenate([z, rest]), settled and also
    if joint:
        z, settled = _climb(gradient, [z], rows)
    if log_orderings(law):
        again = target.space.inverse(ordered(law, target.values(z[None])))[0]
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
    return pointwise(law, *law.observed(data.x), data.censored)


def _standard_errors(target: Target, first: Target, z: Array, variables: Variables) -> tuple[Array, Array]:
    """By the delta method; and which parameters have none.

    One likelihood gives the inverse curvature. Two stages, or ranks, give the sandwich D⁻¹ M D⁻ᵀ of their
    estimating equations, so that the copula's errors include the margins'.
    """
    steps, size = np.eye(z.size) * _STEP, first.space.size

    def differences(of: Target, name: str) -> Array:
        k = of.space.size
        values = of.evaluate([name], np.concatenate([z + steps[:k], z - steps[:k]])[:, :k])[name]
        return (values[:k] - values[k:]) / (2 * _STEP)

    slopes = curvature(target.program.gradient("log_likelihood"), z, steps) / _STEP**2
    if first is not target:
        slopes[:size] = 0.0
        slopes[:size, :size] = (
            curvature(first.program.gradient("log_likelihood"), z[:size], steps[:size, :size]) / _STEP**2
        )
    flat = np.diag(slopes) < _FLAT**-2
    kept = np.ix_(~flat, ~flat)
    covariance = np.zeros_like(slopes)
    covariance[kept] = inverse = np.linalg.pinv(slopes[kept])
    ranked = [j for j, margin in enumerate(target.space.law.margins) if not margin.is_continuous]
    if first is not target or ranked:
        scores = differences(target, "pointwise") + _rank_influence(target, z, ranked)
        if first is not target:
            scores[:size] = differences(first, "pointwise")
        meat = scores @ scores.T
        if first is not target:  # a margin's own errors are the usual ones
            meat[:size, :size] = np.where(slopes[:size, :size] != 0, slopes[:size, :size], meat[:size, :size])
            meat[:size, size:] = meat[size:, :size] = 0.0  # these scores are uncorrelated (Joe 2005)
        covariance[kept] = inverse @ meat[kept] @ inverse.T
    moved = [variables.matrix(target.values(z + sign * steps)) for sign in (1, -1)]
    jacobian = (moved[0] - moved[1]) / (2 * _STEP)
    variance = np.einsum("ik,ij,jk->k", jacobian, covariance, jacobian, optimize=True)
    stuck = (jacobian[flat] != 0).any(axis=0) | ~(variance > 0)
    return np.sqrt(np.where(stuck, np.nan, variance)), stuck


def _rank_influence(target: Target, z: Array, ranked: list[int]) -> Array:
    """What each row adds to the scores by moving the other rows' ranks (Genest, Ghoudi and Rivest 1995)."""
    influence, x = np.zeros((z.size, target.rows)), target.space.x
    for k, sign in itertools.product(range(z.size) if ranked else (), (1, -1)):
        law = Draws(target.space.law, (), target.values((z + sign * 1e-3 * np.eye(z.size)[k])[None])).at(0)
        v = law.observed(x)[0]
        for j in ranked:
            step = 1e-3 * np.eye(len(x))[:, j, None]
            by_u = (law.copula_term(v + step) - law.copula_term(v - step)) / 2e-3 * (2 + 2 * np.cosh(v[j]))
            order = np.argsort(x[j])
            above = np.cumsum(by_u[order][::-1])[::-1][np.searchsorted(x[j][order], x[j])] / target.rows
            influence[k] += sign * (above - above.mean()) / 2e-3
    return influence


def from_kendall_tau(copula: Copula, x: Array) -> tuple[Copula, list[str]]:
    """The copula with its main parameter set by the data's tau; the others stay as they are."""
    d, notes = len(x), list[str]()
    tau = np.eye(d)
    for i, j in itertools.combinations(range(d), 2):
        tau[i, j] = tau[j, i] = stats.kendalltau(x[i], x[j]).statistic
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
