"""The density of a nested copula: the mean, over the outer frailty, of the product of the sectors' polynomials.

No term is negative, so nothing cancels. The frailty is counted in a unit that suits each row, so that the products
neither overflow nor lose a term that matters.
"""

from collections.abc import Sequence

import numpy as np

from bayescop.copulas.nested.nesting import LOG_ZERO, Nesting
from bayescop.runtime.types import Tensor
from bayescop.special import xp

#: With more columns, the coefficients overflow.
MOST_COLUMNS = 150


def _times_powers(product: Tensor, length: int, factor: Tensor, n: int) -> Tensor:
    zeros = xp.zeros_like(factor[1:])
    padded = xp.concatenate([zeros, product, zeros])
    return sum(factor[i] * padded[n - 1 - i : 2 * n - 2 - i + length] for i in range(n))


def _times_factorials(product: Tensor, length: int, factor: Tensor, n: int, unit: Tensor) -> Tensor:
    """By (V)_m (V − i) = (V)_(m+1) + (m − i) (V)_m. Coefficients below m = i are 0, so no term is negative."""
    raised, total = xp.concatenate([product, xp.zeros_like(factor)]), 0.0
    for i in range(n):
        kept = xp.lead(np.arange(1, length + n + 1) - i, 1) * unit * raised
        raised = xp.concatenate([xp.zeros_like(raised[:1]), raised[:-1]]) + kept
        total = total + factor[i] * raised
    return total


def _log_outer_total(nesting: Nesting, between: Tensor, parts: Sequence[Tensor]) -> Tensor:
    """The outer log T, from each sector's log G."""
    if (shift := nesting.log_shift(between)) is LOG_ZERO:
        return xp.logsumexp(xp.stack(parts))
    excess = xp.log_expm1_of_log(xp.log(xp.maximum(xp.stack(parts) - shift, 1e-300)))
    return shift + xp.softplus(xp.logsumexp(excess))


def log_density(nesting: Nesting, between: Tensor, sectors: Sequence[tuple[Tensor, Tensor, int]]) -> Tensor:
    """Each sector comes as its parameter, its logits with one row a column, and the number of those rows."""
    total, parts, polynomials, d = 0.0, [], [], sum(n for *_, n in sectors)
    for within, v, n in sectors:
        log_t, alpha = nesting.pair().with_fields(theta=within).log_inverse_generator(v), between / within
        slopes = nesting.log_moments(within, 1, nesting.shifted(within, log_t).reshape((-1,)))
        total = total - slopes.reshape((n, -1)).sum(axis=0)
        log_total = nesting.shifted(within, xp.logsumexp(log_t))
        parts.append(nesting.outward(alpha, log_total))
        polynomials.append((nesting.log_coefficients(xp.minimum(alpha, 1.0), n, log_total), n))
    lowest = 1 if nesting.discrete else len(sectors)
    moments = nesting.log_moments(between, d, _log_outer_total(nesting, between, parts))[lowest - 1 :]
    log_unit = (moments[-1] - moments[0]) / float(max(d - lowest, 1))
    log_unit = xp.maximum(log_unit, 0.0) if nesting.discrete else log_unit
    product, length = None, 0
    for coefficients, n in polynomials:
        coefficients = coefficients + xp.lead(range(1, n + 1), 1) * log_unit
        top = coefficients.max(axis=0)
        factor, total = xp.exp(coefficients - top), total + top
        if product is None:
            product, length = factor, n
        elif nesting.discrete:
            product, length = _times_factorials(product, length, factor, n, xp.exp(-log_unit)), length + n
        else:
            product, length = _times_powers(product, length, factor, n), length + n - 1
    moments = moments - xp.lead(range(lowest, d + 1), 1) * log_unit
    top = moments.max(axis=0)
    return total + top + xp.log((product * xp.exp(moments - top)).sum(axis=0))
