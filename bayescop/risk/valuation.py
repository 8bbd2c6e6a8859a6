"""A book's loss far out in the tails, where its formulas overflow or its legs cancel in rounding.

A short stock with a bought call loses a fixed amount however high the price goes, but as a difference of two
numbers that grow as eˣ. So the book is valued along a ladder of moves in each direction, until its digits run
out. Beyond that reach, its loss goes on along a straight line.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescop.positions.portfolio import Portfolio
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

#: Distances from the centre, in typical moves. Every second rung is three times as far.
_RUNGS = 1.01 * 3.0 ** (np.arange(128) / 2)
#: Around each rung, points so close that a smooth function's third differences are pure rounding.
_CLOSE = 1 + np.arange(5) * 2.0**-24
_ORDINARY, _LARGEST, _NOISE = 6, 1e280, 1e-10


class Ladder(NamedTuple):
    """What the loss does along one direction.

    It can be computed up to `reach` times that direction. There it grows as the `power` of the move; or, if
    that is infinite, as e^(rate × the multiple). `cancelling` says that the reach is set by rounding.
    """

    reach: float
    power: float
    rate: float
    cancelling: bool


def _growth(losses: Array, noise: float) -> tuple[float, float]:
    """The power and the rate, from the losses on all the rungs that could be computed."""
    rises = np.diff(losses[::-2][:4][::-1])
    if rises.size < 3 or not (rises[2] > noise and rises[1] >= 0):
        return 0.0, 0.0
    with np.errstate(all="ignore"):
        earlier, power = np.log(rises[1:] / rises[:-1]) / np.log(3)
    if power > 3 and not power < 2 * earlier < np.inf:
        last = _RUNGS[losses.size - 1]
        return np.inf, float(np.log(rises[2] / max(rises[1], noise)) / (last - last / 3))
    return max(float(power), 0.0), 0.0


def refuse_undefined(
    book: Portfolio, factors: Sequence[str], x: Array, undefined: Array, weights: Array, negligible: float
) -> None:
    """Some paths lie absurdly far out, where a pricing formula may well fail. Those alone are let pass."""
    if weights[undefined.any(axis=0)].sum() > negligible:
        position, path = np.unravel_index(np.argmax(undefined * weights), undefined.shape)
        at = ", ".join(f"{name} = {value:.4g}" for name, value in zip(factors, x[:, path], strict=True))
        raise InputError(f"Position {list(book)[position]!r} gives no number at {at}.")


class Valuation:
    """The book on the given factors. `typical` has one row a factor: its median and its two 1-in-1000 moves."""

    def __init__(self, book: Portfolio, factors: Sequence[str], typical: Array) -> None:
        self.book, self.factors, self.centre = book, list(factors), typical[:, :1]
        #: A typical move of each factor down and up, as a distance.
        self.unit = np.abs(typical[:, 1:] - self.centre) / 4
        self.unit = np.where(
            self.unit > 0, self.unit, np.maximum(self.unit.max(axis=1, keepdims=True), 1e-300)
        )
        self.reach, self.cancelling = np.full(self.unit.shape, np.inf), np.zeros(self.unit.shape, bool)
        moved = np.tile(self.centre[..., None], (1, len(factors), 3))
        moved[np.diag_indices(len(factors))] = typical
        losses = book.position_losses(factors, moved.reshape(len(factors), -1)).reshape(len(book), -1, 3)
        with np.errstate(all="ignore"):
            #: The book's loss at each of those moves, beyond that at the centre.
            self.sizes = np.nan_to_num(
                (losses[..., 1:] - losses[..., :1]).sum(axis=0), nan=0.0, posinf=1e300, neginf=0.0
            )
            #: The size of the legs, by which rounding is judged.
            self.scale = float(np.where(np.isfinite(losses), np.abs(losses), 0.0).max(axis=(1, 2)).sum())

    @property
    def part_count(self) -> int:
        """The number of rows that `losses` gives beside the total."""
        return len(self.book)

    def climb(self, axes: Sequence[int], sides: Sequence[int]) -> Ladder:
        """Value the book with these factors going out together, each left (0) or right (1), and note the reach."""
        where, direction = (list(axes), list(sides)), np.zeros(len(self.factors))
        direction[where[0]] = self.unit[where] * (2 * np.array(sides) - 1)
        x = self.centre + np.outer(direction, np.outer(_RUNGS, _CLOSE))
        parts = self.book.position_losses(self.factors, x).reshape(-1, _RUNGS.size, _CLOSE.size)
        with np.errstate(all="ignore"):
            total, legs = parts.sum(axis=0), np.abs(parts).sum(axis=0).max(axis=1)
            rounding = np.maximum(np.abs(np.diff(total, 3)).max(axis=1), 2e-16 * legs)
            noise = rounding / (np.abs(total[:, 0]) + self.scale + 1e-300)
        noisy = noise > max(_NOISE, 30 * np.fmax.reduce(noise[:_ORDINARY], initial=0.0))
        failed = noisy | ~(legs < _LARGEST)
        end = int(failed.argmax()) if failed.any() else _RUNGS.size
        if end < _RUNGS.size and np.isnan(legs[end]) and not (end and legs[end - 1] > 1e50 * self.scale):
            return Ladder(
                np.inf, 0.0, 0.0, False
            )  # the formula has no value here, which is no matter of rounding
        reach = _RUNGS[max(end - 1, 0)] if end < _RUNGS.size else np.inf
        cancelling = bool(end < _RUNGS.size and noisy[end] and legs[end] < _LARGEST)
        self.reach[where] = np.minimum(self.reach[where], reach * self.unit[where])
        self.cancelling[where] |= cancelling
        return Ladder(reach, *_growth(total[:end, 0], 100 * _NOISE * self.scale), cancelling)

    def losses(self, x: Array) -> tuple[Array, Array]:
        """Each position's loss and the total, for moves with one row a factor."""
        with np.errstate(all="ignore"):
            beyond = np.ones(x.shape[1])
            for j, side in np.argwhere(np.isfinite(self.reach)):
                beyond = np.maximum(beyond, (x[j] - self.centre[j]) * ((2 * side - 1) / self.reach[j, side]))
            far = np.flatnonzero(beyond > 1)
            if not far.size:
                parts = self.book.position_losses(self.factors, x)
                return parts, parts.sum(axis=0)
            beyond = np.minimum(beyond[far], 1e300)
            at_reach = np.clip(x[:, far] - self.centre, -1e300, 1e300) / beyond
            within = np.hstack([x, self.centre + at_reach / 2])
            within[:, far] = self.centre + at_reach
            parts = self.book.position_losses(self.factors, within)
            total, count = parts.sum(axis=0), x.shape[1]
            # A vast gain half way out, as where one factor wipes out what another multiplies, is no slope of the loss.
            rise = np.minimum(total[far] - total[count:], np.abs(total[far]) + self.scale)
            rise = np.where(np.abs(rise) > 100 * _NOISE * self.scale, rise, 0.0)
            overflowing = np.abs(total[far]) > 1e100
            total[far] = np.where(overflowing, total[far] * np.inf, total[far] + 2 * (beyond - 1) * rise)
            # Legs that cancel stay where they were at the reach, and share what the total gains beyond it.
            legs = np.abs(parts[:, far])
            parts[:, far] += (total[far] - parts[:, far].sum(axis=0)) * np.nan_to_num(legs / legs.sum(axis=0))
            return parts[:, :count], total[:count]
