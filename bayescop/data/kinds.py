"""How a table remembers which kind of change each of its columns holds."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescop.runtime.types import Array


class _Kind(str):
    """A kind of change, with the values that it is true of.

    pandas hands a table's `attrs` on to any function of it, and the logarithm of a simple change is not one.
    """

    values: Array

    def __deepcopy__(self, memo: Any) -> Self:
        return self


def remembering(table: pd.DataFrame, kinds: Mapping[Any, str]) -> pd.DataFrame:
    """The table, with the kinds of its columns in `attrs["changes"]`. The kind "none" says nothing."""
    known = {name: _Kind(kind) for name, kind in kinds.items() if kind != "none" and name in table}
    for name, kind in known.items():
        kind.values = table[name].to_numpy(copy=True)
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
