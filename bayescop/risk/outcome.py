"""The table of a scenario or of a replay."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescop.core.summary import describe
from bayescop.runtime.types import Array

PROBABILITY, EXPECTED_LOSS = "probability", "expected loss"


class Estimated(NamedTuple):
    """Figures with one row a draw, their predictive values, and the numerical errors of those."""

    draws: Array
    predictive: Any
    error: Any


def move_label(factor: str) -> str:
    return f"move of {factor}"


def outcome_table(
    probability: Estimated, loss: Estimated, moves: Estimated, factors: Sequence[str], band: float
) -> pd.DataFrame:
    tables = []
    labels = [PROBABILITY], [EXPECTED_LOSS], [move_label(name) for name in factors]
    for (draws, predictive, error), own in zip((probability, loss, moves), labels, strict=True):
        table = describe(draws.reshape(len(draws), -1), pd.Index(own, name="figure"), band)
        tables.append(table.assign(predictive=np.ravel(predictive), mc_error=np.ravel(error)))
    return pd.concat(tables)
