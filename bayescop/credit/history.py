"""Yearly counts of obligors and defaults by rating."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd

from bayescop.credit.columns import column_of, labels_in, numbers_in, refuse
from bayescop.data.observations import as_frame
from bayescop.runtime.errors import InputError
from bayescop.runtime.types import Array

FEWEST_YEARS = 3


@dataclasses.dataclass(frozen=True, eq=False)
class History:
    """The counts have one row a year and one column a rating. A rating absent in a year has no obligors."""

    years: tuple[str, ...]
    ratings: tuple[str, ...]
    obligors: Array
    defaults: Array

    def frame(self) -> pd.DataFrame:
        index = pd.MultiIndex.from_product([self.years, self.ratings], names=["year", "rating"])
        counts = {"obligors": self.obligors.ravel(), "defaults": self.defaults.ravel()}
        table = pd.DataFrame(counts, index).astype(int)
        return table[table["obligors"] > 0].reset_index()


def history_of(data: Any) -> History:
    """Check a table with the columns year, obligors and defaults; and rating, unless there is only one."""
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
    rows = pd.Series(defaults, [f"{year}, {rating}" for year, rating in zip(years, ratings, strict=True)])
    if (over := defaults > obligors).any():
        refuse("defaults", rows, over, f"That is more than its {obligors[over][0]:.0f} obligors.")
    if (again := rows.index.duplicated()).any():
        raise InputError(
            f"Row {again.argmax() + 1} repeats the year and rating ({rows.index[again][0]}). "
            "The counts need one row for each year and rating, in columns of those names."
        )
    (row, year_names), (column, rating_names) = pd.factorize(years, sort=True), pd.factorize(ratings)
    counts = np.zeros((2, len(year_names), len(rating_names)))
    counts[:, row, column] = obligors, defaults
    for name, total in zip(rating_names, counts[0].sum(axis=0), strict=True):
        if not total:
            raise InputError(f"The rating {name!r} has no obligors in any year. Leave it out.")
    if (known := np.count_nonzero(counts[0].sum(axis=1))) < FEWEST_YEARS:
        raise InputError(f"Too few years: the counts cover {known}, and a fit needs at least {FEWEST_YEARS}.")
    return History(tuple(year_names), tuple(rating_names), *counts)


def _one_class(table: pd.DataFrame) -> pd.Series:
    return pd.Series("all", table.index)


def _is_count(x: Array) -> Array:
    return (x >= 0) & (x == np.floor(x))
