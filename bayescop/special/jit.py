"""How kernels are compiled, and where their machine code is kept."""

import contextlib
import functools
import gc
import hashlib
import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
import platformdirs
from numba.core import event

from bayescop._errors import announce

PACKAGE = Path(__file__).parents[1]


@functools.cache
def source_digest() -> str:
    """A digest of every file that defines a kernel.

    Numba notices a change to a kernel's own file, but not to a kernel that it calls.
    """
    digest = hashlib.sha256(numba.__version__.encode())
    for path in sorted(PACKAGE.rglob("*.py")):
        source = path.read_bytes()
        if b"special.jit import" in source or path == Path(__file__):
            digest.update(source)
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder outside the installation for this version's kernels, if there is one."""
    chosen = os.environ.get("BAYESCOP_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(chosen or platformdirs.user_cache_dir("bayescop")) / f"kernels-{source_digest()}"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return None
    return folder


def _just_told(marker: Path) -> bool:
    """Whether another process, such as a fellow worker, has said it within the last minute."""
    with contextlib.suppress(OSError):
        if marker.exists() and 0 <= time.time() - marker.stat().st_mtime < 60:
            return True
        marker.touch()
    return False


class _FirstCompilation(event.Listener):
    """Says why nothing seems to happen, the first time that one of our kernels is not in the cache."""

    told = False

    def on_start(self, started: Any) -> None:
        if not self.told and started.data["dispatcher"].py_func.__module__.startswith("bayescop."):
            self.told, folder = True, cache_folder()
            if folder is None or not _just_told(folder / "compiling"):
                kept = "they are kept for later runs" if folder else "set BAYESCOP_CACHE_DIR to keep them"
                announce(f"compiling numerical kernels, which can take 20 seconds; {kept}")

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _FirstCompilation())


def _unhindered(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Compile without garbage collection, and with room on Python's stack. The two save a quarter of the time.

    Python keeps frames in small chunks, and maps a new one at every call across a chunk's end, where Numba's
    deep recursion spends much of its time. This frame claims to be huge, and so starts a chunk with room for all.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        return compile_for(signature)
    finally:
        if collecting:
            gc.enable()


_unhindered.__code__ = _unhindered.__code__.replace(co_stacksize=1 << 16)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the GIL, with IEEE arithmetic (no exceptions), and keep the code."""
    folder, default = cache_folder(), numba.config.CACHE_DIR
    # Numba reads this setting when a function is decorated, so other libraries' caches stay where they are.
    numba.config.CACHE_DIR = str(folder) if folder else default
    try:
        compiled = numba.njit(
            cache=folder is not None,
            nogil=True,
            error_model="numpy",
            fastmath={"contract"},
            no_cfunc_wrapper=True,
            **options,
        )(function)
    finally:
        numba.config.CACHE_DIR = default
    if hasattr(compiled, "compile"):  # not under NUMBA_DISABLE_JIT
        compiled.compile = functools.partial(_unhindered, compiled.compile)
    return compiled


def helper(function: Callable[..., Any], **options: Any) -> Any:
    """A function that only kernels call. It allocates nothing, so its arrays need no reference counts."""
    settings = {"fastmath": {"contract"}, "_nrt": False} | options
    return numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True, **settings)(
        function
    )


def large_helper(function: Callable[..., Any]) -> Any:
    """A helper that takes seconds to compile and that several kernels call, so its code is kept too."""
    return kernel(function, _nrt=False)


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is merged into its callers' loops, so that they can be vectorised."""
    return helper(function, forceinline=True)


def stage(function: Callable[..., Any]) -> Any:
    """A large part of one kernel. Its source is merged into that kernel, so that it is not optimised twice."""
    return helper(function, inline="always")


def reduction(function: Callable[..., Any]) -> Any:
    """A helper whose sums may be taken in any order, so that they can be vectorised."""
    return helper(function, fastmath={"contract", "reassoc"})
