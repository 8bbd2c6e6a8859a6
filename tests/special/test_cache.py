"""Kernels are kept outside the installation, by version, and any number of processes may compile at once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import bayescop

CODE = "from bayescop.special.recursion import recur; import numpy as np; print(recur(np.ones(3), 0.5)[-1])"


def start(installation, cache):
    environment = os.environ | {"BAYESCOP_CACHE_DIR": str(cache), "PYTHONDONTWRITEBYTECODE": "1"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", CODE], cwd=installation, env=environment, **pipes)


def compiled(process):
    out, err = process.communicate()
    assert out.strip() == "1.75", err
    return "compiling" in err


def test_the_cache(tmp_path):
    package, cache = tmp_path / "site" / "bayescop", tmp_path / "cache"
    shutil.copytree(Path(bayescop.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    installed = set(package.rglob("*"))
    assert any([compiled(process) for process in [start(package.parent, cache) for _ in range(2)]])  # noqa: C419
    next(cache.glob("*/compiling")).unlink()
    assert not compiled(start(package.parent, cache))
    with (package / "special" / "simd.py").open("a") as source:
        source.write("# upgraded\n")
    assert compiled(start(package.parent, cache))
    assert compiled(start(package.parent, package / "py.typed" / "no folder can be here"))
    assert set(package.rglob("*")) == installed
