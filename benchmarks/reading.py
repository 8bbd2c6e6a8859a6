"""`read_table` against `pandas.read_csv`, which is told the dialect and parses no dates, on a million rows."""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayescop.data import read_table
from benchmarks._common import show, side_by_side

ROWS = 1_000_000


def clean_file(dated):
    """CSV bytes of ten columns: prices to four decimals, after a column of times if `dated`."""
    prices = np.round(np.random.default_rng(1).lognormal(5, 1, (10 - dated, ROWS)), 4)
    times = np.datetime64("2020-01-01", "s") + np.arange(ROWS) * np.timedelta64(1, "m")
    columns = ({"date": times} if dated else {}) | {f"x{i}": x for i, x in enumerate(prices)}
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns), sink)
    return sink.getvalue().to_pybytes(), prices.T


numbers, dated = clean_file(dated=False), clean_file(dated=True)
european = b"Kurse\n" + dated[0].translate(bytes.maketrans(b",.", b";,")) + b"Quelle: Test\n"
cases = {
    "numbers": (*numbers, {}),
    "dates and numbers": (*dated, {}),
    "title, footer, decimal commas": (european, dated[1], {"sep": ";", "decimal": ",", "skiprows": 1}),
}
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder) / "table.csv"
    for what, (content, expected, dialect) in cases.items():
        path.write_bytes(content)
        np.testing.assert_array_equal(read_table(path), expected)
        ours, theirs = side_by_side(
            functools.partial(read_table, path), functools.partial(pd.read_csv, path, **dialect), repeats=2
        )
        show(f"times pandas: {what}", ours / theirs, f"{ours:.2f} s against {theirs:.2f} s", most=3)
