"""The correlation matrix of a formula. Unlike a copula's, it may be singular."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.data.wording import first_few
from bayescop.margins.losses import finite_number
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array

_ROUNDING = 1e-10


def matrix_of(owner: str, names: Sequence[str], given: Any, pairs: Mapping[Any, Any] | None = None) -> Array:
    """From one number for all pairs, rows in the order of `names`, or a labelled table; `pairs` overrides entries."""
    what, size = f"The correlation matrix of {owner}", len(names)
    if isinstance(given, pd.DataFrame):
        given = _in_order(what, given, names)
    try:
        matrix = np.asarray(given)
    except ValueError:
        raise InputError(f"{what} has rows of different lengths.") from None
    if matrix.dtype.kind not in "iuf":
        raise InputError(f"{what} must hold numbers only.")
    if matrix.ndim == 0:
        matrix = np.where(np.eye(size), 1.0, matrix)
    if matrix.shape != (size, size):
        raise InputError(
            f"{what} must be {size} by {size}, for {first_few(names)}; its shape is {matrix.shape}."
        )
    matrix, seen = matrix.astype(float), set()
    for pair, value in (pairs or {}).items():
        if not isinstance(pair, tuple) or len(set(pair)) != 2 or len(pair) != 2:
            raise InputError(f"{what}: a pair must be two different names; got {pair!r}.")
        for name in pair:
            if str(name) not in names:
                raise unknown(f"part of {owner}", name, names)
        i, j = sorted(names.index(str(name)) for name in pair)
        if (i, j) in seen:
            raise InputError(f"{what} is given twice for {names[i]!r} with {names[j]!r}.")
        seen.add((i, j))
        matrix[i, j] = matrix[j, i] = finite_number(f"{what}, at {pair!r},", value)
    _check(what, names, matrix)
    return matrix


def _in_order(what: str, table: pd.DataFrame, names: Sequence[str]) -> Array:
    table = table.rename(index=label, columns=label)
    for side, labels in (("row", table.index), ("column", table.columns)):
        if labels.has_duplicates:
            raise InputError(f"{what} has more than one {side} {labels[labels.duplicated()][0]!r}.")
        if missing := [name for name in names if name not in labels]:
            raise InputError(f"{what} has no {side} for {first_few([repr(name) for name in missing])}.")
    return table.loc[list(names), list(names)].to_numpy()


def label(value: Any) -> str:
    """A name as text. Zones that a file numbers come as floats."""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value)


def _check(what: str, names: Sequence[str], matrix: Array) -> None:
    faults = {
        "has an entry that is not between −1 and 1": ~(np.abs(matrix) <= 1 + _ROUNDING),
        "must have 1 on its diagonal": np.diag(np.abs(np.diag(matrix) - 1) > _ROUNDING),
        "is not symmetric": np.abs(matrix - matrix.T) > _ROUNDING,
    }
    for fault, wrong in faults.items():
        if wrong.any():
            i, j = np.argwhere(wrong)[0]
            raise InputError(f"{what} {fault}: {matrix[i, j]:g} for {names[i]!r} with {names[j]!r}.")
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -_ROUNDING * len(names):
        most = [repr(names[k]) for k in sorted(np.argsort(-np.abs(vectors[:, 0]))[:3])]
        raise InputError(
            f"{what} is not positive semidefinite (smallest eigenvalue {values[0]:.3g}), so no risks can have "
            f"these correlations. The conflict is mostly among {', '.join(most)}."
        )


def joined(amounts: Array, matrix: Array) -> Array:
    """√(cᵀRc) for each row c of amounts, which is infinite if one of them is."""
    infinite = np.asarray(np.isinf(amounts).any(axis=-1))
    finite = np.where(infinite[..., None], 0.0, amounts)
    # The matrix is semidefinite, so only rounding can take the square below 0.
    return np.where(infinite, np.inf, np.sqrt(np.maximum((finite @ matrix * finite).sum(axis=-1), 0.0)))
