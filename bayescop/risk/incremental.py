"""What a trade adds to VaR and ES, by valuing the book with it and without it on the same paths."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayescop.core.parallel import slices
from bayescop.core.scheduling import Spread
from bayescop.positions.portfolio import Portfolio
from bayescop.risk.distribution import VARIANTS
from bayescop.risk.engine import Engine
from bayescop.risk.figures import by_weight
from bayescop.risk.measures import Measure
from bayescop.risk.sample import Sample
from bayescop.risk.simulation import without_noise
from bayescop.runtime.types import Array
from bayescop.special.skewt import simulating

_DRAWS, _PATHS, _PATHS_OF_ONE_DRAW = 320, 1 << 13, 1 << 16
#: Two VaRs differ by the trade's loss on a single path, so their difference is averaged over nearby levels. This is
#: how near, as a share of the tail: for one draw's paths, and for those of all.
_NEAR_FOR_ONE, _NEAR_FOR_ALL = 0.2, 0.05


class _Paths(NamedTuple):
    before: Array
    after: Array
    weights: Array

    def change(self, measures: list[Measure], near: float) -> Array:
        before, after = (
            _smoothed(Sample(x[None], self.weights), measures, near) for x in (self.before, self.after)
        )
        return after - before

    @classmethod
    def pooled(cls, each: Sequence["_Paths"], shares: Sequence[float] | Array) -> "_Paths":
        weights = np.concatenate([paths.weights * share for paths, share in zip(each, shares, strict=True)])
        return cls(np.concatenate([x.before for x in each]), np.concatenate([x.after for x in each]), weights)


def _smoothed(sample: Sample, measures: list[Measure], near: float) -> Array:
    figures = sample.figures(measures)[:, 0]
    for k, measure in enumerate(measures):
        if (
            measure.kind == "VaR"
            and sample.count_above(figures[k], ties=True) - sample.count_above(figures[k]) < 2
        ):
            width = near * min(measure.tail, measure.level)
            inside = np.diff(np.clip(sample.mass, measure.tail - width, measure.tail + width))
            figures[k] = inside[inside > 0] @ sample.total[inside > 0] / inside.sum()
    return figures


class _Member(NamedTuple):
    """One model's change in each draw, its paths in independent groups, and whether each ES is finite."""

    by_draw: Array
    groups: list[_Paths]
    infinite: tuple[bool, bool]


def _member(engine: Engine, before: Portfolio, after: Portfolio) -> _Member:
    engine, spread = engine.thinned(_DRAWS), Spread(engine.workers)
    found = engine.probe(after, engine.probe(before).valuation.factors)
    own = engine.probe(before, found.valuation.factors)
    simulation = engine.simulation(found._replace(growth=np.maximum(found.growth, own.growth)))
    count = engine.draws.size
    size = simulation.design.paths_needed(_PATHS) if count > 1 else _PATHS_OF_ONE_DRAW
    size = size if engine.paths is None or count == 1 else 1 << (engine.paths - 1).bit_length()

    def paths(draws: Sequence[int], key: int) -> list[_Paths]:
        base, each = simulation.base(size, 7, key), []
        for draw in draws:
            with np.errstate(all="ignore"), simulating():
                x, weights = simulation.design.moves(law := engine.draws.at(draw), base)
                weights = simulation.design.listed(law, x, weights)
            totals = (
                np.nan_to_num(tails.valuation.losses(x)[1], posinf=1e250, neginf=-1e250)
                for tails in (own, found)
            )
            each.append(_Paths(*totals, weights / weights.sum()))  # type: ignore[call-arg]
        return each

    def changes(draws: Sequence[int], key: int) -> Array:
        return np.array([each.change(engine.measures, _NEAR_FOR_ONE) for each in paths(draws, key)])

    def group(k: int) -> _Paths:
        each = [paths([j % count], 1000 + j)[0] for j in range(k, max(count, VARIANTS), VARIANTS)]
        return _Paths.pooled(each, np.full(len(each), 1 / len(each)))

    groups = list(spread(group, range(VARIANTS)))
    if count == 1:
        by_draw = _Paths.pooled(groups, np.full(VARIANTS, 1 / VARIANTS)).change(
            engine.measures, _NEAR_FOR_ALL
        )[None]
    else:
        by_draw = np.concatenate(list(spread(lambda part: changes(range(count)[part], 0), slices(count, 16))))
        checked = by_weight(engine.weights, 2 * VARIANTS)
        tasks = [(draw, 100 + 2 * k + again) for k, draw in enumerate(checked.tolist()) for again in (0, 1)]
        fresh = np.reshape(
            list(spread(lambda task: changes(task[:1], task[1]), tasks)), (checked.size, 2, -1)
        )
        with np.errstate(all="ignore"):
            for k in range(by_draw.shape[1]):
                by_draw[:, [k]] = without_noise(by_draw[:, [k]], by_draw[checked][:, [k]], fresh[..., [k]])
    is_es = np.array([measure.kind == "ES" for measure in engine.measures])
    by_draw[(own.infinite() | found.infinite())[:, None] & is_es] = 0.0
    by_draw[:, is_es] += _difference(own.infinite(), found.infinite())[:, None]
    return _Member(by_draw, groups, (bool(own.infinite().any()), bool(found.infinite().any())))


def _difference(infinite_before: Array | bool, infinite_after: Array | bool) -> Array:
    """0 if neither ES is infinite; and else what is left of their difference."""
    with np.errstate(invalid="ignore"):
        return np.where(infinite_after, np.inf, 0.0) - np.where(infinite_before, np.inf, 0.0)


def simulated_change(
    engines: Sequence[Engine], shares: Array, before: Portfolio, after: Portfolio
) -> tuple[list[Array], Array, Array]:
    """Each model's change in each of its draws, the change in the predictive figures, and its numerical error."""
    members, measures = [_member(engine, before, after) for engine in engines], engines[0].measures
    groups = [
        _Paths.pooled(each, shares) for each in zip(*(member.groups for member in members), strict=True)
    ]
    with np.errstate(all="ignore"):
        predictive = _Paths.pooled(groups, np.full(VARIANTS, 1 / VARIANTS)).change(measures, _NEAR_FOR_ALL)
        error = (
            np.std([each.change(measures, _NEAR_FOR_ALL) for each in groups], axis=0, ddof=1) / VARIANTS**0.5
        )
    if (unbounded := _difference(*np.any([member.infinite for member in members], axis=0))) != 0:
        is_es = [measure.kind == "ES" for measure in measures]
        predictive[is_es], error[is_es] = unbounded, np.nan
    return [member.by_draw for member in members], predictive, error
