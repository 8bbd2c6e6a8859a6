"""The density of rows that lack some factors: that of the copula of the factors which they have."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

if TYPE_CHECKING:
    from bayescop.copulas.base import Copula


def patterns(seen: Array) -> Iterator[tuple[list[int], Array]]:
    """Each set of factors that some rows have, with those rows. `seen` has one row a factor."""
    kinds, kind_of_row = np.unique(seen, axis=1, return_inverse=True)
    for k, kind in enumerate(kinds.T):
        yield np.flatnonzero(kind).tolist(), np.flatnonzero(kind_of_row.ravel() == k)


def in_row_order(terms: list[Tensor], rows: list[Array]) -> Tensor:
    order = np.argsort(np.concatenate(rows))
    joined = xp.concatenate(terms)
    return joined if np.array_equal(order, np.arange(order.size)) else joined[order]


def logpdf_by_pattern(copula: "Copula", v: Tensor, seen: Array) -> Tensor:
    terms, order = [], []
    for axes, rows in patterns(seen):
        order.append(rows)
        if len(axes) < 2:
            terms.append(np.zeros(rows.size))
        else:
            own = copula if len(axes) == len(seen) else copula.of_factors(axes)
            terms.append(own.logpdf_at_logits(v[np.array(axes)[:, None], rows], len(axes)))
    return in_row_order(terms, order)
