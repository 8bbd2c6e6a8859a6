"""Local worker processes of our own, each of which can die without harm to the others."""

import collections
import contextlib
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar

import loky
from loky.process_executor import TerminatedWorkerError

T = TypeVar("T")
R = TypeVar("R")

#: How often a task is started before its workers' deaths are blamed on it.
ATTEMPTS = 3
_IDLE_SECONDS = 60
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")

# A worker takes seconds to import PyMC, so an idle one waits a while for the next call. They are listed by
# their parent's process id, because a forked child cannot use them.
_idle: dict[int, list[Any]] = collections.defaultdict(list)
_idle_lock = threading.Lock()


class Died:
    """Stands for the result of a task whose worker died at every attempt."""


def _ignore_interrupts() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer


def _start(function: Callable[[T], Any], item: T) -> tuple[Any, futures.Future[Any]]:
    """A worker that no other caller has, and the future of the task that it has been given.

    Each is an executor of one process, since an executor gives up all its tasks when any process dies.
    """
    with _idle_lock:
        idle = _idle[os.getpid()]
        while idle:
            worker = idle.pop()
            with contextlib.suppress(TerminatedWorkerError):
                return worker, worker.submit(function, item)
    worker = loky.ProcessPoolExecutor(
        1, timeout=_IDLE_SECONDS, initializer=_ignore_interrupts, env=_ONE_THREAD
    )
    return worker, worker.submit(function, item)


def _release(worker: Any) -> None:
    with _idle_lock:
        _idle[os.getpid()].append(worker)


def on_processes(
    function: Callable[[T], R], items: Sequence[T], count: int
) -> Iterator[tuple[int, R | Died]]:
    """Each item's position and result, as `count` workers finish them. A dead worker's task is started again."""
    waiting, attempts = collections.deque(range(len(items))), [0] * len(items)
    running: dict[futures.Future[R], tuple[Any, int]] = {}

    def fill() -> None:
        while waiting and len(running) < count:
            position = waiting.popleft()
            attempts[position] += 1
            worker, future = _start(function, items[position])
            running[future] = worker, position

    try:
        fill()
        while running:
            future = next(futures.as_completed(running))
            worker, position = running[future]
            result = Died() if isinstance(future.exception(), TerminatedWorkerError) else future.result()
            del running[future]
            again = isinstance(result, Died) and attempts[position] < ATTEMPTS
            if again:
                waiting.append(position)  # last, when the others may have freed the memory that it lacked
            if not isinstance(result, Died):
                _release(worker)
            fill()
            if not again:
                yield position, result
    finally:
        for worker, _ in running.values():
            worker.shutdown(kill_workers=True)
