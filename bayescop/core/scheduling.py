"""Independent tasks on local processes or on a Dask cluster. A task's result does not depend on where it ran."""

import contextlib
import dataclasses
import functools
import multiprocessing
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from typing import Any, TypeVar

from bayescop.core import processes
from bayescop.core.parallel import single_threaded_blas, thread_map, worker_count
from bayescop.core.processes import Died
from bayescop.runtime.errors import InputError, held_back
from bayescop.runtime.progress import Progress, muted

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_DIED = (
    "A worker process died each time that it was given this task, most likely for lack of memory. "
    "Try fewer workers, or fewer draws."
)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Holds back our own warnings, where the caller reports the same things once."""
    with held_back():
        yield


def _alone(function: Callable[[T], R], among_others: bool, item: T) -> R:
    with quietly(), single_threaded_blas(), muted() if among_others else contextlib.nullcontext():
        return function(item)


@contextlib.contextmanager
def connected(cluster: Any) -> Iterator[Any]:
    """The Dask client for a client, a cluster or a scheduler's address; None for None."""
    if cluster is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise InputError("A cluster needs Dask: pip install 'bayescop[dask]'.") from None
    if isinstance(cluster, distributed.Client):
        if cluster.status != "running":
            raise InputError(f"The Dask client is {cluster.status}, so the cluster cannot be reached.")
        yield cluster
        return
    if not (cluster and isinstance(cluster, str)) and not hasattr(cluster, "scheduler_address"):
        raise InputError(
            f"cluster must be a Dask client, or an address such as 'tcp://host:8786'; got {cluster!r}."
        )
    try:
        client = distributed.Client(cluster, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"The cluster at {cluster} cannot be reached: {error}. Is its scheduler running?"
        ) from None
    with client:
        yield client


def _process_count(tasks: int, workers: int | None) -> int:
    count = min(worker_count(workers), tasks)
    return 1 if multiprocessing.current_process().daemon else count  # a daemon may not have children


def completed(
    function: Callable[[T], R],
    items: Sequence[T],
    workers: int | None,
    cluster: Any = None,
    lost: Callable[[str], R] | None = None,
) -> Iterator[tuple[int, R]]:
    """Each item's position and result, as they finish. A task should use one thread, and gives no warnings.

    A task whose worker dies is started again. If that keeps happening, its result is `lost(reason)`; or
    without `lost`, an InputError follows the results of all the other tasks.
    """
    count, task = _process_count(len(items), workers), functools.partial(_alone, function, len(items) > 1)
    if cluster is not None:
        with connected(cluster) as client:
            yield from _survivors(_on_cluster(client, task, items), lost)
    elif count > 1:
        yield from _survivors(processes.on_processes(task, items, count), lost)
    else:
        yield from enumerate(map(task, items))


def _survivors(
    results: Iterator[tuple[int, R | Died]], lost: Callable[[str], R] | None
) -> Iterator[tuple[int, R]]:
    failed = False
    for position, result in results:
        if not isinstance(result, Died):
            yield position, result
        elif lost is not None:
            yield position, lost(_DIED)
        else:
            failed = True
    if failed:
        raise InputError(_DIED)


def _on_cluster(client: Any, task: Callable[[T], R], items: Sequence[T]) -> Iterator[tuple[int, R | Died]]:
    import distributed

    try:
        client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
    except TimeoutError:
        raise InputError("The cluster has no workers.") from None
    # In a closure, an item is opaque to Dask, which would otherwise search it for tasks of its own.
    waiting = {client.submit(lambda item=item: task(item), pure=False): k for k, item in enumerate(items)}
    try:
        for future in distributed.as_completed(list(waiting), loop=client.loop):
            try:
                result = future.result()
            except distributed.KilledWorker:  # the scheduler has made its own attempts
                result = Died()
            yield waiting.pop(future), result
    finally:
        client.cancel(list(waiting))


@dataclasses.dataclass(frozen=True)
class Spread:
    """Maps a function over blocks of draws, in order: on a Dask client if there is one, or else on threads.

    Their work is in kernels that release the GIL, so local threads serve them better than processes.
    """

    workers: int | None = None
    client: Any = None

    def __call__(
        self, function: Callable[[T], R], items: Iterable[T], count: int | None = None
    ) -> Iterator[R]:
        """`count` is the number of the items, if they are made one by one."""
        total = len(items) if isinstance(items, Sized) else count
        return Progress("working out the risk", total or 0).over(self._results(function, items))

    def _results(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        if self.client is None:
            yield from thread_map(function, items, self.workers)
            return
        early, following = {}, 0
        for k, result in completed(function, list(items), self.workers, self.client):
            early[k] = result
            while following in early:
                yield early.pop(following)
                following += 1
