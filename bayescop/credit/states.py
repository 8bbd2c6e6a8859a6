"""States of the economy: the nodes of the common factor, as default probabilities with weights."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas import Comonotone, Copula, Mixture
from bayescop.credit.factor import Factor, Nodes, factor_of, upright
from bayescop.runtime.types import Array

_PROBES = 6
_CELLS = 1 << 19
#: Picks are even in this power of the probability of a worse state, down to about that probability.
_CROWDING, _FARTHEST = 0.15, 1e-6


class EconomyStates(NamedTuple):
    """`p` has one row a state and one column a class of loans. Given the state, defaults are independent."""

    p: Array
    weights: Array


def states_of(copula: Copula, pd: Array, counts: Array, fineness: float, keep: int = 0) -> EconomyStates:
    """The states for classes with these default probabilities and numbers of loans, best state first.

    If there are more than `keep`, states that the loans can hardly tell apart are merged.
    """
    base, sign = upright(copula)
    if isinstance(base, Mixture):
        parts = [states_of(c if sign > 0 else c.flip(), pd, counts, fineness, keep) for c in base.components]
        weights = [share * part.weights for share, part in zip(base.weights, parts, strict=True)]
        states = EconomyStates(np.concatenate([part.p for part in parts]), np.concatenate(weights))
    elif isinstance(base, Comonotone):
        edges = np.unique(np.append(pd, [0.0, 1.0]))
        states = EconomyStates((edges[1:, None] <= pd).astype(float), np.diff(edges))
    else:
        states = calibrated(_integrated(factor_of(copula), special.logit(pd), counts, fineness, keep), pd)
    order = np.argsort(states.p @ counts)
    order = order[states.weights[order] > 0]
    return EconomyStates(states.p[order], states.weights[order])


def _integrated(factor: Factor, v: Array, counts: Array, fineness: float, keep: int) -> EconomyStates:
    # A few classes stand for all in judging how fine the rule must be.
    pools = np.array_split(np.argsort(v), min(v.size, _PROBES))
    typical = np.array([np.average(v[pool], weights=counts[pool] + 1e-9) for pool in pools])
    nodes = factor.nodes(typical, np.array([counts[pool].sum() for pool in pools]), fineness)
    weights = special.softmax(factor.log_weights(nodes))
    nodes, weights = Nodes(*(x[weights > 0] for x in nodes)), weights[weights > 0]
    p = np.empty((v.size, weights.size))
    for part in np.array_split(np.arange(v.size), min(v.size, math.ceil(p.size / _CELLS))):
        p[part] = special.expit(factor.logits(v[part], nodes))
    if weights.size <= keep:
        return EconomyStates(p.T, weights)
    # The angle of the default rate has the standard deviation 1/√n; a small book is resolved further.
    rate = np.minimum(counts @ p / counts.sum(), 1.0)
    per_angle = 1.4 * fineness * math.sqrt(max(counts.sum(), 1000.0 * fineness**2))
    cells = (2 * np.arcsin(np.sqrt(rate)) * per_angle).astype(int)
    if factor.planar and v.size > 1:
        cuts = np.linspace(-1.0, 1.0, round(4 * fineness) + 1)[1:-1] * (1 + fineness / 2)
        cells = np.unique(cells, return_inverse=True)[1]
        cells = cells * (cuts.size + 1) + np.searchsorted(cuts, _standardised(nodes.outer, weights, cells)[0])
    distinct, cells = np.unique(cells, return_inverse=True)
    return (
        EconomyStates(p.T, weights) if 2 * distinct.size >= weights.size else _merged(p, weights, rate, cells)
    )


def towards_the_tail(weights: Array, count: int) -> tuple[Array, Array, Array]:
    """From states in order from the best, `count` picks that crowd towards the worst.

    Returns each pick's state, its probability, and the probability of a worse year than its own.
    """
    first, last = (1 + _FARTHEST) ** _CROWDING, _FARTHEST**_CROWDING
    beyond = np.linspace(first, last, 2 * count + 1) ** (1 / _CROWDING) - _FARTHEST
    picked = np.searchsorted(np.cumsum(weights[::-1]) / weights.sum(), beyond[1::2])
    return weights.size - 1 - np.minimum(picked, weights.size - 1), -np.diff(beyond[::2]), beyond[1::2]


def _standardised(x: Array, weights: Array, cells: Array) -> tuple[Array, Array]:
    """x less its cell's mean, in units of its cell's standard deviation; and each weight's share of its cell."""
    share = weights / np.bincount(cells, weights)[cells]
    gap = x - np.bincount(cells, share * x)[cells]
    spread = np.sqrt(np.bincount(cells, share * gap**2))[cells]
    return np.where(spread > 1e-9 * np.abs(x) + 1e-100, gap, 0.0) / np.maximum(spread, 1e-100), share


def _merged(p: Array, weights: Array, rate: Array, cells: Array) -> EconomyStates:
    """Two states for each cell: the Gauss rule that keeps three moments of the default rate."""
    z, share = _standardised(rate, weights, cells)
    half_skew = np.bincount(cells, share * z * z * z) / 2
    points = half_skew + np.array([[-1.0], [1.0]]) * np.hypot(1.0, half_skew)
    mean, slope = (np.array([np.bincount(cells, by * row) for row in p]).T for by in (share, share * z))
    merged = np.clip(mean + points[..., None] * slope, 0.0, 1.0)
    return EconomyStates(merged.reshape(-1, len(p)), (np.bincount(cells, weights) / (1 + points**2)).ravel())


def calibrated(states: EconomyStates, pd: Array) -> EconomyStates:
    """Take the quadrature's last digits of error out of each default probability, so that ties stay ties."""
    slope = states.p * (1 - states.p)
    shift = (pd - states.weights @ states.p) / np.maximum(states.weights @ slope, 1e-300)
    return EconomyStates(states.p + np.clip(shift, -0.5, 0.5) * slope, states.weights)
