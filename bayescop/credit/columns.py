"""Checks of the columns of a loan book and of a default history."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from bayescop.data.wording import count
from bayescop.runtime.errors import InputError, unknown
from bayescop.runtime.types import Array


def column_of(table: pd.DataFrame, name: str) -> pd.Series:
    """The column with this name; failing that, the only one that has it apart from case."""
    alike = [column for column in table if column.casefold() == str(name).casefold()]
    if name not in table and len(alike) != 1:
        raise unknown("column", name, table.columns)
    return table[name if name in table else alike[0]]


def series_of(name: str, values: Any) -> pd.Series:
    try:
        flat = isinstance(values, pd.Series) or np.ndim(values) == 1
    except ValueError:
        flat = False
    if not flat:
        raise InputError(f"{name} must be one value, or a list with one value a loan.")
    return values if isinstance(values, pd.Series) else pd.Series(values)


def refuse(name: str, column: pd.Series, bad: Array, rule: str) -> None:
    """Raise an InputError for the first bad value, if there is one."""
    if bad.any():
        at = int(bad.argmax())
        value, label = column.iloc[at], column.index[at]
        shown = f"{value:.10g}" if _is_number(value) else repr(str(value))
        where = f"row {at + 1}" + ("" if pd.api.types.is_integer(label) and label == at else f" ({label})")
        others = f" ({count(int(bad.sum()), 'row')} in all)" if bad.sum() > 1 else ""
        found = "has no value" if pd.isna(value) is True else f"is {shown}"
        raise InputError(f"{name} {found} in {where}{others}. {rule}")


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float | np.integer | np.floating) and not isinstance(value, bool)


def numbers_in(name: str, column: pd.Series, valid: Callable[[Array], Array], rule: str) -> Array:
    """The column as floats, each finite and valid."""
    refuse(name, column, column.isna().to_numpy(), "Fill it in, or leave the row out.")
    if column.dtype.kind not in "fiu":
        refuse(
            name, column, np.array([not _is_number(x) for x in column], dtype=bool), "It must be a number."
        )
    values = column.to_numpy(dtype=float, copy=True)
    refuse(name, column, ~(np.isfinite(values) & valid(values)), rule)
    values.flags.writeable = False
    return values


def labels_in(name: str, column: pd.Series) -> Array:
    """The column as text. A rating of 3 and one that was read as 3.0 are the same."""
    refuse(name, column, column.isna().to_numpy(), "Every row needs one.")
    codes, distinct = pd.factorize(column)
    texts = [str(int(x)) if isinstance(x, float) and x.is_integer() else str(x) for x in distinct]
    return np.array(texts, dtype=object)[codes]
