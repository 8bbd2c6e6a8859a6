"""How fast a book's loss grows in each factor's tails, and so whether its ES exists."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescop.core.parallel import slices
from bayescop.law import Draws
from bayescop.positions.foreign import Foreign
from bayescop.positions.monotone import Monotone, Stock
from bayescop.positions.option import Option
from bayescop.positions.portfolio import Portfolio
from bayescop.risk import corners, known_tails
from bayescop.risk.corners import Corner
from bayescop.risk.scenarios import Condition
from bayescop.risk.valuation import Ladder, Valuation
from bayescop.runtime.types import Array

_SIDES = ("left", "right")
_MOST_REASONS = 4
_NO_MEAN = 1 - 1e-9


class Tails(NamedTuple):
    """What probing the tails of the factors that a book reads found. Those factors are the law's `axes`.

    The loss grows as (tail probability)^−growth, so its mean exists only if growth is below 1.
    `growth` has shape (draw, factor, side), with every factor of the law.
    """

    axes: list[int]
    valuation: Valuation
    growth: Array
    reasons: list[str]

    def take(self, rows: Array) -> "Tails":
        return self._replace(growth=self.growth[rows])

    def heaviest(self) -> Array:
        return self.growth.max(axis=(1, 2))

    def infinite(self) -> Array:
        return self.heaviest() >= _NO_MEAN


def _alone(draws: Draws, axis: int, valuation: Valuation, j: int, side: int, ladder: Ladder) -> Array:
    """Each draw's growth when the valuation's factor j, which is the law's `axis`, goes out by itself."""
    growth = np.zeros(draws.size)
    for part in slices(draws.size, 4096) if ladder.power else ():
        margin = draws.margin_at(axis, part)
        index = draws.column(margin.tail_indices()[side], part)[:, 0]
        with np.errstate(all="ignore"):
            growth[part] = ladder.power / index
            if np.isfinite(index).all():
                continue
            # A tail lighter than any power can still be too heavy for a loss that grows exponentially.
            far = np.broadcast_to(
                margin.quantile_at_logit((2 * side - 1) * known_tails.FAR_LOGITS), (index.size, 2)
            )
            x = np.repeat(valuation.centre, far.size, axis=1)
            x[j] = far.ravel()
            near, further = valuation.losses(x)[1].reshape(-1, 2).T
            rise = np.where((near > 0) & (further > near), np.log(further / near), 0.0)
            steps = np.abs(far - valuation.centre[j]) / valuation.unit[j, side]
            if ladder.rate:
                rise = np.where(steps[:, 1] > ladder.reach, ladder.rate * (steps[:, 1] - steps[:, 0]), rise)
            light = np.where(np.isnan(rise), np.inf, rise) / np.ptp(known_tails.FAR_LOGITS)
            growth[part] = np.where(np.isinf(index), light, growth[part])
    return growth


def _reason(book: Portfolio, name: str, side: int, power: float) -> str:
    if np.isfinite(power):
        return f"the {_SIDES[side]} tail of {name!r} has an index at or below {power:.3g}"
    short = any(isinstance(x, Stock) and x.factor == name and x.value < 0 for x in book.values())
    priced = any(isinstance(x, Option | Foreign | Stock) for x in book.values())
    remedy = (
        "for a short Stock, fit simple returns instead of log returns, with the kind of change 'simple'"
        if short and side
        else "fit simple returns instead of log returns, with the kind of change 'simple', or cap the loss"
        if priced and side
        else "value the position by its sensitivity, with Linear, or cap its loss"
    )
    return (
        f"the loss grows exponentially in the {_SIDES[side]} tail of {name!r}, which is too heavy ({remedy})"
    )


def probe(draws: Draws, book: Portfolio, axes: list[int], conditions: Sequence[Condition]) -> Tails:
    """The given factors in every direction that the copula and the conditions allow.

    Positions say how they grow. Only a book with one that does not, such as a function, is probed by valuing it.
    """
    typical, names = draws.at(draws.size // 2), [draws.factors[axis] for axis in axes]
    moves = np.array([typical.margins[axis].quantile_at_logit(np.array([0.0, -6.9, 6.9])) for axis in axes])
    valuation, growth, reasons = Valuation(book, names, moves), np.zeros((draws.size, len(axes), 2)), []

    def allowed(corner: Corner) -> bool:
        sides = {axes[j]: 2 * side - 1 for j, side in zip(*corner, strict=True)}
        return all(sides.get(x.axis, x.side) == x.side for x in conditions)

    def note(corner: Corner, found: Array, reason: str) -> None:
        growth[:, *corner] = np.maximum(growth[:, *corner], found[:, None])
        reasons.extend([reason] * bool((found >= _NO_MEAN).any()))

    def together(corner: Corner) -> str:
        listed = " and ".join(repr(names[j]) for j in corner.axes[:3])
        return f"the loss grows too fast when {listed} are in their tails together"

    ladders = {corner: valuation.climb(*corner) for corner in corners.alone(len(axes))}
    directions = corners.directions(typical.copula, axes)
    ladders |= {corner: valuation.climb(*corner) for corner in directions if corner not in ladders}
    tied = any(len(corner.axes) > 1 for corner in directions)
    if not tied and (losing := known_tails.losing_terms(typical, book, axes, names, conditions)) is not None:
        for corner, term in (each for each in losing if allowed(each[0])):
            found = known_tails.growth(draws, axes, corner, term)
            (rate, power), alone = term[0], len(corner.axes) == 1
            own = _reason(book, names[corner.axes[0]], corner.sides[0], np.inf if rate > 0 else power)
            note(corner, found, own if alone else together(corner))
    else:
        for corner in filter(allowed, directions):
            if len(corner.axes) > 1:
                note(corner, corners.growth(draws, axes, valuation, corner), together(corner))
            else:
                (j,), (side,) = corner
                found = _alone(draws, axes[j], valuation, j, side, ladders[corner])
                note(corner, found, _reason(book, names[j], side, ladders[corner].power))
        by_itself, middle = growth[draws.size // 2].copy(), draws.take([draws.size // 2])
        summed = all(isinstance(position, Monotone) for position in book.values())
        for corner in filter(allowed, () if summed else corners.joint(len(axes))):
            if corners.growth(middle, axes, valuation, corner)[0] > by_itself[*corner].max() + 0.02:
                note(corner, corners.growth_over_order(draws, axes, valuation, corner), together(corner))
    whole = np.zeros((draws.size, len(draws.factors), 2))
    whole[:, axes] = growth
    return Tails(axes, valuation, whole, list(dict.fromkeys(reasons))[:_MOST_REASONS])
