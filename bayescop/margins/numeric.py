"""A margin's quantiles and tails from its CDF and density alone. It all works on posterior draws too."""

import math
from typing import Any

import numpy as np

from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array
from bayescop.special import xp
from bayescop.special.quadrature import increasing_root

#: Multiples of the spread at which the density's decay is read.
_FAR = np.array([1e8, 1e16, 1e24])


def quantile(margin: Any, v: Array) -> Array:
    if xp.is_symbolic(v) or margin.is_symbolic():
        raise InputError(
            f"{type(margin).__name__} has no symbolic quantile: it does not define quantile_at_logit."
        )
    lowest = margin.lowest_value()

    def value(z: Array) -> Array:
        return lowest + np.exp(z) if math.isfinite(lowest) else np.sinh(z)

    with np.errstate(all="ignore"):
        shape = np.broadcast_shapes(
            np.shape(margin.logit_cdf_and_logpdf(value(np.zeros(np.shape(v))))[0]), np.shape(v)
        )
        return value(increasing_root(lambda z: margin.logit_cdf_and_logpdf(value(z))[0] - v, shape))


def tail_indices(margin: Any) -> tuple[Array, Array]:
    """A tail has an index if the density falls as one power over sixteen orders of magnitude."""
    low, centre, high = (margin.quantile_at_logit(np.asarray(v)) for v in (-1.0, 0.0, 1.0))

    def index(side: float) -> Array:
        with np.errstate(all="ignore"):
            heights = [
                margin.logit_cdf_and_logpdf(np.asarray(centre + side * far * (high - low)))[1] for far in _FAR
            ]
            near, far = -np.diff(heights, axis=0) / math.log(_FAR[1] / _FAR[0]) - 1
            return np.where(np.abs(far - near) < 0.02 * far, far, np.inf)

    return index(-1.0), index(1.0)
