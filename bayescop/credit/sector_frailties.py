"""Quadrature rules for the frailties of a nested copula: the economy's, and each sector's given that."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop.copulas import Nested
from bayescop.copulas.nested.nesting import LOG_ZERO
from bayescop.credit.factor import log_gamma_nodes
from bayescop.credit.stable import LEAST_EXCESS, tilted_stable_rule
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

#: A discrete frailty has nodes at the whole numbers up to these: the economy's, and a sector's. Given more than the
#: first, a sector's is taken as stable, which is right to within about the reciprocal of the economy's.
WHOLE_OUTER, WHOLE_INNER = 24, 48
#: A smaller parameter is independence for every purpose here, and would lose digits.
_LEAST_THETA = 1e-6


class Rule(NamedTuple):
    """Nodes of a frailty's logarithm along the last axis, and their probabilities."""

    log_v: Tensor
    weights: Tensor

    @classmethod
    def of(cls, log_v: Tensor, log_weights: Tensor) -> "Rule":
        weights = xp.exp(log_weights) + 1e-140
        return cls(log_v, weights / weights.sum(axis=-1, keepdims=True))


def _sibuya_sums(alpha: Tensor, log_tilt: Tensor, terms: int, whole: int, far: int, depth: float) -> Rule:
    """One row for each sum of 1 to `terms` Sibuya variables, whose generating function is (1 − (1 − z)^alpha)^terms.

    Beyond the whole numbers, a node stands for all those in an interval.
    """
    alpha = xp.minimum(alpha, 1 - LEAST_EXCESS)
    j, m, start = xp.lead(range(1, terms + 1), 1), np.arange(1.0, whole + 1), math.log(whole + 0.5)
    reach = depth / alpha if log_tilt is None else xp.minimum(depth / alpha, math.log(2 * depth) - log_tilt)
    step, power = xp.minimum(xp.maximum(reach - start, 1.0), 600.0) / far, j * alpha
    log_far = start + step * (np.arange(far) + 0.5)
    # The coefficient of z^m in −(1 − z)^power is sin(π power) Γ(1 + power) Γ(m − power) / (π m!).
    near = xp.where(m >= j, xp.gammaln(xp.where(m >= j, m - power, 1.0)) - special.gammaln(m + 1), -1e300)
    centre = xp.exp(log_far) - power / 2
    curve = power * (power + 1) * (power + 2) / 24 * xp.exp(-2 * xp.log(centre))
    beyond = curve - (power + 1) * xp.log(centre) + log_far + xp.log(step)
    sizes = xp.exp(xp.concatenate([near, beyond], axis=1) + xp.gammaln(1 + power))
    signed_choices = special.comb(j, j.T) * (-1.0) ** (j.T + 1)
    masses = xp.dot(signed_choices, xp.cos(np.pi * (power - 0.5)) * sizes)
    possible, log_v = np.append(m, np.full(far, np.inf)) >= j, xp.concatenate([np.log(m), log_far])
    log_weights = xp.where(possible, xp.log(xp.maximum(masses, 1e-280)), -1e300)
    if log_tilt is not None:
        log_weights = log_weights - xp.exp(log_tilt) * (xp.exp(log_v) - j)
    return Rule.of(log_v + np.zeros_like(j), log_weights)


class Frailties:
    """`depth` says how far the rules reach: they leave out a probability of about e^−depth."""

    def __init__(self, copula: Nested, depth: float) -> None:
        self.family, self.nesting, self.depth = copula.family, copula.nesting, depth
        self.between, self.within = (xp.maximum(theta, _LEAST_THETA) for theta in copula.thetas())

    def _log_tilt(self, theta: Tensor) -> Tensor:
        return None if (shift := self.nesting.log_shift(theta)) is LOG_ZERO else shift

    def outer(self, size: int) -> Rule:
        if self.family == "clayton":
            log_v, log_weights = log_gamma_nodes(np.linspace(-7.0, 7.0, size), 1 / self.between)
            return Rule.of(log_v - xp.log(self.between), log_weights)
        if self.family == "gumbel":
            rows = Rule.of(*tilted_stable_rule(1 / self.between, 0.0, None, size, self.depth))
        else:  # Frank's logarithmic law is the limit of a tilted Sibuya law
            alpha = 1 / self.between if self.family == "joe" else np.float64(1e-7)
            rows = _sibuya_sums(alpha, self._log_tilt(self.between), 1, WHOLE_OUTER, size, self.depth)
        return Rule(rows.log_v[0], rows.weights[0])

    def inner(self, sector: int, log_outer: Tensor, size: int) -> Rule:
        """One row for each node of the outer rule. The weights may have a single row for all."""
        alpha, log_tilt = self.between / self.within[sector], self._log_tilt(self.within[sector])
        if not self.nesting.discrete:
            return Rule.of(*tilted_stable_rule(alpha, log_outer[:, None], log_tilt, size, self.depth))
        small = _sibuya_sums(alpha, log_tilt, WHOLE_OUTER, WHOLE_INNER, size, self.depth)
        log_v, log_weights = tilted_stable_rule(
            alpha, log_outer[WHOLE_OUTER:, None], log_tilt, size + WHOLE_INNER, self.depth
        )
        large = Rule.of(log_v, log_weights + xp.zeros_like(log_v))
        return Rule(*(xp.concatenate(parts) for parts in zip(small, large, strict=True)))


class _Table:
    """The quantiles of each row of a rule at normal scores. Where `whole`, a node is an atom, and else an interval."""

    def __init__(self, rule: Rule, whole: Array | bool) -> None:
        log_v, weights = np.broadcast_arrays(*np.atleast_2d(*rule))
        middles = np.hstack([log_v[:, :1], (log_v[:, 1:] + log_v[:, :-1]) / 2, log_v[:, -1:]])
        below = np.hstack([np.zeros((len(log_v), 1)), weights.cumsum(axis=1)])
        scores = special.ndtri(np.clip(below, 1e-15, 1 - 1e-15)) + 20.0 * np.arange(len(log_v))[:, None]
        self._scores = np.stack([scores[:, :-1], scores[:, 1:]], axis=-1).ravel()
        self._values = np.stack(
            [np.where(whole, log_v, x) for x in (middles[:, :-1], middles[:, 1:])], -1
        ).ravel()

    def at(self, row: Array | int, z: Array) -> Array:
        return np.interp(20.0 * row + np.clip(z, -7.0, 7.0), self._scores, self._values)


class Quantiles:
    """The sectors' frailties as functions of independent normal scores: the economy's first, and then one a sector."""

    def __init__(self, frailties: Frailties, size: int) -> None:
        discrete, fine = frailties.nesting.discrete, frailties.outer(8 * size)
        self._outer = _Table(fine, discrete & (np.arange(fine.log_v.size) < WHOLE_OUTER))
        self._rows = frailties.outer(size // 2).log_v
        whole = discrete & np.outer(
            np.arange(self._rows.size) < WHOLE_OUTER, np.arange(size + WHOLE_INNER * discrete) < WHOLE_INNER
        )
        self._inner = [
            _Table(frailties.inner(s, self._rows, size), whole) for s in range(frailties.within.size)
        ]

    def __call__(self, z: Array) -> Array:
        position = np.interp(self._outer.at(0, z[0]), self._rows, np.arange(self._rows.size))
        row = np.minimum(position.astype(int), self._rows.size - 2)
        share = position - row
        return np.array(
            [
                (1 - share) * x.at(row, own) + share * x.at(row + 1, own)
                for x, own in zip(self._inner, z[1:], strict=True)
            ]
        )
