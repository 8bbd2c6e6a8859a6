"""What the benchmarks share: the data, a timer, and the form of a result."""

import functools
import os
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np

import bayescop as bc
from bayescop.study.portfolio.demo import ROWS, TRUTH

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("BAYESCOP_DATA", ROOT.parent / "shared" / "data"))
JAPAN = DATA / "japan_2007_2012.csv"
JOINT_T = bc.Model(bc.margins.SkewT(), bc.copulas.StudentT())
BOOK = {"stocks": bc.Linear("nikkei225", 500), "bonds": bc.Linear("jgb_5y", -350)}
warnings.filterwarnings("ignore", "Volatility clusters|PyTensor could not link to a BLAS")


def simulated(rows=ROWS):
    return (TRUTH.sample(rows, seed=1) * [1, 100]).set_axis(["nikkei225", "jgb_5y"], axis=1)


def moves():
    """The Japan data if it is there, or else as many simulated rows."""
    if JAPAN.exists():
        return bc.changes(bc.read_table(JAPAN), {"nikkei225": "log", "jgb_5y": "diff"})
    return simulated()


def seconds(function):
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def side_by_side(*functions, repeats=5):
    """The median seconds of each function, taken in turns after one call to warm up."""
    return np.median([[seconds(function) for function in functions] for _ in range(repeats + 1)][1:], axis=0)


def peak_megabytes(function):
    tracemalloc.start()
    function()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def show(what, ratio, detail, least=None, most=None):
    met = ratio >= least if most is None else ratio <= most
    target = f"at least {least:g}" if most is None else f"at most {most:g}"
    print(f"{what:<52}{ratio:8.2f}  ({target}: {'met' if met else 'MISSED'})  {detail}", flush=True)


def ten_times(name, function, size):
    """Show how time and memory grow from `function(size)` to ten times that size."""
    pair = [functools.partial(function, size * times) for times in (1, 10)]
    what = f"for ten times {size:,}"
    small, large = side_by_side(*pair, repeats=1)
    show(f"{name}: time {what}", large / small, f"{large:.1f} s against {small:.1f} s", most=12)
    small, large = map(peak_megabytes, pair)
    show(f"{name}: memory {what}", large / small, f"{large:.0f} MB against {small:.0f} MB", most=12)
