"""The law of a loss whose simulated paths were put in bins. A bin at a knot is an atom; the others are even."""

import numpy as np
from scipy import special

from bayescop.risk.distribution import ALLOWANCE, VARIANTS, LossLaw, Neighbourhood
from bayescop.risk.measures import Measure
from bayescop.risk.sample import MASS, PARTS, TOTAL, Sample, parts_between, resolution, window
from bayescop.runtime.types import Array

#: The contributions to VaR come from the widest of these shares of the window that the narrower ones agree with.
_WIDTHS = (1.0, 0.5, 0.25, 0.125)
_ALTERNATING = np.resize([1.0, -1.0], VARIANTS)[:, None]


def knots_for(pilot: Sample, measures: list[Measure], positions: int) -> Array:
    """Losses that are even in the logit of their tail probability, and finest near the measures."""
    count = 128 if positions <= 32 else 48
    centres = special.logit(sorted({measure.tail for measure in measures}))
    logits = [np.linspace(centres[0] - 9, max(centres[-1] + 4, 7.0), count)]
    logits += [np.linspace(centre - 1.1, centre + 1.1, count) for centre in centres]
    knots = np.unique(pilot.quantile(special.expit(logits)))
    return knots[np.append(True, np.diff(knots) > 4 * resolution(knots[1:], pilot.scale))]


class Histogram(LossLaw):
    """`sums` has shape (1 + VARIANTS, bin, sum), with bins and sums as in `Sample.binned`."""

    def __init__(self, knots: Array, sums: Array, scale: float) -> None:
        self.sums, self.scale, self.mass = sums, scale, sums[0, :, MASS]
        with np.errstate(all="ignore"):
            self.means = np.where(self.mass > 0, sums[0, :, TOTAL] / self.mass, np.nan)
            first, last = (
                np.fmin(2 * self.means[0] - knots[0], knots[0]),
                np.fmax(2 * self.means[-1] - knots[-1], knots[-1]),
            )
        edges = np.concatenate([[first], np.repeat(knots, 2), [last]])
        self.low, self.high = edges[:-1], edges[1:]
        # A lone path that falls on a knot is no atom, but counting it as one does no harm.
        self.atoms = knots[self.mass[1::2] > 0]
        self.spread = self.high > self.low

    def _quantile(self, tail: float) -> float:
        from_top = np.cumsum(self.mass[::-1])[::-1]
        reached = np.flatnonzero(from_top > tail * ALLOWANCE)
        if not reached.size:
            return float(self.low[np.argmax(self.mass > 0)])
        k = reached[-1]
        return float(
            self.low[k] + (self.high[k] - self.low[k]) * min((from_top[k] - tail) / self.mass[k], 1.0)
        )

    def bracket(self, level: float) -> tuple[float, float, float]:
        x = self._quantile(1 - level)
        return x, x, x

    def _shares(self, start: float, end: float) -> Array:
        """How much of each bin that is no atom lies between two losses."""
        with np.errstate(all="ignore"):
            overlap = np.minimum(self.high, end) - np.maximum(self.low, start)
            return np.where(self.spread & (overlap > 0), overlap / (self.high - self.low), 0.0)

    def _sum(self, shares: Array) -> Array:
        """Only over the bins that count, since the outermost may hold losses without a mean."""
        used = np.flatnonzero(shares)
        return shares[used] @ self.sums[:, used]

    def around(self, x: float, level: float) -> Neighbourhood:
        at = ~self.spread & (np.abs(self.low - x) <= resolution(x, self.scale))
        x = float(self.low[at][0]) if at.any() else x
        whole = (self.low >= x) & ~at
        cut = np.where(whole, 0.0, self._shares(x, np.inf))
        with np.errstate(all="ignore"):
            beyond, partly, atom = (self._sum(shares * 1.0) for shares in (whole, cut, at))
            excess = beyond[:, TOTAL] - x * beyond[:, MASS] + self._sum(cut * (self.high - x) / 2)[:, MASS]
            above = beyond + partly
            density, parts_at = np.zeros_like(above[:, :1]), np.zeros_like(above[:, PARTS])
            widths = self._widths(x, float(above[0, MASS]))
            if widths.size:
                halves = [
                    [self._sum(self._shares(*ends)) for ends in ((x - h, x), (x, x + h))] for h in widths
                ]
                density = np.maximum(np.add(*halves[1])[:, :1], 0.0) / (2 * widths[1])
                # Where a bin's mean is off its middle, it is not even, and a loss within it is that uncertain.
                uneven = np.nansum(np.abs(self.means - (self.low + self.high) / 2)[cut > 0])
                above[1:, :1] += _ALTERNATING * np.minimum(uneven * density[0], partly[0, MASS])
                # A variant's own VaR lies beside x, and positions share such a move unlike they share the loss.
                moved = x + np.nan_to_num((above[:, MASS] - above[0, MASS]) / density[0])
                found = [parts_between(lower, higher, moved) for lower, higher in halves]
                parts_at = _from_best_window(np.nan_to_num(found))
            parts = above[:, PARTS], atom[:, PARTS], density * parts_at
            return Neighbourhood(above[:, :1], atom[:, :1], density, excess[:, None], *parts)

    def _widths(self, x: float, tail: float) -> Array:
        """The half widths of the windows around x, from the widest down; none if x lies in no bin."""
        touching = (self.high - self.low)[self.spread & (self.low <= x) & (self.high >= x)]
        if not touching.size:
            return touching
        widest = min(abs(self._quantile(end) - x) for end in window(tail))
        return np.maximum(widest * np.array(_WIDTHS), touching.min())


def _from_best_window(found: Array) -> Array:
    """Lepski's choice among values with shape (window, variant, position). Its bias is added to the variants."""
    gaps = found[:, None] - found[None]
    gap = np.abs(gaps[:, :, 0])
    noise = np.sqrt(np.mean(np.square(gaps[:, :, 1:] - gaps[:, :, :1]), axis=2))
    narrower = np.triu(np.ones(gap.shape[:2], bool))[..., None]
    chosen = np.argmax(((gap <= 3 * noise) | ~narrower).all(axis=1), axis=0)
    positions, other = np.arange(chosen.size), np.where(chosen + 1 < len(found), chosen + 1, chosen - 1)
    bias = np.sqrt(np.maximum(gap**2 - noise**2, 0.0))[chosen, other, positions]
    parts = found[chosen, :, positions].T
    parts[1:] += _ALTERNATING * bias
    return parts
