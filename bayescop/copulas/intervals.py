"""The likelihood of a row in which some factors are known only to lie beyond a logit, as a zero or a censored one is.

`sides` has 0 for a factor that is known exactly, −1 for one at or below its logit, and 1 for one above it. The result
is the density of the exact factors, times the probability of the intervals given those.
"""

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayescop.copulas.held import logit_beyond
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Tensor
from bayescop.special import xp
from bayescop.special.skewt import NORMAL, quantile_and_logpdf, t_logit_cdf, t_quantile

if TYPE_CHECKING:
    from bayescop.copulas.archimedean import Archimedean
    from bayescop.copulas.base import Copula

_STEPS = np.arange(-2.8, 2.9, 0.1)
_LOG_NODES = xp.log_sigmoid(np.pi * np.sinh(_STEPS))
_LOG_WEIGHTS = np.log(0.1 * np.pi * np.cosh(_STEPS) * special.expit(-np.pi * np.sinh(_STEPS))) + _LOG_NODES
#: For so many intervals in a row of an elliptical copula, the nodes for each but the last.
_NODES_EACH = {1: 0, 2: 12, 3: 9, 4: 7, 5: 7, 6: 4, 7: 3}


def of_a_pair(copula: "Copula", v: Tensor, sides: Sequence[int]) -> Tensor:
    """For any copula. Two intervals take a tanh-sinh rule."""
    if len(sides) > 2:
        raise InputError(
            f"{type(copula).__name__} takes zeros and censored values with two columns only. For more, use a Gaussian, "
            "t or Archimedean copula, or a mixture of them."
        )
    if not all(sides):
        given = list(sides).index(0)
        return xp.log_sigmoid(
            copula.conditional_logit(v[given], v[1 - given], given) * -float(sides[1 - given])
        )
    log_chance = xp.log_sigmoid(v[0] * -float(sides[0]))
    other = copula.conditional_logit(logit_beyond(sides[0], log_chance + _LOG_NODES[:, None]), v[1], 0)
    return log_chance + xp.logsumexp(xp.log_sigmoid(other * -float(sides[1])) + _LOG_WEIGHTS[:, None])


def of_archimedean(copula: "Archimedean", v: Tensor, sides: Sequence[int]) -> Tensor:
    """C's derivative in the exact factors is one of ψ. An interval above is the whole range less the one below."""
    log_t, exact = copula.log_inverse_generator(v), [j for j, side in enumerate(sides) if not side]
    always, above = (
        [log_t[j] for j, side in enumerate(sides) if side <= 0],
        [j for j, side in enumerate(sides) if side > 0],
    )

    def log_term(some: Sequence[int]) -> Tensor:
        each = [*always, *(log_t[j] for j in some)]
        return copula.log_derivative(xp.logaddexp(*each), len(exact)) if each else 0.0

    largest, share = log_term(()), np.float64(1.0)
    for count in range(1, len(above) + 1):
        for some in itertools.combinations(above, count):
            share = share + (-1.0) ** count * xp.exp(log_term(some) - largest)
    slopes = copula.log_derivative(log_t[exact], 1).sum(axis=0) if exact else 0.0
    return largest + xp.log(xp.maximum(share, 1e-15)) - slopes


def of_elliptical(matrix: Tensor, nu: Tensor, v: Tensor, sides: Sequence[int]) -> Tensor:
    """One regression after another. Each interval but the last is integrated by Gauss and Hermite's rule in the normal
    score of its conditional probability, in which the integrand is smooth.
    """
    from bayescop.copulas.student import multivariate_t_logpdf

    # The rule is best with the narrowest interval first, which a censored value's mostly is.
    order, known = np.argsort(np.mod(sides, 3), kind="stable"), list(sides).count(0)
    if len(sides) - known not in _NODES_EACH:
        raise InputError(
            f"A row has {len(sides) - known} zeros or censored values, and an elliptical copula takes up to "
            f"{max(_NODES_EACH)}. An Archimedean one takes any number."
        )
    normal, lower = isinstance(nu, float) and nu == NORMAL, xp.cholesky(matrix[order[:, None], order])
    x, margins = quantile_and_logpdf(v[order], 0.0, nu)
    log_density, squares, left = (
        np.float64(0.0),
        np.float64(0.0),
        [x[j][None] for j in range(known, len(sides))],
    )
    if known:
        residuals, diagonal = xp.solve_lower(lower[:known, :known], x[:known]), np.arange(known)
        squares, logdet = xp.square(residuals).sum(axis=0), 2 * xp.log(lower[diagonal, diagonal]).sum()
        joint = -0.5 * (squares + logdet + known * math.log(2 * math.pi))
        log_density = (joint if normal else multivariate_t_logpdf(squares, logdet, nu, known)) - margins[
            :known
        ].sum(axis=0)
        means = xp.dot(lower[known:, :known], residuals)
        left = [each - means[k] for k, each in enumerate(left)]
    nodes, weights = special.roots_hermitenorm(max(_NODES_EACH[len(left)], 1))
    log_weight, squares = xp.zeros_like(left[0]), squares + xp.zeros_like(left[0])
    for j in range(known, len(sides)):
        side, degrees = sides[order[j]], nu if normal else nu + float(j)
        scale: Tensor = 1.0 if normal else xp.sqrt((nu + squares) / degrees)
        log_chance = xp.log_sigmoid(t_logit_cdf(left.pop(0) / (lower[j, j] * scale), degrees) * -float(side))
        log_weight = log_weight + log_chance
        if left:  # each path so far branches into one for each node
            paths = np.repeat(np.arange(nodes.size ** (j - known)), nodes.size)
            places = np.resize(special.log_ndtr(nodes), paths.size)[:, None]
            residual = t_quantile(logit_beyond(side, log_chance[paths] + places), degrees) * (
                1.0 if normal else scale[paths]
            )
            log_weight = log_weight[paths] + np.resize(np.log(weights / weights.sum()), paths.size)[:, None]
            left = [each[paths] - lower[j + 1 + k, j] * residual for k, each in enumerate(left)]
            squares = squares[paths] + xp.square(residual)
    return log_density + xp.logsumexp(log_weight)
