"""Running independent pieces of work side by side, with results that do not depend on how many run at once."""

import collections
import contextlib
import functools
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import threadpoolctl

from bayescop._family import whole_number

T = TypeVar("T")
R = TypeVar("R")


def worker_count(workers: int | None) -> int:
    """The number asked for, or else the number of cores that this process may use."""
    if workers is not None:
        return whole_number("workers", workers)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _thread_pools() -> Any:
    return threadpoolctl.ThreadpoolController()


@contextlib.contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Keeps linear algebra from starting threads beside ours, and from rounding by the number of cores."""
    with _thread_pools().limit(limits=1, user_api="blas"):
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
                waiting.append(pool.submit(function, item))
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
