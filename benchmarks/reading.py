"""`read_table` against `pandas.read_csv`, the screen against a fit, and the growth of both. In CPU time.

pandas is told the dialect. Unless a line says so, it parses no dates, and leaves a long table long.
"""

import functools
import gzip
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from bayescop.data import read_table
from bayescop.data.observations import observations_of
from benchmarks._common import JOINT_T, moves, peak_megabytes, show, simulated

ROWS = 1_000_000
#: A pool must outlive whatever was allocated from it.
POOLS = []


def cpu_seconds(*functions, repeats=3):
    """The least CPU time of each function over all threads, taken in turns after one call to warm up."""

    def once(function):
        start = time.process_time()
        function()
        return time.process_time() - start

    return np.min([[once(function) for function in functions] for _ in range(repeats + 1)][1:], axis=0)


def as_csv(columns):
    sink = pa.BufferOutputStream()
    pyarrow.csv.write_csv(pa.table(columns), sink, pyarrow.csv.WriteOptions(quoting_style="none"))
    return sink.getvalue().to_pybytes()


def files(rows):
    """Each kind of file: its bytes, the values that it holds, and how pandas reads it."""
    prices = np.round(np.random.default_rng(1).lognormal(5, 1, (10, rows)), 4)
    named = {f"x{i}": x for i, x in enumerate(prices[:9])}
    times = np.datetime64("2020-01-01", "s") + np.arange(rows) * np.timedelta64(1, "m")
    dated, nine = as_csv({"date": times} | named), prices[:9].T
    yield "numbers", as_csv(named | {"x9": prices[9]}), prices.T, pd.read_csv
    yield "dates and numbers", dated, nine, pd.read_csv
    european = b"Kurse\n" + dated.translate(bytes.maketrans(b",.", b";,")) + b"Quelle: Test\n"
    dialect = {"sep": ";", "decimal": ",", "skiprows": 1}
    yield "title, footer, decimal commas", european, nine, functools.partial(pd.read_csv, **dialect)
    yield "gzip", gzip.compress(dated, 1), nine, functools.partial(pd.read_csv, compression="gzip")
    yield "Unix times", as_csv({"t": 1000 * times.astype(int)} | named), nine, pd.read_csv
    text = pa.array(times).cast(pa.string())
    zoned = pc.binary_join_element_wise(text, "-05:00", "")
    yield "times with offsets", as_csv({"time": zoned} | named), nine, pd.read_csv
    parts = {"date": pc.utf8_slice_codeunits(text, 0, 10), "time": pc.utf8_slice_codeunits(text, 11)}
    yield "date and time apart", as_csv(parts | named), nine, pd.read_csv
    american = pc.strftime(pa.array(times), "%m/%d/%Y %H:%M")
    parsing = functools.partial(pd.read_csv, parse_dates=["date"], date_format="%m/%d/%Y %H:%M")
    yield "month first, parsed by both", as_csv({"date": american} | named), nine, parsing
    yield "one column", as_csv({"x": prices[0]}), prices[:1].T, pd.read_csv
    yield (
        "spaces",
        as_csv(named).replace(b",", b"  ").replace(b'"', b""),
        nine,
        functools.partial(pd.read_csv, sep=r"\s+"),
    )
    days = np.datetime64("1990-01-01") + np.arange(rows // 100)
    long = {
        "date": np.tile(days, 100),
        "name": np.repeat([f"S{k}" for k in range(100)], days.size),
        "x": prices[0],
    }
    yield "long, three columns", as_csv(long), prices[0].reshape(100, -1).T, pd.read_csv


def growth(what, small, large, megabytes=peak_megabytes):
    times = cpu_seconds(small, large)
    show(
        f"{what}: time for ten times the rows",
        times[1] / times[0],
        f"{times[1]:.2f} s against {times[0]:.2f} s",
        most=12,
    )
    sizes = megabytes(small), megabytes(large)
    show(
        f"{what}: memory for ten times the rows",
        sizes[1] / sizes[0],
        f"{sizes[1]:.0f} MB against {sizes[0]:.0f} MB",
        most=12,
    )


def with_arrow(function):
    """Peak megabytes of Python and NumPy, plus those of Arrow's own pool."""
    usual = pa.default_memory_pool()
    POOLS.append(pa.proxy_memory_pool(usual))
    pa.set_memory_pool(POOLS[-1])
    try:
        return peak_megabytes(function) + POOLS[-1].max_memory() / 1e6
    finally:
        pa.set_memory_pool(usual)


with tempfile.TemporaryDirectory() as folder:
    path, tenth = Path(folder) / "table.csv", Path(folder) / "tenth.csv"
    for (what, content, expected, pandas), small in zip(files(ROWS), files(ROWS // 10), strict=True):
        path.write_bytes(content)
        np.testing.assert_array_equal(read_table(path), expected)
        ours, theirs = cpu_seconds(functools.partial(read_table, path), functools.partial(pandas, path))
        show(f"times pandas: {what}", ours / theirs, f"{ours:.2f} s against {theirs:.2f} s", most=3)
        if what.startswith(("dates", "long")):
            tenth.write_bytes(small[1])
            growth(
                what.split()[0].strip(","),
                *(functools.partial(read_table, x) for x in (tenth, path)),
                with_arrow,
            )

rows = moves()
fit = functools.partial(JOINT_T.fit, rows, seed=1, workers=1, progress=False)
screening, fitting = cpu_seconds(observations_of(rows).screen, fit, repeats=2)
show(
    "the screen, in percent of a fit",
    100 * screening / fitting,
    f"{1000 * screening:.1f} ms against {fitting:.1f} s",
    most=5,
)
growth("screen", *(observations_of(simulated(size)).screen for size in (ROWS // 10, ROWS)))
