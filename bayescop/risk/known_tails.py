"""How fast a book's loss grows in the tails, from the terms that its positions state.

Terms of equal growth are netted, so a short stock with a bought call has none that loses. A term's size may depend on
the factors that are not far out, and it counts as a loss if it is one for any of some cases of their moves.
"""

import itertools
from collections.abc import Sequence

import numpy as np

from bayescop.core.parallel import slices
from bayescop.law import Draws, Law
from bayescop.positions.portfolio import Portfolio
from bayescop.risk import corners
from bayescop.risk.corners import Corner
from bayescop.risk.scenarios import Condition
from bayescop.runtime.types import Array

FAR_LOGITS = np.array([500.0, 600.0])
_CASES, _CASE_LOGITS = 48, np.array([-16.0, -9.0, -3.0, 0.0, 3.0, 9.0, 16.0])


def losing_terms(
    law: Law, book: Portfolio, axes: list[int], names: list[str], conditions: Sequence[Condition]
) -> list[tuple[Corner, Array]] | None:
    """Each term that grows and loses, with its rate and power in each factor of its corner. None if not known."""
    logits = np.random.default_rng(0).permuted(np.resize(_CASE_LOGITS, (len(axes), _CASES)), axis=1)
    x = np.array([law.margins[axis].quantile_at_logit(row) for axis, row in zip(axes, logits, strict=True)])
    for condition in conditions:
        x[axes.index(condition.axis)] = condition.holds(x[axes.index(condition.axis)])
    readers: dict[tuple[int, ...], set[str]] = {}
    for position, read in book.factors_read(names, x).items():
        own = sorted(map(names.index, read))
        for together in (*itertools.combinations(own, 1), *itertools.combinations(own, 2)):
            readers.setdefault(together, set()).add(position)
    found = []
    for together in sorted(readers, key=len):
        moves = {name: row * (j not in together) for j, (name, row) in enumerate(zip(names, x, strict=True))}
        concerned = [book[name] for name in sorted(set().union(*(readers[j,] for j in together)))]
        for sides in itertools.product((0, 1), repeat=len(together)):
            far = {names[j]: 2 * side - 1 for j, side in zip(together, sides, strict=True)}
            with np.errstate(all="ignore"):
                each = [
                    terms for position in concerned if (terms := position.far_terms(far, moves)) is not None
                ]
                if len(each) < len(concerned):
                    return None
                leading = np.array(list(each[0].plus(*each[1:]).leading_losses())).reshape(
                    -1, len(together), 2
                )
            grows = (leading[..., 0] > 0) | ((leading[..., 0] == 0) & (leading[..., 1] > 0))
            # What grows in only one of two factors shows when that one is far out alone, unless it is outgrown there.
            found += [(Corner(together, sides), term) for term in leading[grows.any(axis=1)]]
    return found


def _in_one_tail(draws: Draws, axis: int, side: int, rate: float, power: float) -> Array:
    """The growth of |x|^power e^(rate |x|) in each draw."""
    growth = np.zeros(draws.size)
    for part in slices(draws.size, 4096) if rate > 0 or (rate == 0 and power) else ():
        margin = draws.margin_at(axis, part)
        index = draws.column(margin.tail_indices()[side], part)[:, 0]
        with np.errstate(all="ignore"):
            growth[part] = (np.inf if rate else power) / index
            if np.isfinite(index).all():
                continue
            # A tail lighter than any power can still be too heavy for a loss that grows exponentially.
            far = margin.quantile_at_logit((2 * side - 1) * FAR_LOGITS)
            near, further = np.broadcast_to((2 * side - 1) * far, (index.size, 2)).T
            rise = rate * (further - near) + power * np.log(further / near)
            light = np.where(np.isinf(further), np.inf, np.where((near > 0) & (further > near), rise, 0.0))
            growth[part] = np.where(np.isinf(index), light / np.ptp(FAR_LOGITS), growth[part])
    return growth


def growth(draws: Draws, axes: list[int], corner: Corner, term: Array) -> Array:
    """That of a term for each draw, as in `Tails`."""
    each = np.array(
        [_in_one_tail(draws, axes[j], side, *own) for j, side, own in zip(*corner, term, strict=True)]
    )
    if (
        np.count_nonzero(each.max(axis=1)) < 2
        or each.sum(axis=0).max() < 0.25
        or np.isinf(each).any(axis=0).all()
    ):
        return each.sum(axis=0)
    return np.maximum(each.max(axis=0), np.nan_to_num(each.sum(axis=0) / corners.orders(draws, axes, corner)))
