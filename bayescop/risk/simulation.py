"""VaR and ES by simulation, for any book in any dimension.

All draws share their paths, so most of the noise moves them together and leaves the band's width
alone. Fresh paths for a few draws then measure the noise: its common part is subtracted, and the
draws are drawn in by as much as the rest has spread them. Paths come in blocks that are summarised and
dropped, so memory does not grow with paths or draws.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from bayescop._errors import InputError
from bayescop._law import Draws, evenly
from bayescop._parallel import slices
from bayescop._tasks import Spread
from bayescop._types import Array
from bayescop.risk.measures import Figures, Measure, add_up
from bayescop.risk.paths import Base, Design
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.sample import Sample, from_curves

_LARGEST_BLOCK = 1 << 15
_CHECKED_DRAWS = 32
_PILOTS = 8


def _blocks(paths: int, least: int) -> tuple[int, int]:
    """A number of blocks, and a power of two of paths in each, that come to at least `paths`."""
    size = min(_LARGEST_BLOCK, 1 << max(8, math.ceil(math.log2(paths / least))))
    return max(least, math.ceil(paths / size)), size


class Simulation:
    def __init__(
        self, draws: Draws, book: Portfolio, design: Design, measures: list[Measure], seed: int
    ) -> None:
        self.draws, self.book, self.design, self.measures, self.seed = draws, book, design, measures, seed
        self.factors = [draws.factors[axis] for axis in design.axes]

    def base(self, size: int, *key: int) -> Base:
        return self.design.base(size, np.random.SeedSequence(self.seed, spawn_key=key))

    def sample(self, draw: int, base: Base) -> Sample:
        with np.errstate(all="ignore"):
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

    def pilot(self, size: int) -> tuple[Array, Array]:
        """A grid of losses that is even in log tail probability, and a rough predictive VaR for each measure."""
        samples = [
            self.sample(draw, self.base(size, 0, k))
            for k, draw in enumerate(evenly(self.draws.size, _PILOTS))
        ]
        pooled = Sample(
            np.hstack([s.total for s in samples])[None], np.hstack([s.weights for s in samples]) / _PILOTS
        )
        tails = np.array([measure.tail for measure in self.measures])
        near = [np.geomspace(tail / 3, min(3 * tail, 1.0), 256) for tail in tails]
        grid = pooled.quantile(np.concatenate([np.geomspace(tails.min() / 1e4, 1.0, 256), *near]))
        return np.unique(grid), pooled.quantile(tails)

    def run(self, paths: int | None, spread: Spread) -> Figures:
        count = self.draws.size
        blocks, size = _blocks(paths or max(1 << 13, (1 << 20) // count), 16 if count == 1 else 1)
        grid, thresholds = self.pilot(min(size, 1 << 13))

        def summarise(task: tuple[Sequence[int], Base | int]) -> tuple[Array, Array, Array]:
            base = self.base(size, 1, task[1]) if isinstance(task[1], int) else task[1]
            figures, curves, parts = (
                [],
                np.zeros((3, grid.size)),
                np.zeros((len(thresholds), len(self.book) + 1)),
            )
            for draw in task[0]:
                with np.errstate(all="ignore"):
                    sample = self.sample(draw, base)
                    figures.append(sample.figures(self.measures))
                    curves += sample.curves(grid)
                    parts += [
                        np.append(*sample.parts(*pair))
                        for pair in zip(self.measures, thresholds, strict=True)
                    ]
            return np.array(figures), curves, parts

        chunks = [range(count)[part] for part in slices(count, 16)]

        def tasks() -> Iterator[tuple[Sequence[int], Base | int]]:
            for block in range(blocks):
                shared = block if len(chunks) == 1 or spread.client else self.base(size, 1, block)
                yield from ((chunk, shared) for chunk in chunks)

        figures, squares = np.zeros((2, count, len(self.measures), len(self.book) + 1))
        curves, parts = np.zeros((3, grid.size)), np.zeros(figures.shape[1:])
        with np.errstate(all="ignore"):
            for k, (new, new_curves, new_parts) in enumerate(spread(summarise, tasks())):
                # Welford's running mean and sum of squares over the blocks.
                rows, done = chunks[k % len(chunks)], k // len(chunks) + 1
                gap = new - figures[rows]
                figures[rows] += gap / done
                squares[rows] += gap * (new - figures[rows])
                curves, parts = curves + new_curves / (blocks * count), parts + new_parts
            totals = [from_curves(grid, curves, measure) for measure in self.measures]
            predictive = add_up(np.column_stack([totals, parts[:, :-1] / np.maximum(parts[:, -1:], 1e-300)]))
            if count == 1:
                pooled = add_up(np.column_stack([totals, figures[0, :, 1:]]))
                return Figures(
                    pooled[None], pooled, np.sqrt(squares[0] / (blocks - 1) / blocks), "simulation"
                )
            return self._corrected(figures, predictive, blocks, size, spread)

    def _corrected(
        self, figures: Array, predictive: Array, blocks: int, size: int, spread: Spread
    ) -> Figures:
        checked = evenly(len(figures), _CHECKED_DRAWS)

        def fresh(k: int) -> Array:
            with np.errstate(all="ignore"):
                samples = (
                    self.sample(checked[k // 2], self.base(size, 2, k, block)) for block in range(blocks)
                )
                return np.mean([sample.figures(self.measures) for sample in samples], axis=0)

        pairs = np.array(list(spread(fresh, range(2 * len(checked))))).reshape(-1, 2, *figures.shape[1:])
        # Noise is in proportion to a figure's size, which matters where the posterior spans orders of magnitude.
        scale = np.abs(figures[:, :, :1]) + 0.1 * np.median(np.abs(figures[:, :, :1]), axis=0) + 1e-300
        gaps = (pairs.mean(axis=1) - figures[checked]) / scale[checked]
        fresh_variance = np.mean(((pairs[:, 0] - pairs[:, 1]) / scale[checked]) ** 2, axis=0) / 2
        common, variance = gaps.mean(axis=0), gaps.var(axis=0, ddof=1)
        centre, typical = np.median(figures, axis=0), np.median(scale, axis=0)
        own_noise = np.maximum(variance - fresh_variance / 2, 0.0)[:, :1] * typical**2
        total = figures[:, :, :1].var(axis=0)
        shrink = np.sqrt(np.where(total > 0, np.maximum(1 - own_noise / total, 0.0), 1.0))
        corrected = figures + (np.nan_to_num(shrink, nan=1.0) - 1) * (figures - centre) + common * scale
        error = np.sqrt(variance / len(checked)) * typical
        return Figures(corrected, predictive + common * typical, error, "simulation")
