"""Time `read_table` against `pandas.read_csv` on a million rows of ten columns.

python benchmarks/reading.py
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayescop.data import read_table

ROWS = 1_000_000
REPEATS = 3


def _clean_file(dated):
    """CSV bytes of ten columns: prices to four decimals, after a column of times if `dated`."""
    prices = np.round(np.random.default_rng(1).lognormal(5, 1, (10 - dated, ROWS)), 4)
    times = np.datetime64("2020-01-01", "s") + np.arange(ROWS) * np.timedelta64(1, "m")
    columns = ({"date": times} if dated else {}) | {f"x{i}": x for i, x in enumerate(prices)}
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns), sink)
    return sink.getvalue().to_pybytes(), prices.T


def _seconds(read, path, **options):
    start = time.perf_counter()
    read(path, **options)
    return time.perf_counter() - start


def measure() -> list[tuple[str, str, str]]:
    """(what, target, measured) for each kind of file. pandas is told the dialect and parses no dates."""
    numbers, dated = _clean_file(dated=False), _clean_file(dated=True)
    european = b"Kurse\n" + dated[0].translate(bytes.maketrans(b",.", b";,")) + b"Quelle: Test\n"
    cases = {
        "numbers": (*numbers, {}),
        "dates and numbers": (*dated, {}),
        "title, footer, decimal commas": (european, dated[1], {"sep": ";", "decimal": ",", "skiprows": 1}),
    }
    results = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table.csv"
        for what, (content, expected, dialect) in cases.items():
            path.write_bytes(content)
            np.testing.assert_array_equal(read_table(path), expected)
            pairs = [
                (_seconds(read_table, path), _seconds(pd.read_csv, path, **dialect)) for _ in range(REPEATS)
            ]
            ours, theirs = np.min(pairs, axis=0)
            results.append(
                (
                    f"Read a million rows of ten columns ({what})",
                    "at most 3 × pandas.read_csv",
                    f"{ours / theirs:.1f} × ({ours:.2f} s against {theirs:.2f} s)",
                )
            )
    return results


if __name__ == "__main__":
    for what, target, measured in measure():
        print(f"{what}: {measured}; target {target}")
