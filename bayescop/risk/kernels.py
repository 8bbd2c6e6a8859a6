"""The loops over all factors and paths that NumPy would make several passes of."""

import numpy as np

from bayescop._types import Array
from bayescop.special import simd
from bayescop.special.jit import kernel


@kernel
def tail_powers(v: Array, chances: Array, power: float) -> Array:
    """Σ_j chances[j, 0] u_j^−power + chances[j, 1] (1 − u_j)^−power for each column of v = logit u."""
    total = np.zeros(v.shape[1])
    for j in range(v.shape[0]):
        row, left, right = v[j], chances[j, 0], chances[j, 1]
        for i in range(row.size):
            size = abs(row[i])
            rest = simd.log(1.0 + simd.exp(-size))
            near, far = (left, right) if row[i] > 0.0 else (right, left)
            total[i] += near * simd.exp(power * rest) + far * simd.exp(power * (size + rest))
    return total
