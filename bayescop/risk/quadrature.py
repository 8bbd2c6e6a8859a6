"""VaR and ES without simulation, for a monotone book on one or two factors.

Each block of draws is visited once if possible, since its tables cost as much as its integrals: a
pilot on a few draws says where to look for each draw's VaR and for the predictive one.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop._law import Draws, evenly
from bayescop._parallel import slices
from bayescop._tasks import Spread
from bayescop._types import Array
from bayescop.risk.crossing import AtLoss, Block, NotAccurateError, newton
from bayescop.risk.legs import Exposure
from bayescop.risk.measures import Figures, Measure
from bayescop.risk.tails import Tails

_BLOCK = 200
_PILOT = 100


class _Level(NamedTuple):
    """One level's results: the figures for each measure at it, and each draw's VaR, density there and error."""

    figures: dict[Measure, Array]
    own: Array
    #: The VaR as a share of the stand-alone sum.
    ratio: float


def _mean(ats: Sequence[AtLoss], weights: Sequence[int]) -> AtLoss:
    return AtLoss(*(np.average(fields, 0, weights) for fields in zip(*ats, strict=True)))


def _mixed_at(block: Block, measure: Measure, x: float) -> AtLoss:
    least = min(measure.tail, measure.level) / 100
    at = block.at_loss(np.array([[x]]), measure.kind == "ES", least=least)
    at = at._replace(error=at.error * np.maximum(at.mass, least))
    return AtLoss(*(field.mean(axis=0, keepdims=True) for field in at))


def _rough_predictive(measure: Measure, own: Array) -> float:
    """Near its own VaR, each draw's tail is close to a Pareto tail of index 3."""
    var, density, _ = own.T
    rate, ends = density / (measure.tail * measure.level), [var.min(), var.max()]
    for _ in range(24):
        x = (ends[0] + ends[1]) / 2
        logits = special.logit(measure.tail) - 3 * np.log(np.maximum(1 + rate * (x - var) / 3, 1e-9))
        ends[int(special.expit(logits).mean() < measure.tail)] = x
    return float(x)


@dataclasses.dataclass(frozen=True)
class _Integral:
    draws: Draws
    exposures: list[Exposure]
    tails: Tails
    measures: list[Measure]

    @property
    def searches(self) -> list[Measure]:
        """One measure a level: the ES if it is wanted, since its search finds the VaR too."""
        return list({m.level: m for m in sorted(self.measures, key=lambda m: m.kind == "ES")}.values())

    def block(self, part: slice, step: float) -> Block:
        return Block(self.draws, part, self.exposures, self.tails, step)

    def solve(self, block: Block, ratios: Mapping[Measure, float]) -> dict[Measure, _Level]:
        levels, ratio = {}, 0.8
        for search in self.searches:
            x, at = block.solve(search, ratios.get(search, ratio))
            figures = {m: at.figure(m, x) for m in self.measures if m.level == search.level}
            var = newton(at, search, x)[1]
            ratio = float(np.median(var / block.sum_of_quantiles(search.level)))
            ratio = ratio if np.isfinite(ratio) else 0.8
            levels[search] = _Level(
                figures, np.hstack([var, at.density, at.error * at.mass / at.density]), ratio
            )
        return levels

    def pilot(self) -> tuple[float, dict[Measure, float], dict[Measure, float]]:
        """The rule's step, each search's start, and a guess at each predictive VaR."""
        if self.draws.size <= _BLOCK:
            return 0.25, {}, {}
        rows = evenly(self.draws.size, _PILOT)
        few = _Integral(self.draws.take(rows), self.exposures, self.tails.take(rows), self.measures)
        block = few.block(slice(0, _PILOT), 0.25)
        levels = few.solve(block, {})
        guesses = {search: _rough_predictive(search, level.own) for search, level in levels.items()}
        return block.step, {search: level.ratio for search, level in levels.items()}, guesses

    def predictive(
        self,
        search: Measure,
        own: Array,
        x: float,
        at: AtLoss,
        steps: Sequence[tuple[slice, float]],
        spread: Spread,
    ) -> tuple[Array, AtLoss]:
        """A loss within a small step of the VaR of the loss mixed over all draws, starting from the law at x."""
        low, high = own[:, 0].min(), own[:, 0].max()

        def mixed(task: tuple[slice, float]) -> AtLoss:
            with np.errstate(all="ignore"):
                return _mixed_at(self.block(*task), search, x)

        for _ in range(200):
            miss, following = (value.item() for value in newton(at, search, np.array([[x]])))
            if abs(miss) < 0.002 or (abs(miss) < 0.04 and abs(following - x) < 0.01 * abs(x)):
                return np.array([[x]]), at
            low, high = (max(x, low), high) if miss > 0 else (low, min(x, high))
            x = following if low < following < high else (low + high) / 2
            at = _mean(list(spread(mixed, steps)), [part.stop - part.start for part, _ in steps])
        raise NotAccurateError

    def figures(self, spread: Spread) -> tuple[Array, Array, Array]:
        """The figures of each draw, the predictive ones, and their errors; by leg."""
        (step, ratios, guesses), parts = self.pilot(), slices(self.draws.size, _BLOCK)

        def visit(part: slice) -> tuple[dict[Measure, _Level], dict[Measure, AtLoss], float]:
            with np.errstate(all="ignore"):
                block = self.block(part, step)
                levels = self.solve(block, ratios)
                points = guesses or {m: _rough_predictive(m, level.own) for m, level in levels.items()}
                mixed = {m: _mixed_at(block, m, x) for m, x in points.items()} if self.draws.size > 1 else {}
                return levels, mixed, block.step

        levels, mixed, steps = zip(*spread(visit, parts), strict=True)
        found: dict[Measure, tuple[Array, Array, float]] = {}
        for search in self.searches:
            own = np.concatenate([each[search].own for each in levels])
            if varies := np.ptp(own[:, 0]) > 0:
                start = guesses[search] if guesses else _rough_predictive(search, own)
                at = _mean([each[search] for each in mixed], [part.stop - part.start for part in parts])
                x, at = self.predictive(search, own, start, at, list(zip(parts, steps, strict=True)), spread)
                miss, following = newton(at, search, x)
                error = (at.error / at.density + np.abs(miss * (following - x)) / 4).item()
            for measure in levels[0][search].figures:
                draws = np.concatenate([each[search].figures[measure] for each in levels])
                pooled = at.figure(measure, x)[0] if varies else draws.mean(axis=0)
                found[measure] = draws, pooled, error if varies else own[:, 2].mean()
        by_draw, predictive, errors = zip(*(found[measure] for measure in self.measures), strict=True)
        return np.stack(by_draw, axis=1), np.array(predictive), np.array(errors)


def integrate(
    draws: Draws, exposures: list[Exposure], tails: Tails, measures: list[Measure], spread: Spread
) -> Figures:
    with np.errstate(all="ignore"):
        figures, predictive, error = _Integral(draws, exposures, tails, measures).figures(spread)
    finite = ~tails.infinite()[:, None] | np.array([measure.kind == "VaR" for measure in measures])
    if not np.isfinite(figures[finite]).all():
        raise NotAccurateError
    shares = np.eye(len(exposures) + 1, len(exposures[0].shares) + 1)
    shares[1:, 1:] = [exposure.shares for exposure in exposures]
    with np.errstate(invalid="ignore"):
        return Figures(
            figures @ shares, predictive @ shares, np.outer(error, np.abs(shares).max(axis=0)), "quadrature"
        )


def exceedance(draws: Draws, exposures: list[Exposure], tails: Tails, losses: Array, spread: Spread) -> Array:
    """P(L > x), with one row a draw and one column a loss."""

    def masses(part: slice) -> Array:
        with np.errstate(all="ignore"):
            block = Block(draws, part, exposures, tails)
            found = (block.at_loss(np.array([[x]]), means=False, least=1e-9) for x in losses)
            return np.hstack([block._rows(at.mass) for at in found])

    return np.concatenate(list(spread(masses, slices(draws.size, _BLOCK))))
