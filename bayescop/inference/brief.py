"""A run that stops as soon as it has converged, for a backtest's many fits.

In a posterior that is nearly round, a quarter of an orbit forgets where it started, in about three steps where NUTS
takes seven. Such moves need little tuning, and their chains can be made longer without starting again.
"""

import math
from collections.abc import Iterator

import numpy as np

from bayescop.inference.hamiltonian import DIVERGENT, Position, transition, tuned
from bayescop.inference.laplace import Mode
from bayescop.inference.nuts import Settings, Trace
from bayescop.runtime.types import Array, Gradient

#: With more parameters, R-hat passes its limit by chance unless the chains are long.
MOST_PARAMETERS = 60
_CHAINS, _WARM_UP, _LENGTHS = 2, 70, (800, 1200, 1800, 2600)
_QUARTER_ORBIT, _ACCEPTANCE, _MOST_STEPS = 1.75, 0.84, 8


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


def _rounder(root: Array, visited: list[Position]) -> Array:
    """The root under which points and slopes have one covariance, as under a standard normal law. Few draws fix it."""
    points, _, slopes = map(np.array, zip(*visited, strict=True))
    ridge = np.eye(len(root)) * len(root) / len(points)
    of_points = np.cov(np.linalg.solve(root, points.T)) + ridge
    of_slopes = np.cov((slopes @ root).T) + ridge
    half, inverse_half = _power(of_slopes, 0.5), _power(of_slopes, -0.5)
    return root @ _power(inverse_half @ _power(half @ of_points @ half, 0.5) @ inverse_half, 0.5)


def _start(gradient: Gradient, mode: Mode, rng: np.random.Generator) -> Position:
    """Chains start wider apart than the posterior, so that R-hat can tell whether they meet."""
    y = rng.standard_normal(mode.point.size) * (1 + 2 / math.sqrt(mode.point.size))
    while (
        not (start := Position.at(mode.point + mode.root @ y, gradient)).log_density
        > mode.value - 20 - 4 * y.size
    ):
        y /= 2
    return start


def longer_and_longer(gradient: Gradient, mode: Mode, seed: int) -> Iterator[tuple[Trace, Settings]]:
    """The same chains at each of some lengths; none, if the posterior needs small steps."""
    rng, size, root = np.random.default_rng(seed), mode.point.size, mode.root
    chains, step = [_start(gradient, mode, rng) for _ in range(_CHAINS)], min(1.1 / size**0.25, 0.9)

    def move(k: int) -> float:
        steps = min(max(round(_QUARTER_ORBIT / step), 2), _MOST_STEPS)
        jittered = min(step, 1.1 * _QUARTER_ORBIT / steps) * rng.uniform(0.85, 1.1)
        chains[k], error = transition(
            gradient, root, chains[k], rng.standard_normal(size), jittered, steps, rng
        )
        return error

    visited: list[Position] = []
    for i in range(_WARM_UP + _WARM_UP // 3):
        if i == _WARM_UP:
            root = _rounder(root, visited[5 * _CHAINS :])
        for k in range(_CHAINS):
            step = tuned(step, move(k), 20 + _CHAINS * i, _ACCEPTANCE)
        visited += chains
    points: list[list[Array]] = []
    errors: list[list[float]] = []
    for length in _LENGTHS if step * _MOST_STEPS > _QUARTER_ORBIT else ():
        while len(points) < length:
            errors.append([move(k) for k in range(_CHAINS)])
            points.append([chain.point for chain in chains])
        trace = Trace(np.swapaxes(points, 0, 1), {"diverging": np.transpose(errors) > DIVERGENT})
        yield trace, Settings(draws=length, tune=len(visited) // _CHAINS, chains=_CHAINS)
