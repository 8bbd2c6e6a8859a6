"""VaR and ES without simulation, for a monotone book on one or two factors.

Each block of draws is visited once if possible, since its tables cost as much as its integrals: a
pilot on a few draws says where to look for each draw's VaR and for the predictive one.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop.core.parallel import slices
from bayescop.core.scheduling import Spread
from bayescop.law import Draws, evenly
from bayescop.risk.crossing import Crossing, NotAccurateError
from bayescop.risk.distribution import LossLaw, Neighbourhood, read, weighted_sum
from bayescop.risk.factor_loss import Exposure
from bayescop.risk.measures import Measure
from bayescop.risk.tails import Tails
from bayescop.runtime.types import Array

_BLOCK = 200
_PILOT = 100


class _Level(NamedTuple):
    """A block's results at one level: the figures of each measure there, and each draw's VaR and density."""

    figures: dict[Measure, Array]
    var: Array
    density: Array
    #: The VaR as a share of the stand-alone sum.
    ratio: float

    def rough_predictive(self, measure: Measure) -> float:
        """Near its own VaR, each draw's tail is close to a Pareto tail of index 3."""
        rate, ends = self.density / (measure.tail * measure.level), [self.var.min(), self.var.max()]
        for _ in range(24):
            x = (ends[0] + ends[1]) / 2
            logits = special.logit(measure.tail) - 3 * np.log(np.maximum(1 + rate * (x - self.var) / 3, 1e-9))
            ends[int(special.expit(logits).mean() < measure.tail)] = x
        return float(x)


@dataclasses.dataclass
class Integrated(LossLaw):
    """The law of a book with these exposures. `by_draw` comes first, since it finds where the mixed VaR lies."""

    draws: Draws
    exposures: list[Exposure]
    tails: Tails
    measures: list[Measure]
    spread: Spread

    tolerance = 0.002

    def __post_init__(self) -> None:
        self._parts = slices(self.draws.size, _BLOCK)
        self._steps = [0.25] * len(self._parts)
        self._brackets: dict[float, tuple[float, float, float]] = {}
        self._known: dict[tuple[float, float], Neighbourhood] = {}
        #: One measure a level: the ES if it is wanted, since its search finds the VaR too.
        self._searches = {m.level: m for m in sorted(self.measures, key=lambda m: m.kind == "ES")}

    def block_of(self, part: slice | Array, step: float) -> Crossing:
        """The tables of some draws, for a rule with this step."""
        return Crossing(self.draws, part, self.exposures, self.tails, step)

    def _by_position(self, near: Neighbourhood) -> Neighbourhood:
        shares = np.array([exposure.shares for exposure in self.exposures])
        return near._replace(
            **{name: getattr(near, name) @ shares for name in near._fields if "parts" in name}
        )

    def solved(self, block: Crossing, ratios: Mapping[float, float]) -> dict[float, _Level]:
        """A block's results by level. The search starts at these shares of the stand-alone sum."""
        levels, ratio = {}, 0.8
        for level, search in self._searches.items():
            x, by_leg = block.solve(search, ratios.get(level, ratio))
            near, var = self._by_position(by_leg), x + by_leg.step(search.tail)
            figures = {m: read(near, x, m) for m in self.measures if m.level == level}
            ratio = float(np.median(var / block.sum_of_quantiles(level)))
            ratio = ratio if np.isfinite(ratio) else 0.8
            levels[level] = _Level(figures, var[:, 0], near.density[:, 0], ratio)
        return levels

    def summed(self, block: Crossing, x: float, level: float) -> Neighbourhood:
        """A block's share of the mixed law at x."""
        means, least = self._searches[level].kind == "ES", min(level, 1 - level) / 100
        fine, coarse, _ = block.at_loss(np.array([[x]]), means, least=least)
        fine, coarse = (
            Neighbourhood(*(field.sum(axis=0, keepdims=True) / self.draws.size for field in rule))
            for rule in (fine, coarse)
        )
        return self._by_position(fine.with_variant(coarse))

    def predictive_guesses(self, levels: Mapping[float, _Level]) -> dict[float, float]:
        """Where each level's mixed VaR roughly lies."""
        return {level: found.rough_predictive(self._searches[level]) for level, found in levels.items()}

    def by_draw(self) -> Array:
        step, ratios, guesses = 0.25, {}, {}
        if self.draws.size > _BLOCK:
            with np.errstate(all="ignore"):
                block = self.block_of(evenly(self.draws.size, _PILOT), step)
                pilot = self.solved(block, {})
            step, guesses = block.step, self.predictive_guesses(pilot)
            ratios = {level: found.ratio for level, found in pilot.items()}
        local = dataclasses.replace(self, spread=Spread())

        def visit(part: slice) -> tuple[dict[float, _Level], dict[tuple[float, float], Neighbourhood], float]:
            with np.errstate(all="ignore"):
                block = local.block_of(part, step)
                levels = local.solved(block, ratios)
                points = guesses or local.predictive_guesses(levels)
                return levels, {(x, at): local.summed(block, x, at) for at, x in points.items()}, block.step

        levels, sums, steps = zip(*self.spread(visit, self._parts), strict=True)
        self._steps = list(steps)
        for x, level in sums[0]:
            self._known[x, level] = _total([each[x, level] for each in sums])
            var = np.concatenate([each[level].var for each in levels])
            self._brackets[level] = min(var.min(), x), x, max(var.max(), x)
        by_measure = [np.concatenate([each[m.level].figures[m] for each in levels]) for m in self.measures]
        figures = np.stack(by_measure, axis=1)
        exists = ~self.tails.infinite()[:, None] | np.array([m.kind == "VaR" for m in self.measures])
        if not np.isfinite(figures[exists]).all():
            raise NotAccurateError
        return figures

    def bracket(self, level: float) -> tuple[float, float, float]:
        return self._brackets[level]

    def around(self, x: float, level: float) -> Neighbourhood:
        if (x, level) in self._known:
            return self._known[x, level]
        local = dataclasses.replace(self, spread=Spread())

        def visit(task: tuple[slice, float]) -> Neighbourhood:
            with np.errstate(all="ignore"):
                return local.summed(local.block_of(*task), x, level)

        return _total(list(self.spread(visit, zip(self._parts, self._steps, strict=True))))

    def exceedance(self, losses: Array) -> Array:
        """P(L > x), with one row a draw and one column a loss."""

        def masses(part: slice) -> Array:
            with np.errstate(all="ignore"):
                block = self.block_of(part, 0.25)
                return np.hstack([block.settled(np.array([[x]]), False, 1e-9).above for x in losses])

        return np.concatenate(list(self.spread(masses, self._parts)))


def _total(sums: Sequence[Neighbourhood]) -> Neighbourhood:
    return weighted_sum(sums, np.ones(len(sums)))
