"""How kernels are compiled."""

import functools
import gc
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import binding
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock

from bayescop.special.cache import KernelCache

_ARITHMETIC = {"error_model": "numpy", "fastmath": {"contract"}}
#: The routines whose addresses LLVM has yet to be told, by symbol; and the others, whose code must stay alive.
_unlinked: dict[str, Any] = {}
_linked: list[Any] = []


def link_routines() -> None:
    """Must come before any code that calls a `routine` is compiled or loaded. A `kernel` sees to that itself."""
    with global_compiler_lock:
        for symbol, compiled in list(_unlinked.items()):
            compiled.compile()
            binding.add_symbol(symbol, compiled.address)
            _linked.append(_unlinked.pop(symbol))


def _unhindered(compile_for: Callable[[Any], Any], signature: Any) -> Any:
    """Compile without garbage collection, and with room on Python's stack. The two save a quarter of the time.

    Python keeps frames in small chunks, and maps a new one at every call across a chunk's end, where Numba's
    deep recursion spends much of its time. This frame claims to be huge, and so starts a chunk with room for all.
    """
    with global_compiler_lock:  # so that no other thread takes our setting for the user's
        collecting = gc.isenabled()
        gc.disable()
        try:
            link_routines()
            return compile_for(signature)
        finally:
            if collecting:
                gc.enable()


_unhindered.__code__ = _unhindered.__code__.replace(co_stacksize=1 << 16)


def kernel(function: Callable[..., Any], **options: Any) -> Any:
    """Compile on first use, without the GIL, with IEEE arithmetic (no exceptions), and keep the code."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, **_ARITHMETIC, **options)(function)
    if hasattr(compiled, "compile"):  # not under NUMBA_DISABLE_JIT
        compiled._cache = KernelCache(function)  # noqa: SLF001 - Numba has no public way to set a cache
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


def routine(*arguments: Any) -> Callable[[Callable[..., None]], Any]:
    """A large helper with arguments of these types. Kernels call it by its address, so it is optimised only once."""

    def declared(function: Callable[..., None]) -> Any:
        symbol = f"{function.__module__}.{function.__name__}"
        _unlinked[symbol] = CFunc(function, (arguments, numba.void), {}, _ARITHMETIC | {"_nrt": False})
        _unlinked[symbol]._cache = KernelCache(function)  # noqa: SLF001
        return numba.types.ExternalFunction(symbol, numba.void(*arguments))

    return declared


def inline(function: Callable[..., Any]) -> Any:
    """A helper that is merged into its callers' loops, so that they can be vectorised."""
    return helper(function, forceinline=True)


def reduction(function: Callable[..., Any]) -> Any:
    """A helper whose sums may be taken in any order, so that they can be vectorised."""
    return helper(function, fastmath={"contract", "reassoc"})
