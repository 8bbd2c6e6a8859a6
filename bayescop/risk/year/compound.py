"""The year's total on one factor without yearly terms, by Fourier transform.

A claim's law is put on a grid with its mean kept. Claims beyond the grid cannot matter to the totals on it, so they are
left out, and a tilt keeps the sums that wrap around from mattering. The mean is known, so ES needs nothing beyond VaR.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from bayescop.core.parallel import slices
from bayescop.core.scheduling import Spread
from bayescop.law import Draws, evenly
from bayescop.law.frequency import Frequency
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.distribution import ALLOWANCE, LossLaw, Neighbourhood, read
from bayescop.risk.measures import Measure
from bayescop.risk.year.kernels import on_grid
from bayescop.runtime.types import Array

_LOGITS = np.concatenate(
    [[-36.0], np.arange(-16.0, -4.0, 0.1), np.arange(-4.0, 16.0, 0.025), np.arange(16.0, 36.0, 0.05)]
)
_MASSES = np.where(_LOGITS[1:] < 0, np.diff(special.expit(_LOGITS)), -np.diff(special.expit(-_LOGITS)))
#: Sums that wrap around count e^−tilt. Rounding is magnified towards the top, so only the grid's lower half is used.
_TILT, _FEWEST_CELLS, _MOST_CELLS, _TOLERANCE = 14.0, 1 << 11, 1 << 19, 3e-4


class Totals(NamedTuple):
    """A year's law at rising losses x from 0: P(S ≤ x), and E[S_j; S ≤ x] for each position; and each E S_j."""

    x: Array
    below: Array
    parts_below: Array
    means: Array

    def at(self, x: Array) -> "Totals":
        parts = np.array([np.interp(x, self.x, row) for row in self.parts_below])
        return Totals(x, np.interp(x, self.x, self.below), parts, self.means)

    def quantile(self, level: float) -> float:
        """Infinite beyond the last x."""
        if self.below[0] >= 1 - (1 - level) * ALLOWANCE:
            return 0.0
        return float(np.interp(level, self.below, self.x, right=np.inf))

    def around(self, x: float) -> Neighbourhood:
        cell = int(np.clip(np.searchsorted(self.x, x), 1, self.x.size - 1))
        width, rise = (
            self.x[cell] - self.x[cell - 1],
            self.parts_below[:, cell] - self.parts_below[:, cell - 1],
        )
        density, share = (self.below[cell] - self.below[cell - 1]) / width, (x - self.x[cell - 1]) / width
        above = 1 - self.below[cell - 1] - density * (x - self.x[cell - 1])
        shares = rise / rise.sum() if rise.sum() > 0 else np.full(rise.size, 1 / rise.size)
        within = density * share * width * (x + self.x[cell - 1]) / 2
        parts_above = self.means - self.parts_below[:, cell - 1] - within * shares
        numbers = np.array([above, self.below[0] * (x == 0), density, parts_above.sum() - x * above])[
            :, None, None
        ]
        return Neighbourhood._make(
            [*numbers, parts_above[None], np.zeros((1, rise.size)), density * x * shares[None]]
        )


@functools.lru_cache(4)
def _tilts(size: int) -> Array:
    return np.exp(-_TILT / size * np.arange(size))


def compounded(losses: Array, means: Array, events: Frequency, reach: float, size: int) -> Totals:
    """Up to `reach`. `losses` are a claim's at the logits, with one row a position, and `means` their means."""
    step, tilts, half = 2 * reach / size, _tilts(size), size // 2 + 1
    transforms = fft.rfft(on_grid(losses, _MASSES, step, size) * tilts)
    transforms[0], slope = events.generating(transforms[0])
    transforms[1:] *= slope
    cells = np.maximum(fft.irfft(transforms, size)[:, :half] / tilts[:half], 0.0)
    parts = cells[1:] if len(cells) > 1 else cells * (step * np.arange(half))
    total = losses.sum(axis=0)
    nothing = events.generating(np.array([_MASSES[(total[1:] == 0) & (total[:-1] == 0)].sum()]))[0].real
    below = np.concatenate([np.minimum(nothing, cells[0, :1]), np.cumsum(cells[0])])
    parts_below = np.pad(np.cumsum(parts, axis=1), ((0, 0), (1, 0)))
    return Totals(np.append(0.0, step * (np.arange(half) + 0.5)), below, parts_below, events.mean * means)


@dataclasses.dataclass
class Compound(LossLaw):
    """`growth` is each draw's, as in `Tails`. `by_draw` comes first, since it makes the mixed law too."""

    draws: Draws
    axis: int
    book: Portfolio
    growth: Array
    measures: list[Measure]
    spread: Spread

    tolerance = 1e-7
    atoms = np.zeros(1)

    def claims(self, part: slice | Array) -> tuple[Array, Array]:
        """Each draw's losses at the logits, with one row a position, and their means."""
        growth = np.minimum(self.growth[part], 1 - 1e-9)
        with np.errstate(all="ignore"):
            x = np.broadcast_to(
                self.draws.margin_at(self.axis, part).quantile_at_logit(_LOGITS), (growth.size, _LOGITS.size)
            )
            losses = self.book.position_losses([self.draws.factors[self.axis]], x.reshape(1, -1))
        losses = np.ascontiguousarray(np.minimum(losses, 1e250).reshape(-1, *x.shape).swapaxes(0, 1))
        beyond = losses[..., -1] * special.expit(-_LOGITS[-1]) / (1 - growth[:, None])
        return losses, (losses[..., 1:] + losses[..., :-1]) @ _MASSES / 2 + beyond

    def events_of(self, draw: int) -> Frequency:
        own = {path: x[draw] for path, x in self.draws.values.items() if path.startswith("events.")}
        return (self.draws.law.events or Frequency()).with_values(own, "events.")

    def _guess(self, losses: Array, events: Frequency) -> float:
        """Somewhat above the highest VaR: the largest claim that it calls for, on top of a bad year of the others."""
        tail, total = min(measure.tail for measure in self.measures), losses.sum(axis=0)
        largest = total[-special.logit(min(tail / events.mean, 0.5)) >= _LOGITS].max()
        capped = np.minimum(total[1:], largest)
        mean = events.mean * (capped @ _MASSES)
        variance = events.mean * (capped**2 @ _MASSES) + mean**2 / events.dispersion
        return float(mean + largest + (1 - special.ndtri(min(tail, 0.5))) * np.sqrt(variance)) or 1.0

    def solved(self, losses: Array, means: Array, events: Frequency, least: float, size: int) -> Totals:
        """On the common grid if that reaches this draw's VaR, and else on a wider one."""
        reach, top = max(least, self._guess(losses, events)), max(measure.level for measure in self.measures)
        while (
            np.isinf((totals := compounded(losses, means, events, reach, size)).quantile(top))
            and reach < 1e290
        ):
            reach *= 2
        return totals

    def figures_of(self, each: Sequence[Totals]) -> Array:
        found = []
        for measure in self.measures:
            x = [totals.quantile(measure.level) for totals in each]
            near = Neighbourhood(*map(np.vstack, zip(*map(Totals.around, each, x), strict=True)))
            found.append(read(near, np.array(x)[:, None], measure, (0.0, np.inf)))
        return np.stack(found, axis=1)

    def _plan(self) -> tuple[float, int]:
        """How far the mixed law must reach, and how fine a grid some draws find it to need."""
        picked = evenly(self.draws.size, min(self.draws.size, 12))
        claims = list(zip(*self.claims(picked), map(self.events_of, picked), strict=True))
        reach, size = (
            float(np.quantile([self._guess(x, events) for x, _, events in claims], 0.8)),
            _FEWEST_CELLS,
        )
        fine = self.figures_of([self.solved(*each, reach, size // 2) for each in claims])[..., 0]
        while True:
            coarse, fine = fine, self.figures_of([self.solved(*each, reach, size) for each in claims])[..., 0]
            finite = (self.growth[picked] < 1)[:, None] | np.array([x.kind == "VaR" for x in self.measures])
            self._error = float(
                np.max(np.abs(coarse - fine) / np.maximum(fine, 1e-300), where=finite, initial=0.0)
            )
            if self._error < _TOLERANCE * (1 if self.draws.size > 1 else 0.1) or size >= _MOST_CELLS:
                return reach, size
            size *= 2

    def _mix(self, reach: float) -> Array:
        """Make the mixed law up to this loss, and give each draw's figures."""
        x = np.append(0.0, 2 * reach / self._size * (np.arange(self._size // 2) + 0.5))
        local = dataclasses.replace(self, spread=Spread())

        def visit(part: slice, size: int = self._size) -> tuple[Array, list[Array]]:
            claims = zip(*local.claims(part), map(local.events_of, range(part.start, part.stop)), strict=True)
            each = [local.solved(*own, reach, size) for own in claims]
            return local.figures_of(each), [
                np.sum(field, axis=0) for field in zip(*(t.at(x) for t in each), strict=True)
            ]

        figures, sums = [], [np.zeros(1)] * 4
        for own, fields in self.spread(visit, slices(self.draws.size, max((1 << 17) // self._size, 1))):
            figures.append(own)
            sums = [total + field / self.draws.size for total, field in zip(sums, fields, strict=True)]
        self._mixed = Totals(x, *sums[1:])
        return np.concatenate(figures)

    def by_draw(self) -> Array:
        with np.errstate(all="ignore"):
            reach, self._size = self._plan()
            return self._mix(reach)

    def _reaching(self, x: float) -> Totals:
        if x > self._mixed.x[-1]:
            with np.errstate(all="ignore"):
                self._mix(1.5 * x)
        return self._mixed

    def bracket(self, level: float) -> tuple[float, float, float]:
        while np.isinf(x := self._mixed.quantile(level)):
            self._reaching(1.5 * self._mixed.x[-1])
        return x, x, x

    def around(self, x: float, level: float) -> Neighbourhood:
        near, error = self._reaching(x).around(x), self._error / 3 + 5e-5
        rough = near._replace(
            above=near.above + near.density * x * error, excess=near.excess + near.above * x * error
        )
        return near.with_variant(rough)
