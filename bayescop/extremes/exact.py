"""VaR and ES in closed form, for the data's own values spliced to a generalised Pareto tail."""

import dataclasses
from typing import Any

import numpy as np

from bayescop._types import Array
from bayescop.risk import layers
from bayescop.risk.engine import Engine
from bayescop.risk.measures import Figures
from bayescop.risk.portfolio import Portfolio
from bayescop.special.shape import shape_exp


@dataclasses.dataclass(frozen=True)
class _SplicedTail(layers.Tail):
    """For a `Spliced` margin with an `Empirical` body."""

    margin: Any

    def _quantile_at(self, tail: float, share: Array) -> Array:
        """The lower quantile: in the tail by its formula, and otherwise one of the body's values."""
        margin, body = self.margin, self.margin.body.values
        beyond = margin.threshold + margin._tail._excess_at(np.log(np.maximum(share / tail, 1.0)))
        rank = np.ceil((1 - tail) / np.maximum(1 - share, 1 - tail) * body.size).astype(int)
        return np.where(share > tail, beyond, body[rank - 1])

    def quantile(self, tail: float) -> Array:
        return self._quantile_at(tail, self.margin.share)

    def survival(self, x: Array) -> Array:
        """From the threshold up."""
        hazard, inside = self.margin._tail._hazard(x - self.margin.threshold)
        return self.margin.share * np.where(inside, np.exp(-hazard), 0.0)

    def predictive_quantile(self, tail: float, own: Array) -> float:
        if (share := self.margin.share.mean()) <= tail:
            return float(self._quantile_at(tail, share).flat[0])
        return layers.mixed_root(self.survival, tail, np.maximum(own, self.margin.threshold))

    def area(self, start: Array, end: float) -> tuple[Array, Array]:
        """Over the tail, ∫ P(Y > y) dy = sigma ∫ exp((xi − 1) g) dg in the hazard g."""
        margin, body = self.margin, self.margin.body.values
        sums = np.append(np.cumsum(body[::-1])[::-1], 0.0)

        def of_body(x: Any) -> Array:
            x = np.minimum(x, margin.threshold)
            first = np.searchsorted(body, x, side="right")
            return (1 - margin.share) * (sums[first] - x * (body.size - first)) / body.size - margin.share * x

        (low, open_low), (high, open_high) = (
            margin._tail._hazard(np.asarray(x) - margin.threshold) for x in (start, end)
        )
        with np.errstate(invalid="ignore"):
            width = shape_exp(np.where(open_high, high - low, np.inf), margin.xi - 1)
        tail = np.where(open_low, margin.sigma * np.exp((margin.xi - 1) * low) * width, 0.0)
        return of_body(start) - of_body(end) + margin.share * tail, np.zeros(1)


class ExactEngine(Engine):
    """Falls back on simulation for a book that is not made of lines and treaties."""

    def _layered(self, book: Portfolio) -> Figures | None:
        if (pieces := layers.pieces_of(book)) is None or not self._exact():
            return None
        law = _SplicedTail(self.draws.margin_at(0, slice(None)))
        return layers.figures_of(law, self.draws.size, pieces, self.measures, "closed form")
