"""A book's net loss on one factor, where that loss is monotone and so has a known distribution."""

import dataclasses
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas.held import FAR
from bayescop.law import Draws
from bayescop.margins import Margin
from bayescop.positions.monotone import Monotone, profit
from bayescop.positions.portfolio import Portfolio
from bayescop.runtime.types import Array
from bayescop.special import xp


class Exposure(NamedTuple):
    """The net position in one factor, and each position's share of it."""

    axis: int
    size: float
    rate: float
    shares: Array


def exposures(draws: Draws, book: Portfolio) -> list[Exposure] | None:
    """The book as one monotone position a factor; None if it is not of that kind."""
    sizes: dict[tuple[int, float], Array] = {}
    for k, position in enumerate(book.values()):
        if not isinstance(position, Monotone):
            return None
        size, rate = position.size_and_rate()
        if size:
            sizes.setdefault((draws.factors.index(position.factor), rate), np.zeros(len(book)))[k] = size
    axes = [axis for axis, _ in sizes]
    if len(set(axes)) < len(axes) or any(
        abs(size.sum()) <= 1e-9 * np.abs(size).sum() for size in sizes.values()
    ):
        return None
    if not all(draws.law.margins[axis].is_continuous for axis in axes):
        return None
    return [
        Exposure(axis, size.sum(), rate, size / size.sum()) for (axis, rate), size in sorted(sizes.items())
    ]


def half_line(step: float, reach: float) -> tuple[Array, Array]:
    """Nodes for ∫₀^∞ dr, crowded at 0 and ever sparser outwards; and the weights of a fine and a coarse rule."""
    s = np.arange(-3.0, np.log(reach) + 2 * step, step)
    r = np.exp(s - np.exp(-s))
    weights = step * r * (1 + np.exp(-s))
    return r, np.stack([weights, np.where(np.arange(r.size) % 2, 0.0, 2 * weights)], axis=1)


@dataclasses.dataclass(frozen=True)
class FactorLoss:
    """The loss on one factor for a block of draws. y is the logit of its CDF; `growth` is as in `Tails`."""

    margin: Margin
    exposure: Exposure
    growth: Array

    @property
    def sign(self) -> float:
        return -1.0 if self.exposure.size > 0 else 1.0

    def _log_slope(self, x: Array) -> Array:
        return np.log(abs(self.exposure.size)) + (self.exposure.rate * x if self.exposure.rate else 0.0)

    def loss(self, y: Array) -> Array:
        return -profit(self.margin.quantile_at_logit(self.sign * y), self.exposure.size, self.exposure.rate)

    def loss_and_log_density(self, y: Array) -> tuple[Array, Array]:
        x = self.margin.quantile_at_logit(self.sign * y)
        _, logpdf = self.margin.logit_cdf_and_logpdf(x)
        return -profit(x, self.exposure.size, self.exposure.rate), logpdf - self._log_slope(x)

    def logit_and_log_density(self, loss: Array) -> tuple[Array, Array]:
        _, size, rate, _ = self.exposure
        x = -loss / size
        if rate:  # beyond the largest possible loss or profit, x is infinite
            x = np.log1p(np.maximum(rate * x, -1.0)) / rate
        v, log_density = self.margin.logit_cdf_and_logpdf(x)
        log_density = np.where(np.isfinite(v), log_density - self._log_slope(x), -np.inf)
        return np.clip(self.sign * v, -FAR - 50, FAR + 50), log_density

    def mean_above(self, t: Array) -> Array:
        """E[loss; y > t] by both rules. Beyond the last logit that can be evaluated, the loss follows its power law."""
        growth = np.minimum(self.growth, 1 - 1e-9)
        r, weights = half_line(0.15, 30 / (1 - growth.max()) + max(0.0, -t.min()))
        y = t + r
        log_mass = xp.log_sigmoid(y) + xp.log_sigmoid(-y) + growth * np.maximum(y - FAR, 0.0)
        terms = np.where(log_mass > -700, self.loss(np.minimum(y, FAR)), 0.0) * np.exp(log_mass)
        return np.where(self.growth < 1 - 1e-9, terms @ weights, np.inf)

    def mass_above(self, t: Array) -> Array:
        return special.expit(-t)
