"""Forecasts for a run of days in one pass, by draws whose weights change from day to day.

Groups of draws share their paths, and one law is run on every group's to measure the noise that those have in
common. Taking it out keeps it from widening the band, while the predictive law has all the groups' paths.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from bayescop.core.summary import band_levels
from bayescop.law import Law
from bayescop.risk.distribution import ALLOWANCE
from bayescop.risk.figures import by_weight
from bayescop.risk.measures import Measure
from bayescop.risk.sample import Sample, figures_at
from bayescop.risk.simulation import Simulation
from bayescop.runtime.types import Array
from bayescop.special.skewt import simulating

_GROUPS, _PATHS = 8, 512
#: A law that does not follow the past needs its paths once for all the days, so it can afford more draws.
_DRAWS_IF_MOVING, _DRAWS_IF_FIXED = 64, 256


class Days(NamedTuple):
    """Some draws' laws of the loss. The axes are day and draw, and then path or measure."""

    losses: Array
    probabilities: Array
    figures: Array
    weights: Array


def _figures(losses: Array, probabilities: Array, measures: list[Measure]) -> Array:
    """Each measure of each row's weighted paths."""
    order = np.argsort(-losses, axis=1)
    falling, mass = (
        np.take_along_axis(losses, order, 1),
        np.take_along_axis(probabilities, order, 1).cumsum(axis=1),
    )
    found = []
    for measure in measures:
        rank = np.sum(mass[:, :-1] <= measure.tail * ALLOWANCE, axis=1)
        var = falling[np.arange(len(losses)), rank]
        excess = np.vecdot(probabilities, np.maximum(losses - var[:, None], 0.0))
        whole_book_as_one_part = np.column_stack([var, np.full_like(var, measure.tail), excess, excess, var])
        found.append(figures_at(whole_book_as_one_part, measure)[:, 0])
    return np.column_stack(found)


def simulated_days(simulation: Simulation, x: Array, log_weights: Array) -> Days:
    """For the last days of the history x and the day after it. `log_weights` has one row for each of those."""
    draws, measures, moving = simulation.draws, simulation.measures, simulation.draws.law.conditional()
    first = x.shape[1] + 1 - len(log_weights)
    rows = np.arange(first, x.shape[1] + 1) if moving else np.array([first])
    picked = by_weight(np.exp(log_weights[0]), _DRAWS_IF_MOVING if moving else _DRAWS_IF_FIXED)
    bases = [simulation.base(_PATHS, 5, first, group).repeated(rows.size) for group in range(_GROUPS)]

    def run(along: Law, draw: int, group: int) -> tuple[Array, Array, Array]:
        with simulating(fewest=1):  # so that not even the sixth digit depends on how many days follow
            losses, probabilities = simulation.on_rows(along, simulation.growth[draw], rows, bases[group])
        return losses, probabilities, _figures(losses, probabilities, measures)

    with np.errstate(all="ignore"):
        laws = [draws.at(int(draw)).along(x) for draw in picked]
        runs = [run(law, draw, k % _GROUPS) for k, (law, draw) in enumerate(zip(laws, picked, strict=True))]
        losses, probabilities, figures = (np.stack(each, axis=1) for each in zip(*runs, strict=True))
        by_group = np.stack([run(laws[0], picked[0], group)[2] for group in range(_GROUPS)], axis=1)
        noise = np.nan_to_num(by_group - by_group.mean(axis=1, keepdims=True))
        figures -= np.tile(noise, (1, picked.size // _GROUPS, 1))
        weights = special.softmax(np.maximum(log_weights[:, picked], -1e300) - log_weights[0, picked], axis=1)
    is_es = np.array([measure.kind == "ES" for measure in measures])
    figures[:, simulation.infinite[picked, None] & is_es] = np.inf
    every_day = (
        np.broadcast_to(each, (len(weights), *each.shape[1:])) for each in (losses, probabilities, figures)
    )
    return Days(*every_day, weights=weights)  # type: ignore[misc]


def mixed_days(members: Sequence[Days], shares: Array, measures: list[Measure], band: float) -> Array:
    """The predictive figure and the ends of the band, by day and measure. `shares` is by day and member."""
    found = np.empty((len(shares), len(measures), 3))
    for day, own in enumerate(shares):
        weights = np.concatenate(
            [share * each.weights[day] for share, each in zip(own, members, strict=True)]
        )
        losses, probabilities, figures = (
            np.concatenate([each[k][day] for each in members]) for k in range(3)
        )
        mixed = Sample(losses.reshape(1, -1), (weights[:, None] * probabilities).ravel())
        infinite = np.isinf(figures[weights > 0]).any(axis=0)
        found[day, :, 0] = np.where(infinite, np.inf, mixed.figures(measures)[:, 0])
        ends = band_levels(band)[::2]
        found[day, :, 1:] = np.quantile(figures, ends, axis=0, weights=weights, method="inverted_cdf").T
    return found
