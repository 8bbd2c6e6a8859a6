"""The exact law of a book with few kinds of loan, by listing every outcome.

Loans with the same default probability and loss form a cohort, whose number of defaults is binomial
given the state. An outcome is one such number for each cohort.
"""

import functools
import math

import numpy as np
from scipy import sparse, special

from bayescop.core.parallel import slices
from bayescop.credit.curve import Loans, above
from bayescop.credit.states import EconomyStates
from bayescop.runtime.types import Array


def cohorts_of(loans: Loans) -> tuple[Array, Array, Array]:
    """Each cohort's first loan, each loan's cohort, and each cohort's size."""
    amounts = np.unique(loans.loss, return_inverse=True)[1]
    key = loans.kind * (amounts.max() + 1) + amounts
    return np.unique(key, return_index=True, return_inverse=True, return_counts=True)[1:]


class Counting:
    discrete, method = True, "enumeration"

    def __init__(self, loans: Loans, classes: int) -> None:
        first, cohort, self.sizes = cohorts_of(loans)
        self.kinds, self.counts = loans.kind[first], np.bincount(loans.kind, minlength=classes).astype(float)
        #: What each group is expected to lose from one default in each cohort.
        self.shares = sparse.csr_array(
            (loans.loss / self.sizes[cohort], (cohort, loans.group)), (first.size, loans.groups)
        )
        defaults = [np.arange(n + 1.0) for n in self.sizes]
        self.log_choose = [
            special.gammaln(k.size) - special.gammaln(k + 1) - special.gammaln(k.size - k) for k in defaults
        ]
        amounts = [k * loss for k, loss in zip(defaults, loans.loss[first], strict=True)]
        self.losses = functools.reduce(np.add.outer, amounts)
        # The outcomes form a matrix over two halves of the cohorts, so the sum over states is a product.
        log_sizes = np.cumsum(np.log(self.sizes + 1.0))
        self.half = int(np.searchsorted(log_sizes, log_sizes[-1] / 2 * (1 + 1e-9)))
        self.order = np.argsort(self.losses, axis=None)
        ordered = self.losses.ravel()[self.order]
        self.starts = np.flatnonzero(np.diff(ordered, prepend=-np.inf) > 1e-13 * ordered[-1])
        self.points = ordered[self.starts]

    def _binomial(self, cohort: int, p: Array) -> tuple[slice, Array]:
        """The numbers of defaults that matter in these states, and their probabilities, one row a state."""
        n, p = self.sizes[cohort], np.clip(p, 1e-300, 1 - 1e-16)[:, None]
        reach = 7.5 * np.sqrt(n * p * (1 - p)) + 16
        window = slice(max(int((n * p - reach).min()), 0), min(int((n * p + reach).max()), n) + 1)
        log_mass = special.logit(p) * np.arange(window.start, window.stop) + n * np.log1p(-p)
        log_mass += self.log_choose[cohort][window]
        return window, np.exp(np.maximum(log_mass, -100.0))  # an underflow is slow

    def _masses(self, states: EconomyStates) -> Array:
        masses = np.zeros(self.losses.shape)
        for part in slices(states.weights.size, 32 if self.sizes.max() > 500 else 512):
            weights, windows = states.weights[part, None], []
            halves = [weights, np.ones_like(weights)]
            for cohort, kind in enumerate(self.kinds):
                window, mass = self._binomial(cohort, states.p[part, kind])
                side = int(cohort >= self.half)
                halves[side] = (halves[side][:, :, None] * mass[:, None, :]).reshape(len(mass), -1)
                windows.append(window)
            block = masses[tuple(windows)]
            block += (halves[0].T @ halves[1]).reshape(block.shape)
        return masses / masses.sum()

    def survival(self, states: EconomyStates) -> Array:
        return above(np.add.reduceat(self._masses(states).ravel()[self.order], self.starts))

    def beyond(self, states: EconomyStates, thresholds: Array) -> Array:
        masses, shapes = self._masses(states), np.split(self.sizes + 1, [self.half])
        defaults = [np.indices(shape.tolist()).reshape(len(shape), math.prod(shape)) for shape in shapes]
        expected = np.empty((thresholds.size, self.sizes.size))
        for row, threshold in zip(expected, thresholds, strict=True):
            tail = np.where(self.losses > threshold, masses, 0.0).reshape(defaults[0].shape[1], -1)
            row[:] = np.append(defaults[0] @ tail.sum(axis=1), defaults[1] @ tail.sum(axis=0))
        return expected @ self.shares
