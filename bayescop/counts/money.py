"""Old claims in today's money."""

from typing import Any

import numpy as np
import pandas as pd

from bayescop.counts.history import by_year
from bayescop.data.labels import dates_in
from bayescop.runtime.errors import InputError


def growth_until_today(rows: pd.Index, index: Any) -> np.ndarray:
    """For each row, the index's last level over that of the row's year."""
    levels = by_year("The index", index)
    if (dates := dates_in(rows)) is None:
        raise InputError("The claims have no dates, so no index can be applied to them.")
    for year in (*np.unique(dates.year), *levels):
        if not levels.get(year, 0.0) > 0:
            raise InputError(f"The index needs a positive level for {year}.")
    return levels[max(levels)] / dates.year.map(levels).to_numpy(float)


def in_todays_money(claims: pd.DataFrame | pd.Series, index: Any) -> pd.DataFrame | pd.Series:
    """The dated amounts, each times the growth of `index` from its year to the index's last.

    A reporting floor grows with them. So if there is one, keep only the claims above the highest of its values.
    """
    if not isinstance(claims, pd.DataFrame | pd.Series):
        raise InputError(
            f"The claims must be a pandas table or Series with dates; got {type(claims).__name__}."
        )
    for name, column in pd.DataFrame(claims).items():
        if column.dtype.kind not in "fiu":
            raise InputError(f"Column {name!r} holds no amounts. Leave it out.")
    return claims.mul(growth_until_today(claims.index, index), axis=0)
