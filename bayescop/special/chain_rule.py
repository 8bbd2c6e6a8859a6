"""The chain rule along a run of numbers. An adjoint of exactly 0 hides its slope, even one that is NaN."""

from bayescop.runtime.types import Array
from bayescop.special.jit import helper, inline, reduction


@inline
def chain(adjoint: float, slope: float) -> float:
    return adjoint * slope if adjoint != 0.0 else 0.0


@helper
def add_chained(out: Array, n: int, adjoint: Array, slope: Array) -> None:
    for j in range(n):
        out[j] += chain(adjoint[j], slope[j])


@reduction
def sum_chained(n: int, adjoint: Array, slope: Array) -> float:
    total = 0.0
    for j in range(n):
        total += chain(adjoint[j], slope[j])
    return total
