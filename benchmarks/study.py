"""The eight-copula study with its report, against one joint t fit: each in a new process, and then in one."""

import contextlib
import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bayescop.study.runner import run_file
from benchmarks._common import JAPAN, JOINT_T, ROOT, moves, show, side_by_side

STUDY = ROOT / "models" / "stock_bond.toml"
ONE_FIT = "from benchmarks._common import *; JOINT_T.fit(moves(), seed=1, progress=False)"


def main(folder):
    data, x = JAPAN, moves()
    if not data.exists():
        levels, data = (
            x.cumsum().set_axis(pd.bdate_range("2007-10-01", periods=len(x))),
            Path(folder) / "levels.csv",
        )
        levels.assign(nikkei225=np.exp(levels["nikkei225"])).rename_axis("date").to_csv(data)

    def python(*words):
        subprocess.run([sys.executable, *map(str, words)], check=True, capture_output=True)

    cases = {
        "in a new process": (
            lambda: python(
                "-m", "bayescop", "run", STUDY, "--data", data, "--out", tempfile.mkdtemp(dir=folder)
            ),
            lambda: python("-c", ONE_FIT),
        ),
        "after imports": (
            lambda: run_file(STUDY, [data], Path(tempfile.mkdtemp(dir=folder))),
            lambda: JOINT_T.fit(x, seed=1, progress=False),
        ),
    }
    for name, pair in cases.items():
        with contextlib.redirect_stderr(io.StringIO()):
            study, fit = side_by_side(*pair, repeats=1)
        show(f"times one joint t fit, {name}", study / fit, f"{study:.1f} s against {fit:.1f} s", most=6)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(folder)
