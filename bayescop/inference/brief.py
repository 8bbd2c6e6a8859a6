"""A run that stops as soon as it has converged, for a backtest's many fits and for models with a costly gradient.

A quarter of an orbit takes two or three steps where NUTS takes seven. Such moves need little tuning, and their chains
can be made longer without starting again.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bayescop.core.parallel import thread_map, worker_count
from bayescop.inference.hamiltonian import DIVERGENT, Normal, Position, transition, tuned
from bayescop.inference.laplace import Mode
from bayescop.inference.nuts import Trace
from bayescop.runtime.types import Array, Gradient

_QUARTER_ORBIT, _ACCEPTANCE, _MOST_STEPS = 1.7, 0.84, 12
#: Chains run side by side for this many moves at a time.
_STRETCH = 50
#: Where a chain is after a move, the error in the energy, and the number of steps.
_Move = tuple[Position, float, int]


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**power) @ vectors.T


def _nearer(near: Normal, visited: list[Position]) -> Normal:
    """The law under which points and slopes have one covariance, as under the standard normal. Few draws fix it."""
    points, _, slopes = map(np.array, zip(*visited, strict=True))
    ridge = np.eye(len(near.root)) * len(near.root) / len(points)
    of_points, of_slopes = np.cov(near.inverse @ points.T) + ridge, np.cov((slopes @ near.root).T) + ridge
    half, inverse_half = _power(of_slopes, 0.5), _power(of_slopes, -0.5)
    root = near.root @ _power(inverse_half @ _power(half @ of_points @ half, 0.5) @ inverse_half, 0.5)
    return Normal.of(points.mean(axis=0) + root @ (slopes.mean(axis=0) @ root), root)


class _Chain:
    def __init__(self, gradient: Gradient, mode: Mode, rng: np.random.Generator) -> None:
        """It starts further out than the posterior's draws lie, so that R-hat can tell whether the chains meet."""
        self.rng, self.step = rng, min(1.1 / mode.point.size**0.25, 0.9)
        y = rng.standard_normal(mode.point.size) * (1 + 2 / math.sqrt(mode.point.size))
        while not gradient(mode.point + mode.root @ y)[0] > mode.value - 20 - 4 * y.size:
            y /= 2
        self.position, self.moves = Position.at(mode.point + mode.root @ y, gradient), 0

    def run(self, gradient: Gradient, near: Normal, count: int, tuning: bool) -> list[_Move]:
        found = []
        for _ in range(count):
            steps = min(math.ceil(_QUARTER_ORBIT / self.step), _MOST_STEPS)
            jittered = min(self.step, _QUARTER_ORBIT / steps) * self.rng.uniform(0.85, 1.15)
            self.position, error = transition(gradient, near, self.position, jittered, steps, self.rng)
            self.step = tuned(self.step, error, 10 + self.moves, _ACCEPTANCE) if tuning else self.step
            self.moves += 1
            found.append((self.position, error, steps))
        return found


def longer_and_longer(
    make_gradient: Callable[[], Gradient],
    mode: Mode,
    seed: int,
    chains: int,
    tune: int,
    lengths: Sequence[int],
    workers: int | None,
) -> Iterator[Trace]:
    """The same chains at each of these lengths. After a divergence they count anew, with steps half as long."""
    idle = [
        make_gradient() for _ in range(min(worker_count(workers), chains))
    ]  # each has much memory of its own
    each = [_Chain(idle[0], mode, np.random.default_rng([seed, k])) for k in range(chains)]
    near, threads = Normal.of(mode.point, mode.root), len(idle)

    def moved(count: int, tuning: bool, chain: _Chain) -> list[_Move]:
        gradient = idle.pop()
        moves = chain.run(gradient, near, count, tuning)
        idle.append(gradient)
        return moves

    def extend(runs: list[list[_Move]], length: int, tuning: bool) -> None:
        while (count := min(length - len(runs[0]), _STRETCH)) > 0:
            for run, moves in zip(
                runs, thread_map(functools.partial(moved, count, tuning), each, threads), strict=True
            ):
                run += moves

    runs: list[list[_Move]] = [[] for _ in each]
    extend(runs, tune * 3 // 4, True)
    if len(runs[0]) > 20:
        near = _nearer(near, [position for run in runs for position, *_ in run[8:]])
    extend(runs, tune, True)
    step, runs = float(np.exp(np.mean([math.log(chain.step) for chain in each]))), [[] for _ in each]
    for length in lengths:
        for chain in each:
            chain.step = step
        extend(runs, length, False)
        points = np.array([[position.point for position, *_ in run] for run in runs])
        lp, errors, steps = np.array(
            [[(x.log_density, *rest) for x, *rest in run] for run in runs]
        ).transpose(2, 0, 1)
        stats = {
            "diverging": errors > DIVERGENT,
            "lp": lp,
            "n_steps": steps,
            "step_size": np.full(lp.shape, step),
        }
        yield Trace(points, stats)
        if stats["diverging"].any():
            step, runs = step / 2, [[] for _ in each]
