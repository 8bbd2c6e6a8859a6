"""The frailty of Gumbel's copula, given one of its factors."""

import math

import numpy as np

from bayescop.runtime.types import Array
from bayescop.special.jit import helper, kernel


@helper
def next_uniform(state: np.uint64) -> tuple[np.uint64, float]:
    """SplitMix64: the next state, and a uniform strictly inside (0, 1)."""
    state += np.uint64(0x9E3779B97F4A7C15)
    z = (state ^ (state >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return state, (float((z ^ (z >> np.uint64(31))) >> np.uint64(12)) + 0.5) / 2.0**52


@kernel
def log_tilted_stable(index: float, log_x: Array, first: Array, second: Array) -> Array:
    """Draws of log V, where V is positive stable, tilted by V exp(−t V) with t^index = x.

    The exponential tilt is a sum of ⌈x⌉ pieces, each found by rejection with a chance above 1/e. The
    factor V adds one jump, a gamma variable of shape 1 − index and rate t. Each path has a random stream
    of its own, seeded by its two uniforms, so that nearby indices give nearby draws.
    """
    out = np.zeros(log_x.size)
    if index >= 1.0:
        return out
    for i in range(log_x.size):
        state = np.uint64(first[i] * 2.0**32) << np.uint64(32) | np.uint64(second[i] * 2.0**32)
        # Jöhnk's method: a beta variable times an exponential one. `total` is log(t V).
        while True:
            state, p = next_uniform(state)
            state, q = next_uniform(state)
            log_p, log_q = math.log(p) / (1.0 - index), math.log(q) / index
            log_sum = max(log_p, log_q) + math.log1p(math.exp(-abs(log_p - log_q)))
            if log_sum <= 0.0:
                break
        total = log_p - log_sum + math.log(-math.log(first[i]))
        state = np.uint64(second[i] * 2.0**32) << np.uint64(32) | np.uint64(first[i] * 2.0**32)
        pieces = max(1, math.ceil(math.exp(log_x[i])))
        log_rate, left = log_x[i] - math.log(pieces), pieces
        while left:
            state, p = next_uniform(state)
            state, q = next_uniform(state)
            state, r = next_uniform(state)
            angle = math.pi * p
            shape = (1.0 - index) * math.log(math.sin((1.0 - index) * angle) / -math.log(q))
            piece = math.log(math.sin(index * angle)) + (shape - math.log(math.sin(angle)) + log_rate) / index
            if math.exp(piece) < -math.log(r):
                total = max(total, piece) + math.log1p(math.exp(-abs(total - piece)))
                left -= 1
        out[i] = total - log_x[i] / index
    return out
