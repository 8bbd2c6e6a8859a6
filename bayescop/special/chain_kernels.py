"""Hamilton's filter for a Markov chain of two states.

`series` has one row: the log of how much likelier each observation is in the second state than in the first.
`stay` has each state's probability of lasting for another observation, and then the second's at the first.
"""

import math

from bayescop.runtime.types import Array
from bayescop.special.jit import helper, kernel


@helper
def _given(p: float, log_ratio: float) -> float:
    """The second state's probability p, once the observation is known."""
    return p / (p + (1.0 - p) * math.exp(min(-log_ratio, 700.0)))


@kernel
def forecasts(series: Array, stay: Array, out: Array) -> None:
    """The second state's probability at each observation, given those before it."""
    p = stay[2]
    for t in range(series.shape[1]):
        out[0, t] = p
        p = 1.0 - stay[0] + (stay[0] + stay[1] - 1.0) * _given(p, series[0, t])


@kernel
def forecasts_back(
    series: Array, stay: Array, out: Array, adjoint: Array, to_series: Array, to_stay: Array
) -> None:
    """Add the gradient of Σ adjoint × `forecasts` to the last two arguments."""
    later = 0.0
    for t in range(series.shape[1] - 1, -1, -1):
        p = out[0, t]
        given = _given(p, series[0, t])
        by_logit = later * (stay[0] + stay[1] - 1.0) * given * (1.0 - given)
        to_series[0, t] += by_logit
        to_stay[0] -= later * (1.0 - given)
        to_stay[1] += later * given
        later = adjoint[0, t] + by_logit / (p * (1.0 - p))
    to_stay[2] += later
