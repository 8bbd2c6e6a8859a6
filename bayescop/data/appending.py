"""Rows that follow those of a fit."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescop.data.gaps import INTEGRATE
from bayescop.data.kinds import remembered, remembered_across, remembering
from bayescop.data.labels import dates_in
from bayescop.data.observations import (
    Observations,
    as_frame,
    censoring_flags,
    chosen_columns,
    observations_of,
)
from bayescop.data.wording import row_labels
from bayescop.runtime.errors import InputError

_ONLY_NEW = "Give only the rows that the fit has not seen."


def appended(
    seen: Observations, rows: Any, censored: Mapping[Any, Any] | None = None, missing: str | None = None
) -> Observations:
    """All the rows, checked as a whole. The new ones must come after the others, and repeat none of them."""
    table, flags = censoring_flags(_as_rows(rows, seen), censored)
    named = not isinstance(rows, np.ndarray | list | tuple)
    if seen.reordered and not named:
        raise InputError(
            "The model has its columns in another order than its data had: give the new rows as a table with names."
        )
    for name in (name for name in seen.factors if named and name not in table):
        raise InputError(f"The new rows have no column {name!r}.")
    table = chosen_columns(table, list(seen.factors), named)
    if table.empty:
        raise InputError("There are no new rows.")
    for name, kind in remembered(rows, {name: table[name].to_numpy() for name in table}).items():
        if seen.changes.get(name, kind) != kind:
            raise InputError(
                f"The fit has {seen.changes[name]!r} changes of {name!r}, but the new rows have {kind!r}."
            )
    index = _labels(seen, table.index)
    whole = pd.concat([seen.frame(), table], ignore_index=True).set_axis(index)
    missing = missing or (None if seen.seen is None else INTEGRATE)
    joined = observations_of(
        remembering(whole, seen.changes), seen.factors, _flags(seen, flags, len(table)), missing
    )
    _refuse_repeats(joined, len(seen.index))
    later = remembered_across(rows, {name: table[name].to_numpy() for name in table})
    across = {name: {**seen.across.get(name, {}), **later.get(name, {})} for name in {*seen.across, *later}}
    return dataclasses.replace(joined, reordered=seen.reordered, across=across)


def _as_rows(rows: Any, seen: Observations) -> pd.DataFrame:
    """One row may come as a pandas Series, a dict of numbers or a vector."""
    if isinstance(rows, pd.Series) and set(map(str, rows.index)) == set(seen.factors):
        return as_frame(pd.DataFrame([rows]))
    if isinstance(rows, Mapping) and not any(np.ndim(value) for value in rows.values()):
        return as_frame([rows])
    one_vector = isinstance(rows, np.ndarray | list | tuple) and len(rows) and not np.ndim(rows[0])
    return as_frame([list(rows)] if one_vector and len(seen.factors) > 1 else rows)


def _flags(seen: Observations, new: Mapping[str, Any], count: int) -> dict[str, Any]:
    old = {} if seen.censored is None else dict(zip(seen.factors, seen.censored, strict=True))
    for name in (name for name, flags in old.items() if flags.any() and name not in new):
        raise InputError(
            f"The fit has censored values of {name!r}: say which of the new ones are, with censored."
        )
    for name in (name for name, flags in new.items() if np.size(flags) != count):
        raise InputError(f"The censoring flags of {name!r} must be one for each of the {count} new rows.")
    return {name: np.append(old.get(name, np.zeros(len(seen.index), bool)), new[name]) for name in new}


def _labels(seen: Observations, new: pd.Index) -> pd.Index:
    """Those of all the rows."""
    old_dates, new_dates = dates_in(seen.index), dates_in(new)
    if (old_dates is None) != (new_dates is None):
        raise InputError(
            f"The {'new' if old_dates is None else 'fitted'} rows have dates and the others have none, so their "
            "order cannot be checked. Label both in the same way."
        )
    if old_dates is not None and new_dates is not None:
        _refuse_misplaced(old_dates, new_dates, ties=not old_dates.is_unique)
        if not (isinstance(seen.index, pd.DatetimeIndex) or isinstance(new, pd.DatetimeIndex)):
            return _joined(seen.index, new)
        return _joined(old_dates, new_dates.tz_convert(old_dates.tz) if old_dates.tz else new_dates)
    if seen.index.dtype.kind in "iu" and new.dtype.kind in "iu":
        if new.equals(pd.RangeIndex(len(new))):  # numbered afresh
            return _joined(seen.index, new + (seen.index.max() + 1))
        if seen.index.is_monotonic_increasing:
            _refuse_misplaced(seen.index, new, ties=not seen.index.is_unique)
    if seen.index.is_unique and (shared := new[new.isin(seen.index)]).size:
        raise InputError(f"The fit has seen {row_labels(shared[:1])[0]} already. {_ONLY_NEW}")
    return _joined(seen.index, new)


def _joined(old: pd.Index, new: pd.Index) -> pd.Index:
    joined = old.append(new)
    return joined.set_names(old.names) if joined.nlevels == old.nlevels else joined


def _refuse_misplaced(old: pd.Index, new: pd.Index, ties: bool) -> None:
    """With `ties`, as in a listing of claims, rows may share a label."""
    if (getattr(old, "tz", None) is None) != (getattr(new, "tz", None) is None):
        raise InputError("Either the fitted rows or the new ones have a time zone, and the others have none.")
    last, before = old[[old.argmax()]], np.less if ties else np.less_equal
    whole_days = isinstance(old, pd.DatetimeIndex) and (old == old.normalize()).all()
    if (early := before(new.normalize() if whole_days else new, last[0])).any():
        raise InputError(
            f"The new rows overlap the fitted ones, which end at {row_labels(last)[0]}: {early.sum():,} of them are "
            f"not later, starting with {row_labels(new[early][:1])[0]}. {_ONLY_NEW}"
        )
    if (behind := np.flatnonzero(before(new[1:], new[:-1]))).size:
        first, second = (row_labels(new[[k]])[0] for k in (behind[0], behind[0] + 1))
        raise InputError(f"The new rows are out of order: {second} comes after {first}. Sort them first.")


def _refuse_repeats(joined: Observations, count: int) -> None:
    """Rows without dates can give an overlap away only by their numbers, which must be too varied for chance."""
    if dates_in(joined.index) is not None and joined.index.is_unique:
        return
    old, new = joined.x[:, :count], joined.x[:, count:]
    chance = np.prod([np.sum((np.unique(row, return_counts=True)[1] / count) ** 2) for row in old])
    for start in np.flatnonzero(((old == new[:, :1]) | np.isnan(new[:, :1])).all(axis=0)):
        length = min(new.shape[1], count - start)
        if (
            np.array_equal(old[:, start : start + length], new[:, :length], equal_nan=True)
            and count * chance**length < 0.02
        ):
            raise InputError(
                f"The new rows repeat the fitted ones from {joined.where(int(start))} on. {_ONLY_NEW}"
            )
