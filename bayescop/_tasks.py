"""Independent tasks on local processes or on a Dask cluster. A task's result does not depend on where it ran."""

import contextlib
import dataclasses
import importlib
import signal
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent import futures
from typing import Any, TypeVar

from bayescop import _compat
from bayescop._errors import BayescopWarning, InputError
from bayescop._parallel import single_threaded_blas, thread_map, worker_count

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Holds back our own warnings, where the caller reports the same things once."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayescopWarning)
        yield


def _alone(function: Callable[[T], R], item: T) -> R:
    with quietly(), single_threaded_blas():
        return function(item)


def _start_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to answer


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


def completed(
    function: Callable[[T], R], items: Sequence[T], workers: int | None, cluster: Any = None
) -> Iterator[tuple[int, R]]:
    """Each item's position and result, as they finish. A task should use one thread, and gives no warnings."""
    count = min(worker_count(workers), len(items))
    if cluster is not None:
        with connected(cluster) as client:
            yield from _on_cluster(client, function, items)
    elif count > 1:
        yield from _on_processes(function, items, count)
    else:
        yield from ((k, _alone(function, item)) for k, item in enumerate(items))


def _pool(count: int) -> Any:
    import loky

    return loky.get_reusable_executor(count, timeout=60, initializer=_start_worker, env=_ONE_THREAD)


def _import(module: str) -> None:
    importlib.import_module(module)
    _compat.pymc()


@contextlib.contextmanager
def started_early(tasks: int, workers: int | None, module: str) -> Iterator[None]:
    """Has the local processes for this many tasks import PyMC and a module, while the caller prepares them."""
    if (count := min(worker_count(workers), tasks)) == 1:
        yield
        return
    pool = _pool(count)
    try:
        for _ in range(count):
            pool.submit(_import, module)
        yield
    finally:
        pool.shutdown(kill_workers=True)


def _on_processes(function: Callable[[T], R], items: Sequence[T], count: int) -> Iterator[tuple[int, R]]:
    pool = _pool(count)
    waiting = {pool.submit(_alone, function, item): k for k, item in enumerate(items)}
    try:
        for future in futures.as_completed(waiting):
            result = future.result()
            yield waiting.pop(future), result
    finally:
        if waiting:
            pool.shutdown(kill_workers=True)


def _on_cluster(client: Any, function: Callable[[T], R], items: Sequence[T]) -> Iterator[tuple[int, R]]:
    import distributed

    try:
        client.wait_for_workers(1, timeout=6 * _CONNECT_SECONDS)
    except TimeoutError:
        raise InputError("The cluster has no workers.") from None
    # In a closure, an item is opaque to Dask, which would otherwise search it for tasks of its own.
    waiting = {
        client.submit(lambda item=item: _alone(function, item), pure=False): k for k, item in enumerate(items)
    }
    try:
        for future in distributed.as_completed(list(waiting), loop=client.loop):
            result = future.result()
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

    def __call__(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        if self.client is None:
            yield from thread_map(function, items, self.workers)
            return
        early, following = {}, 0
        for k, result in _on_cluster(self.client, function, list(items)):
            early[k] = result
            while following in early:
                yield early.pop(following)
                following += 1
