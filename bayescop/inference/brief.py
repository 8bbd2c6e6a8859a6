"""Chains of short Hamiltonian moves, for the usual posterior that is close to normal.

A third of an orbit takes two or three steps where NUTS takes seven, and ends a little past independence. Such moves
need little tuning, and their chains can be made longer without starting again.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from bayescop.core.parallel import thread_map, worker_count
from bayescop.inference.hamiltonian import DIVERGENT, Move, Normal, Position, transition, tuned
from bayescop.inference.laplace import Mode
from bayescop.inference.nuts import Trace
from bayescop.runtime.progress import Progress
from bayescop.runtime.types import Array, Gradient

_ANGLE, _MOST_STEPS = 2.08, 12
#: The angle is cut into the first of these numbers of steps at which trial moves are accepted often enough.
_CUTS, _TRIAL_MOVES, _ACCEPTANCE = (2, 3, 4, 6, 8, 12, 24, 48), 10, 0.86
#: Chains run side by side for this many moves at a time.
_STRETCH = 50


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

    def run(self, gradient: Gradient, near: Normal, count: int, tuning: bool) -> list[Move]:
        found = []
        for _ in range(count):
            steps = min(math.ceil(_ANGLE / self.step - 1e-9), _MOST_STEPS)
            jittered = min(self.step, _ANGLE / steps) * self.rng.uniform(0.85, 1.15)
            move = transition(gradient, near, self.position, jittered, steps, self.rng)
            if tuning:
                self.step = tuned(self.step, move.error, 10 + self.moves, 0.8)
            self.position, self.moves = move.position, self.moves + 1
            found.append(move)
        return found


def _trace(runs: list[list[Move]], step: float) -> Trace:
    def each(of: Callable[[Move], object]) -> Array:
        return np.array([[of(move) for move in run] for run in runs])

    stats = {
        "diverging": each(lambda move: move.error > DIVERGENT),
        "energy": each(lambda move: move.energy),
        "lp": each(lambda move: move.position.log_density),
        "n_steps": each(lambda move: move.steps),
        "tree_depth": each(lambda _: 0),
        "step_size": each(lambda _: step),
    }
    return Trace(each(lambda move: move.position.point), stats)


def longer_and_longer(
    make_gradient: Callable[[], Gradient],
    mode: Mode,
    seed: int,
    chains: int,
    tune: int,
    lengths: Sequence[int],
    workers: int | None,
    progress: bool = False,
) -> Iterator[Trace]:
    """The same chains at each of these lengths. After a divergence they count anew, with steps half as long."""
    # One for each thread, since each has much memory of its own.
    idle = [make_gradient() for _ in range(min(worker_count(workers), chains))]
    each = [_Chain(idle[0], mode, np.random.default_rng([seed, k])) for k in range(chains)]
    near, threads = Normal.of(mode.point, mode.root), len(idle)

    def moved(count: int, tuning: bool, chain: _Chain) -> list[Move]:
        gradient = idle.pop()
        moves = chain.run(gradient, near, count, tuning)
        idle.append(gradient)
        return moves

    def extend(runs: list[list[Move]], length: int, tuning: bool) -> None:
        job = Progress("tuning" if tuning else "sampling", length - len(runs[0]), progress)
        while (count := min(length - len(runs[0]), _STRETCH)) > 0:
            more = thread_map(functools.partial(moved, count, tuning), each, threads)
            for run, moves in zip(runs, more, strict=True):
                run += moves
            job.advance(count)

    def fresh_runs(step: float) -> list[list[Move]]:
        for chain in each:
            chain.step = step
        return [[] for _ in each]

    runs = fresh_runs(each[0].step)
    extend(runs, tune - _TRIAL_MOVES, True)
    if len(runs[0]) > 20:
        near = _nearer(near, [move.position for run in runs for move in run[8:]])
    for step in (_ANGLE / cuts for cuts in _CUTS):
        extend(runs := fresh_runs(step), _TRIAL_MOVES, False)
        if np.mean([math.exp(-max(move.error, 0.0)) for run in runs for move in run]) >= _ACCEPTANCE:
            break
    runs = fresh_runs(step)
    for length in lengths:
        extend(runs, length, False)
        yield (trace := _trace(runs, step))
        if trace.stats["diverging"].any():
            runs = fresh_runs(step := step / 2)
