"""Draws that learn from later rows by importance sampling, and how long they can be trusted to."""

import dataclasses
from typing import NamedTuple

import numpy as np

from bayescop.core import psis
from bayescop.inference.diagnostics import Diagnostics
from bayescop.law import Law
from bayescop.runtime.types import Array

#: Weights are worn out once they leave this share of the draws; or if Pareto k is high, the larger share.
#: Nearly even weights are sound whatever their k, which few draws cannot estimate.
_LEAST_SHARE, _EVEN_SHARE = 0.05, 0.5


class Weights(NamedTuple):
    """Smoothed log weights that add up to 1, with one row a case; and each case's Pareto k."""

    log: Array
    k: Array

    @classmethod
    def of(cls, log_likelihood: Array) -> "Weights":
        """From each draw's log-likelihood of all the later rows. Where no draw allows them, k is NaN."""
        possible = log_likelihood.max(axis=1) > -np.inf
        log, k = psis.smooth(np.where(possible[:, None], log_likelihood, 0.0))
        return cls(log, np.where(possible, k, np.nan))

    @property
    def effective(self) -> Array:
        """How many equally weighted draws they are worth."""
        return 1 / np.exp(2 * self.log).sum(axis=1)

    @property
    def worn_out(self) -> Array:
        share = self.effective / self.log.shape[1]
        return np.isnan(self.k) | (share < np.where(self.k > psis.LARGEST_K, _EVEN_SHARE, _LEAST_SHARE))


def can_reweight(law: Law, method: str) -> bool:
    """Two stages have no joint posterior, and a new row changes the ranks of all the others."""
    return method == "joint" and not any(margin.goes_by_ranks for margin in law.margins)


def thinned_by(diagnostics: Diagnostics, weights: Weights) -> Diagnostics:
    """The chains' diagnostics, with what one case's weights add to the variance of a mean."""
    added = 1 / weights.effective.item() - 1 / weights.log.size
    table = diagnostics.table.copy()
    table[["ess_bulk", "ess_tail"]] = 1 / (1 / table[["ess_bulk", "ess_tail"]] + added)
    return dataclasses.replace(diagnostics, table=table)
