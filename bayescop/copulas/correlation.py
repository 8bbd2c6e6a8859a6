"""The correlation matrix of an elliptical copula: one number for all pairs, or a full matrix."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bayescop.core.family import Family, Parameter, family
from bayescop.core.priors import Prior
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp

CORRELATION = Parameter(-1.0, 1.0, prior=lambda *_: Prior.unchecked("LKJCorr", eta=1.0), kind="correlation")


@family
class Correlation(Family, ABC):
    """A way to hold a correlation matrix R."""

    @abstractmethod
    def pair_correlation(self, i: Any, j: Any) -> Tensor:
        """R[i, j] for i ≠ j."""

    @abstractmethod
    def quadratic_form(self, x: Tensor, d: int) -> tuple[Tensor, Tensor]:
        """Return xᵀR⁻¹x for each column of x, and log det R."""

    @abstractmethod
    def correlate(self, normal: Array, d: int) -> Array:
        """Turn rows of independent normals into d rows with correlation R."""

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        """Rough values of the parameters, from a rough correlation matrix."""
        return {}

    def full_matrix(self, d: int) -> Array:
        """The correlation matrix of d factors."""
        i, j = np.indices((d, d))
        return xp.where(i == j, 1.0, self.pair_correlation(i, j))

    def columns(self, axis: Array, d: int) -> Array:
        """For each path, the column of R that belongs to its factor."""
        return self.full_matrix(d).take(axis, axis=1)

    def of_factors(self, axes: Sequence[int]) -> Any:
        """The value of `rho` for the given factors."""
        if len(axes) == 2:
            return self.pair_correlation(*axes)
        return self.full_matrix(max(axes) + 1).take(axes, axis=-2).take(axes, axis=-1)

    def fixed_dim(self) -> int | None:
        """The number of factors, if the structure fixes it."""
        return None

    def check_dim(self, d: int) -> None:
        """Raise an InputError unless this structure suits d factors."""

    def extra_normals(self) -> int:
        """How many normal variables beyond one a factor `correlate` needs."""
        return 0


@family
class Equicorrelation(Correlation):
    """One correlation for every pair of factors. Its default prior is uniform on (−1/(d − 1), 1)."""

    rho: Tensor = None

    parameters: ClassVar = {"rho": Parameter(-1.0, 1.0)}

    def pair_correlation(self, i: Any, j: Any) -> Tensor:
        return self.rho

    def quadratic_form(self, x: Tensor, d: int) -> tuple[Tensor, Tensor]:
        # R has the eigenvalue 1 + (d − 1) rho along the diagonal, and 1 − rho across it.
        along, across = 1 + self.rho * float(d - 1), 1 - self.rho
        total = x[0] + x[1] if d == 2 else x.sum(axis=0)
        scatter = xp.square(x[0] - x[1]) if d == 2 else xp.square(x - total / d).sum(axis=0) * float(d)
        form = xp.square(total) * (1 / (along * float(d))) + scatter * (1 / (across * float(d)))
        return form, xp.log(along) + xp.log(across) * float(d - 1)

    def correlate(self, normal: Array, d: int) -> Array:
        along, across = np.sqrt(1 + (d - 1) * self.rho), np.sqrt(1 - self.rho)
        return across * normal[:d] + (along - across) / d * normal[:d].sum(axis=0)

    def of_factors(self, axes: Sequence[int]) -> Any:
        return self.rho

    def parameter_range(self, name: str, d: int) -> tuple[float, float]:
        return -1 / (d - 1), 1.0

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        return {"rho": matrix[np.triu_indices(len(matrix), 1)].mean()}

    def check_dim(self, d: int) -> None:
        if isinstance(self.rho, float) and self.rho <= -1 / (d - 1):
            raise InputError(f"rho = {self.rho:g} for every pair of {d} factors is no correlation matrix.")


@family
class Dense(Correlation):
    """A full matrix, with its Cholesky factor if that is known already."""

    matrix: Tensor
    lower: Tensor = None

    def _cholesky(self) -> Tensor:
        return xp.cholesky(self.matrix) if self.lower is None else self.lower

    def pair_correlation(self, i: Any, j: Any) -> Tensor:
        return self.matrix[..., i, j]

    def quadratic_form(self, x: Tensor, d: int) -> tuple[Tensor, Tensor]:
        lower, diagonal = self._cholesky(), np.arange(d)
        return xp.square(xp.solve_lower(lower, x)).sum(axis=0), 2 * xp.log(lower[diagonal, diagonal]).sum()

    def correlate(self, normal: Array, d: int) -> Array:
        return self._cholesky() @ normal[:d]

    def of_factors(self, axes: Sequence[int]) -> Any:
        if len(axes) == 2:
            return self.pair_correlation(*axes)
        return self.pair_correlation(*np.meshgrid(axes, axes, indexing="ij"))

    def fixed_dim(self) -> int | None:
        return self.matrix.type.shape[-1] if xp.is_symbolic(self.matrix) else self.matrix.shape[-1]


def as_correlation(rho: Any) -> Correlation:
    """The structure that a value of `rho` stands for."""
    if isinstance(rho, Correlation):
        return rho
    shape = rho.type.shape if xp.is_symbolic(rho) else np.shape(rho)
    return Dense(rho) if len(shape) >= 2 and shape[-1] != 1 else Equicorrelation().with_fields(rho=rho)


def check_correlation_matrix(label: str, matrix: Array) -> None:
    """Raise an InputError that says why, unless this is a positive definite correlation matrix."""
    problem = None
    if matrix.shape[0] != matrix.shape[1] or len(matrix) < 2:
        problem = f"it must be square, with two or more rows, but its shape is {matrix.shape}"
    elif not np.isfinite(matrix).all():
        problem = "it has a missing or infinite entry"
    elif np.abs(np.diag(matrix) - 1).max() > 1e-8:
        problem = f"its diagonal must be 1, but is {np.diag(matrix).round(6).tolist()}"
    elif np.abs(matrix - matrix.T).max() > 1e-8:
        i, j = np.unravel_index(np.abs(matrix - matrix.T).argmax(), matrix.shape)
        problem = f"it is not symmetric: [{i}, {j}] is {matrix[i, j]:g} but [{j}, {i}] is {matrix[j, i]:g}"
    elif (least := np.linalg.eigvalsh(matrix)[0]) <= 1e-14:
        problem = f"it is not positive definite: its smallest eigenvalue is {least:.3g}"
    if problem:
        raise InputError(f"{label} is not a correlation matrix: {problem}.")


def nearest_correlation(matrix: Array) -> Array:
    """The nearest positive definite correlation matrix, by alternating projections (Higham 2002)."""
    correction = np.zeros_like(matrix)
    for _ in range(500):
        values, vectors = np.linalg.eigh(matrix - correction)
        definite = (vectors * np.maximum(values, 1e-6)) @ vectors.T
        correction, matrix = definite - (matrix - correction), definite.copy()
        np.fill_diagonal(matrix, 1.0)
        if np.abs(np.diag(definite) - 1).max() < 1e-10:
            break
    scale = np.sqrt(np.diag(definite))
    return (definite + definite.T) / 2 / np.outer(scale, scale)
