"""Read a file into a table."""

import os
from typing import Any

import pandas as pd

from bayescop.data.options import check_options


def read_table(path: str | os.PathLike[str], **options: Any) -> pd.DataFrame:
    """Read a clean CSV file."""
    check_options(options)
    table = pd.read_csv(path, float_precision="round_trip")
    if "date" in table:
        table = table.set_index(pd.DatetimeIndex(table.pop("date"))).sort_index(kind="stable")
    return table.astype(dict.fromkeys(table.select_dtypes("number"), "float64"))
