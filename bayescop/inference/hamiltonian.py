"""Hamiltonian moves of a set length, for a posterior that `root` makes nearly round."""

import math
from typing import NamedTuple

import numpy as np

from bayescop.runtime.types import Array, Gradient

#: An error in the energy beyond this is a divergence.
DIVERGENT = 1000.0


class Position(NamedTuple):
    point: Array
    log_density: float
    slope: Array

    @classmethod
    def at(cls, point: Array, gradient: Gradient) -> "Position":
        return cls(point, *gradient(point))


def transition(
    gradient: Gradient,
    root: Array,
    start: Position,
    momentum: Array,
    step: float,
    steps: int,
    rng: np.random.Generator,
) -> tuple[Position, float]:
    """Leapfrog steps and Metropolis' choice between their end and their start; and the error in the energy."""
    point, value, slope = start
    energy = momentum @ momentum / 2 - value
    with np.errstate(all="ignore"):
        for k in range(steps):
            momentum = momentum + (step if k else step / 2) * (slope @ root)
            point = point + step * (root @ momentum)
            value, slope = gradient(point)
            if not math.isfinite(value):
                return start, math.inf
        momentum = momentum + step / 2 * (slope @ root)
        error = float(momentum @ momentum / 2 - value - energy)
    accepted = rng.standard_exponential() > error
    return Position(point, value, slope) if accepted else start, math.inf if math.isnan(error) else error


def tuned(step: float, error: float, iteration: int, aim: float) -> float:
    """A longer step after a move that was likelier to be accepted than the aim, and else a shorter one."""
    acceptance = math.exp(-max(error, 0.0))
    return min(step * math.exp((acceptance - aim) / math.sqrt(1 + iteration)), 1.0)
