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

from bayescop._errors import InputError
from bayescop._law import Draws, evenly
from bayescop._parallel import keep_freed_memory, slices
from bayescop._tasks import Spread
from bayescop._types import Array
from bayescop.risk.measures import Figures, Measure, add_up
from bayescop.risk.paths import Base, Design
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.sample import Sample, from_curves, parts_from_curves
from bayescop.special.skewt import simulating

_LARGEST_BLOCK = 1 << 15
_CHECKED_DRAWS, _CHECKED_GROUPS = 32, 16
_PILOTS = 8


def _blocks(paths: int, least: int) -> tuple[int, int]:
    """A number of blocks, and a power of two of paths in each, that come to at least `paths`."""
    size = min(_LARGEST_BLOCK, 1 << max(8, math.ceil(math.log2(paths / least))))
    return max(least, math.ceil(paths / size)), size


class _Grids(NamedTuple):
    """The losses at which the predictive law is kept: for its total, and more coarsely for its parts."""

    total: Array
    parts: Array


class Simulation:
    def __init__(
        self, draws: Draws, book: Portfolio, design: Design, measures: list[Measure], seed: int
    ) -> None:
        self.draws, self.book, self.design, self.measures, self.seed = draws, book, design, measures, seed
        self.factors = [draws.factors[axis] for axis in design.axes]
        keep_freed_memory()

    def base(self, size: int, *key: int) -> Base:
        return self.design.base(size, np.random.SeedSequence(self.seed, spawn_key=key))

    def sample(self, draw: int, base: Base) -> Sample:
        with np.errstate(all="ignore"), simulating():
            x, weights = self.design.moves(self.draws.at(int(draw)), base)
        losses = self.book._losses(self.factors, x)
        if not np.isfinite(losses).all():
            undefined = np.isnan(losses)
            # Some paths lie absurdly far out, where a pricing formula may well overflow.
            if weights[undefined.any(axis=0)].sum() > 1e-7 * min(
                (m.tail for m in self.measures), default=1e-3
            ):
                position, path = np.unravel_index(np.argmax(undefined * weights), losses.shape)
                at = ", ".join(
                    f"{name} = {value:.4g}" for name, value in zip(self.factors, x[:, path], strict=True)
                )
                raise InputError(f"Position {list(self.book)[position]!r} gives no number at {at}.")
            losses = np.nan_to_num(losses, nan=0.0, posinf=1e300, neginf=-1e300)
        low = any(measure.level < 0.5 for measure in self.measures)
        return Sample(losses, weights / weights.sum() if low else weights)

    def exceedance(self, losses: Array, spread: Spread) -> Array:
        """P(L > x) for each draw. Few draws share their paths, so that the noise averages out over them."""
        size = min(_LARGEST_BLOCK, 1 << max(11, 20 - self.draws.size.bit_length()))

        def masses(part: slice) -> list[Array]:
            base = self.base(size, 3, part.start)
            samples = (self.sample(draw, base) for draw in range(part.start, part.stop))
            return [sample.mass[sample.count_above(losses)] for sample in samples]

        return np.concatenate(list(spread(masses, slices(self.draws.size, 16))))

    def pilot(self, size: int) -> _Grids:
        """Grids of losses that are even in log tail probability, and finest near the measures."""
        samples = [
            self.sample(draw, self.base(size, 0, k))
            for k, draw in enumerate(evenly(self.draws.size, _PILOTS))
        ]
        pooled = Sample(
            np.hstack([s.total for s in samples])[None], np.hstack([s.weights for s in samples]) / _PILOTS
        )
        tails = sorted({measure.tail for measure in self.measures})
        near = [np.geomspace(tail / 3, min(3 * tail, 1.0), 256) for tail in tails]
        grid = pooled.quantile(np.array([np.geomspace(tails[0] / 1e4, 1.0, 256), *near]))
        return _Grids(np.unique(grid), np.unique(grid[:, ::5]))

    def _curves(self, sample: Sample, grids: _Grids) -> Array:
        """All that the predictive figures need of a sample, as one vector that can be averaged."""
        total = sample.curves(grids.total).ravel()
        return total if self.draws.size == 1 else np.append(total, sample.part_curves(grids.parts))

    def _totals(self, curves: Array, grids: _Grids) -> list[float]:
        own = curves[: 3 * grids.total.size].reshape(3, -1)
        return [from_curves(grids.total, own, measure) for measure in self.measures]

    def _predictive(self, curves: Array, grids: _Grids) -> Array:
        own = curves[3 * grids.total.size :].reshape(len(self.book) + 1, -1)
        parts = [parts_from_curves(own, measure) for measure in self.measures]
        return add_up(np.column_stack([self._totals(curves, grids), parts]))

    def _summaries(self, draws: Sequence[int], base: Base, grids: _Grids) -> tuple[Array, Array]:
        """Each draw's figures on these paths, and the sum of their curves."""
        figures, curves = [], np.zeros(1)
        with np.errstate(all="ignore"):
            for draw in draws:
                sample = self.sample(draw, base)
                figures.append(sample.figures(self.measures))
                curves = curves + self._curves(sample, grids)
        return np.array(figures), curves

    def run(self, paths: int | None, spread: Spread) -> Figures:
        count = self.draws.size
        blocks, size = _blocks(paths or max(1 << 13, (1 << 20) // count), 16 if count == 1 else 1)
        grids, chunks = self.pilot(min(size, 1 << 13)), [range(count)[part] for part in slices(count, 16)]

        def summarise(task: tuple[Sequence[int], Base | int]) -> tuple[Array, Array]:
            base = self.base(size, 1, task[1]) if isinstance(task[1], int) else task[1]
            return self._summaries(task[0], base, grids)

        def tasks() -> Iterator[tuple[Sequence[int], Base | int]]:
            for block in range(blocks):
                shared = block if len(chunks) == 1 or spread.client else self.base(size, 1, block)
                yield from ((chunk, shared) for chunk in chunks)

        figures, squares = np.zeros((2, count, len(self.measures), len(self.book) + 1))
        curves = np.zeros(1)
        with np.errstate(all="ignore"):
            for k, (new, new_curves) in enumerate(spread(summarise, tasks())):
                # Welford's running mean and sum of squares over the blocks.
                rows, done = chunks[k % len(chunks)], k // len(chunks) + 1
                gap = new - figures[rows]
                figures[rows] += gap / done
                squares[rows] += gap * (new - figures[rows])
                curves = curves + new_curves / (blocks * count)
            if count == 1:
                pooled = add_up(np.column_stack([self._totals(curves, grids), figures[0, :, 1:]]))
                return Figures(
                    pooled[None], pooled, np.sqrt(squares[0] / (blocks - 1) / blocks), "simulation"
                )
            pairs, checks = self._checks(grids, blocks, size, spread)
            predictive, error = self._checked_predictive(curves, checks, grids)
            return Figures(_corrected(figures, pairs), predictive, error, "simulation")

    def _checks(self, grids: _Grids, blocks: int, size: int, spread: Spread) -> tuple[Array, Array]:
        """The checked draws' figures on two fresh sets of paths; and each group's curves on those and the shared."""
        checked = evenly(self.draws.size, _CHECKED_DRAWS).tolist()

        def check(group: int) -> tuple[Array, Array]:
            members, curves = range(group, _CHECKED_DRAWS, _CHECKED_GROUPS), [np.zeros(1)] * 3
            pairs = np.zeros((len(members), 2, len(self.measures), len(self.book) + 1))
            for block in range(blocks):
                for (row, k), again in itertools.product(enumerate(members), range(2)):
                    found, new = self._summaries([checked[k]], self.base(size, 2, k, again, block), grids)
                    pairs[row, again] += found[0] / blocks
                    curves[again] = curves[again] + new
                shared = self._summaries([checked[k] for k in members], self.base(size, 1, block), grids)
                curves[2] = curves[2] + shared[1]
            return pairs, np.array(curves) / (blocks * len(members))

        pairs, curves = map(np.array, zip(*spread(check, range(_CHECKED_GROUPS)), strict=True))
        return np.concatenate(pairs.swapaxes(0, 1)), curves

    def _checked_predictive(self, curves: Array, checks: Array, grids: _Grids) -> tuple[Array, Array]:
        """The predictive figures, with the curves moved as fresh paths move the checked draws'; and their error."""

        def jackknife(around: Array, moves: Array) -> Array:
            others = (moves.mean(axis=0) - moves) / (len(moves) - 1)
            return np.var([self._predictive(around + move, grids) for move in others], axis=0) * (
                len(moves) - 1
            )

        first, second, shared = checks.swapaxes(0, 1)
        moves = (first + second) / 2 - shared
        curves = curves + moves.mean(axis=0)
        whole, fresh = jackknife(curves, moves), jackknife(curves, (first - second) / 2)
        # The rest of the error comes from checking only some of the draws, so it vanishes if all are checked.
        times = np.bincount(evenly(self.draws.size, _CHECKED_DRAWS))
        unchecked = times @ times / _CHECKED_DRAWS - _CHECKED_DRAWS / self.draws.size
        return self._predictive(curves, grids), np.sqrt(unchecked * whole + (1 - unchecked) * fresh)


def _corrected(figures: Array, pairs: Array) -> Array:
    """The draws without the noise that they share, and drawn in by as much as their own has spread them."""
    checked = evenly(len(figures), len(pairs))
    # Noise is in proportion to a figure's size, which matters where the posterior spans orders of magnitude.
    scale = np.abs(figures[:, :, :1]) + 0.1 * np.median(np.abs(figures[:, :, :1]), axis=0) + 1e-300
    gaps = (pairs.mean(axis=1) - figures[checked]) / scale[checked]
    fresh_variance = np.mean(((pairs[:, 0] - pairs[:, 1]) / scale[checked]) ** 2, axis=0) / 2
    own_noise = (
        np.maximum(gaps.var(axis=0, ddof=1) - fresh_variance / 2, 0.0)[:, :1] * np.median(scale, axis=0) ** 2
    )
    total = figures[:, :, :1].var(axis=0)
    measurable = (total > 0) & np.isfinite(total) & np.isfinite(own_noise)
    shrink = np.sqrt(np.where(measurable, np.maximum(1 - own_noise / total, 0.0), 1.0))
    moved = figures + (shrink - 1) * (figures - np.median(figures, axis=0)) + gaps.mean(axis=0) * scale
    return np.where(np.apply_along_axis(_at_an_atom, 0, figures[:, :, :1]), figures, moved)


def _at_an_atom(totals: Array) -> Array:
    """Whether each draw's figure is one that many share exactly, such as a retention. Those have no noise."""
    _, which, counts = np.unique(totals, return_inverse=True, return_counts=True)
    return counts[which] > max(8, 0.02 * totals.size)
