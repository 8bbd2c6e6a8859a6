"""The table that a model is fitted to, checked for anything that would make the fit meaningless."""

import dataclasses
import functools
import hashlib
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescop.core.family import refuse_reordered
from bayescop.data.gaps import INTEGRATE, integrates, observed, seen_in
from bayescop.data.kinds import Across, remembered, remembered_across, remembering
from bayescop.data.labels import dates_in
from bayescop.data.screen import screen_rows
from bayescop.data.wording import count, row_labels
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array

FEWEST_ROWS = 10
#: The rows a year of usual calendars.
_CALENDARS = np.array([1.0, 2.0, 4.0, 12.0, 26.0, 52.0, 252.0, 365.0])


@dataclasses.dataclass(frozen=True, eq=False)
class Observations:
    """`x` has one row a factor, with NaN for a gap. Where `censored` is true, the real value is at least x.

    `changes` has the kind of change, such as "log", of each factor for which that is known. `screened`
    marks rows, such as maxima, that were taken from others which have been through the screen. `reordered`
    says that the columns were given in another order, so that further ones cannot be told by their position.
    """

    x: Array
    factors: tuple[str, ...]
    index: pd.Index
    censored: Array | None = None
    changes: Mapping[str, str] = dataclasses.field(default_factory=dict)
    screened: bool = False
    reordered: bool = False
    across: Across = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def seen(self) -> Array | None:
        """Which values were observed; None if all were."""
        return seen_in(self.x)

    @property
    def by_factor(self) -> list[Array]:
        """Each factor's observed values."""
        return [observed(row) for row in self.x]

    @functools.cached_property
    def rows_per_year(self) -> float | None:
        """That of the usual calendar that the dates keep to, or else their own; None if there are no dates."""
        dates = dates_in(self.index)
        if dates is None or not dates.is_unique or len(dates) < 3:
            return None
        days = np.diff(((dates - dates.min()) / pd.Timedelta(days=1)).sort_values())
        own = (
            365.25 / days[days <= max(5.0, 3 * np.median(days))].mean()
        )  # a break in the record is no slow row
        nearest = _CALENDARS[np.argmin(np.abs(np.log(_CALENDARS / own)))]
        return float(nearest if 0.85 < own / nearest < 1.15 else own)

    def complete(self) -> "Observations":
        """The rows that have no gap."""
        return self if self.seen is None else self.rows(np.flatnonzero(self.seen.all(axis=0)))

    def frame(self) -> pd.DataFrame:
        return remembering(
            pd.DataFrame(self.x.T.copy(), self.index, list(self.factors)), self.changes, self.across
        )

    def columns(self, axes: Sequence[int]) -> "Observations":
        flags = (
            None
            if self.censored is None or not self.censored[list(axes)].any()
            else self.censored[list(axes)]
        )
        factors = tuple(self.factors[j] for j in axes)
        return dataclasses.replace(self, x=self.x[list(axes)], factors=factors, censored=flags)

    def rows(self, part: slice | Array) -> "Observations":
        flags = None if self.censored is None or not self.censored[:, part].any() else self.censored[:, part]
        x = np.ascontiguousarray(self.x[:, part])
        return dataclasses.replace(self, x=x, index=self.index[part], censored=flags)

    def screen(self) -> list[str]:
        """Warnings of rows that are likely to be faults of the data."""
        if self.screened:
            return []
        return screen_rows(pd.DataFrame(self.x.T, self.index, list(self.factors)), self.changes)

    def require_order(self, who: str) -> None:
        """Rows that have dates, in whatever form, must run forward in time."""
        dates = dates_in(self.index, who)
        if dates is None:
            return
        if (behind := np.flatnonzero(dates[1:] <= dates[:-1])).size:
            raise InputError(
                f"{who} needs the dates in rising order, but {self.where(behind[0] + 1)} comes after "
                f"{self.where(behind[0])}. Sort the levels by date before taking changes."
            )

    def digest(self) -> str:
        flags = b"" if self.censored is None else self.censored.tobytes()
        return hashlib.sha256(repr(self.factors).encode() + self.x.tobytes() + flags).hexdigest()

    def last_date(self) -> str | None:
        dates = dates_in(self.index)
        return None if dates is None else self.where(int(dates.argmax()))

    def span(self, noun: str = "row") -> str:
        """Such as "1,227 rows, from 2007-10-01 to 2012-09-28"."""
        dates, size = dates_in(self.index), count(len(self.index), noun)
        if dates is None:
            return size
        return f"{size}, from {self.where(int(dates.argmin()))} to {self.last_date()}"

    def where(self, row: int) -> str:
        """A row as the user knows it."""
        return row_labels(self.index[row : row + 1])[0]


def as_frame(data: Any) -> pd.DataFrame:
    """A pandas table with text for column names, from pandas, Polars, NumPy or a dict of columns."""
    if type(data).__module__.startswith("polars"):
        data = data.collect() if hasattr(data, "collect") else data
        data = {series.name: series.to_numpy() for series in (data if hasattr(data, "columns") else [data])}
    if isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"The data must be a table, not {data!r}. Read a file with read_table first.")
    try:
        table = pd.DataFrame(data)
    except (TypeError, ValueError) as error:
        raise InputError(f"The data must be a table with one row an observation: {error}") from None
    table = table.set_axis([str(name) for name in table.columns], axis=1)
    for name, times in Counter(table.columns).items():
        if times > 1:
            raise InputError(f"The column {name!r} is duplicated: {times} columns have that name.")
    found = {name: dates_in(table[name]) for name in table if table[name].dtype.kind in "OM"}
    dated = [name for name, dates in found.items() if dates is not None]
    return table.set_index(found[dated[0]]).drop(columns=dated) if len(dated) == 1 else table


def observations_of(
    data: Any,
    factors: Sequence[str] | None = None,
    censored: Mapping[Any, Any] | None = None,
    missing: str | None = None,
) -> Observations:
    """Check the data. `factors` gives the columns that it must have, in the order wanted."""
    with_gaps = integrates(missing)
    if isinstance(data, Observations):
        if factors is None or tuple(factors) == data.factors:
            return data
        named = () if data.censored is None else zip(data.factors, data.censored, strict=True)
        return observations_of(data.frame(), factors, dict(named), INTEGRATE)
    table, flags_by_name = censoring_flags(as_frame(data), censored)
    given = list(table.columns)
    if factors is not None:
        table = chosen_columns(table, list(factors), named=not isinstance(data, np.ndarray | list))
    if table.shape[1] == 0 or len(table) < FEWEST_ROWS:
        raise InputError(
            f"Too few rows or columns: the data has {count(len(table), 'row')} and "
            f"{count(table.shape[1], 'column')}, and a fit needs at least {FEWEST_ROWS} rows."
        )
    x = np.array([numbers_in(table[name], with_gaps) for name in table])
    _check_gaps(x, table)
    x.flags.writeable = False
    _check_distinct(x, list(table.columns))
    columns = dict(zip(table.columns, x, strict=True))
    at_limit = _censoring(table, flags_by_name)
    reordered = given != list(columns) and set(given) == set(columns)
    return Observations(
        x,
        tuple(columns),
        table.index,
        at_limit,
        remembered(data, columns),
        reordered=reordered,
        across=remembered_across(data, columns),
    )


def censoring_flags(table: pd.DataFrame, censored: Any) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table without any columns of flags that `censored` names; and the flags of each censored column."""
    flags_by_name = {str(name): flags for name, flags in _mapping(censored).items()}
    for name, flags in flags_by_name.items():
        if isinstance(flags, str):
            if flags not in table:
                raise unknown("column of censoring flags", flags, table.columns)
            flags_by_name[name], table = table[flags], table.drop(columns=flags)
    return table, flags_by_name


def _mapping(censored: Any) -> Mapping[Any, Any]:
    if censored is not None and not isinstance(censored, Mapping):
        raise InputError(
            "censored must map a column's name to its flags, such as {'loss': table['at_limit']}."
        )
    return censored or {}


def chosen_columns(table: pd.DataFrame, factors: list[str], named: bool) -> pd.DataFrame:
    if not named:
        if table.shape[1] != len(factors):
            raise InputError(
                f"The model has {len(factors)} margins, but the data has {table.shape[1]} columns."
            )
        return table.set_axis(factors, axis=1)
    for name in factors:
        if name not in table:
            raise unknown("column", name, table.columns)
    for name in table.columns.difference(factors):
        raise InputError(f"The column {name!r} has no margin. Give it one, or leave it out of the data.")
    return table[factors]


def numbers_in(column: pd.Series, with_gaps: bool = False) -> Array:
    def refuse(bad: Array, what: str, advice: str) -> None:
        if bad.any():
            at = int(bad.argmax())
            others = f" ({count(int(bad.sum()), 'row')} in all)" if bad.sum() > 1 else ""
            label = row_labels(column.index[at : at + 1])[0]
            raise InputError(f"Column {column.name!r} has {what} at {label}{others}. {advice}")

    gaps = column.isna().to_numpy()
    if with_gaps and gaps.any():
        values = np.full(gaps.size, np.nan)
        values[~gaps] = numbers_in(column[~gaps]) if not gaps.all() else []
        return values
    refuse(gaps, "a missing value", 'To use every value that was observed, fit with missing="integrate".')
    if column.dtype.kind not in "fiu":
        bad = np.array([isinstance(x, bool) or not isinstance(x, int | float | np.number) for x in column])
        words = bad & pd.to_numeric(column.astype(str), errors="coerce").isna().to_numpy()
        bad = words if words.any() else bad | (column.dtype.kind == "c")
        refuse(bad, f"the text {str(column.iloc[bad.argmax()])!r}", "Every column must hold numbers.")
    values = column.to_numpy(dtype=float)
    refuse(np.isinf(values), "an infinite value", "A log change of a price of 0 is a common cause.")
    return values


def _check_gaps(x: Array, table: pd.DataFrame) -> None:
    if (seen := seen_in(x)) is None:
        return
    for name, own in zip(table.columns, seen.sum(axis=1), strict=True):
        if own < FEWEST_ROWS:
            raise InputError(
                f"Column {name!r} has {count(int(own), 'value')}, and a fit needs {FEWEST_ROWS}."
            )


def _check_distinct(x: Array, names: list[str]) -> None:
    """Two columns in the same order, or the opposite one, have no copula density."""
    seen: dict[bytes, str] = {}
    for name, row in zip(names, x, strict=True):
        values, gaps = observed(row), np.isnan(row).tobytes()
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            what = "constant" if values.any() else "constant, with nothing but zeros"
            raise InputError(f"Column {name!r} is {what}, so it has no risk to model. Leave it out.")
        ranks = np.unique(values, return_inverse=True)[1]
        for key in (gaps + ranks.tobytes(), gaps + (ranks.max() - ranks).tobytes()):
            if key in seen:
                raise InputError(
                    f"Column {name!r} duplicates {seen[key]!r}: either one determines the other. "
                    "Leave one out, and put its positions on the other."
                )
        seen[gaps + ranks.tobytes()] = name


def _censoring(table: pd.DataFrame, flags_by_name: Mapping[str, Any]) -> Array | None:
    censored = np.zeros(table.shape[::-1], dtype=bool)
    for name, given in flags_by_name.items():
        if name not in table:
            raise unknown("censored column", name, table.columns)
        refuse_reordered(f"the censoring flags of {name!r}", given, table.index)
        flags = np.asarray(given)
        if flags.shape != (len(table),) or not np.isin(flags, (0, 1)).all():
            raise InputError(f"The censoring flags of {name!r} must be {len(table)} values, each 0 or 1.")
        if np.sum(flags == 0) < FEWEST_ROWS:
            raise InputError(f"Column {name!r} has fewer than {FEWEST_ROWS} values that are not censored.")
        censored[table.columns.get_loc(name)] = flags
    return censored if censored.any() else None
