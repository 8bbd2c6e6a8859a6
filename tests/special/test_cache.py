"""Kernels are kept outside the installation, by version, and any number of processes may compile at once."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayescop
from bayescop.special import cache
from bayescop.special.jit import kernel

CODE = """
import numba, numpy as np
from bayescop.special.recursion import recur

print(recur(np.ones(3), 0.5)[-1])
namespace = {}  # so the function has no __module__, as those that PyTensor writes
exec("def twice(x): return 2 * x", namespace)
assert numba.njit(namespace["twice"])(2) == 4
assert not numba.config.CACHE_DIR
"""


@pytest.fixture
def package(tmp_path):
    copy = tmp_path / "site" / "bayescop"
    shutil.copytree(Path(bayescop.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
    return copy


def start(package, folder):
    environment = os.environ | {"BAYESCOP_CACHE_DIR": str(folder), "PYTHONDONTWRITEBYTECODE": "1"}
    environment.pop("NUMBA_CACHE_DIR", None)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", CODE], cwd=package.parent, env=environment, **pipes)


def compiled(process):
    out, err = process.communicate()
    assert (process.returncode, out.strip()) == (0, "1.75"), err
    return "compiling" in err


def test_kernels_are_compiled_once_and_kept_outside_the_installation(package, tmp_path):
    installed, folder = set(package.rglob("*")), tmp_path / "cache"
    assert any([compiled(process) for process in [start(package, folder) for _ in range(2)]])  # noqa: C419
    next(folder.glob("*/compiling")).unlink()
    assert not compiled(start(package, folder))
    assert compiled(start(package, package / "py.typed" / "no folder can be here"))
    assert set(package.rglob("*")) == installed


@pytest.mark.parametrize(
    ("file", "matters"),
    [("tape/codes.py", True), ("special/simd.py", True), ("tape/machine.py", True), ("cli.py", False)],
)
def test_the_digest_covers_all_that_kernels_import(package, monkeypatch, file, matters):
    monkeypatch.setattr(cache, "_PACKAGE", package)
    before = cache.source_digest.__wrapped__()
    with (package / file).open("a") as source:
        source.write("# upgraded\n")
    assert (cache.source_digest.__wrapped__() != before) == matters


def triple(x):
    return 3.0 * x


def flipped(content):
    middle = len(content) // 2
    return content[:middle] + bytes([content[middle] ^ 1]) + content[middle + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda x: x[: len(x) // 2], lambda x: b"", lambda x: bytes(len(x)), flipped]
)
def test_a_damaged_entry_is_compiled_again_and_mended(tmp_path, monkeypatch, damage):
    def loaded():
        fresh = kernel(triple)
        assert fresh(2.0) == 6.0
        return bool(fresh.stats.cache_hits)

    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)
    assert not loaded()
    (entry,) = tmp_path.glob("*.nbc")
    entry.write_bytes(damage(entry.read_bytes()))
    assert not loaded()
    assert loaded()


def test_a_cache_that_cannot_be_written_any_more_only_costs_time(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path / "file")
    assert kernel(triple)(2.0) == 6.0
