"""The factors' moves where the loss is large. They are contributions, with each factor's move for a position."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescop.positions.monotone import Linear
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.engine import Engine
from bayescop.risk.figures import Figures
from bayescop.risk.valuation import Valuation
from bayescop.runtime.types import Array

#: A typical move counts so little beside the total that making the parts add up to it leaves the moves as they are.
_SLIGHT = 1e-3


class Scales(NamedTuple):
    """A large loss, and the move of each factor that counts as 1. Models that are to be mixed must share them."""

    loss: float
    moves: Array

    @classmethod
    def of(cls, engine: Engine, book: Portfolio) -> "Scales":
        margins = engine.draws.at(engine.draws.size // 2).margins
        spans = np.array([np.ptp(margin.quantile_at_logit(np.array([-7.0, 7.0]))) for margin in margins])
        return cls(engine.probe(book).valuation.scale or 1.0, np.where(spans > 0, spans, 1.0) / _SLIGHT)


class _Watching(Valuation):
    """The parts are the factors' moves, and then the rest. The total is in the order of the loss, but has a mean."""

    def __init__(self, valuation: Valuation, order: list[int], scales: Scales) -> None:
        vars(self).update(vars(valuation))
        self._of_book, self._order, self._scales, self.scale = valuation, order, scales, 1.0

    @property
    def part_count(self) -> int:
        return len(self.factors) + 1

    def losses(self, x: Array) -> tuple[Array, Array]:
        total = np.arcsinh(np.clip(self._of_book.losses(x)[1] / self._scales.loss, -1e300, 1e300))
        moves = np.clip(x[self._order] / self._scales.moves[:, None], -1e250, 1e250)
        return np.vstack([moves, total - moves.sum(axis=0)]), total


def watched(engine: Engine, book: Portfolio, factors: list[str], scales: Scales) -> Figures:
    """Figures that mix like any others, and from which `moves_in` reads the moves."""
    draws, found = engine.draws, engine.probe(book, engine.draws.factors)
    growth = np.zeros_like(found.growth)
    for axis in range(len(draws.factors)):
        for side, index in enumerate(draws.margin_at(axis, slice(None)).tail_indices()):
            growth[:, axis, side] = np.minimum(1 / draws.column(index, slice(None))[:, 0], 0.95)
    found = found._replace(valuation=_Watching(found.valuation, draws.axes(factors), scales), growth=growth)
    return dataclasses.replace(engine, method="simulation").run(book, found)[0]


def from_contributions(figures: Figures, book: Portfolio, factors: Sequence[str]) -> tuple[Array, ...] | None:
    """What `moves_in` gives, if quadrature has found the contributions of one linear position in every factor."""
    held = list(book.netted().values())
    linear = {
        x.factor: (k, x.exposure) for k, x in enumerate(held, 1) if isinstance(x, Linear) and x.exposure
    }
    if figures.method != "quadrature" or not len(held) == len(linear) == len(factors):
        return None
    parts, exposures = map(np.array, zip(*(linear[name] for name in factors), strict=True))
    draws, predictive, error = (
        x[..., parts] / -exposures for x in (figures.draws, figures.predictive, figures.error)
    )
    return draws, predictive, np.abs(error)


def moves_in(figures: Figures, scales: Scales) -> tuple[Array, Array, Array]:
    """The moves' draws, predictive values and errors, with the factors on the last axis."""
    draws, predictive, error = (
        x[..., 1:-1] * scales.moves for x in (figures.draws, figures.predictive, figures.error)
    )
    return draws, predictive, error


def without_a_mean(engine: Engine) -> list[str]:
    """The factors whose moves have none in some draw."""
    draws = engine.draws
    indices = [draws.margin_at(axis, slice(None)).tail_indices() for axis in range(len(draws.factors))]
    return [name for name, sides in zip(draws.factors, indices, strict=True) if min(map(np.min, sides)) <= 1]
