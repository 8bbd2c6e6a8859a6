"""What must hold for margins and copulas alike."""

import functools
import json
from typing import TypeVar

import numpy as np

from bayescop.core.family import Family
from bayescop.data.observations import observations_of
from bayescop.inference.target import Target
from bayescop.law import Law
from bayescop.model.encoding import decode, encode
from bayescop.runtime.types import Array

F = TypeVar("F", bound=Family)
agree = functools.partial(np.testing.assert_allclose, equal_nan=False)


def freed(example: F) -> F:
    return example.with_values({leaf.path: None for leaf in example.all_parameters()})


def three_draws(example: F) -> F:
    """The example with each parameter repeated, in the shape in which posterior draws come."""
    return example.with_values(
        {leaf.path: np.repeat([[leaf.value]], 3, axis=0) for leaf in example.all_parameters()}
    )


def require_uniform(u: Array) -> None:
    """By Kolmogorov's statistic, which a right sampler passes in all but one of 10,000 runs."""
    gap = np.abs(np.sort(u) - (np.arange(u.size) + 0.5) / u.size).max()
    np.testing.assert_array_less(gap * np.sqrt(u.size), 2.23, "The sample's probabilities are not uniform.")


def require_gradient(law: Law, x: Array) -> None:
    target = Target(law, observations_of(x))
    z, gradient = target.space.guess() + 0.013, target.program.gradient("log_posterior")
    numeric = [(gradient(z + step)[0] - gradient(z - step)[0]) / 2e-5 for step in 1e-5 * np.eye(z.size)]
    agree(gradient(z)[1], numeric, rtol=2e-5, atol=2e-5)


def it_survives_saving(example: Family) -> None:
    np.testing.assert_equal(decode(json.loads(json.dumps(encode(example)))), example)
