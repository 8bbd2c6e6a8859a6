"""Hamiltonian moves for a posterior that is nearly normal.

Under that normal law an orbit is a circle, which is followed exactly; the gradient only corrects for the rest
(Shahbaba, Lan, Johnson and Neal 2014). So steps can be long, and a quarter of an orbit forgets where it started.
"""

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


class Move(NamedTuple):
    """Where a chain is after a move, and its energy; and the error in the energy after the steps that it tried."""

    position: Position
    energy: float
    error: float
    steps: int


class Normal(NamedTuple):
    """The law of centre + root y, for standard normal y."""

    centre: Array
    root: Array
    inverse: Array

    @classmethod
    def of(cls, centre: Array, root: Array) -> "Normal":
        return cls(centre, root, np.linalg.inv(root))


def transition(
    gradient: Gradient, near: Normal, start: Position, step: float, steps: int, rng: np.random.Generator
) -> Move:
    """Some steps, and Metropolis' choice between their end and their start."""
    (point, value, slope), cos, sin = start, math.cos(step), math.sin(step)
    y, momentum = near.inverse @ (point - near.centre), rng.standard_normal(point.size)
    energy = float(momentum @ momentum / 2 - value)
    with np.errstate(all="ignore"):
        for k in range(steps):
            momentum = momentum + (step if k else step / 2) * (slope @ near.root + y)
            y, momentum = cos * y + sin * momentum, cos * momentum - sin * y
            point = near.centre + near.root @ y
            value, slope = gradient(point)
            if not math.isfinite(value):
                return Move(start, energy, math.inf, steps)
        momentum = momentum + step / 2 * (slope @ near.root + y)
        error = float(momentum @ momentum / 2 - value - energy)
    if rng.standard_exponential() > error:
        return Move(Position(point, value, slope), energy + error, error, steps)
    return Move(start, energy, math.inf if math.isnan(error) else error, steps)


def tuned(step: float, error: float, iteration: int, aim: float) -> float:
    """A longer step after a move that was likelier to be accepted than the aim, and else a shorter one."""
    acceptance = math.exp(-max(error, 0.0))
    return min(step * math.exp((acceptance - aim) / math.sqrt(1 + iteration)), 1.0)
