"""Correlation matrices of many factors with few parameters. Their cost is linear in the number of factors."""

from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from bayescop.copulas.correlation import (
    CORRELATION,
    Correlation,
    Dense,
    Equicorrelation,
    as_correlation,
    check_correlation_matrix,
)
from bayescop.copulas.sectors import BySector
from bayescop.core.family import Parameter, family, whole_number
from bayescop.core.priors import Prior
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array, Tensor
from bayescop.special import xp


@family
class Blocks(BySector, Correlation):
    """Each sector has a common factor, and the sectors' factors are correlated.

    Two columns of sector s have the correlation within[s]. Two of the sectors s and t have
    √(within[s] within[t]) sector_rho[s, t].

    Parameters
    ----------
    sectors
        A dict from column to sector, or a list with each column's sector.
    within
        From 0 to 1: one number, a dict by sector, or a list in the order in which sectors first appear.
    sector_rho
        A number for every pair of sectors, or a matrix in that same order.
    """

    sectors: Any = None
    within: Any = None
    sector_rho: Any = None

    parameters: ClassVar = {
        "within": Parameter(0.0, 1.0, closed=True, kind="vector"),
        "sector_rho": CORRELATION,
    }

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.sector_rho, np.ndarray):
            check_correlation_matrix("Blocks: sector_rho", self.sector_rho)
        if not (count := len(self._names)):
            return
        if not isinstance(self._between, Dense | Equicorrelation) or self._between.fixed_dim() not in (
            None,
            count,
        ):
            raise InputError(f"Blocks: sector_rho must be a number, or a matrix for {count} sectors.")
        self._between.check_dim(count)

    def __repr__(self) -> str:
        return f"Blocks({self._described('sector_rho')})"

    def check_dim(self, d: int) -> None:
        self.require_sectors()

    @property
    def _between(self) -> Correlation:
        return as_correlation(self.sector_rho)

    @property
    def _within(self) -> Tensor:
        return self.within * np.ones(len(self._names))

    def sector_matrix(self) -> Tensor:
        between, eye = self._between, np.eye(len(self._names))
        return (
            between.matrix if isinstance(between, Dense) else eye + between.pair_correlation(0, 1) * (1 - eye)
        )

    def pair_correlation(self, i: Any, j: Any) -> Tensor:
        s, t, within = self.column_sectors[i], self.column_sectors[j], self._within
        return xp.sqrt(within[..., s] * within[..., t]) * xp.where(
            s == t, 1.0, self._between.pair_correlation(s, t)
        )

    def quadratic_form(self, x: Tensor, d: int) -> tuple[Tensor, Tensor]:
        if d == 2:
            return as_correlation(self.pair_correlation(0, 1)).quadratic_form(x, d)
        # A sector's scatter about its mean is independent of the means, which have a small full matrix.
        sector, count, own = self.column_sectors, len(self._names), 1 - self._within
        members = np.arange(count)[:, None] == sector
        sizes = members.sum(axis=1).astype(float)
        means, common = xp.dot(members / np.sqrt(sizes[sector]), x), xp.sqrt(self._within * sizes)
        covariance = self.sector_matrix() * common[:, None] * common + np.eye(count) * own
        form, logdet = Dense(covariance).quadratic_form(means, count)
        scatter = xp.dot(1 / own[sector], xp.square(x)) - xp.dot(1 / own, xp.square(means))
        return form + scatter, logdet + (xp.log(own) * (sizes - 1)).sum()

    def correlate(self, normal: Array, d: int) -> Array:
        sector, count = self.column_sectors, len(self._names)
        common = np.sqrt(self._within)[:, None] * self._between.correlate(normal, count)
        return common[sector] + np.sqrt(1 - self._within)[sector, None] * normal[count : count + d]

    def extra_normals(self) -> int:
        return len(self._names)

    def of_factors(self, axes: Sequence[int]) -> Any:
        return self.pair_correlation(*axes) if len(axes) == 2 else self.of_columns(axes)

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        members = (np.arange(len(self._names))[:, None] == self.column_sectors).astype(float)
        sums = members @ matrix @ members.T + 1e-3 * np.eye(len(members))
        between = sums / np.sqrt(np.outer(np.diag(sums), np.diag(sums)))
        return {
            "within": np.clip(np.diag(self.mean_by_sector(matrix)), 0.02, 0.98),
            "sector_rho": between if len(between) > 2 else between[0, 1],
            "sector_rho.rho": between[np.triu_indices(len(between), 1)].mean(),
        }


@family
class Factors(Correlation):
    """A few latent factors: columns i and j have the correlation Σ_k loadings[i, k] loadings[j, k].

    `loadings` has one row a column and `count` columns, and each row's squares add up to less than 1. Left
    out, each row has a uniform prior. A rotation of the factors changes nothing, so a fit turns them to lie
    along the data's principal components.
    """

    count: int = 1
    loadings: Any = None

    parameters: ClassVar = {"loadings": Parameter(-1.0, 1.0, kind="loadings")}

    def __post_init__(self) -> None:
        self.__dict__["count"] = whole_number("Factors: count", self.count)
        if isinstance(self.loadings, Prior):
            raise InputError("Factors: loadings take no Prior. Leave them out, or give a matrix.")
        super().__post_init__()
        if self.loadings is None:
            return
        shape = self.loadings.type.shape if xp.is_symbolic(self.loadings) else self.loadings.shape
        if len(shape) != 2 or shape[1] not in (None, self.count):
            raise InputError(
                f"Factors: loadings need one column for each of {self.count} factors; got {shape}."
            )
        if isinstance(self.loadings, np.ndarray) and (least := self._own().min()) <= 0:
            raise InputError(
                f"Factors: the squares in row {self._own().argmin()} of loadings add up to {1 - least:g}; "
                "they must come to less than 1."
            )

    def _own(self) -> Tensor:
        """The share of each column's variance that the factors leave."""
        return 1 - xp.square(self.loadings).sum(axis=-1)

    def pair_correlation(self, i: Any, j: Any) -> Tensor:
        return (self.loadings[..., i, :] * self.loadings[..., j, :]).sum(axis=-1)

    def quadratic_form(self, x: Tensor, d: int) -> tuple[Tensor, Tensor]:
        if d == 2:
            return as_correlation(self.pair_correlation(0, 1)).quadratic_form(x, d)
        # Woodbury's identity leaves a matrix with one row a factor.
        own = self._own()
        weights = self.loadings.T / own
        core = Dense(np.eye(self.count) + xp.dot(weights, self.loadings))
        form, logdet = core.quadratic_form(xp.dot(weights, x), self.count)
        return xp.dot(1 / own, xp.square(x)) - form, logdet + xp.log(own).sum()

    def correlate(self, normal: Array, d: int) -> Array:
        own = np.sqrt(self._own())[:, None] * normal[self.count : self.count + d]
        return own + self.loadings @ normal[: self.count]

    def extra_normals(self) -> int:
        return self.count

    def of_factors(self, axes: Sequence[int]) -> Any:
        return (
            self.pair_correlation(*axes)
            if len(axes) == 2
            else self.with_fields(loadings=self.loadings[..., list(axes), :])
        )

    def starting_values(self, matrix: Array) -> dict[str, Any]:
        values, vectors = np.linalg.eigh(matrix)
        top, rest = values[: -self.count - 1 : -1], values[: -self.count].mean()
        loadings = vectors[:, : -self.count - 1 : -1] * np.sqrt(np.maximum(top - rest, 1e-3))
        loadings *= np.where(loadings.sum(axis=0) < 0, -1.0, 1.0)
        return {
            "loadings": loadings / np.maximum(np.linalg.norm(loadings, axis=1, keepdims=True) / 0.99, 1.0)
        }

    def fixed_dim(self) -> int | None:
        if self.loadings is None:
            return None
        return self.loadings.type.shape[0] if xp.is_symbolic(self.loadings) else self.loadings.shape[-2]

    def check_dim(self, d: int) -> None:
        # Ledermann's bound: beyond it, there are more loadings than correlations.
        if self.loadings is None and (self.count >= d or (d - self.count) ** 2 < d + self.count):
            raise InputError(
                f"{d} columns cannot determine the loadings of {self!r}. Use fewer factors, or leave rho out for "
                "a full matrix."
            )

    def parameter_shape(self, name: str, d: int) -> tuple[int, ...]:
        return d, self.count

    def parameter_axis(self, name: str, factors: Sequence[str]) -> tuple[str, list[str]]:
        return "loading", [f"{factor}, {k + 1}" for factor in factors for k in range(self.count)]
