"""A smooth function of two variables, from the coefficients of a cubic B-spline on a grid of whole numbers.

The two series are the coordinates, each from 1 to its side's length less 2. The parameters are the length of the grid's
rows, and then the rows; they are constants, and get no gradient.
"""

from bayescop.runtime.types import Array
from bayescop.special.jit import inline, kernel

_Four = tuple[float, float, float, float]


@inline
def _weights(t: float) -> _Four:
    s = 1.0 - t
    return s * s * s / 6, (4 + t * t * (3 * t - 6)) / 6, (4 + s * s * (3 * s - 6)) / 6, t * t * t / 6


@inline
def _slopes(t: float) -> _Four:
    s = 1.0 - t
    return -s * s / 2, t * (3 * t - 4) / 2, -s * (3 * s - 4) / 2, t * t / 2


@inline
def _combined(grid: Array, x: float, y: float, of_x: _Four, of_y: _Four) -> float:
    width, total = int(grid[0]), 0.0
    if not x + y > 0.0:  # a NaN has no cell
        return x + y
    for i in range(4):
        for j in range(4):
            total += of_x[i] * of_y[j] * grid[(int(x) - 1 + i) * width + int(y) + j]
    return total


@kernel
def heights(series: Array, grid: Array, out: Array) -> None:
    for k in range(series.shape[1]):
        x, y = series[0, k], series[1, k]
        out[0, k] = _combined(grid, x, y, _weights(x % 1.0), _weights(y % 1.0))


@kernel
def heights_back(
    series: Array, grid: Array, out: Array, adjoint: Array, to_series: Array, to_grid: Array
) -> None:
    for k in range(series.shape[1]):
        x, y = series[0, k], series[1, k]
        to_series[0, k] += adjoint[0, k] * _combined(grid, x, y, _slopes(x % 1.0), _weights(y % 1.0))
        to_series[1, k] += adjoint[0, k] * _combined(grid, x, y, _weights(x % 1.0), _slopes(y % 1.0))
