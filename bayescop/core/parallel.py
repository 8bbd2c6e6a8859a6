"""Running independent pieces of work side by side, with results that do not depend on how many run at once."""

import collections
import contextlib
import contextvars
import functools
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import loky
import numpy as np
import threadpoolctl

from bayescop.core.family import whole_number

T = TypeVar("T")
R = TypeVar("R")


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the number of cores that this process may use, within a container's quota."""
    if workers is not None:
        return whole_number("workers", workers)
    return loky.cpu_count()


@functools.cache
def _thread_pools() -> Any:
    return threadpoolctl.ThreadpoolController()


def _limited_blas() -> Any:
    return _thread_pools().limit(limits=1, user_api="blas")


class _SharedBlasLimit:
    """Keeps a process-wide BLAS at one thread, from the first caller's entry to the last one's exit.

    A thread of its own holds the limit, since threadpoolctl lets only the thread that set one lift it.
    """

    def __init__(self) -> None:
        self._lock, self._callers = threading.RLock(), 0

    @staticmethod
    def _hold(ready: threading.Event, finished: threading.Event) -> None:
        try:
            with _limited_blas():
                ready.set()
                finished.wait()
        finally:
            ready.set()

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                ready, self._finished = threading.Event(), threading.Event()
                self._holder = threading.Thread(target=self._hold, args=(ready, self._finished), daemon=True)
                try:
                    self._holder.start()
                    ready.wait()
                except BaseException:  # Ctrl-C
                    self._finished.set()
                    raise
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._finished.set()
                self._holder.join()


_shared_blas_limit = _SharedBlasLimit()


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keeps linear algebra from starting threads beside ours, and from rounding by the number of cores."""
    with _shared_blas_limit, _limited_blas():  # the second is for a BLAS with a limit for each thread
        yield


def thread_map(function: Callable[[T], R], items: Iterable[T], workers: int | None) -> Iterator[R]:
    """The results in order. Only a few are ever waiting, which bounds memory and lets Ctrl-C stop promptly."""
    count = worker_count(workers)
    with single_threaded_blas():
        if count == 1:
            yield from map(function, items)
            return
        pool = ThreadPoolExecutor(count)
        waiting: collections.deque[Future[R]] = collections.deque()
        try:
            for item in items:
                waiting.append(pool.submit(contextvars.copy_context().run, function, item))
                if len(waiting) > 2 * count:
                    yield waiting.popleft().result()
            while waiting:
                yield waiting.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)


@functools.cache
def keep_freed_memory() -> None:
    """Spares a loop over blocks the page faults that can take a third of its time.

    glibc gives freed memory back to the system, unless it has seen a larger piece freed before. This
    piece is never touched, so it costs nothing.
    """
    np.empty(30 << 20, np.uint8)


def slices(count: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, count)) for start in range(0, count, size)]
