"""Runs each benchmark in a process of its own: python -m benchmarks [NAME ...]"""

import argparse
import importlib.metadata
import os
import platform
import subprocess
import sys
from pathlib import Path

NAMES = sorted(
    path.stem
    for path in Path(__file__).parent.glob("[a-z]*.py")
    if path.stem not in ("baseline_dcc", "baseline_pymc", "jobs", "panel")
)
#: These take ten minutes or more, so they run only when named.
OPTIONAL = ["backtest", "books", "forecasts", "release", "sampling", "wide"]

parser = argparse.ArgumentParser(prog="python -m benchmarks")
parser.add_argument(
    "names", nargs="*", help=f"any of {', '.join(NAMES)}; by default all but {', '.join(OPTIONAL)}"
)
chosen = parser.parse_args().names or [name for name in NAMES if name not in OPTIONAL]
for name in set(chosen) - set(NAMES):
    parser.error(f"there is no benchmark {name}")
pymc = importlib.metadata.version("pymc")
print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}, PyMC {pymc}")
failed = []
for name in chosen:
    print(f"\n== {name}", flush=True)
    failed += [name] * bool(subprocess.run([sys.executable, "-m", f"benchmarks.{name}"]).returncode)
sys.exit(f"failed: {', '.join(failed)}" if failed else 0)
