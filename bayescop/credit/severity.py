"""Loss given default that is random, and that may be worse in a bad year."""

from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop.runtime.types import Array

#: The normal scores at which each law's quantiles are tabulated.
SCORES = np.linspace(-4.8, 4.8, 65)


class Severity(NamedTuple):
    """Loan i loses its mean loss times row law[i] of `multiples`, at a normal score.

    That score has this correlation with the year's, and is otherwise the loan's own.
    """

    law: Array
    multiples: Array
    correlation: float

    @classmethod
    def of(cls, mean: Array, sd: Array, correlation: float) -> "Severity":
        """Beta laws, for means above 0."""
        distinct, law = np.unique([mean, sd], axis=1, return_inverse=True)
        random, multiples = distinct[1] > 0, np.ones((distinct.shape[1], SCORES.size))
        mean, sd = distinct[:, random, None]
        concentration = np.minimum(mean * (1 - mean) / sd**2 - 1, 1e8)
        multiples[random] = (
            special.betaincinv(mean * concentration, (1 - mean) * concentration, special.ndtr(SCORES)) / mean
        )
        return cls(law.ravel(), multiples, correlation)
