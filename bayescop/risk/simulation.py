"""VaR and ES by simulation, for any book in any dimension.

All draws share their paths, so most of the noise moves them together and leaves the band's width
alone. Fresh paths for a few draws then measure the noise: its common part is subtracted, and the
draws are drawn in by as much as the rest has spread them. Paths come in blocks that are summarised and
dropped, so memory does not grow with paths or draws.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from bayescop.core.parallel import keep_freed_memory, slices
from bayescop.core.scheduling import Spread
from bayescop.law import Draws, Law
from bayescop.risk.distribution import VARIANTS, add_up
from bayescop.risk.figures import by_weight
from bayescop.risk.histogram import Histogram, knots_for
from bayescop.risk.measures import Measure
from bayescop.risk.paths import Design, PathBase
from bayescop.risk.sample import Sample, figures_at
from bayescop.risk.sifting import Sifted, kept_paths
from bayescop.risk.tails import Tails
from bayescop.risk.valuation import refuse_undefined
from bayescop.runtime.types import Array
from bayescop.special.skewt import simulating

_LARGEST_BLOCK = 1 << 15
_CHECKED_DRAWS = 2 * VARIANTS
_PILOTS = 8
#: Paths are sifted for at least so many draws, if no tail is wider than this.
_FEWEST_TO_SIFT, _WIDEST_TO_SIFT = 200, 0.11


def _blocks(paths: int, multiple: int) -> tuple[int, int]:
    """A multiple of blocks, and a power of two of paths in each, that come to at least `paths`."""
    size = min(_LARGEST_BLOCK, 1 << max(8, math.ceil(math.log2(paths / multiple))))
    return multiple * math.ceil(paths / size / multiple), size


class _Summary(NamedTuple):
    """Of some draws on one block of paths."""

    #: With shape (draw, measure, 1 + positions), and whether each is the loss at an atom, which has no noise.
    figures: Array
    at_atom: Array
    #: Each draw's least and largest loss.
    ends: Array
    #: The weighted sum of the draws' binned paths.
    binned: Array


class Simulation:
    """`weights` are the draws' probabilities."""

    def __init__(
        self, draws: Draws, weights: Array, tails: Tails, design: Design, measures: list[Measure], seed: int
    ) -> None:
        self.draws, self.weights, self.design = draws, weights, design
        self.measures, self.seed = measures, seed
        self._sifted: Sifted | None = None
        self.valuation, self.growth, self.infinite = tails.valuation, tails.heaviest(), tails.infinite()
        keep_freed_memory()

    def base(self, size: int, *key: int) -> PathBase:
        return self.design.base(size, np.random.SeedSequence(self.seed, spawn_key=key))

    def _shared_base(self, size: int, block: int) -> PathBase | Sifted:
        return self._sifted or self.base(size, 1, block)

    def _sift(self, size: int) -> Sifted | None:
        """The one block of shared paths, less most of those that do not matter; if that is worth it."""
        tail = max(measure.tail for measure in self.measures)
        if self.draws.size < _FEWEST_TO_SIFT or tail > _WIDEST_TO_SIFT:
            return None
        if not self.design.siftable or self.draws.law.floor is not None:
            return None
        base = self.base(size, 1, 0)
        pilots = [self.sample(draw, base) for draw in by_weight(self.weights, _PILOTS)]
        paths, factors = kept_paths(pilots, tail, np.random.default_rng([self.seed, size]))
        return Sifted(base.take(paths), factors)

    def _valued(self, law: Law, growth: float, base: PathBase | Sifted) -> tuple[Array, Array, Array]:
        """Each position's losses, the book's, and the paths' probabilities."""
        if isinstance(base, Sifted):
            losses, total, weights = self._valued(law, growth, base.base)
            return losses, total, weights * base.factors
        with np.errstate(all="ignore"), simulating():
            x, weights = self.design.moves(law, base)
            weights = self.design.listed(law, x, weights)
        weights[base.cut_short] *= self.design.beyond_the_last_logit(growth)
        losses, total = self.valuation.losses(x)
        if not np.isfinite(total).all():
            undefined = np.isnan(losses) & np.isnan(total)
            negligible = 1e-7 * min((measure.tail for measure in self.measures), default=1e-3)
            refuse_undefined(self.valuation.book, self.valuation.factors, x, undefined, weights, negligible)
            losses, total = (
                np.nan_to_num(each, nan=0.0, posinf=1e300, neginf=-1e300) for each in (losses, total)
            )
        return losses, total, weights

    def _normalised(self, weights: Array) -> Array:
        """Upper levels are read from the top, where the raw weights are the more accurate."""
        low = any(measure.level < 0.5 for measure in self.measures)
        return weights / weights.sum(axis=-1, keepdims=True) if low else weights

    def sample(self, draw: int, base: PathBase | Sifted) -> Sample:
        losses, total, weights = self._valued(self.draws.at(int(draw)), self.growth[draw], base)
        return Sample(losses, self._normalised(weights), total, self.valuation.scale)

    def on_rows(self, along: Law, growth: float, rows: Array, base: PathBase) -> tuple[Array, Array]:
        """The book's losses on paths for some rows of a history, and their probabilities, with one row a row.

        `along` is from `Law.along`, and `base` is `repeated` for each of the rows.
        """
        law = along.on_paths(rows, base.logit.size // rows.size)
        _, total, weights = self._valued(law, growth, base)
        return total.reshape(rows.size, -1), self._normalised(weights.reshape(rows.size, -1) * rows.size)

    def exceedance(self, losses: Array, spread: Spread) -> Array:
        """P(L > x) for each draw. Few draws share their paths, so that the noise averages out over them."""
        size = min(_LARGEST_BLOCK, 1 << max(11, 20 - self.draws.size.bit_length()))

        def masses(part: slice) -> list[Array]:
            base = self.base(size, 3, part.start)
            return [self.sample(draw, base).chance_above(losses) for draw in range(part.start, part.stop)]

        return np.concatenate(list(spread(masses, slices(self.draws.size, 16))))

    def pooled(self, count: int, size: int) -> Sample:
        """The total loss on `size` paths for each of `count` draws: a quick view of the predictive law."""
        samples = [
            self.sample(draw, self.base(size, 0, k)) for k, draw in enumerate(by_weight(self.weights, count))
        ]
        totals, weights = np.hstack([s.total for s in samples]), np.hstack([s.weights for s in samples])
        return Sample(totals[None], weights / count, scale=self.valuation.scale)

    def _summary(
        self, draws: Sequence[int], shares: Sequence[float] | Array, base: PathBase | Sifted, knots: Array
    ) -> _Summary:
        found, ends, binned = [], [], np.zeros(1)
        with np.errstate(all="ignore"):
            for draw, share in zip(draws, shares, strict=True):
                sample = self.sample(draw, base)
                found.append([sample.at_var(measure) for measure in self.measures])
                ends.append(sample.total[[-1, 0]])
                binned = binned + share * sample.binned(knots)
        by_measure = enumerate(self.measures)
        figures = [figures_at(np.array([each[k][0] for each in found]), measure) for k, measure in by_measure]
        at_atom = np.array([[flag for _, flag in each] for each in found])
        return _Summary(np.stack(figures, axis=1), at_atom, np.array(ends), binned)

    def run(self, paths: int | None, spread: Spread) -> tuple[Array, Histogram]:
        """Each draw's figures, and the law of the loss mixed over the draws. A single draw has only that law."""
        count, fewest = self.draws.size, 1 << (12 if self.draws.law.copula.costly else 13)
        usual = max(self.design.paths_needed(fewest), (1 << 20) // count)
        blocks, size = _blocks(paths or usual, VARIANTS if count == 1 else 1)
        knots = knots_for(self.pooled(_PILOTS, min(size, 1 << 13)), self.measures, self.valuation.part_count)
        with np.errstate(all="ignore"):
            if count == 1:
                figures, (binned, deviations) = np.zeros(1), self._of_one_draw(knots, blocks, size, spread)
            else:
                self._sifted = self._sift(size) if paths is None and blocks == 1 else None
                shared = self._on_shared_paths(knots, blocks, size, spread)
                checked = by_weight(self.weights, _CHECKED_DRAWS)
                pairs, checks = self._checks(checked, knots, blocks, size, spread)
                figures = self._corrected(shared, checked, pairs)
                binned, deviations = self._corrected_bins(shared.binned, checked, checks)
            deviations = (deviations - deviations.mean(axis=0)) / math.sqrt(VARIANTS - 1)
            sums = np.concatenate([binned[None], binned + deviations])
        return figures, Histogram(knots, sums, self.valuation.scale)

    def _of_one_draw(self, knots: Array, blocks: int, size: int, spread: Spread) -> tuple[Array, Array]:
        """The binned paths, and those of independent groups of them."""

        def binned(block: int) -> Array:
            return self.sample(0, self.base(size, 1, block)).binned(knots)

        groups = [np.zeros(1)] * VARIANTS
        for block, sums in enumerate(spread(binned, range(blocks))):
            groups[block % VARIANTS] = groups[block % VARIANTS] + sums * (VARIANTS / blocks)
        return np.mean(groups, axis=0), np.array(groups)

    def _on_shared_paths(self, knots: Array, blocks: int, size: int, spread: Spread) -> _Summary:
        count, chunks = self.draws.size, slices(self.draws.size, 16)

        def summarise(task: tuple[slice, PathBase | Sifted | int]) -> _Summary:
            part, base = task[0], self._shared_base(size, task[1]) if isinstance(task[1], int) else task[1]
            return self._summary(range(count)[part], self.weights[part] / blocks, base, knots)

        def tasks() -> Iterator[tuple[slice, PathBase | Sifted | int]]:
            for block in range(blocks):
                shared = block if len(chunks) == 1 or spread.client else self._shared_base(size, block)
                yield from ((chunk, shared) for chunk in chunks)

        figures = np.zeros((count, len(self.measures), self.valuation.part_count + 1))
        at_atom, binned = np.ones(figures.shape[:2], bool), np.zeros(1)
        ends = np.tile([np.inf, -np.inf], (count, 1))
        for k, new in enumerate(spread(summarise, tasks(), blocks * len(chunks))):
            rows, done = chunks[k % len(chunks)], k // len(chunks) + 1
            # A running mean leaves an atom exactly as it is.
            figures[rows] += (new.figures - figures[rows]) / done
            at_atom[rows] &= new.at_atom
            ends[rows, 0] = np.minimum(ends[rows, 0], new.ends[:, 0])
            ends[rows, 1] = np.maximum(ends[rows, 1], new.ends[:, 1])
            binned = binned + new.binned
        return _Summary(figures, at_atom, ends, binned)

    def _checks(
        self, checked: Array, knots: Array, blocks: int, size: int, spread: Spread
    ) -> tuple[Array, Array]:
        """The checked draws' figures on two fresh sets of paths; and each group's bins on those and the shared."""

        def check(group: int) -> tuple[Array, Array]:
            members, binned = range(group, _CHECKED_DRAWS, VARIANTS), [np.zeros(1)] * 3
            pairs = np.zeros((len(members), 2, len(self.measures), self.valuation.part_count + 1))
            shares = np.full(len(members), 1 / (blocks * len(members)))
            with np.errstate(all="ignore"):
                for block in range(blocks):
                    for (row, k), again in itertools.product(enumerate(members), range(2)):
                        fresh = self._summary(
                            [checked[k]], shares[:1], self.base(size, 2, k, again, block), knots
                        )
                        pairs[row, again] += fresh.figures[0] / blocks
                        binned[again] = binned[again] + fresh.binned
                    shared = self._summary(
                        checked[members].tolist(), shares, self._shared_base(size, block), knots
                    )
                    binned[2] = binned[2] + shared.binned
            return pairs, np.array(binned)

        pairs, binned = map(np.array, zip(*spread(check, range(VARIANTS)), strict=True))
        return np.concatenate(pairs.swapaxes(0, 1)), binned

    def _corrected_bins(self, binned: Array, checked: Array, checks: Array) -> tuple[Array, Array]:
        """The bins, moved as fresh paths move the checked draws'; and for each group, something with that noise."""
        first, second, shared = checks.swapaxes(0, 1)
        moves = (first + second) / 2 - shared
        # Part of the error comes from checking only some of the draws, so it vanishes if all are checked.
        times = np.bincount(checked, minlength=self.weights.size)
        unchecked = min(_CHECKED_DRAWS * np.sum(np.square(times / _CHECKED_DRAWS - self.weights)), 1.0)
        noise = math.sqrt(unchecked) * moves + math.sqrt(1 - unchecked) * (first - second) / 2
        return binned + moves.mean(axis=0), noise

    def _corrected(self, shared: _Summary, checked: Array, pairs: Array) -> Array:
        """The draws' figures without their noise, but still in their order and within the losses that can occur."""
        figures = shared.figures.copy()
        for k, measure in enumerate(self.measures):
            noisy = ~shared.at_atom[:, k] & ~(self.infinite & (measure.kind == "ES"))
            if noisy[checked].sum() >= 4:
                own, fresh = figures[checked[noisy[checked]], k], pairs[noisy[checked], :, k]
                figures[noisy, k] = without_noise(figures[noisy, k], own, fresh)
        totals = np.clip(figures[..., 0], shared.ends[:, :1], shared.ends[:, 1:])
        for k, measure in enumerate(self.measures):
            lesser = [m.level <= measure.level and m.kind in ("VaR", measure.kind) for m in self.measures]
            figures[:, k, 0] = totals[:, lesser].max(axis=1)
        return add_up(figures)


def without_noise(figures: Array, checked: Array, fresh: Array) -> Array:
    """One measure's draws less the noise that they share, and drawn in by as much as their own has spread them.

    `checked` are some of them, and `fresh` those again on two other sets of paths.
    """
    # Noise is in proportion to a figure's size, which matters where the posterior spans orders of magnitude.
    least = 0.1 * np.median(np.abs(figures[:, 0])) + 1e-300
    scale, checked_scale = np.abs(figures[:, :1]) + least, np.abs(checked[:, :1]) + least
    gaps = (fresh.mean(axis=1) - checked) / checked_scale
    fresh_variance = np.mean(np.square((fresh[:, 0, :1] - fresh[:, 1, :1]) / checked_scale)) / 2
    own_noise = max(gaps[:, 0].var(ddof=1) - fresh_variance / 2, 0.0) * np.median(scale) ** 2
    variance = figures[:, 0].var()
    measurable = 0 < variance < np.inf and np.isfinite(own_noise)
    shrink = math.sqrt(max(1 - own_noise / variance, 0.0)) if measurable else 1.0
    return figures + (shrink - 1) * (figures - np.median(figures, axis=0)) + gaps.mean(axis=0) * scale
