"""Draws of a copula with several factors held at a value, or beyond one.

Each way gives the logits and a log weight for each path. The weights' mean is the density of the factors that are
held at a value, times the probability of the other conditions given those.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from bayescop.copulas.points import PathUniforms
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

if TYPE_CHECKING:
    from bayescop.copulas.base import Copula

#: The largest logit that is passed to a margin or a copula.
FAR = 600.0


def logit_beyond(side: int, log_chance: Tensor) -> Tensor:
    """The logit beyond which this probability lies."""
    log_chance = xp.minimum(log_chance, -1e-300)
    return (xp.log1mexp(log_chance) - log_chance) * float(side)


class Held(NamedTuple):
    """A factor at its `edge` (side 0), below it (−1) or above it (1). A logistic `place` says how far beyond.

    Both have one logit a path. In a list of these, those at their edge come first.
    """

    axis: int
    side: int
    edge: Array
    place: Array

    def on_paths(self, paths: Array) -> "Held":
        return self._replace(edge=self.edge[paths], place=self.place[paths])

    def drawn(self, edge: Any = None) -> tuple[Array, Array]:
        """Logits on this side of the edge, or of another one; and the log probability of that side."""
        edge = self.edge if edge is None else edge
        if not self.side:
            return edge, np.zeros(edge.size)
        log_chance = xp.log_sigmoid(-self.side * np.clip(edge, -FAR, FAR))
        v = logit_beyond(self.side, log_chance + xp.log_sigmoid(self.place))
        return np.clip(v, -FAR, FAR), log_chance

    def log_indicator(self, v: Array) -> Array:
        return np.where(self.side * (v[self.axis] - self.edge) >= 0, 0.0, -np.inf)


def by_weighting(copula: "Copula", held: Sequence[Held], points: PathUniforms) -> tuple[Array, Array]:
    """For any copula: draws given the first, whose other held values are put in place and weighted for that."""
    first, *rest = held
    a, log_weight = first.drawn()
    if points.d == 2 and rest and rest[0].side and copula.has_density:
        w, log_chance = rest[0].drawn(copula.conditional_logit(a, rest[0].edge, first.axis))
        b = copula.conditional_quantile_logit(a, w, first.axis)
        return np.array([b, a] if first.axis else [a, b]), log_weight + log_chance
    v = np.clip(copula.logits_given(np.full(a.size, first.axis), a, points), -FAR, FAR)
    if exact := {each.axis: each.edge for each in rest if not each.side}:
        kept = [axis for axis in range(points.d) if axis not in exact]
        if not copula.has_density or (kept[1:] and not copula.of_factors(kept).has_density):
            raise InputError(
                "This copula, such as a vine, has no formula for two factors at exact values. Hold one with At, and "
                "the others with Below or Above."
            )
        if kept[1:]:
            log_weight = log_weight - copula.of_factors(kept).logpdf_at_logits(v[kept], len(kept))
        v[list(exact)] = list(exact.values())
        log_weight = log_weight + copula.logpdf_at_logits(v, points.d)
    return v, sum((each.log_indicator(v) for each in rest if each.side), log_weight)
