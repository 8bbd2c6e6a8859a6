"""The right tail of one factor X for all draws at once. Results have one row a draw, or one row for all."""

import dataclasses
import math
from typing import Any

import numpy as np
from scipy import special

from bayescop.copulas.held import FAR
from bayescop.margins import Margin, Spliced
from bayescop.risk.factor_loss import Exposure, FactorLoss
from bayescop.runtime.types import Array
from bayescop.special import xp
from bayescop.special.shape import shape_exp

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(64)


@dataclasses.dataclass(frozen=True)
class FactorTail:
    """For a margin with a density."""

    margin: Any

    method = "quadrature"

    @property
    def atoms(self) -> Array:
        return np.zeros(0)

    def quantile(self, tail: float) -> Array:
        return np.reshape(self.margin.quantile_at_logit(np.array([-special.logit(tail)])), (-1, 1))

    def survival(self, x: float) -> Array:
        if math.isinf(x):
            return np.array([float(x < 0)])
        return special.expit(-self.margin.logit_below(np.array([x]), inclusive=True))

    def density(self, x: float) -> Array:
        return np.exp(self.margin.logit_cdf_and_logpdf(np.array([x]))[1])

    def area(self, start: Array, end: float) -> Array:
        """∫ P(X > t) dt from start to end, which is no lower: by a fine rule, and in a second column a coarse one."""
        low = np.reshape(np.clip(self.margin.logit_cdf_and_logpdf(start)[0], -40.0, FAR), (-1, 1))
        growth = 1 / np.reshape(self.margin.tail_indices()[1], (-1, 1))
        if math.isinf(end):
            leg = FactorLoss(self.margin, Exposure(0, -1.0, 0.0, np.ones(1)), growth)
            return leg.mean_above(low) - start * special.expit(-low)
        at_end = np.reshape(self.margin.logit_cdf_and_logpdf(np.array([end]))[0], (-1, 1))
        reach = np.maximum(low, 0.0) + 40 / np.maximum(1 - growth, 40 / FAR)
        high = np.clip(at_end, low, np.minimum(reach, FAR))

        def inside(panels: int) -> Array:
            nodes = ((np.arange(panels)[:, None] + (_NODES + 1) / 2) / panels).ravel()
            y = low + (high - low) * nodes
            terms = (self.margin.quantile_at_logit(y) - start) * np.exp(
                xp.log_sigmoid(y) + xp.log_sigmoid(-y)
            )
            return (high - low) * (terms @ np.tile(_WEIGHTS, panels))[:, None] / (2 * panels)

        return np.where(
            start < end, np.hstack([inside(2), inside(1)]) + (end - start) * special.expit(-at_end), 0.0
        )


class SplicedTail(FactorTail):
    """In closed form, for the data's own values spliced to a generalised Pareto tail."""

    method = "closed form"

    @property
    def atoms(self) -> Array:
        return self.margin.body.values

    def density(self, x: float) -> Array:
        return super().density(x) * (x > self.margin.threshold)

    def area(self, start: Array, end: float) -> Array:
        """Over the tail, ∫ P(Y > y) dy = sigma ∫ exp((xi − 1) g) dg in the hazard g."""
        margin, body = self.margin, self.margin.body.values
        sums = np.append(np.cumsum(body[::-1])[::-1], 0.0)

        def of_body(x: Any) -> Array:
            x = np.minimum(x, margin.threshold)
            first = np.searchsorted(body, x, side="right")
            return (1 - margin.share) * (sums[first] - x * (body.size - first)) / body.size - margin.share * x

        (low, open_low), (high, open_high) = (
            margin.excess_law.cumulative_hazard(np.asarray(x) - margin.threshold) for x in (start, end)
        )
        width = shape_exp(np.where(open_high, high - low, np.inf), margin.xi - 1)
        tail = np.where(open_low, margin.sigma * np.exp((margin.xi - 1) * low) * width, 0.0)
        return (of_body(start) - of_body(end) + margin.share * tail) * np.ones(2)


def tail_of(margin: Margin) -> FactorTail | None:
    """None for a margin whose figures must be simulated."""
    if margin.is_continuous:
        return FactorTail(margin)
    return SplicedTail(margin) if isinstance(margin, Spliced) and hasattr(margin.body, "values") else None
