"""What the Gaussian and t copulas share: scores x = T⁻¹(u) that have a correlation matrix."""

import dataclasses
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np

from bayescop._family import Parameter, family
from bayescop._types import Array, Tensor
from bayescop.copulas import numeric
from bayescop.copulas.base import Copula
from bayescop.copulas.correlation import Correlation, as_correlation, check_correlation_matrix
from bayescop.copulas.points import Points
from bayescop.special import xp
from bayescop.special.skewt import simulating, t_logit_cdf


def uniforms(scores: Array, nu: float) -> Array:
    """The t CDF of simulated scores. For many of them it has seven digits in either tail, at a tenth of the cost."""
    with simulating():
        return xp.sigmoid(t_logit_cdf(scores, nu))


@family
class Correlated(Copula):
    """A copula with a parameter `rho`: a number for every pair, a matrix, or a correlation structure."""

    rho: Any = None

    def _checked(self, name: str, parameter: Parameter, value: Any) -> Any:
        checked = super()._checked(name, parameter, value)
        if name == "rho" and np.ndim(checked):
            check_correlation_matrix(f"{type(self).__name__}: rho", checked)
        return checked

    @property
    def _correlation(self) -> Correlation:
        return as_correlation(self.rho)

    def _residuals(self, axis: Array, points: Points) -> tuple[Array, Array]:
        """Each path's column of R, and correlated normals less their regression on the path's given factor."""
        normal = self._correlation._correlate(points.normal, points.d)
        column = self._correlation._matrix(points.d).take(axis, axis=1)
        normal -= column * normal.take(axis * axis.size + np.arange(axis.size))
        return column, normal

    def _normals(self, size: int, d: int, rng: np.random.Generator) -> Array:
        return self._correlation._correlate(rng.standard_normal((d + self._extra_normals(), size)), d)

    def _tau_range(self, d: int) -> tuple[float, float]:
        return -1.0, 1.0

    def _guess(self, matrix: Array) -> dict[str, Any]:
        if isinstance(self.rho, Correlation):
            return {f"rho.{name}": value for name, value in self.rho._guess(matrix).items()} | {"nu": 8.0}
        return {"rho": matrix[0, 1] if len(matrix) == 2 else matrix, "nu": 8.0}

    def _subset(self, axes: Sequence[int]) -> Copula:
        return self._changed(rho=self._correlation._subset(axes), dim=len(axes))

    def _dim(self) -> int | None:
        return self._correlation._dim() or self.dim

    def _check_dim(self, d: int) -> None:
        super()._check_dim(d)
        self._correlation._check_dim(d)

    def _extra_normals(self) -> int:
        return self._correlation._extra_normals()


@family
class Elliptical(Correlated):
    _strength: ClassVar = "rho"

    @abstractmethod
    def _many_orthant(self, v: Array, matrix: Array) -> Array:
        """The CDF of three or more factors with this correlation matrix, for each column of v."""

    def _orthant(self, v: Array, signs: Array) -> Array:
        if len(v) == 2:
            return numeric.bivariate_orthant(self, v, signs)
        return np.atleast_1d(
            self._many_orthant(v, self._correlation._matrix(len(v)) * np.outer(signs, signs))
        )

    def _tau(self) -> Tensor:
        return xp.arcsin(self._correlation._entry(0, 1)) * (2 / math.pi)

    def _strength_at(self, tau: float) -> float:
        return math.sin(math.pi / 2 * tau)

    def _with_tau(self, tau: Any) -> Self:
        if np.ndim(tau) == 2:
            return dataclasses.replace(self, rho=np.sin(np.multiply(tau, np.pi / 2)))
        return super()._with_tau(tau)
