"""Scrambled Sobol points with one row a dimension. They are SciPy's, which takes five times as long to list them."""

import functools

import numpy as np
from scipy.stats import qmc

from bayescop.risk.kernels import SOBOL_BITS, digital_net
from bayescop.runtime.types import Array


@functools.lru_cache(16)
def _directions(rows: int, log_size: int) -> Array:
    """SciPy's direction numbers: its points come in Gray code, so two neighbours differ by one of them."""
    sequence, found = qmc.Sobol(rows, scramble=False, bits=SOBOL_BITS), []
    for k in range(log_size):
        sequence.reset()
        if k:
            sequence.fast_forward((1 << k) - 1)
        found.append(np.bitwise_xor.reduce((sequence.random(2) * 2**SOBOL_BITS).astype(np.int64)))
    return np.transpose(found)


def scrambled(rows: int, size: int, rng: np.random.Generator) -> Array:
    """A power of two of points, under a random triangular map of their digits and a shift (Matoušek 1998)."""
    directions, places = _directions(rows, size.bit_length() - 1), 1 << np.arange(SOBOL_BITS)
    images = places + rng.integers(places, size=(rows, 1, SOBOL_BITS))  # a digit stirs those after it
    mixed = np.bitwise_xor.reduce(np.where(directions[..., None] & places, images, 0), axis=-1)
    return digital_net(np.ascontiguousarray(mixed), rng.integers(1 << SOBOL_BITS, size=rows))
