"""What the families share whose columns fall into sectors, each with a parameter `within`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayescop.core.family import Family, family
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array


@family
class BySector(Family):
    """A subclass has the fields `sectors` and `within`. The first may be left for loans or their counts to give."""

    #: What `sectors` was given as: the keys of a dict, and the distinct sectors in their first order.
    _columns: tuple[str, ...] | None = dataclasses.field(default=None, kw_only=True)
    _names: tuple[str, ...] = dataclasses.field(default=(), kw_only=True)

    if TYPE_CHECKING:

        @property
        def sectors(self) -> Any: ...

        @property
        def within(self) -> Any: ...

    def __post_init__(self) -> None:
        title = type(self).__name__
        if self.sectors is not None:
            self._keep_sectors(title)
        elif isinstance(self.within, pd.Series) and not isinstance(self.within.index, pd.RangeIndex):
            self.__dict__["within"] = self.within.to_dict()
        if isinstance(self.within, Mapping):
            by_name = {str(name): value for name, value in self.within.items()}
            names = self.__dict__["_names"] = self._names or tuple(by_name)
            for name in sorted(by_name.keys() - set(names)):
                raise unknown(f"sector in the within of {title}:", name, names)
            for name in sorted(set(names) - by_name.keys()):
                raise InputError(f"{title}: within must name every sector, but has no value for {name!r}.")
            self.__dict__["within"] = [by_name[name] for name in names]
        super().__post_init__()
        if not (names := self._names):
            return
        if len(names) < 2:
            raise InputError(f"{title} needs two or more sectors. For one, use {self._for_one_sector()}.")
        self._check_labels(names)
        if isinstance(self.within, float):
            self.__dict__["within"] = np.full(len(names), self.within)
        if isinstance(self.within, np.ndarray) and self.within.shape != (len(names),):
            raise InputError(
                f"{title}: {len(names)} sectors need as many values of within; got {self.within.size}."
            )

    def _for_one_sector(self) -> str:
        return "one rho for every pair"

    def _keep_sectors(self, title: str) -> None:
        given = dict(self.sectors.items()) if hasattr(self.sectors, "items") else self.sectors
        if isinstance(given, dict):
            self.__dict__["_columns"], given = tuple(map(str, given)), list(given.values())
        if isinstance(given, str) or np.ndim(given) != 1 or not len(given):
            raise InputError(
                f"{title}: sectors must be a dict from column to sector, or a list; got {given!r}."
            )
        for k, sector in enumerate(given):
            if not isinstance(sector, str | int | np.integer):
                column = repr(self._columns[k]) if self._columns else k
                raise InputError(f"{title}: the sector of column {column} must be a name; got {sector!r}.")
        sectors = tuple(map(str, given))
        self.__dict__.update(sectors=sectors, _names=self._names or tuple(dict.fromkeys(sectors)))

    def _described(self, *others: str) -> str:
        """The sectors and these parameters, for a repr."""
        size = [f"<{len(self.sectors)} columns in {len(self._names)} sectors>"] if self.sectors else []
        fields = {name: getattr(self, name) for name in ("within", *others)}
        return ", ".join(size + [f"{name}={self._shown(x)}" for name, x in fields.items() if x is not None])

    @property
    def sector_names(self) -> tuple[str, ...]:
        return self._names

    @property
    def sector_by_column(self) -> dict[str, str]:
        """Empty unless `sectors` was a dict."""
        return dict(zip(self._columns or (), self.sectors or (), strict=False))

    @property
    def column_sectors(self) -> Array:
        """Where each column's sector stands in `sector_names`."""
        self.require_sectors()
        position = {name: k for k, name in enumerate(self._names)}
        return np.array([position[name] for name in self.sectors])

    def require_sectors(self) -> None:
        if self.sectors is None:
            raise InputError(f"{self!r} needs sectors: only loans and their default counts bring their own.")

    def with_sectors(self, names: Sequence[str]) -> Self:
        """This family with one column for each of its sectors, which are these unless it has its own."""
        names = self._names or tuple(names)
        self._check_labels(names)
        return dataclasses.replace(self, sectors=names, _names=names, _columns=None)  # type: ignore[call-arg]

    def of_columns(self, axes: Sequence[int]) -> Self:
        return self.with_fields(sectors=tuple(self.sectors[k] for k in axes), _columns=None)

    def mean_by_sector(self, matrix: Array) -> Array:
        """The mean correlation for each pair of sectors. One more, middling pair gives a lone column a value too."""
        members = (np.arange(len(self._names))[:, None] == self.column_sectors).astype(float)
        pairs = 1 - np.eye(len(matrix))
        return (members @ (matrix * pairs) @ members.T + 0.3) / (members @ pairs @ members.T + 1)

    def fixed_dim(self) -> int | None:
        return None if self.sectors is None else len(self.sectors)

    def for_factors(self, factors: Sequence[str]) -> Self:
        self.require_sectors()
        if not (sector_of := self.sector_by_column):
            return self
        for name in factors:
            if name not in sector_of:
                raise InputError(f"{type(self).__name__} has no sector for the column {name!r}.")
        for name in sorted(sector_of.keys() - set(factors)):
            raise unknown(f"column in the sectors of {type(self).__name__}:", name, factors)
        return self.with_fields(sectors=tuple(sector_of[name] for name in factors), _columns=tuple(factors))

    def renamed(self, factors: Sequence[str]) -> Self:
        return self.with_fields(_columns=self._columns and tuple(factors))

    def parameter_shape(self, name: str, d: int) -> tuple[int, ...]:
        return (len(self._names),) if name == "within" else super().parameter_shape(name, len(self._names))

    def parameter_axis(self, name: str, factors: Sequence[str]) -> tuple[str, list[str]]:
        return (
            ("sector", list(self._names)) if name == "within" else super().parameter_axis(name, self._names)
        )
