"""A fit's own rows, each beside the forecast that the fit makes for it."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from bayescop.core.parallel import slices
from bayescop.data.gaps import count_before, observed
from bayescop.data.observations import Observations
from bayescop.law import Law
from bayescop.law.filling import filled_history
from bayescop.risk.engine import Engine
from bayescop.risk.horizon import added_up
from bayescop.risk.sample import Sample, resolution
from bayescop.risk.tails import Tails
from bayescop.runtime.types import Array

#: A scenario or a horizon is held against the data only if they have this many cases of it.
FEWEST_CASES = 30
_DRAWS, _PATHS = 24, 1024
#: A row's own forecast takes more paths the rarer its loss: these many, if it is at most that likely.
_STAGES = ((128, 1.0), (1024, 0.25), (4096, 0.04))
#: A censored value is tried at these many of the column's standard deviations above its record.
_RAISES = np.append(0.0, np.geomspace(0.01, 1e6, 17))


class Evidence(NamedTuple):
    """What draws were made from, as far as that is known: the rows, and each draw's log prior density."""

    rows: Observations | None = None
    log_prior: Array | None = None


class Chances(NamedTuple):
    """The law of the next loss L; and for each case, P(L ≥ its least loss) and P(L > its largest) at its time."""

    sample: Sample
    at_least: Array
    beyond: Array

    @classmethod
    def mixed(cls, each: Sequence["Chances"], shares: Array) -> "Chances":
        samples, at_least, beyond = zip(*each, strict=True)
        weights = np.hstack([share * sample.weights for share, sample in zip(shares, samples, strict=True)])
        totals = np.hstack([sample.total for sample in samples])
        return cls(Sample(totals[None], weights, scale=samples[0].scale), shares @ at_least, shares @ beyond)


@dataclasses.dataclass(frozen=True)
class Record:
    """The cases of what `engine` forecasts: the rows, those in its scenario, or their sums over its horizon.

    `direct` is false if that is not the question that was asked, of which the data have too few cases.
    """

    engine: Engine
    tails: Tails
    data: Observations
    direct: bool = True

    @classmethod
    def of(cls, engine: Engine, tails: Tails, data: Observations) -> "Record":
        asked = cls(engine, tails, data)
        if not engine.conditions and engine.horizon == 1:
            return asked
        plain = data.censored is None and not asked.conditional
        if plain and asked.cases(asked.x).shape[1] >= FEWEST_CASES:
            return asked
        engine = dataclasses.replace(engine, conditions=(), horizon=1)
        return cls(engine, engine.probe(tails.valuation.book), data, direct=False)

    @functools.cached_property
    def law(self) -> Law:
        return self.engine.draws.mean()

    @functools.cached_property
    def x(self) -> Array:
        """The rows, with any gaps drawn from the model. The complete ones alone may be of a calmer time than all."""
        return filled_history(self.law, self.data.x, np.random.default_rng(0))

    @property
    def rows_with_gaps(self) -> int:
        return int(np.isnan(self.data.x[self.tails.axes]).any(axis=0).sum())

    @property
    def conditional(self) -> bool:
        return self.dependence_moves or any(
            self.law.margins[axis].conditional_on_past for axis in self.tails.axes
        )

    @property
    def dependence_moves(self) -> bool:
        return len(self.tails.axes) > 1 and self.law.copula.conditional_on_past

    @functools.cached_property
    def _volatility(self) -> tuple[Array, Array]:
        """Each factor's centre, and its spread on each row as a multiple of the next row's."""
        centres, ratios = [], []
        for margin, row in zip(self.law.margins, self.data.x, strict=True):
            centre, ratio = margin.relative_spreads(observed(row))
            centres.append(centre)
            ratios.append(np.append(ratio, 1.0)[count_before(~np.isnan(row))[:-1]])
        return np.array(centres)[:, None], np.array(ratios)

    @functools.cached_property
    def today(self) -> Array:
        """The rows' moves, as they would be at the next row's volatility."""
        centre, ratio = self._volatility
        return np.where(ratio == 1, self.x, centre + (self.x - centre) / ratio)

    def cases(self, x: Array) -> Array:
        """From moves with one column a row of the data, those with one column a case."""
        totals, own = self._over_the_horizon(x), self._over_the_horizon(self.x)
        met = np.ones(own.shape[1], bool)
        for axis, side, value, quantile in self.engine.conditions:
            met &= side * (own[axis] - (np.quantile(own[axis], quantile) if quantile else value)) > 0
        return totals[:, met] if self.engine.conditions else totals

    def _over_the_horizon(self, x: Array) -> Array:
        simple = [self.law.change(axis) == "simple" for axis in range(len(x))]
        steps = self.engine.horizon
        return added_up(x[:, x.shape[1] % steps :].reshape(len(x), -1, steps), simple) if steps > 1 else x

    def losses(self, x: Array) -> Array:
        return self.tails.valuation.losses(self.cases(x)[self.tails.axes])[1]

    @functools.cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The least and the largest loss that each case may have had today. They differ under censoring."""
        tried = [self.losses(self.today)]
        if (censored := self.data.censored) is not None:
            raised = censored * np.nanstd(self.data.x, axis=1, keepdims=True)
            alone = [raised * one[:, None] for one in np.eye(len(raised))[censored.any(axis=1)]]
            tried += [self.losses(self.today + size * way) for way in (raised, *alone) for size in _RAISES]
        low, high = np.fmin.reduce(tried), np.fmax.reduce(tried)
        return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)

    @functools.cached_property
    def chances(self) -> Chances:
        count = min(self.engine.draws.size, _DRAWS)
        sample = self.engine.simulation(self.tails).pooled(count, _PATHS if count > 1 else 16 * _PATHS)
        if self.conditional:
            return Chances(sample, *self._own_chances())
        low, high = np.clip(self.bounds, -1e300, 1e300)
        return Chances(sample, sample.chance_above(low, ties=True), sample.chance_above(high))

    def _own_chances(self) -> Array:
        """Each row's chances under its own forecast, by the posterior mean. All rows share their random numbers."""
        simulation, seen = self.engine.simulation(self.tails), self.losses(self.x)
        along, growth = self.law.along(self.data.x), float(np.median(self.tails.heaviest()))
        gap, chances = resolution(seen, self.tails.valuation.scale), np.zeros((2, seen.size))
        for size, rarest in _STAGES:
            wanted, repeated = (
                np.flatnonzero(chances[1] <= rarest),
                functools.cache(simulation.base(size, 4).repeated),
            )
            for part in slices(wanted.size, max((1 << 17) // (size * len(self.tails.axes)), 1)):
                rows = wanted[part]
                losses, weights = simulation.on_rows(along, growth, rows, repeated(rows.size))
                over = losses - seen[rows, None]
                chances[0, rows] = np.vecdot(over >= -gap[rows, None], weights)
                chances[1, rows] = np.vecdot(over > gap[rows, None], weights)
        return np.where(np.isnan(seen), [[1.0], [0.0]], chances)

    def remargined(self) -> Array:
        """The rows with their own ranks, and the model's margins for the next row."""
        v = special.logit(stats.rankdata(self.today, axis=1) / (self.today.shape[1] + 1))
        return self.law.rows_at(v)
