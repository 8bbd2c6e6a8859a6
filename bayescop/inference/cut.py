"""The second stage of a two-stage fit: for each draw of the margins, a draw of the copula given it.

The margins' uncertainty reaches the copula, but the copula never moves the margins (a cut posterior).
From one margin draw to the next the copula's conditional posterior shifts a little and keeps its
shape. So the chain is carried along by the predicted shift, and then makes several Hamiltonian moves,
each about a quarter of an orbit long, which forget where it was.
"""

import math

import numpy as np

from bayescop.core.parallel import thread_map
from bayescop.inference.hamiltonian import DIVERGENT, Move, Normal, Position, transition, tuned
from bayescop.inference.laplace import Mode, find_mode, holding
from bayescop.inference.nuts import Settings, Trace
from bayescop.inference.target import Target
from bayescop.runtime.types import Array, Gradient

_MOVES = 3


def _move(gradient: Gradient, near: Normal, start: Position, step: float, rng: np.random.Generator) -> Move:
    length = rng.uniform(1.1, 2.0)
    steps = min(math.ceil(length / step), 64)
    return transition(gradient, near, start, min(step, length / steps), steps, rng)


def _shift(gradient: Gradient, mode: Mode, centre: Array, spread: Array) -> Array:
    """The derivative of the copula's conditional mode in the margins' parameters."""

    def slope_at(margins: Array) -> Array:
        return holding(gradient, margins)(mode.point)[1]

    differences = [slope_at(centre + step) - slope_at(centre - step) for step in np.diag(spread / 2)]
    covariance = mode.root @ mode.root.T
    shift = covariance @ (np.array(differences).T / spread)
    return np.where(np.isfinite(shift), shift, 0.0)


def sample_copula(
    target: Target, margins: Trace, settings: Settings, seed: int, workers: int | None
) -> Trace:
    size, gradient = margins.z.shape[2], target.program.gradient("log_posterior")
    centre, spread = margins.z.mean(axis=(0, 1)), margins.z.std(axis=(0, 1))
    mode = find_mode(holding(gradient, centre), target.space.guess()[size:], target.rows)
    shift, at_centre = _shift(gradient, mode, centre, spread), Normal.of(mode.point, mode.root)

    def chain(k: int) -> tuple[Array, Array]:
        rng, own = np.random.default_rng([seed, k]), target.program.gradient("log_posterior")
        point, last, step = mode.point, centre, 0.8 / mode.point.size**0.25
        warm = margins.z[k, rng.integers(settings.draws, size=settings.tune // 4 + 1)]
        points, diverging = [], []
        for i, held in enumerate([*warm, *margins.z[k]]):
            given, errors = holding(own, held), []
            state = Position.at(point + shift @ (held - last), given)
            if not np.isfinite(state.log_density):
                state = Position.at(point, given)
            near = at_centre._replace(centre=mode.point + shift @ (held - centre))
            for _ in range(_MOVES):
                state, _, error, _ = _move(given, near, state, step, rng)
                errors.append(error)
                if i < len(warm):
                    step = tuned(step, error, i, (1 + settings.target_accept) / 2)
            point, last = state.point, held
            points.append(point)
            diverging.append(max(errors) > DIVERGENT)
        return np.array(points[len(warm) :]), np.array(diverging[len(warm) :])

    points, diverging = map(np.array, zip(*thread_map(chain, range(settings.chains), workers), strict=True))
    stats = {name: value for name, value in margins.stats.items() if name != "lp"}
    return Trace(
        np.concatenate([margins.z, points], axis=2), stats | {"diverging": stats["diverging"] | diverging}
    )
