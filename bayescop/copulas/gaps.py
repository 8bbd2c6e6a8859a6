"""The likelihood of rows that lack some factors, or know only on which side of a logit they lie.

Each value has a mark: 0 if it is exact, −1 or 1 if it lies below or above its logit, and `ABSENT` if it is missing.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

if TYPE_CHECKING:
    from bayescop.copulas.base import Copula


ABSENT = 2


def patterns(marks: Array) -> Iterator[tuple[list[int], Array]]:
    """Each column that `marks` has, as a list, with the rows that have it. `marks` has one row a factor."""
    kinds, kind_of_row = np.unique(marks, axis=1, return_inverse=True)
    for k, kind in enumerate(kinds.T):
        yield kind.tolist(), np.flatnonzero(kind_of_row.ravel() == k)


def in_row_order(terms: list[Tensor], rows: list[Array]) -> Tensor:
    order = np.argsort(np.concatenate(rows))
    joined = xp.concatenate(terms)
    return joined if np.array_equal(order, np.arange(order.size)) else joined[order]


def logpdf_by_pattern(copula: "Copula", v: Tensor, marks: Array) -> Tensor:
    terms, order = [], []
    for own, rows in patterns(marks):
        axes = [axis for axis, mark in enumerate(own) if mark != ABSENT]
        sides, logits = [own[axis] for axis in axes], v[np.array(axes, int)[:, None], rows]
        order.append(rows)
        if len(axes) < 2:
            terms.append(xp.log_sigmoid(logits[0] * -float(sides[0])) if any(sides) else np.zeros(rows.size))
            continue
        part = copula if len(axes) == len(marks) else copula.of_factors(axes)
        terms.append(
            part.log_partly_beyond(logits, sides) if any(sides) else part.logpdf_at_logits(logits, len(axes))
        )
    return in_row_order(terms, order)


def marks_of_gaps(seen: Array) -> Array:
    return np.where(seen, 0, ABSENT)
