"""States of the economy and its sectors, which are too many factors for a grid.

Scrambled Sobol points are pushed towards large losses and weighted back. Their expected losses are cheap, so there are
many. A few thousand are then picked, evenly by that loss and by the sector that causes most of it.
"""

from collections.abc import Callable

import numpy as np
from scipy import special

from bayescop.copulas import Copula
from bayescop.credit.sector_factor import SectorFactor, State, sector_factor_of
from bayescop.credit.states import EconomyStates, calibrated, towards_the_tail
from bayescop.risk import sobol
from bayescop.runtime.types import Array

#: How far points are pushed, in standard deviations; and how many classes stand for all those of a sector.
_PUSH, _POOLS = 3.0, 2
#: The picks come in this many runs, within each of which the states are in order of their worst sector.
_RUNS = 128


def _losses_of(
    factor: SectorFactor, pd: Array, sector: Array, amounts: Array
) -> Callable[[list[State]], Array]:
    """A function for roughly each sector's expected loss in each state, above its mean."""
    pools = {}
    for s in np.unique(sector).tolist():
        own = np.flatnonzero(sector == s)
        parts = np.array_split(own[np.argsort(pd[own])], min(own.size, _POOLS))
        typical = [np.average(pd[part], weights=amounts[part] + 1e-300) for part in parts]
        pools[s] = np.array(typical), np.array([amounts[part].sum() for part in parts])

    def losses(states: list[State]) -> Array:
        given = {
            s: special.expit(factor.logits(special.logit(p), s, states[s])) for s, (p, _) in pools.items()
        }
        return np.array([sums @ given[s] - sums @ p for s, (p, sums) in pools.items()])

    return losses


def _pushed(
    total: Callable[[Array], Array], scores: int, points: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Normal scores and their weights. Some are left alone, some pushed the costly way, and some along one axis."""
    steps = _PUSH * np.eye(scores)
    up, down, (middle,) = np.split(
        total(np.hstack([steps, -steps, np.zeros((scores, 1))])), [scores, 2 * scores]
    )
    gains, signs = np.maximum(np.maximum(up, down) - middle, 0.0), np.where(up > down, 1.0, -1.0)
    gains = gains / gains.max() + 1e-3 if gains.any() else np.ones(scores)
    costly = _PUSH * signs * gains / np.linalg.norm(gains)
    shifts = np.vstack([np.outer([0.0, 0.5, 1.0], costly), steps * signs])
    shares = np.append([0.25, 0.125, 0.25], 0.375 * gains / gains.sum())
    uniform = sobol.scrambled(1 + scores, points, rng)
    z = special.ndtri(uniform[1:]) + shifts[np.searchsorted(shares.cumsum()[:-1], uniform[0])].T
    ratio = shares @ np.exp(shifts @ z - np.square(shifts).sum(axis=1, keepdims=True) / 2)
    return z, 1 / ratio


def sector_states(
    copula: Copula, pd: Array, sector: Array, amounts: Array, points: int, picks: int, seed: tuple[int, ...]
) -> EconomyStates:
    """For classes with these default probabilities, sectors and sums of losses: `picks` states out of `points`."""
    factor = sector_factor_of(copula, 256 if points > 1 << 14 else 128)
    losses = _losses_of(factor, pd, sector, amounts)
    z, weights = _pushed(
        lambda z: losses(factor.states(z)).sum(axis=0), factor.scores, points, np.random.default_rng(seed)
    )
    states = factor.states(z)
    by_sector = losses(states)
    order = np.argsort(by_sector.sum(axis=0))
    run = np.searchsorted(towards_the_tail(weights[order], min(_RUNS, picks // 8))[0], np.arange(points))
    order = order[np.lexsort([by_sector.argmax(axis=0)[order], run])]
    picked, chances, _ = towards_the_tail(weights[order], picks)
    kept, which = np.unique(order[picked], return_inverse=True)
    p = np.empty((pd.size, kept.size))
    for s in np.unique(sector).tolist():
        state = tuple(x[kept] for x in states[s])
        p[sector == s] = special.expit(factor.logits(special.logit(pd[sector == s]), s, state))
    best_first = np.argsort(amounts @ p)
    return calibrated(EconomyStates(p.T[best_first], np.bincount(which, chances)[best_first]), pd)
