"""Yearly counts of obligors and defaults by rating."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayescop.credit.columns import column_of, labels_in, numbers_in, refuse
from bayescop.data.observations import as_frame
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

FEWEST_YEARS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """The counts have one row a year and one column a rating. A rating absent in a year has no obligors.

    `by_sector` has the obligors and then the defaults, each by year, sector and rating. Without sectors, there is one.
    """

    years: tuple[str, ...]
    ratings: tuple[str, ...]
    sectors: tuple[str, ...]
    by_sector: Array

    @property
    def obligors(self) -> Array:
        return self.by_sector[0].sum(axis=1)

    @property
    def defaults(self) -> Array:
        return self.by_sector[1].sum(axis=1)

    def log_choices(self) -> Array:
        """For each year, the logarithm of the number of ways to pick its defaults."""
        n, k = self.by_sector
        return (special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)).sum(axis=(1, 2))

    def frame(self) -> pd.DataFrame:
        levels = {"year": self.years, "sector": self.sectors, "rating": self.ratings}
        levels = {name: labels for name, labels in levels.items() if labels}
        index = pd.MultiIndex.from_product(list(levels.values()), names=list(levels))
        table = pd.DataFrame(self.by_sector.reshape(2, -1).T, index, ["obligors", "defaults"]).astype(int)
        return table[table["obligors"] > 0].reset_index()


def history_of(data: Any) -> History:
    """Check a table with the columns year, obligors and defaults; and rating and sector, if there are several."""
    table = as_frame(data)
    present = {name.casefold() for name in table}
    if "year" not in present and isinstance(table.index, pd.DatetimeIndex):
        table = table.assign(year=table.index.year)
    elif "year" not in present and "year" in [str(name).casefold() for name in table.index.names]:
        table, present = table.reset_index(), present | {str(name).casefold() for name in table.index.names}
    obligors, defaults = (
        numbers_in(name, column_of(table, name), _is_count, "It must be a whole number, 0 or more.")
        for name in ("obligors", "defaults")
    )
    years = labels_in("year", column_of(table, "year"))
    ratings = labels_in("rating", column_of(table, "rating") if "rating" in present else _one_class(table))
    sectors = _sectors(table, present, years, ratings)
    if sectors is not None and "rating" not in present:
        ratings = sectors
    keys = {"year": years} | ({} if sectors is None else {"sector": sectors}) | {"rating": ratings}
    rows = pd.Series(defaults, [", ".join(key) for key in zip(*keys.values(), strict=True)])
    if (over := defaults > obligors).any():
        refuse("defaults", rows, over, f"That is more than its {obligors[over][0]:.0f} obligors.")
    if (again := rows.index.duplicated()).any():
        what = " and ".join([", ".join(list(keys)[:-1]), "rating"])
        raise InputError(
            f"Row {again.argmax() + 1} repeats the {what} ({rows.index[again][0]}). "
            f"The counts need one row for each {what}, in columns of those names."
        )
    (row, year_names), (column, rating_names) = pd.factorize(years, sort=True), pd.factorize(ratings)
    sector, sector_names = (0, ()) if sectors is None else pd.factorize(sectors)
    counts = np.zeros((2, len(year_names), max(len(sector_names), 1), len(rating_names)))
    counts[:, row, sector, column] = obligors, defaults
    for what, names, others in (("rating", rating_names, (0, 1)), ("sector", sector_names, (0, 2))):
        for name, total in zip(names, counts[0].sum(axis=others), strict=False):
            if not total:
                raise InputError(f"The {what} {name!r} has no obligors in any year. Leave it out.")
    if (known := np.count_nonzero(counts[0].sum(axis=(1, 2)))) < FEWEST_YEARS:
        raise InputError(f"Too few years: the counts cover {known}, and a fit needs at least {FEWEST_YEARS}.")
    return History(tuple(year_names), tuple(rating_names), tuple(sector_names), counts)


def _sectors(table: pd.DataFrame, present: set[str], years: Array, ratings: Array) -> Array | None:
    """Each row's sector, if the table has several in one year. Otherwise such a column is only a remark."""
    if "sector" not in present:
        return None
    column = column_of(table, "sector")
    needed = pd.MultiIndex.from_arrays([years, ratings]).has_duplicates
    several = column.notna().all() and (column.groupby(years).nunique() > 1).any()
    return labels_in("sector", column) if needed or several else None


def _one_class(table: pd.DataFrame) -> pd.Series:
    return pd.Series("all", table.index)


def _is_count(x: Array) -> Array:
    return (x >= 0) & (x == np.floor(x))
