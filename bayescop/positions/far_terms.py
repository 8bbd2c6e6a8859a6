"""A profit far out in some factors' tails, as a sum of terms   size × Π |x|^power e^(rate |x|)."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from bayescop.runtime.types import Array

#: The one or two factors that are far out, each to the left (−1) or to the right (1).
Sides = Mapping[str, int]
#: Terms that net to this share of their sizes cancel.
_CANCELLED = 1e-9


class FarTerms(NamedTuple):
    """`growth` has shape (term, far factor, 2), with the rate and the power last.

    `sizes` has one row a term, and one column or one for each case of the other factors' moves.
    """

    growth: Array
    sizes: Array

    @classmethod
    def constant(cls, sides: Sides, size: Array | float) -> "FarTerms":
        return cls(np.zeros((1, len(sides), 2)), np.reshape(size, (1, -1)))

    @classmethod
    def of(
        cls, sides: Sides, factor: str, size: Array | float, rate: float = 0.0, power: float = 0.0
    ) -> "FarTerms":
        """One term, which grows with one factor."""
        term = cls.constant(sides, size)
        term.growth[0, list(sides).index(factor)] = rate, power
        return term

    def plus(self, *others: "FarTerms") -> "FarTerms":
        each = self, *others
        cases = max(terms.sizes.shape[1] for terms in each)
        sizes = [np.broadcast_to(terms.sizes, (len(terms.sizes), cases)) for terms in each]
        return FarTerms(np.concatenate([terms.growth for terms in each]), np.concatenate(sizes))

    def times(self, other: "FarTerms") -> "FarTerms":
        first, *rest = (
            FarTerms(self.growth + growth, self.sizes * size) for growth, size in zip(*other, strict=True)
        )
        return first.plus(*rest)

    def netted(self) -> "FarTerms":
        """With one term for each growth, from the slowest up."""
        growth, which = np.unique(
            self.growth.round(12).reshape(len(self.sizes), -1) + 0.0, axis=0, return_inverse=True
        )
        net, gross = np.zeros((2, len(growth), self.sizes.shape[1]))
        np.add.at(net, which.ravel(), self.sizes)
        np.add.at(gross, which.ravel(), np.abs(self.sizes))
        return FarTerms(
            growth.reshape(len(growth), -1, 2), np.where(np.abs(net) > _CANCELLED * gross, net, 0.0)
        )

    def leading_losses(self) -> Iterator[Array]:
        """The growth of each term that is a loss in some case in which no other term outgrows it in every factor."""
        growth, sizes = (field[::-1] for field in self.netted())
        # The terms now fall in the first factor, so one leads if it is faster in the last than all before it.
        rank = np.unique(growth[:, -1], axis=0, return_inverse=True)[1].reshape(-1, 1)
        fastest = np.maximum.accumulate(np.where(sizes != 0, rank, -1))
        leads = np.vstack([np.ones_like(sizes[:1], bool), rank[1:] > fastest[:-1]])
        return iter(growth[(leads & (sizes < 0)).any(axis=1)])
