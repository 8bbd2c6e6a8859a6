"""How a table remembers which kind of change each of its columns holds."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescop.runtime.types import Array

#: For each column, the change across each of its short gaps, by the date on which that ends.
Across = Mapping[str, Mapping[pd.Timestamp, float]]


class _Kind(str):
    """A kind of change, with the values that it is true of.

    pandas hands a table's `attrs` on to any function of it, and the logarithm of a simple change is not one.
    """

    values: Array
    across: Mapping[pd.Timestamp, float]

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def remembering(table: pd.DataFrame, kinds: Mapping[Any, str], across: Across | None = None) -> pd.DataFrame:
    """The table, with the kinds of its columns in `attrs["changes"]`. The kind "none" says nothing."""
    known = {name: _Kind(kind) for name, kind in kinds.items() if kind != "none" and name in table}
    for name, kind in known.items():
        kind.values, kind.across = table[name].to_numpy(copy=True), (across or {}).get(str(name), {})
    table.attrs["changes"] = {str(name): kind for name, kind in known.items()}
    return table


def remembered(table: Any, columns: Mapping[str, Array]) -> dict[str, str]:
    """The kind of each of a table's columns that still holds the changes that were taken, or some of them."""
    kinds = getattr(table, "attrs", {}).get("changes")
    if not isinstance(kinds, Mapping):
        return {}

    def holds(kind: Any, values: Array) -> bool:
        if isinstance(kind, _Kind):  # a few values may have been mended by hand
            return bool(np.isin(values[pd.notna(values)], kind.values).sum() > 0.9 * pd.notna(values).sum())
        return kind in ("log", "simple", "diff")

    return {name: str(kinds[name]) for name, values in columns.items() if holds(kinds.get(name), values)}


def remembered_across(table: Any, columns: Mapping[str, Array]) -> Across:
    kinds = {name: table.attrs["changes"][name] for name in remembered(table, columns)}
    return {name: kind.across for name, kind in kinds.items() if getattr(kind, "across", None)}


def with_holidays_closed(column: pd.Series, across: Mapping[pd.Timestamp, float]) -> pd.Series:
    """Dated changes, in which a market stands still while it is shut, and makes its whole move when it opens."""
    values = column.to_numpy(copy=True)
    for day, change in sorted(across.items(), reverse=True):
        end = int(column.index.searchsorted(day, "right"))
        if end and column.index[end - 1] == day:
            start = end - 1
            while start and np.isnan(values[start - 1]) and column.index[start - 1] not in across:
                start -= 1
            values[start:end], values[end - 1] = 0.0, change
    return pd.Series(values, column.index)
