"""Where independent pieces of work run: here, or on a Dask cluster."""

import io
import time
import warnings
import weakref
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from threading import Lock
from typing import Any, TypeVar

from joblib import Parallel, delayed, effective_n_jobs
from numpy import ndarray
from torch import Tensor

from lbo import threads

T = TypeVar("T")

# Tasks in flight for each thread of the cluster: enough to hide the latency, while the results
# that wait to be read stay few.
_QUEUED_PER_THREAD = 3
# Items for each local job in one round. Results wait in memory until their round ends.
_ROUND_PER_JOB = 10
# How often a task is sent again, with its data, after the only workers that held that data died.
_MOST_RESENDS = 3
# Seconds in which a scheduler notices that a worker has died.
_PAUSE = 1.0

_current: ContextVar["_Cluster | None"] = ContextVar("cluster", default=None)


@contextmanager
def cluster(scheduler: Any) -> Iterator[None]:
    """Within this block, run tiles, components, folds and resamples on a Dask cluster.

    The samples go to the workers once. Work that a dead worker held is done again by the others.
    Dask's active memory manager would delete the workers' copies, so it is stopped meanwhile.

    Parameters
    ----------
    scheduler : distributed.Client or str
        A client, which stays open, or the address of a scheduler. Its workers need lbo.
    """
    try:
        from distributed import Client
    except ImportError:
        raise ValueError("A cluster needs Dask. Install lbo with its extra: '.[dask]'.") from None
    with ExitStack() as stack:
        client = scheduler
        if isinstance(scheduler, str):
            try:
                client = stack.enter_context(Client(scheduler, set_as_default=False))
            except (OSError, ValueError) as error:
                raise ValueError(
                    f"No Dask scheduler answers at {scheduler} ({error}). Pass the address that "
                    "`dask scheduler` prints."
                ) from None
        if not isinstance(client, Client):
            raise ValueError(f"scheduler is {scheduler!r}. Pass a Dask Client or an address.")
        remote = _Cluster(client)
        stack.callback(remote.release)
        stack.callback(_current.reset, _current.set(remote))
        yield
    if not remote.was_used:
        warnings.warn(
            "The cluster got no work. It takes only the sparse path, the bootstrap, and the search "
            "for alpha by cv, ebic or stars.",
            stacklevel=3,
        )


def on_cluster() -> bool:
    """Whether `each` sends its work away."""
    return _current.get() is not None


def each(
    function: Callable[..., T], items: Iterable[Any], *shared: Any, n_jobs: int | None = 1
) -> Iterator[T]:
    """`function(item, *shared)` for each item, in order.

    A cluster gets each object of `shared` once, however many calls name it. Without a cluster,
    `n_jobs` items run at once, as in joblib.
    """
    remote = _current.get()
    if remote is not None:
        return remote.each(function, items, shared)
    return side_by_side(function, items, *shared, n_jobs=n_jobs)


def side_by_side(
    function: Callable[..., T], items: Iterable[Any], *shared: Any, n_jobs: int | None
) -> Iterator[T]:
    """`each` for work that stays in this process, though it may send its own pieces away."""
    jobs = effective_n_jobs(n_jobs)
    if jobs == 1:
        return (function(item, *shared) for item in items)
    items = list(items)
    return _in_parallel(function, items, shared, max(min(jobs, len(items)), 1))


def _in_parallel(
    function: Callable[..., T], items: list[Any], shared: tuple[Any, ...], jobs: int
) -> Iterator[T]:
    """Threads are shared out only while a round of items runs, and not while results are read."""
    remote = _current.get()
    sharing = None if remote is None else "sharedmem"  # A client cannot go to another process.
    at_once = _ROUND_PER_JOB * jobs
    with Parallel(jobs, prefer="threads", require=sharing) as parallel:
        for first in range(0, len(items), at_once):
            with threads.divided(jobs) as limited:
                call = delayed(limited(_within))
                results = parallel(
                    call(remote, function, item, *shared) for item in items[first : first + at_once]
                )
            yield from results


def _within(remote: "_Cluster | None", function: Callable[..., T], *args: Any) -> T:
    token = _current.set(remote)
    try:
        return function(*args)
    finally:
        _current.reset(token)


def _on_worker(function: Callable[..., Any], parcel: "_Parcel", *shared: "_Parcel") -> "_Parcel":
    from distributed import get_worker

    with threads.share(get_worker().state.nthreads):
        return _Parcel(_within(None, function, parcel.content, *(held.content for held in shared)))


class _Parcel:
    """Keeps Dask from looking inside a list or a tuple for tasks of its own."""

    def __init__(self, content: Any) -> None:
        self.content = content

    def __sizeof__(self) -> int:
        """Dask places tasks and spills data by this. By itself it does not look into objects."""
        from cloudpickle import Pickler

        arrays: dict[int, Any] = {}

        class WithoutArrays(Pickler):
            """Reaches all that would be sent, but notes the arrays instead of copying them."""

            def persistent_id(self, value: Any) -> int | None:
                if not isinstance(value, ndarray | Tensor):
                    return None
                arrays[id(value)] = value
                return id(value)

        rest = io.BytesIO()
        WithoutArrays(rest).dump(self.content)
        return rest.tell() + sum(array.nbytes for array in arrays.values())


class _Cluster:
    """A client, and the objects that its workers hold."""

    def __init__(self, client: Any) -> None:
        self._client, self._lock, self.was_used = client, Lock(), False
        self._sent: dict[int, Any] = {}
        self._stopped_memory_manager = False

    def release(self) -> None:
        """Let the workers forget what they were sent, and leave the scheduler as it was."""
        self._sent.clear()
        if self._stopped_memory_manager and self._client.status == "running":
            self._client.amm.start()

    def each(
        self, function: Callable[..., T], items: Iterable[Any], shared: tuple[Any, ...]
    ) -> Iterator[T]:
        waiting, self.was_used = iter(items), True
        room = _QUEUED_PER_THREAD * max(sum(self._client.nthreads().values()), 1)
        running: deque[tuple[Any, Any]] = deque()
        try:
            while True:
                for item in islice(waiting, room - len(running)):
                    running.append((item, self._submit(function, item, shared)))
                if not running:
                    return
                yield self._result(function, *running.popleft(), shared)
        finally:
            self._client.cancel([future for _, future in running])

    def _result(
        self, function: Callable[..., T], item: Any, future: Any, shared: tuple[Any, ...]
    ) -> T:
        from distributed import KilledWorker

        for _ in range(_MOST_RESENDS):
            try:
                return future.result().content
            except CancelledError:
                future = self._submit(function, item, shared)
            except KilledWorker as error:
                raise ValueError(
                    f"The same task killed several workers of the cluster ({error}). Give each "
                    "worker more memory, or raise the penalty."
                ) from None
        return future.result().content

    def _submit(self, function: Callable[..., T], item: Any, shared: tuple[Any, ...]) -> Any:
        held = [self._held(value) for value in shared]
        return self._client.submit(_on_worker, function, _Parcel(item), *held, pure=False)

    def _held(self, value: Any) -> Any:
        """The future of an object, which the workers keep for as long as it lives here."""
        with self._lock:
            future = self._sent.get(id(value))
            if future is None:
                weakref.finalize(value, self._sent.pop, id(value), None)
            if future is None or future.status != "finished":
                future = self._sent[id(value)] = self._scattered(value)
            return future

    def _scattered(self, value: Any) -> Any:
        """Sending fails if a worker dies meanwhile, until the scheduler has noticed."""
        # Its policy ReduceReplicas deletes all copies but one whenever no task is waiting for them.
        if self._client.amm.running():
            self._client.amm.stop()
            self._stopped_memory_manager = True
        for _ in range(_MOST_RESENDS):
            with suppress(OSError, KeyError):
                return self._client.scatter(_Parcel(value), broadcast=True, hash=False)
            time.sleep(_PAUSE)
        raise ValueError("The cluster has no worker that takes the data. See that its workers run.")
