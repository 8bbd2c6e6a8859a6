"""How fast a book's loss grows in each factor's tails, and so whether its ES exists."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bayescop._law import Draws
from bayescop._parallel import slices
from bayescop._types import Array
from bayescop.risk import corners
from bayescop.risk.measures import Condition
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.positions import Monotone

_SIDES = ("left", "right")
_MOST_REASONS = 4


class Tails(NamedTuple):
    """What probing each factor's two tails found: with the other factors at their medians, and in `corners`.

    The loss grows as (tail probability)^−growth, so its mean exists only if growth is below 1.
    `growth` has shape (draw, factor, side); `size`, the loss at a typical draw's 1-in-1000 move, (factor, side).
    """

    growth: Array
    size: Array
    reasons: list[str]

    def take(self, rows: Array) -> "Tails":
        return self._replace(growth=self.growth[rows])

    def infinite(self) -> Array:
        return self.growth.max(axis=(1, 2)) >= 1 - 1e-9


def _slope(losses: Array, distance: float) -> Array:
    """How much the logarithm of a loss rises from one probe to the next, for each unit of distance."""
    near, far = losses[..., 0], losses[..., 1]
    with np.errstate(all="ignore"):
        slope = np.where((near > 0) & (far > near), np.log(far / near) / distance, 0.0)
    return np.where(np.isposinf(losses).any(axis=-1), np.inf, slope)


def probe(draws: Draws, book: Portfolio, axes: list[int], condition: Condition | None) -> Tails:
    """Probe the given factors, but for the tails that a condition rules out."""
    typical = draws.at(draws.size // 2)
    moves = np.array([margin._quantile(np.array([0.0, -6.9, 6.9])) for margin in typical.margins])

    def along(j: int) -> Callable[[Array], Array]:
        def loss(values: Array) -> Array:
            x = np.repeat(moves[:, :1], values.size, axis=1)
            x[j] = values.ravel()
            with np.errstate(all="ignore"):
                return book._losses(draws.factors, x).sum(axis=0).reshape(values.shape)

        return loss

    growth, size, reasons = np.zeros((draws.size, len(moves), 2)), np.zeros((len(moves), 2)), []
    for j in axes:
        name, loss, indices = draws.factors[j], along(j), np.empty((draws.size, 2))
        at_moves = loss(moves[j])
        size[j] = np.nan_to_num(at_moves[1:] - at_moves[0], nan=0.0, posinf=1e300, neginf=0.0)
        power = _slope(loss(np.array([[-1e30, -1e40], [1e30, 1e40]])), np.log(1e10))
        for part in slices(draws.size, 4096):
            margin = draws.margin_at(j, part)
            indices[part] = np.hstack([draws.column(index, part) for index in margin._tail_indices()])
            with np.errstate(invalid="ignore"):
                growth[part, j] = power / indices[part]
            # A tail lighter than any power can still be too heavy for a loss that grows exponentially.
            if (light := np.isinf(indices[part])).any():
                with np.errstate(all="ignore"):
                    far = margin._quantile(np.array([-500.0, -600.0, 500.0, 600.0]))
                slope = _slope(loss(far).reshape(-1, 2, 2), 100.0)
                growth[part, j] = np.where(light, slope, growth[part, j])
        if condition is not None and condition.axis == j:
            growth[:, j, [side != condition.side for side in (-1, 1)]] = 0.0
        for side in np.flatnonzero((growth[:, j] >= 1 - 1e-9).any(axis=0)):
            if np.isinf(power[side]):
                reasons.append(
                    f"the loss grows exponentially in the {_SIDES[side]} tail of {name!r}, which is too heavy"
                )
            else:
                reasons.append(
                    f"the {_SIDES[side]} tail of {name!r} has an index at or below {power[side]:.3g}"
                )
    if not all(isinstance(position, Monotone) for position in book.values()):
        free = [j for j in axes if condition is None or j != condition.axis or condition.side]
        for corner, together in corners.growths(
            draws, book, free, moves[:, 0], growth[draws.size // 2].copy()
        ):
            sides = dict(zip(*corner, strict=True))
            if condition is not None and sides.get(condition.axis) == int(condition.side < 0):
                continue
            growth[:, *corner] = np.maximum(growth[:, *corner], together[:, None])
            if (together >= 1 - 1e-9).any():
                names = " and ".join(repr(draws.factors[j]) for j in corner.axes[:3])
                reasons.append(f"the loss grows too fast when {names} are in their tails together")
    return Tails(growth, size, list(dict.fromkeys(reasons))[:_MOST_REASONS])
