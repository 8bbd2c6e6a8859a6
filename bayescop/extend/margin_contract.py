"""What must hold for every margin with a density."""

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from scipy import integrate

from bayescop.copulas import Frank
from bayescop.extend.shared_contract import (
    agree,
    freed,
    it_survives_saving,
    require_gradient,
    require_uniform,
    three_draws,
)
from bayescop.law import Law
from bayescop.margins import Margin, numeric
from bayescop.tape import constant_value


def the_density_integrates_to_the_cdf(margin: Margin) -> None:
    edges = margin.ppf([0.001, 0.2, 0.5, 0.9, 0.999])
    masses = [integrate.quad(margin.pdf, a, b, limit=200)[0] for a, b in itertools.pairwise(edges)]
    agree(masses, [0.199, 0.3, 0.4, 0.099], rtol=1e-6)


def the_quantile_inverts_the_cdf_in_both_tails(margin: Margin) -> None:
    q = np.array([1e-6, 1e-3, 0.3, 0.5])
    agree(margin.logcdf(margin.ppf(q)), np.log(q), rtol=1e-7)
    agree(margin.logsf(margin.ppf(1 - q)), np.log(q), rtol=1e-7)


def the_tail_indices_are_the_densitys(margin: Margin) -> None:
    agree(1 / np.ravel(margin.tail_indices()), 1 / np.ravel(numeric.tail_indices(margin)), atol=0.01)


def a_heavy_tails_quantiles_keep_their_digits_far_out(margin: Margin) -> None:
    """An ES lies at probabilities that are lost in 1 − F."""
    for side, index in zip((-1, 1), np.ravel(margin.tail_indices()), strict=True):
        if index < 20:
            near, far = margin.quantile_at_logit(side * np.array([60.0, 90.0]))
            agree(np.log(far / near), 30 / index, rtol=0.1)


def the_sampler_follows_the_cdf(margin: Margin) -> None:
    require_uniform(margin.cdf(margin.sample(20_000, seed=1)))


def the_symbolic_form_is_the_numeric_one(margin: Margin) -> None:
    x = margin.sample(9, seed=2)
    for method in (margin.logpdf, margin.logcdf):
        agree(constant_value(method(pt.constant(x))), method(x), rtol=1e-10)


def draws_of_the_parameters_broadcast(margin: Margin) -> None:
    batch, v = three_draws(margin), np.linspace(-3, 3, 5)
    agree(batch.logit_cdf_and_logpdf(batch.quantile_at_logit(v))[0], np.tile(v, (3, 1)), atol=1e-8)


def the_posteriors_gradient_matches_finite_differences(margin: Margin) -> None:
    x = np.column_stack([margin.sample(60, seed=seed) for seed in (3, 4)])
    require_gradient(Law((freed(margin),) * 2, Frank()), x)


def checks_for(margin: Margin) -> list[Callable[[Any], None]]:
    found: list[Callable[[Any], None]] = [
        the_density_integrates_to_the_cdf,
        the_quantile_inverts_the_cdf_in_both_tails,
        the_tail_indices_are_the_densitys,
        a_heavy_tails_quantiles_keep_their_digits_far_out,
        the_sampler_follows_the_cdf,
        the_symbolic_form_is_the_numeric_one,
        it_survives_saving,
    ]
    if list(margin.all_parameters()):
        found += [draws_of_the_parameters_broadcast, the_posteriors_gradient_matches_finite_differences]
    return found
