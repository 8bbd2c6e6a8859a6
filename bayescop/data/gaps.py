"""Tables in which NaN stands for a value that was not observed. Arrays have one row a factor."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bayescop.runtime.errors import unknown
from bayescop.runtime.types import Array

INTEGRATE = "integrate"


def integrates(missing: Any) -> bool:
    """Whether the option `missing` asks to keep the rows that have gaps."""
    if missing is not None and not (isinstance(missing, str) and missing == INTEGRATE):
        raise unknown("way with missing values", missing, [INTEGRATE])
    return missing is not None


def seen_in(x: Array) -> Array | None:
    """Which values were observed; None if all were."""
    return ~gaps if (gaps := np.isnan(x)).any() else None


def observed(values: Array) -> Array:
    return values[~gaps] if (gaps := np.isnan(values)).any() else values


def complete_rows(x: Array) -> Array:
    return x if (seen := seen_in(x)) is None else x[:, seen.all(axis=0)]


def count_before(seen: Array) -> Array:
    """For each row and then the next, how many of a factor's values came before it."""
    return np.append(0, np.cumsum(seen))


def uniform_ranks(x: Array) -> Array:
    """Each value's rank among those of its factor, over their number plus one."""
    if (seen := seen_in(x)) is None:
        return stats.rankdata(x, axis=1) / (x.shape[1] + 1)
    return stats.rankdata(x, axis=1, nan_policy="omit") / (seen.sum(axis=1, keepdims=True) + 1)


def pairwise_correlation(x: Array) -> Array:
    """Each pair's on the rows that have both, and 0 where those are too few. It need not be positive definite."""
    if seen_in(x) is None:
        return np.corrcoef(x)
    return np.nan_to_num(pd.DataFrame(x.T).corr(min_periods=5).to_numpy())
