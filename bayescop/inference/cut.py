"""The second stage of a two-stage fit: for each draw of the margins, a draw of the copula given it.

The margins' uncertainty reaches the copula, but the copula never moves the margins (a cut posterior).
From one margin draw to the next the copula's conditional posterior shifts a little and keeps its
shape. So the chain is carried along by the predicted shift, and then makes several Hamiltonian moves,
each about a quarter of an orbit long, which forget where it was.
"""

import math

import numpy as np

from bayescop.core.parallel import thread_map
from bayescop.inference.laplace import find_mode, holding
from bayescop.inference.nuts import Settings, Trace
from bayescop.inference.target import Target
from bayescop.runtime.types import Array, Gradient

_MOVES = 3


def _move(
    gradient: Gradient, root: Array, state: tuple[Array, float, Array], step: float, rng: np.random.Generator
) -> tuple[tuple[Array, float, Array], float]:
    """One Hamiltonian transition from (point, log-density, slope); also the error in its energy."""
    point, value, slope = state
    momentum, length = rng.standard_normal(point.size), rng.uniform(1.1, 2.0)
    energy, steps = momentum @ momentum / 2 - value, min(math.ceil(length / step), 64)
    step = min(step, length / steps)
    for _ in range(steps):
        momentum = momentum + step / 2 * (slope @ root)
        point = point + step * (root @ momentum)
        value, slope = gradient(point)
        if not np.isfinite(value):
            return state, math.inf
        momentum = momentum + step / 2 * (slope @ root)
    error = float(momentum @ momentum / 2 - value - energy)
    return ((point, value, slope) if rng.standard_exponential() > error else state), error


def sample_copula(
    target: Target, margins: Trace, settings: Settings, seed: int, workers: int | None
) -> Trace:
    size, gradient = margins.z.shape[2], target.program.gradient("log_posterior")
    centre, spread = margins.z.mean(axis=(0, 1)), margins.z.std(axis=(0, 1))
    mode = find_mode(holding(gradient, centre), target.space.guess()[size:], target.rows)
    slopes = [
        holding(gradient, centre + step)(mode.point)[1] - holding(gradient, centre - step)(mode.point)[1]
        for step in np.diag(spread / 2)
    ]
    shift = mode.root @ mode.root.T @ (np.array(slopes).T / spread)
    shift[~np.isfinite(shift)] = 0.0

    def chain(k: int) -> tuple[Array, Array]:
        rng, own = np.random.default_rng([seed, k]), target.program.gradient("log_posterior")
        point, last, step = mode.point, centre, 0.8 / mode.point.size**0.25
        warm = margins.z[k, rng.integers(settings.draws, size=settings.tune // 4 + 1)]
        points, diverging = [], []
        for i, held in enumerate([*warm, *margins.z[k]]):
            given, moved = holding(own, held), point + shift @ (held - last)
            state, last, errors = (moved, *given(moved)), held, []
            if not np.isfinite(state[1]):
                state = (point, *given(point))
            for _ in range(_MOVES):
                with np.errstate(all="ignore"):
                    state, error = _move(given, mode.root, state, step, rng)
                errors.append(error if error == error else math.inf)
                if i < len(warm):
                    aim = (1 + settings.target_accept) / 2
                    step = min(
                        step * math.exp((math.exp(-max(errors[-1], 0.0)) - aim) / math.sqrt(1 + i)), 1.0
                    )
            point = state[0]
            points.append(point)
            diverging.append(max(errors) > 1000)
        return np.array(points[len(warm) :]), np.array(diverging[len(warm) :])

    points, diverging = map(np.array, zip(*thread_map(chain, range(settings.chains), workers), strict=True))
    stats = {name: value for name, value in margins.stats.items() if name != "lp"}
    return Trace(
        np.concatenate([margins.z, points], axis=2), stats | {"diverging": stats["diverging"] | diverging}
    )
