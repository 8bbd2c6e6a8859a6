"""Put tables on one clock, so that rows which belong together have equal dates."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayescop.data.wording import first_few
from bayescop.runtime.errors import warn

#: The key in a table's `attrs` that is "UTC" where its times are that, although its index has no zone.
ZONE = "time_zone"


def on_one_clock(tables: Sequence[pd.DataFrame], names: Sequence[str]) -> list[pd.DataFrame]:
    """Daily tables go by their local dates, and times with a zone by their instants. `names` are for a warning."""
    local = [table.index.tz_localize(None) for table in tables]
    if all(index.normalize().is_unique for index in local):
        stamps = pd.DatetimeIndex(np.concatenate(local)).unique()
        indexes = local if stamps.normalize().is_unique else [index.normalize() for index in local]
    else:
        indexes = _as_instants(tables, names) or local
    return [table.set_axis(index) for table, index in zip(tables, indexes, strict=True)]


def _as_instants(tables: Sequence[pd.DataFrame], names: Sequence[str]) -> list[pd.DatetimeIndex] | None:
    """The indexes in one zone; None if some have no zone, or none has."""
    zones = {table.index.tz for table in tables} - {None}
    if not zones:
        return None
    indexes = [
        table.index.tz_localize("UTC") if table.index.tz is None and in_utc([table]) else table.index
        for table in tables
    ]
    if unknown := [name for name, index in zip(names, indexes, strict=True) if index.tz is None]:
        warn(
            f"The times of {first_few(unknown)} have no zone, while others have one, so all were joined by their "
            "local times. To join instants, read the file with the option time_zone, or use .tz_localize()."
        )
        return None
    zone = zones.pop() if len(zones) == 1 else "UTC"
    return [index.tz_convert(zone) for index in indexes]


def in_utc(tables: Sequence[pd.DataFrame | pd.Series]) -> dict[str, str]:
    """The `attrs` of a table made from these: marked as UTC if all of them are."""
    return {ZONE: "UTC"} if all(table.attrs.get(ZONE) == "UTC" for table in tables) else {}


def outer_join(tables: Sequence[pd.DataFrame], names: Sequence[str]) -> pd.DataFrame:
    """The tables side by side on all their dates, with missing values where one has no row."""
    tables = on_one_clock(tables, names)
    dates = tables[0].index.append([table.index for table in tables[1:]]).unique().sort_values()
    joined = pd.concat([table.reindex(dates) for table in tables], axis=1).rename_axis("date")
    joined.attrs = in_utc(tables)
    return joined
