"""Parameters that are variables of a user's PyMC model: what they stand for, and what they must satisfy."""

from typing import Any

import numpy as np
import pytensor
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor.random.type import RandomType

from bayescop.core import compat
from bayescop.runtime.errors import InputError
from bayescop.runtime.library_lock import library_lock
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

_ROUNDING = 1e-6


def _generators(expression: Tensor) -> list[Any]:
    return [root for root in graph_inputs([expression]) if isinstance(root.type, RandomType)]


def example(expression: Tensor) -> Array | None:
    """One value that the expression can take, if one can be drawn. The user's generators are left as they are."""
    fresh = {old: pytensor.shared(np.random.default_rng(k)) for k, old in enumerate(_generators(expression))}
    try:
        with library_lock, np.errstate(all="ignore"):
            return np.asarray(pytensor.function([], expression, givens=fresh, mode=compat.plain_mode())())
    except (NotImplementedError, ValueError, pytensor.graph.utils.MissingInputError):
        return None


def current_value(expression: Tensor) -> Array | None:
    """The value of an expression of constants and `pm.Data`; None if it depends on anything else."""
    return None if _generators(expression) else example(expression)


def identities(kind: str, value: Tensor) -> dict[str, Tensor]:
    """Whether each equation that ties a parameter's numbers together holds, by what it says."""

    def vanishes(gap: Tensor) -> Tensor:
        return (xp.abs(gap) < _ROUNDING).all()

    if kind == "weights":
        return {"add up to 1": vanishes(value.sum(axis=-1) - 1)}
    if kind == "correlation" and value.ndim == 2:
        return {
            "have 1 on its diagonal": vanishes(value.diagonal() - 1),
            "be symmetric": vanishes(value - value.T),
        }
    return {}


def _correlation_matrix(value: Tensor) -> Tensor:
    """L Lᵀ for a Cholesky factor L, as `pm.LKJCorr` is from PyMC 6 on; and any other matrix as it is."""
    product = pt.dot(value, value.T)
    is_factor = pt.eq(value, pt.tril(value)).all() & (pt.abs(product.diagonal() - 1) < _ROUNDING).all()
    return pt.specify_shape(pt.switch(is_factor, product, value), value.type.shape)


def understood(label: str, kind: str, value: Tensor) -> Tensor:
    """The variable as the formulas want it. One that breaks an identity is refused, since no draw would mend it."""
    if kind == "correlation":
        value = compat.unpacked_correlations(value)
        if value.ndim < 2 or value.type.shape[-1] == 1:
            return value
        if value.ndim > 2:
            raise InputError(f"{label} must be one matrix for all rows, but it has {value.ndim} axes.")
        value = _correlation_matrix(value)
    if kind in ("correlation", "weights") and (drawn := example(value)) is not None:
        for rule, holds in identities(kind, drawn).items():
            if not holds:
                suited = "pm.Dirichlet" if kind == "weights" else "pm.LKJCorr"
                shown = np.array2string(drawn, precision=3, threshold=16, separator=", ").replace("\n", "")
                raise InputError(f"{label} must {rule}, as {suited} ensures; but it can be {shown}.")
    return value
