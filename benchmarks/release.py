"""Whole jobs against the first release, which is taken from git: python -m benchmarks.release [JOB ...]"""

import compileall
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks._common import DATA, ROOT, seconds, show

RELEASE = "f968a7e"
#: What each job is, how many times faster it should be, and how often it is run.
JOBS = {
    "compilation": ("compilation on first use", 2, 3),
    "demo": ("warm bayescop demo", 1.5, 3),
    "gjr": ("a GJR fit and its ten-day risk", 3, 3),
    "backtest": ("18 years' GJR backtest, refitted quarterly", 4, 1),
    "12": ("fit and risk of 12 stocks", 2, 1),
    "30": ("fit and risk of 30 stocks", 2, 1),
}


def run(job, source, scratch):
    """In a new process that imports bayescop from `source`."""
    cache = tempfile.mkdtemp(dir=scratch) if job == "compilation" else scratch / "kernels"
    environment = os.environ | {"PYTHONPATH": str(source), "BAYESCOP_CACHE_DIR": str(cache)}

    def python(*words):
        command = [sys.executable, *map(str, words)]
        return subprocess.run(command, cwd=scratch, env=environment, capture_output=True, check=True).stdout

    if job == "demo":
        return {
            "seconds": seconds(
                lambda: python("-m", "bayescop", "demo", "--out", tempfile.mkdtemp(dir=scratch))
            )
        }
    return json.loads(python(ROOT / "benchmarks" / "jobs.py", job, DATA))


def main(jobs, scratch):
    released = scratch / "released"
    released.mkdir()
    archive = subprocess.run(
        ["git", "archive", RELEASE, "bayescop"], cwd=ROOT, capture_output=True, check=True
    )
    subprocess.run(["tar", "-x"], input=archive.stdout, cwd=released, check=True)
    for source in (released, ROOT):
        compileall.compile_dir(source / "bayescop", quiet=1)
        run("demo", source, scratch)  # fills the cache
    for job in jobs:
        what, target, repeats = JOBS[job]
        if job not in ("compilation", "demo") and not DATA.is_dir():
            print(f"skipped {what}: set BAYESCOP_DATA to the folder of real data")
            continue
        pairs = [(run(job, released, scratch), run(job, ROOT, scratch)) for _ in range(repeats)]
        old, new = sorted(pairs, key=lambda pair: pair[0]["seconds"] / pair[1]["seconds"])[repeats // 2]
        detail = ", ".join(f"{name} {new[name]:.4g} against {old[name]:.4g}" for name in reversed(old))
        show(f"times faster: {what}", old["seconds"] / new["seconds"], detail, least=target)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        main(sys.argv[1:] or JOBS, Path(folder))
