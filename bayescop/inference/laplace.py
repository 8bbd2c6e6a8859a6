"""The mode of a log-density, and its curvature there."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Gradient

_MOST_ROUNDS = 8


class Mode(NamedTuple):
    """The point, the log-density there, and a matrix `root` with root rootᵀ near the inverse of the curvature."""

    point: Array
    value: float
    root: Array


def holding(gradient: Gradient, held: Array) -> Gradient:
    """The function of the last elements of the vector, with the first ones held."""

    def given(rest: Array) -> tuple[float, Array]:
        value, slope = gradient(np.concatenate([held, rest]))
        return value, slope[held.size :]

    return given


def maximise(gradient: Gradient, start: Array, root: Array, steps: int = 1000) -> tuple[Array, float]:
    """Climb from `start` by L-BFGS, in the coordinates y of start + root y."""
    first = gradient(start)[0]
    if not np.isfinite(first):
        raise InputError(
            "The model gives these data no density at its starting point. Check that the fixed parameters "
            "and the priors suit the data and their units."
        )

    def objective(y: Array) -> tuple[float, Array]:
        value, slope = gradient(start + root @ y)
        if np.isfinite(value) and np.isfinite(slope).all():
            return first - value, -slope @ root
        return 1.0 + y @ y, 2 * y  # worse than the start, so the line search backs off

    options = {"maxiter": steps, "maxcor": 30, "ftol": 1e-13, "gtol": 1e-6}
    result = optimize.minimize(
        objective, np.zeros(root.shape[1]), jac=True, method="L-BFGS-B", options=options
    )
    return start + root @ result.x, first - result.fun


def curvature(gradient: Gradient, point: Array, steps: Array) -> Array:
    """Minus the Hessian in the coordinates y of point + steps y, by central differences of the gradient."""
    with np.errstate(all="ignore"):
        rows = (
            np.array([gradient(point - step)[1] - gradient(point + step)[1] for step in steps.T]) @ steps / 2
        )
    rows = np.where(np.isfinite(rows), rows, 0.0)
    return (rows + rows.T) / 2


def _principal(curvatures: Array, least: float) -> tuple[Array, Array]:
    """The standard deviation along each principal axis, where the curvature is at least `least`; and those axes."""
    values, axes = np.linalg.eigh(curvatures)
    return 1 / np.sqrt(np.maximum(np.abs(values), least)), axes


def find_mode(gradient: Gradient, start: Array, rows: int, steps: int = 200) -> Mode:
    """The mode of a posterior on this many rows of data."""
    scale = np.eye(start.size) / np.sqrt(rows)
    point, value = maximise(gradient, start, scale, steps)
    # Steps of about a standard deviation see the posterior's width, even where the density has kinks.
    widths, axes = _principal(curvature(gradient, point, scale / 2) * 4 * rows, 0.25)
    root = (axes * widths) @ axes.T
    # Where the posterior is far narrower than those steps, as for nearly collinear columns, they mislead.
    if widths.min() > 0.05 / np.sqrt(rows):
        return Mode(point, value, root)
    widths = np.sort(widths)[::-1]
    for _ in range(_MOST_ROUNDS):
        point, value = maximise(gradient, point, root, steps)
        in_units_of_root, turned = _principal(curvature(gradient, point, root / 20) * 400, 1e-3)
        axes, found, _ = np.linalg.svd(root @ turned * in_units_of_root)
        earlier, widths = widths, np.minimum(found, 2.0)
        root = (axes * widths) @ axes.T
        if np.abs(np.log(widths / earlier)).max() < 0.4:
            break
    return Mode(point, value, root)
