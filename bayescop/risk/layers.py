"""VaR and ES without simulation, for lines and treaties that all lie on one factor X.

Each position's loss g is then piecewise linear and never falls. Its VaR is g(x) at the factor's quantile x,
and its ES adds ∫ g′(t) P(X > t) dt over t > x, divided by the tail's probability.
"""

import math
from typing import NamedTuple

import numpy as np

from bayescop.positions.insurance import before_reinsurance, kinks
from bayescop.positions.monotone import Monotone
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.distribution import LossLaw, Neighbourhood, read
from bayescop.risk.factor_tail import FactorTail
from bayescop.risk.measures import Measure
from bayescop.runtime.types import Array


class Pieces(NamedTuple):
    """A book on one factor. `slopes` has one row a position and one column an interval between `edges`."""

    book: Portfolio
    factor: str
    edges: Array
    slopes: Array

    def losses(self, x: Array) -> Array:
        """One row a value of the factor, and one column a position."""
        return self.book.position_losses([self.factor], x.reshape(1, -1)).T

    def factor_at(self, loss: float) -> tuple[float, float]:
        """The largest value of the factor at which the book loses at most this, and the loss's slope there."""
        inner = self.edges[1:-1]
        totals = self.losses(inner).sum(axis=1)
        piece = int(np.sum(totals <= loss))
        slope, known = float(self.slopes[:, piece].sum()), max(piece - 1, 0)
        if not slope:
            return self.edges[piece + 1] if piece else -math.inf, 0.0
        return inner[known] + (loss - totals[known]) / slope, slope


def pieces_of(book: Portfolio) -> Pieces | None:
    """None unless every position is a line, or treaties on lines, and all lose as one factor rises."""
    factors = set()
    for line in (line for position in book.values() for line in before_reinsurance(position)):
        if not isinstance(line, Monotone) or line.size_and_rate()[1] or line.size_and_rate()[0] > 0:
            return None
        factors.add(line.factor)
    if len(factors) != 1:
        return None
    factor = factors.pop()
    inner = np.unique(np.concatenate([kinks(position, factor) for position in book.values()]))
    edges = np.concatenate([[-math.inf], inner, [math.inf]])
    # The outer slopes are read far out, so that one which is flat comes out as exactly 0.
    starts, ends = np.array([-2e100, *inner[:-1], 1e100]), np.array([-1e100, *inner[1:], 2e100])
    rise = book.position_losses([factor], ends[None]) - book.position_losses([factor], starts[None])
    flat = np.abs(rise) <= 1e-13 * np.abs(book.position_losses([factor], ends[None]))
    return Pieces(book, factor, edges, np.where(flat, 0.0, rise / (ends - starts)))


class Layered(LossLaw):
    """The law of such a book under `size` draws. The positions rise together, so each contributes its own figure."""

    def __init__(self, tail: FactorTail, size: int, pieces: Pieces) -> None:
        self.tail, self.size, self.pieces = tail, size, pieces
        flat = ~pieces.slopes.any(axis=0)
        levels = np.where(np.isinf(pieces.edges[:-1]), pieces.edges[1:], pieces.edges[:-1])[flat]
        self.atoms = np.unique(pieces.losses(np.append(levels, tail.atoms)).sum(axis=1))

    def _excesses(self, x: Array) -> Array:
        """E (g(X) − g(x))⁺ by both rules, with shape (rule, draw, position)."""
        total, pieces = np.zeros((2, self.size, len(self.pieces.book))), self.pieces
        for start, end, slopes in zip(pieces.edges, pieces.edges[1:], pieces.slopes.T, strict=False):
            if (rising := slopes > 0).any() and end > x.min():
                total[..., rising] += (
                    self.tail.area(np.clip(x, start, end), end).T[..., None] * slopes[rising]
                )
        return total

    def by_draw(self, measures: list[Measure]) -> Array:
        figures = []
        with np.errstate(all="ignore"):
            for measure in measures:
                x = np.broadcast_to(self.tail.quantile(measure.tail), (self.size, 1))
                at = self.pieces.losses(x)
                beyond = self._excesses(x)[0] if measure.kind == "ES" else np.zeros_like(at)
                # Whatever is not above the VaR is at it, so the excesses alone make up the parts above.
                near = Neighbourhood.of_var(np.zeros(1), beyond.sum(axis=1, keepdims=True), beyond, at)
                figures.append(read(near, at.sum(axis=1, keepdims=True), measure))
        return np.stack(figures, axis=1)

    def bracket(self, level: float) -> tuple[float, float, float]:
        with np.errstate(all="ignore"):
            var = np.sort(self.pieces.losses(self.tail.quantile(1 - level)).sum(axis=1))
        return float(var[0]), float(var[var.size // 2]), float(var[-1])

    def around(self, x: float, level: float) -> Neighbourhood:
        gap = 1e-12 * abs(x) + 1e-300
        gap *= bool(np.any(np.abs(self.atoms - x) <= gap))
        (low, _), (high, slope) = self.pieces.factor_at(x - gap), self.pieces.factor_at(x + gap)
        inner = self.pieces.edges[1:-1]
        factor = np.array([[high if math.isfinite(high) else inner[0] if high < 0 else inner[-1]]])
        with np.errstate(all="ignore"):
            above, from_atom = (float(np.mean(self.tail.survival(end))) for end in (high, low))
            density = float(np.mean(self.tail.density(high))) / slope if slope else 0.0
            at, rules = self.pieces.losses(factor), []
            for beyond in self._excesses(factor).mean(axis=1, keepdims=True):
                excess = beyond.sum() + (at.sum() - x) * above
                numbers = np.array([above, from_atom - above, density, excess])[:, None, None]
                parts = beyond + above * at, (from_atom - above) * at, density * at
                rules.append(Neighbourhood._make([*numbers, *parts]))
        return rules[0].with_variant(rules[1])
