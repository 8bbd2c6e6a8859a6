"""What must hold for every copula."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import special, stats

from bayescop.copulas import Copula, numeric
from bayescop.copulas.points import PathUniforms
from bayescop.extend.shared_contract import (
    agree,
    freed,
    it_survives_saving,
    require_gradient,
    require_uniform,
    three_draws,
)
from bayescop.law import Law
from bayescop.margins import StudentT
from bayescop.runtime.types import Array
from bayescop.tape import constant_value

_ROWS = 40_000


def _dim(copula: Copula) -> int:
    return copula.fixed_dim() or 2


def _require_cdf(copula: Copula, u: Array) -> None:
    corners = np.random.default_rng(2).uniform(0.2, 0.95, (4, _dim(copula)))
    agree((u[:, None] <= corners).all(axis=2).mean(axis=0), copula.cdf(corners), atol=2.2 / np.sqrt(len(u)))


def the_sampler_has_uniform_margins_and_follows_the_cdf(copula: Copula) -> None:
    u = copula.sample(_ROWS, seed=1)
    for column in u.T:
        require_uniform(column)
    _require_cdf(copula, u)


def tau_is_the_samples(copula: Copula) -> None:
    u, tau = copula.sample(_ROWS // 2, seed=3), copula.tau()
    agree(stats.kendalltau(u[:, 0], u[:, 1]).statistic, tau[0, 1] if np.ndim(tau) else tau, atol=0.02)


def spearmans_rho_is_the_samples(copula: Copula) -> None:
    agree(stats.spearmanr(copula.sample(_ROWS, seed=10)).statistic, copula.pair_spearman(), atol=0.02)


def paths_given_one_factor_follow_the_cdf(copula: Copula) -> None:
    d, rng = _dim(copula), np.random.default_rng(4)
    points = PathUniforms(rng.random((PathUniforms.SHARED + d + copula.extra_normals(), _ROWS)), d)
    paths = copula.logits_given(rng.integers(d, size=_ROWS), rng.logistic(size=_ROWS), points)
    _require_cdf(copula, special.expit(paths).T)


def the_density_and_the_conditionals_are_derivatives_of_the_cdf(copula: Copula) -> None:
    u, h = np.random.default_rng(5).uniform(0.15, 0.85, (6, 2)), 1e-3
    mixed = sum(a * b * copula.cdf(u + h * np.array([a, b])) for a in (1, -1) for b in (1, -1)) / (4 * h * h)
    agree(copula.pdf(u), mixed, rtol=5e-4, atol=1e-6)
    for given, step in enumerate(h * np.eye(2)):
        agree(
            copula.conditional_cdf(u, given),
            (copula.cdf(u + step) - copula.cdf(u - step)) / (2 * h),
            atol=2e-5,
        )


def the_density_of_many_factors_integrates_to_the_samplers_mass(copula: Copula) -> None:
    d, u = _dim(copula), copula.sample(5 * _ROWS, seed=6)
    inside = 0.1 + 0.6 * stats.qmc.Sobol(d, seed=1).random(1 << 13)
    agree(copula.pdf(inside).mean() * 0.6**d, ((u > 0.1) & (u < 0.7)).all(axis=1).mean(), atol=0.004)


def the_conditional_quantile_inverts_the_conditional_cdf(copula: Copula) -> None:
    u = np.random.default_rng(7).uniform(1e-4, 1 - 1e-4, (50, 2))
    for given in (0, 1):
        inverse = u.copy()
        inverse[:, 1 - given] = copula.conditional_ppf(u, given)
        agree(copula.conditional_cdf(inverse, given), u[:, 1 - given], atol=1e-8)


def the_conditionals_have_values_in_the_far_corners(copula: Copula) -> None:
    a, b = np.array(list(itertools.product([-30.0, 0.0, 30.0], repeat=2))).T
    for found in (copula.conditional_logit(a, b, 0), copula.conditional_quantile_logit(a, b, 0)):
        np.testing.assert_equal(np.isnan(found), False)


def the_tail_limits_are_those_of_the_conditionals(copula: Copula) -> None:
    for first, second in itertools.product((False, True), repeat=2):
        if not np.isnan(found := numeric.tail_limit(copula, (first, second))):
            agree(copula.tail_limit((first, second)), found, atol=0.01)


def the_symbolic_density_is_the_numeric_one(copula: Copula) -> None:
    u = copula.sample(20, seed=8)
    agree(constant_value(copula.logpdf(pt.constant(u))), copula.logpdf(u), atol=1e-10)


def the_posteriors_gradient_matches_finite_differences(copula: Copula) -> None:
    require_gradient(
        Law((StudentT(nu=5),) * _dim(copula), freed(copula)), special.ndtri(copula.sample(40, seed=9))
    )


def draws_of_the_parameters_broadcast(copula: Copula) -> None:
    a, b, pair = np.linspace(-2, 2, 5), np.linspace(1, -0.5, 5), three_draws(copula).of_factors([0, 1])
    agree(pair.conditional_logit(a, b), np.tile(copula.conditional_logit(a, b), (3, 1)), rtol=1e-9)
    agree(
        pair.logpdf_at_logits(np.array([[a], [b]]), 2)[2],
        copula.logpdf_at_logits(np.array([a, b]), 2),
        rtol=1e-9,
    )


def checks_for(copula: Copula) -> list[Callable[[Any], None]]:
    found: list[Callable[[Any], None]] = [
        the_sampler_has_uniform_margins_and_follows_the_cdf,
        tau_is_the_samples,
        paths_given_one_factor_follow_the_cdf,
        it_survives_saving,
    ]
    if not copula.has_density:
        return found
    has_parameters = bool(list(copula.all_parameters()))
    found.append(the_symbolic_density_is_the_numeric_one)
    found += [the_posteriors_gradient_matches_finite_differences] * has_parameters
    if _dim(copula) > 2:
        return [*found, the_density_of_many_factors_integrates_to_the_samplers_mass]
    found += [draws_of_the_parameters_broadcast] * has_parameters
    return [
        *found,
        the_density_and_the_conditionals_are_derivatives_of_the_cdf,
        the_conditional_quantile_inverts_the_conditional_cdf,
        the_conditionals_have_values_in_the_far_corners,
        the_tail_limits_are_those_of_the_conditionals,
        spearmans_rho_is_the_samples,
    ]
