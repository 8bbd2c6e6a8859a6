"""The loops over claims."""

import math

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special.jit import inline, kernel


@kernel
def on_grid(losses: Array, masses: Array, step: float, size: int) -> Array:
    """A claim's law on a grid from 0, with its mean kept; and if there are several positions, each one's part in it.

    `losses` has one row a position, and is linear between its columns, between each two of which lies one of `masses`.
    """
    parts = losses.shape[0] if losses.shape[0] > 1 else 0
    grid, end = np.zeros((1 + parts, size + 1)), 0.0
    for j in range(losses.shape[0]):
        end += losses[j, 0] / step
    for i in range(masses.size):
        start, end = end, 0.0
        for j in range(losses.shape[0]):
            end += losses[j, i + 1] / step
        if not min(start, end) < size:
            continue
        pieces = int(min(2.0 * abs(end - start), 8.0 * size)) + 1
        mass = masses[i] / pieces
        for piece in range(pieces):
            share = (piece + 0.5) / pieces
            at = start + share * (end - start)
            if at < size:
                cell = int(at)
                grid[0, cell] += mass * (cell + 1 - at)
                grid[0, cell + 1] += mass * (at - cell)
                for j in range(parts if at > 0.0 else 0):
                    own = mass * (losses[j, i] + share * (losses[j, i + 1] - losses[j, i])) / at
                    grid[1 + j, cell] += own * (cell + 1 - at) * cell
                    grid[1 + j, cell + 1] += own * (at - cell) * (cell + 1)
    return grid[:, :size].copy()


@inline
def _uniform(key: int) -> float:
    """A fixed uniform for each whole number (SplitMix64), so that all draws share theirs without keeping them."""
    z = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((z ^ (z >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53 + 2.0**-54


@kernel
def thinned_counts(counts: Array, share: float, uniform: Array) -> Array:
    """The binomial quantiles."""
    found = counts.copy()
    for i in range(counts.size if share < 1.0 else 0):
        mass, k = math.exp(counts[i] * math.log1p(-share)), 0
        below = mass
        while below < uniform[i] and k < counts[i] and mass > 0.0:
            mass *= (counts[i] - k) / (k + 1) * share / (1 - share)
            below, k = below + mass, k + 1
        found[i] = k if mass > 0.0 else int(counts[i] * share)
    return found


@kernel
def large_sums(
    claims: Array, tails: Array, counts: Array, first: Array, stretches: Array, key: int
) -> tuple[Array, Array]:
    """Each year's sum of its count of claims, and how much likelier that year is for its pushed first one.

    `claims` has one row each, from the largest down, and `tails` their cumulative probabilities. `first` is each year's
    first claim as such a probability. The ratio allows for any of them having been the first.
    """
    sums, ratios = np.zeros((counts.size, claims.shape[1])), np.ones(counts.size)
    for year in range(counts.size):
        ratio = 0.0
        for k in range(counts[year]):
            u = _uniform(key + (year << 24) + k) if k else first[year]
            row = min(np.searchsorted(tails, u), tails.size - 1)
            for j in range(claims.shape[1]):
                sums[year, j] += claims[row, j]
            log_u = math.log(u)
            for stretch in stretches:
                ratio += math.exp(log_u * (1 / stretch - 1)) / stretch if stretch > 1.0 else 1.0
        if counts[year]:
            ratios[year] = ratio / (counts[year] * stretches.size)
    return sums, ratios


@kernel
def small_sums(claims: Array, counts: Array, shuffle: Array, offsets: Array) -> Array:
    """Each year's sum of its count of equally likely claims, of which there are as many as years, a power of two.

    Random pairs of claims make sums of two, pairs of those sums of four, and so on. A year takes one sum for each
    binary digit of its count, so the work grows with the count's logarithm.
    """
    size, most = counts.size, counts.max()
    sums, level, doubled = np.zeros_like(claims), claims.copy(), np.empty_like(claims)
    for digit in range(offsets.shape[0]):
        if not most >> digit:
            break
        for i in range(size):
            own = shuffle[(i + offsets[digit, 0]) & (size - 1)]
            other = shuffle[(shuffle[i] + offsets[digit, 1]) & (size - 1)]
            taken = counts[i] >> digit & 1
            for j in range(claims.shape[1]):
                sums[i, j] += taken * level[own, j]
                doubled[i, j] = level[i, j] + level[other, j]
        level, doubled = doubled, level
    return sums
