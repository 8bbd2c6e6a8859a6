"""How likely each draw makes a scenario."""

import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayescop.core.parallel import slices
from bayescop.core.scheduling import Spread
from bayescop.law import Draws, evenly
from bayescop.risk.conditioned import Conditioned, is_simple
from bayescop.risk.distribution import VARIANTS
from bayescop.risk.paths import Design
from bayescop.risk.scenarios import Condition
from bayescop.runtime.types import Array

_PATHS, _PATHS_OF_ONE_DRAW = 1 << 11, 1 << 15


class Simulated(NamedTuple):
    """Figures with one row a draw, and the numerical error of their mean."""

    by_draw: Array
    error: Array


def on_shared_paths(
    run: Callable[[int, int], Array | float], count: int, spread: Spread, relative: bool
) -> Simulated:
    """`run` gives a draw's figures on the paths of a key. All draws share key 0, which keeps noise out of the band.

    Fresh paths for a few draws then measure what the shared ones are off by: in proportion, if `relative`.
    """
    parts = spread(lambda part: [run(draw, 0) for draw in range(count)[part]], slices(count, 16))
    shared, checked = np.concatenate(list(parts)), evenly(count, 2 * VARIANTS if count > 1 else VARIANTS)
    fresh = np.array(list(spread(lambda k: run(int(checked[k]), 1 + k), range(checked.size))))
    if relative and np.all(shared[checked].mean(axis=0) > 0):
        corrected = shared * (fresh.mean(axis=0) / shared[checked].mean(axis=0))
    else:
        corrected = shared + (fresh - shared[checked]).mean(axis=0)
    return Simulated(corrected, (fresh - corrected[checked]).std(axis=0, ddof=1) / np.sqrt(checked.size))


def log_chances(
    draws: Draws, conditions: Sequence[Condition], horizon: int, seed: int, spread: Spread
) -> tuple[Array, float]:
    """The log of each draw's probability of the scenario, or its density; and their relative numerical error."""
    if is_simple(conditions, horizon):
        return conditions[0].log_chances(draws), 0.0
    law, axes = draws.at(draws.size // 2), sorted({condition.axis for condition in conditions})
    free = Design.pushing(law, axes, np.ones((len(axes), 2)), 0.0)
    design = Conditioned.of(free, conditions, horizon, law, draws.factors)
    size = design.paths_needed(_PATHS if draws.size > 1 else _PATHS_OF_ONE_DRAW)
    base_of = functools.lru_cache(2)(
        lambda key: design.base(size, np.random.SeedSequence(seed, spawn_key=(6, key)))
    )
    unit = design.log_chance(law, base_of(0))

    def run(draw: int, key: int) -> float:
        return float(np.exp(min(design.log_chance(draws.at(draw), base_of(key)) - unit, 600.0)))

    found = on_shared_paths(run, draws.size, spread, relative=True)
    with np.errstate(divide="ignore"):
        return np.log(found.by_draw) + unit, float(found.error / found.by_draw.mean())
