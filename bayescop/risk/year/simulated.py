"""Simulated years, as the paths of a `Simulation`.

Each draw values one pool of weighted claims. The pool's largest few a year are drawn one by one, and the first of
them is pushed into the tail. The sum of the others comes from sums of 1, 2, 4, … of them. So neither time nor memory
grows with the number of claims.
"""

import dataclasses
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bayescop.law import Law
from bayescop.law.frequency import Frequency
from bayescop.positions.yearly import YearBook
from bayescop.risk import sobol
from bayescop.risk.kernels import falling_order
from bayescop.risk.paths import Design, PathBase, listed_only
from bayescop.risk.valuation import Valuation, refuse_undefined
from bayescop.risk.year.kernels import large_sums, small_sums, thinned_counts
from bayescop.runtime.types import Array

_LARGE_A_YEAR, _DIGITS = 4.0, 40


class _Base(NamedTuple):
    """The pool's paths, and uniforms for each year's first large claim, its count and its count of large claims."""

    claims: PathBase
    uniform: Array
    shuffle: Array
    offsets: Array
    key: int
    cut_short: Array


@dataclasses.dataclass(frozen=True)
class Years(Design):
    """The design is that of the pool. A path's moves are the year's totals of the book's amounts."""

    book: Any = None
    factors: tuple[str, ...] = ()
    growth: float = 0.0

    siftable: ClassVar = False

    @property
    def _year_stretches(self) -> Array:
        return np.append(1.0, self.stretches)

    def base(self, size: int, seed: np.random.SeedSequence) -> Any:
        rng, stretches = np.random.default_rng(seed.generate_state(4)), self._year_stretches
        uniform = sobol.scrambled(4, size, rng)
        uniform[0] = np.maximum(uniform[0] ** stretches[(uniform[3] * stretches.size).astype(int)], 1e-290)
        shuffle, offsets, key = (
            rng.permutation(size),
            rng.integers(size, size=(_DIGITS, 2)),
            rng.integers(1 << 62),
        )
        return _Base(super().base(size, seed), uniform, shuffle, offsets, int(key), np.zeros(0, int))

    def _pool(self, law: Law, base: PathBase) -> tuple[Array, Array]:
        """The amounts with one row a claim, from the largest down; and the claims' cumulative probabilities."""
        x, weights = super().moves(law, base)
        weights[base.cut_short] *= self.beyond_the_last_logit(self.growth)
        weights = listed_only(law, x, weights)
        amounts = self.book.amounts.position_losses(self.factors, np.clip(x, -1e200, 1e200))
        refuse_undefined(self.book.amounts, self.factors, x, np.isnan(amounts), weights, 1e-12)
        amounts = np.nan_to_num(amounts)
        sizes = np.abs(amounts).sum(axis=0)
        order = falling_order(sizes)
        order = order if order.size == sizes.size else np.argsort(-sizes)
        tails = np.cumsum(weights[order])
        return np.ascontiguousarray(amounts.T[order]), tails / tails[-1]

    def moves(self, law: Law, base: Any) -> tuple[Array, Array]:
        (claims, tails), events = self._pool(law, base.claims), law.events or Frequency()
        size, (first, of_count, of_large, _) = tails.size, base.uniform
        large = min(int(np.searchsorted(tails, _LARGE_A_YEAR / events.mean)) + 1, size)
        share, counts = tails[large - 1], events.quantiles(of_count)
        large_counts = thinned_counts(counts, share, of_large)
        totals, ratios = large_sums(
            claims, tails[:large] / share, large_counts, first, self._year_stretches, base.key
        )
        if share < 1:
            picked = np.searchsorted(
                tails, share + (1 - share) * (np.arange(size) + base.uniform[3, 0]) / size
            )
            totals += small_sums(
                claims[np.minimum(picked, size - 1)], counts - large_counts, base.shuffle, base.offsets
            )
        return np.ascontiguousarray(totals.T), 1 / (size * ratios)

    def listed(self, law: Law, x: Array, weights: Array) -> Array:
        return weights


class YearValuation(Valuation):
    """Values the totals of a year, with what the valuation of a single claim found."""

    def __init__(self, of_one_claim: Valuation, year: YearBook) -> None:
        vars(self).update(vars(of_one_claim))
        self.year = year

    def losses(self, x: Array) -> tuple[Array, Array]:
        with np.errstate(all="ignore"):
            parts = self.year.losses(x)
        return parts, parts.sum(axis=0)
