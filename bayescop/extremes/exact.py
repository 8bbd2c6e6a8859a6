"""VaR and ES in closed form, for the data's own values spliced to a generalised Pareto tail."""

import dataclasses
from typing import Any

import numpy as np

from bayescop._types import Array
from bayescop.extremes.base import EVERY_ROW, mixed_root
from bayescop.risk.engine import Engine
from bayescop.risk.measures import Figures
from bayescop.risk.portfolio import Portfolio
from bayescop.risk.positions import Monotone


def _sizes(book: Portfolio, factor: str) -> Array | None:
    """Each position's loss for one unit of the factor, if all are linear and the book loses as the factor rises."""
    sizes = []
    for position in book.values():
        if not isinstance(position, Monotone) or position.factor != factor or position._size_and_rate()[1]:
            return None
        sizes.append(-position._size_and_rate()[0])
    return np.array(sizes) if sum(sizes) > 0 else None


class _Law:
    """A `Spliced` margin with an `Empirical` body, for all draws at once."""

    def __init__(self, margin: Any) -> None:
        self.margin, self.body = margin, margin.body.values

    def survival(self, x: Array) -> Array:
        margin, above = self.margin, self.body.size - np.searchsorted(self.body, x, side="right")
        hazard, inside = margin._tail._hazard(x - margin.threshold)
        return (
            margin.share * np.where(inside, np.exp(-hazard), 0.0)
            + (1 - margin.share) * above / self.body.size
        )

    def mean_beyond(self, x: Array) -> Array:
        """E (X − x)⁺"""
        margin, first = self.margin, np.searchsorted(self.body, x, side="right")
        sums = np.append(np.cumsum(self.body[::-1])[::-1], 0.0)
        body = (sums[first] - x * (self.body.size - first)) / self.body.size
        excess = x - margin.threshold
        tail = margin._tail._mean_beyond(np.maximum(excess, 0.0)) + np.maximum(-excess, 0.0)
        return margin.share * tail + (1 - margin.share) * body

    def var(self, tail: float, share: Array) -> Array:
        """The lower quantile: in the tail by its formula, and otherwise one of the body's values."""
        margin = self.margin
        hazard = np.log(np.maximum(share / tail, 1.0))
        beyond = margin.threshold + margin._tail._excess_at(hazard)
        rank = np.ceil(np.minimum((1 - tail) / (1 - share), 1.0) * self.body.size).astype(int)
        return np.where(share > tail, beyond, self.body[rank - 1])

    def predictive_var(self, tail: float, own: Array) -> float:
        share = self.margin.share.mean()
        if share <= tail:
            return float(self.var(tail, share).flat[0])
        return mixed_root(self.survival, tail, np.maximum(own, self.margin.threshold))


@dataclasses.dataclass(frozen=True)
class ExactEngine(Engine):
    """Falls back on the general engine for a book that is not linear."""

    def run(self, book: Portfolio) -> tuple[Figures, list[str]]:
        sizes = _sizes(book, self.draws.factors[0])
        if sizes is None:
            return super().run(book)
        law, draws, predictive, notes = _Law(self.draws.margin_at(0, EVERY_ROW)), [], [], []
        for measure in self.measures:
            own = law.var(measure.tail, law.margin.share)
            mixed = np.array([law.predictive_var(measure.tail, own)])
            if measure.kind == "ES":
                own = own + law.mean_beyond(own) / measure.tail
                mixed = mixed + law.mean_beyond(mixed).mean() / measure.tail
                if infinite := int(np.isinf(own).sum()):
                    notes = [
                        f"ES is infinite in {infinite} of {own.size} draws, and so is the predictive ES: the "
                        f"right tail of {self.draws.factors[0]!r} has xi at or above 1."
                    ]
            draws.append(own)
            predictive.append(mixed)

        def parts(unit: Array) -> Array:
            total = unit[..., None] * sizes.sum()
            return np.concatenate(
                [total, np.where(np.isinf(total), np.nan, total) * sizes / sizes.sum()], axis=-1
            )

        mixed = parts(np.concatenate(predictive))
        error = np.where(np.isfinite(mixed), 0.0, np.nan)
        return Figures(parts(np.hstack(draws)), mixed, error, "closed form"), notes
