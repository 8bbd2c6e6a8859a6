"""Losses that grow only when several factors are far out together, such as a product or a worst-of option.

In a corner, each of some factors is at tail probability p. The loss there grows as p^−g and the corner's
probability falls as p^order, so the loss has no mean if g/order reaches 1.
"""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from bayescop._law import Draws
from bayescop._parallel import slices
from bayescop._types import Array
from bayescop.risk.portfolio import Portfolio

#: The probes' logits. Of the two slopes between them the smaller counts, since a change of sign inflates one.
_LOGITS = np.array([60.0, 80.0, 100.0])


class Corner(NamedTuple):
    """Factors, and for each its left (0) or right (1) tail."""

    axes: tuple[int, ...]
    sides: tuple[int, ...]

    @property
    def logits(self) -> Array:
        return np.outer(2 * np.array(self.sides) - 1, _LOGITS)


def _growth(losses: Array) -> Array:
    """g, from losses with the probes on the last axis."""
    near, far = losses[..., :-1], losses[..., 1:]
    slopes = np.where((near > 0) & (far > near), np.log(far / near) / np.diff(_LOGITS), 0.0)
    return np.where(np.isposinf(far), np.inf, slopes).min(axis=-1)


def _order(draws: Draws, part: slice, corner: Corner) -> Array:
    """The power at which the corner's probability falls: 1 under tail dependence, and 2 for an independent pair."""
    copula, size = draws.at(part).copula._subset(corner.axes), len(corner.axes)
    if not copula._has_density:
        upper = corner.sides[0] == 1, corner.sides[1] == 1
        return draws.column(np.where(copula._subset([0, 1])._tail_limit(upper) > 0, 1.0, np.inf), part)[:, 0]
    if size > 2:  # these densities take one draw at a time
        laws = (draws.at(k).copula._subset(corner.axes) for k in range(part.start, part.stop))
        logpdf = np.array([law._logpdf(corner.logits, size) for law in laws])
    else:
        logpdf = np.atleast_2d(copula._logpdf(corner.logits[:, None], size))
    order = size - (logpdf[:, -1:] - logpdf[:, -2:-1]) / (_LOGITS[-1] - _LOGITS[-2])
    return draws.column(np.where(np.isnan(order), np.inf, np.maximum(order, 1.0)), part)[:, 0]


def _candidates(axes: list[int]) -> list[Corner]:
    pairs = itertools.product(itertools.combinations(axes, 2), itertools.product((0, 1), repeat=2))
    whole = [(tuple(axes), (side,) * len(axes)) for side in (0, 1) if len(axes) > 2]
    return [Corner(*each) for each in (*pairs, *whole)]


def growths(
    draws: Draws, book: Portfolio, axes: list[int], medians: Array, alone: Array
) -> Iterator[tuple[Corner, Array]]:
    """g/order for each draw, in every corner where a typical draw's loss outgrows that of each factor `alone`."""

    def growth(part: slice, corner: Corner) -> Array:
        x = np.tile(medians[:, None, None], (1, part.stop - part.start, _LOGITS.size))
        for axis, logits in zip(corner.axes, corner.logits, strict=True):
            x[axis] = draws.margin_at(axis, part)._quantile(logits)
        return _growth(book._losses(draws.factors, x.reshape(len(x), -1)).sum(axis=0).reshape(x.shape[1:]))

    typical = slice(draws.size // 2, draws.size // 2 + 1)
    for corner in _candidates(axes):
        with np.errstate(all="ignore"):
            if not growth(typical, corner)[0] > alone[corner.axes, corner.sides].max() + 0.02:
                continue
            parts = [growth(part, corner) / _order(draws, part, corner) for part in slices(draws.size, 4096)]
        found = np.concatenate(parts)
        yield (
            corner,
            np.where(np.isnan(found), 0.0, found),
        )  # an infinite loss in a corner that is never reached
