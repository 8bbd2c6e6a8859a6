"""Where the kernels' machine code is kept. An entry that is stale or damaged is compiled again."""

import contextlib
import functools
import hashlib
import os
import pickle
import re
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import caching, compiler, serialize

from bayescop._version import __version__
from bayescop.runtime.errors import InputError, announce
from bayescop.runtime.files import replacing

_PACKAGE = Path(__file__).parents[1]
_IMPORT = re.compile(
    rb"^(?:from (bayescop[\w.]*) import (\([^)]*\)|.*)|import (bayescop[\w.]*))", re.MULTILINE
)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


def _imported(source: bytes) -> Iterator[bytes]:
    """The dotted names in the package that a file imports at its top level; not all of them are modules."""
    for parent, names, module in _IMPORT.findall(source):
        yield parent or module
        yield from (parent + b"." + name for name in re.findall(rb"\w+", names))


def _kernel_sources() -> list[bytes]:
    """The files that define kernels, and all that those import: a kernel holds the constants that it reads."""
    sources = {}
    for path in _PACKAGE.rglob("*.py"):
        module = ".".join(path.relative_to(_PACKAGE.parent).with_suffix("").parts)
        sources[module.removesuffix(".__init__").encode()] = path.read_bytes()
    imports = {module: set(_imported(source)) & sources.keys() for module, source in sources.items()}
    found = {module for module in sources if b"bayescop.special.jit" in imports[module]}
    while more := set().union(*(imports[module] for module in found)) - found:
        found |= more
    return [sources[module] for module in sorted(found)]


@functools.cache
def source_digest() -> str:
    """A digest of all that the kernels' machine code depends on, apart from the processor."""
    versions = (
        __version__,
        sys.implementation.cache_tag,
        numba.__version__,
        llvmlite.__version__,
        np.__version__,
    )
    return hashlib.sha256(b"".join([repr(versions).encode(), *_kernel_sources()])).hexdigest()[:16]


@functools.cache
def cache_folder() -> Path | None:
    """A writable folder outside the installation for this version's kernels, if there is one."""
    chosen = os.environ.get("BAYESCOP_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR")
    folder = Path(chosen or platformdirs.user_cache_dir("bayescop")).absolute() / f"kernels-{source_digest()}"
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


@functools.cache
def _announce_compiling() -> None:
    """Says why nothing seems to happen, once in a process."""
    folder = cache_folder()
    if folder is None or not _just_told(folder / "compiling"):
        kept = "they are kept for later runs" if folder else "set BAYESCOP_CACHE_DIR to keep them"
        announce(f"compiling numerical kernels, which can take 15 seconds; {kept}")


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _read(path: Path) -> bytes | None:
    """The content of an entry, if it is as it was written."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if checksum == _checksum(path, content) else None


class KernelCache(caching.NullCache):
    """One kernel's compiled code: a file with a checksum for each signature and processor.

    Numba's own cache takes its folder from a process-wide setting, and runs whatever bytes it finds there.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__name__}"
        self._folder = cache_folder()
        self._line = function.__code__.co_firstlineno
        self._captured = [cell.cell_contents for cell in function.__closure__ or ()]

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        key = serialize.dumps(self._captured) + repr((self._line, signature, codegen.magic_tuple())).encode()
        return self._folder and self._folder / f"{self._name}-{hashlib.sha256(key).hexdigest()[:16]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        path = self._path(signature, context.codegen())
        if path and (content := _read(path)):
            return compiler.CompileResult._rebuild(context, *pickle.loads(content))  # noqa: SLF001
        _announce_compiling()
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        path = self._path(signature, compiled.codegen)
        if path is None or compiled.library.has_dynamic_globals:  # such code holds this process's addresses
            return
        content = serialize.dumps(compiled._reduce())  # noqa: SLF001
        with contextlib.suppress(InputError), replacing(path) as temporary:  # a full disk only costs time
            temporary.write_bytes(_checksum(path, content) + content)
