"""Losses that grow only when several factors are far out together, such as a product or a worst-of option.

In a corner, each of some factors is at tail probability p. The loss there grows as p^−g and the corner's
probability falls as p^order, so the loss has no mean if g/order reaches 1.
"""

import itertools
from typing import NamedTuple

import numpy as np

from bayescop.copulas import Copula
from bayescop.copulas.points import PathUniforms
from bayescop.copulas.vines.simulated import is_simulated
from bayescop.core.parallel import slices
from bayescop.law import Draws
from bayescop.risk.valuation import Valuation
from bayescop.runtime.types import Array

#: The probes' logits. Of the two slopes between them the smaller counts, since a change of sign inflates one.
_LOGITS = np.array([60.0, 80.0, 100.0])


class Corner(NamedTuple):
    """Some of the factors that a book reads, and for each its left (0) or right (1) tail."""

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


def _simulated_order(copula: Copula, corner: Corner) -> float:
    """From the corner's probability at two depths that paths can reach, which errs towards a heavier tail."""
    signs = 1.0 - 2 * np.array(corner.sides)
    near, far = (copula.orthant_probability(np.full(signs.size, -depth), signs) for depth in (4.0, 8.0))
    return max(float(np.log(near / far)) / 4, 1.0) if far else 2.0


def _order(draws: Draws, part: slice, axes: list[int], corner: Corner) -> Array:
    """The power at which the corner's probability falls: 1 under tail dependence, and 2 for an independent pair."""
    chosen = [axes[j] for j in corner.axes]
    copula, size = draws.at(part).copula.of_factors(chosen), len(chosen)
    if is_simulated(copula):
        return np.full(
            part.stop - part.start, _simulated_order(draws.mean().copula.of_factors(chosen), corner)
        )
    if not copula.has_density:
        upper = corner.sides[0] == 1, corner.sides[1] == 1
        return draws.column(np.where(copula.of_factors([0, 1]).tail_limit(upper) > 0, 1.0, np.inf), part)[
            :, 0
        ]
    if size > 2:  # these densities take one draw at a time
        laws = (draws.at(k).copula.of_factors(chosen) for k in range(part.start, part.stop))
        logpdf = np.array([law.logpdf_at_logits(corner.logits, size) for law in laws])
    else:
        logpdf = np.atleast_2d(copula.logpdf_at_logits(corner.logits[:, None], size))
    order = size - (logpdf[:, -1:] - logpdf[:, -2:-1]) / (_LOGITS[-1] - _LOGITS[-2])
    return draws.column(np.where(np.isnan(order), np.inf, np.maximum(order, 1.0)), part)[:, 0]


def alone(count: int) -> list[Corner]:
    return [Corner((j,), (side,)) for j in range(count) for side in (0, 1)]


def joint(count: int) -> list[Corner]:
    """Every corner of every pair, and the two in which all factors go one way."""
    pairs = itertools.product(itertools.combinations(range(count), 2), itertools.product((0, 1), repeat=2))
    whole = [(tuple(range(count)), (side,) * count) for side in (0, 1) if count > 2]
    return [Corner(*each) for each in (*pairs, *whole)]


def directions(copula: Copula, axes: list[int]) -> list[Corner]:
    """The ways in which a factor can be far out: by itself, unless a copula without a density ties others to it."""
    if len(axes) == 1 or copula.has_density:
        return alone(len(axes))
    paths, found = 256, dict[Corner, None]()
    uniform = np.random.default_rng(0).random(
        (PathUniforms.SHARED + len(axes) + copula.extra_normals(), paths)
    )
    uniform[0] = np.linspace(1e-9, 1 - 1e-9, paths)
    for (j,), (side,) in alone(len(axes)):
        given = np.full(paths, (2 * side - 1) * _LOGITS[0])
        v = copula.of_factors(axes).logits_given(np.full(paths, j), given, PathUniforms(uniform, len(axes)))
        for signs in np.unique(np.where(np.abs(v) == _LOGITS[0], np.sign(v), 0.0), axis=1).T:
            tied = np.flatnonzero(signs)
            found[Corner(tuple(tied.tolist()), tuple((signs[tied] > 0).astype(int).tolist()))] = None
    return list(found)


def growth(draws: Draws, axes: list[int], valuation: Valuation, corner: Corner) -> Array:
    """g for each draw. The valuation's factors are the law's `axes`."""

    def of(part: slice) -> Array:
        x = np.tile(valuation.centre[..., None], (1, part.stop - part.start, _LOGITS.size))
        for j, logits in zip(corner.axes, corner.logits, strict=True):
            x[j] = draws.margin_at(axes[j], part).quantile_at_logit(logits)
        return _growth(valuation.losses(x.reshape(len(x), -1))[1].reshape(x.shape[1:]))

    with np.errstate(all="ignore"):
        return np.concatenate([of(part) for part in slices(draws.size, 4096)])


def orders(draws: Draws, axes: list[int], corner: Corner) -> Array:
    with np.errstate(all="ignore"):
        return np.concatenate([_order(draws, part, axes, corner) for part in slices(draws.size, 4096)])


def growth_over_order(draws: Draws, axes: list[int], valuation: Valuation, corner: Corner) -> Array:
    with np.errstate(all="ignore"):
        found = growth(draws, axes, valuation, corner) / orders(draws, axes, corner)
    return np.where(np.isnan(found), 0.0, found)  # an infinite loss in a corner that is never reached
