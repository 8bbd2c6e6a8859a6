"""The log-likelihood of each row, from the margins' logits and log-densities.

A zero, a censored value and a missing one all say that u lies in an interval, and count by its probability given the
rest of the row. A listing shows only rows above a floor, so each is divided by the probability of being one.
"""

import functools
import itertools
from collections.abc import Callable

import numpy as np
from scipy import special

from bayescop.copulas.gaps import ABSENT
from bayescop.copulas.held import FAR
from bayescop.law import Law
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

#: For so many columns, the nodes for each but the last in the probability of a total below the floor.
_NODES_EACH = {1: 0, 2: 24, 3: 12, 4: 7, 5: 5}
#: The margins' logits and log-densities at values with one row a factor.
Terms = Callable[[Array], tuple[Tensor, Tensor]]


def marks_of(law: Law, x: Array, censored: Array | None) -> Array | None:
    """Those of `copulas.gaps`; None if every value is exact."""
    zeros = (x == 0) & np.array([margin.has_mass_at_zero for margin in law.margins])[:, None]
    marks = np.select(
        [np.isnan(x), np.zeros_like(zeros) if censored is None else censored, zeros], [ABSENT, 1, -1]
    )
    return marks if marks.any() else None


def _of_rows(law: Law, v: Tensor, logpdf: Tensor, marks: Array | None) -> Tensor:
    exact = logpdf if marks is None else xp.where(marks == 0, logpdf, 0.0)
    return exact.sum(axis=0) + law.history_term(v, marks)


@functools.lru_cache(8)
def _below_the_floor(floor: float, can_be_zero: tuple[bool, ...]) -> tuple[Array, Array, Array]:
    """Rows, their marks and their log weights, whose likelihoods add up to the probability of no more than the floor.

    Each column is 0 or takes a share of what those before it left, and the last is at most the rest.
    """
    if not floor:
        return np.zeros((len(can_be_zero), 1)), np.full((len(can_be_zero), 1), -1), np.zeros(1)
    if len(can_be_zero) not in _NODES_EACH:
        raise InputError(
            f"A floor above 0 takes up to {max(_NODES_EACH)} columns; there are {len(can_be_zero)}."
        )
    nodes, weights = special.roots_legendre(max(_NODES_EACH[len(can_be_zero)], 1))
    angles = (nodes + 1) * np.pi / 4  # sin² crowds the nodes at both ends, where densities bend most
    steps = list(zip(np.sin(angles) ** 2, weights * np.sin(2 * angles) * np.pi / 4, strict=True))
    rows, log_weights = [], []
    for choices in itertools.product(*([(0.0, 0.0)] * zero + steps for zero in can_be_zero[:-1])):
        row, left, log_weight = [], floor, 0.0
        for share, weight in choices:
            row.append(share * left)
            log_weight, left = log_weight + (np.log(weight * left) if share else 0.0), left - row[-1]
        rows.append([*row, left])
        log_weights.append(log_weight)
    x = np.array(rows).T
    return x, np.vstack([-(x[:-1] == 0).astype(int), np.full(len(rows), -1)]), np.array(log_weights)


def log_listed(law: Law, terms: Terms) -> Tensor:
    """The log probability of a total above the law's floor."""
    x, marks, log_weights = _below_the_floor(
        float(law.floor or 0.0), tuple(m.has_mass_at_zero for m in law.margins)
    )
    v, logpdf = terms(x)
    rows = _of_rows(law, xp.minimum(xp.maximum(v, -FAR / 10), FAR / 10), xp.maximum(logpdf, -1e300), marks)
    return xp.log1mexp(xp.minimum(xp.logsumexp(rows + log_weights), -1e-12))


def pointwise(
    law: Law, v: Tensor, logpdf: Tensor, x: Array, censored: Array | None, terms: Terms | None = None
) -> Tensor:
    """For the rows x. `terms` stands in for the law's own margins."""
    rows = _of_rows(law, v, logpdf, marks_of(law, x, censored))
    return rows if law.floor is None else rows - log_listed(law, terms or law.observed)
