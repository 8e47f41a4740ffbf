"""How batches run: the workers, the progress bars and the memory budget."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import SequentialBackend, ThreadingBackend, get_active_backend
from sklearn import get_config
from threadpoolctl import ThreadpoolController
from tqdm.auto import tqdm

from gwrkit._optional import require

T = TypeVar("T")


@dataclass
class _Run:
    """The settings of one call of the public API."""

    budget: float
    n_jobs: int | None = None
    verbose: int = 0
    workers: int = 1
    pool: ThreadPoolExecutor | None = None
    backend: Any = None  # set when the user chose a joblib backend other than threads
    counter: Any = None  # the bar that ``tick`` advances
    depot: Any = None  # set when that backend is Dask


_RUN: ContextVar[_Run | None] = ContextVar("run", default=None)


def _current() -> _Run:
    return _RUN.get() or _Run(budget=get_config()["working_memory"] * 2.0**20)


def memory_budget() -> float:
    """Return the bytes that batches may use, from scikit-learn's ``working_memory``."""
    return _current().budget


def batch_length(bytes_each: float, most: int) -> int:
    """Return how many items make a batch, leaving room for several batches in flight."""
    return int(max(1, min(most, memory_budget() / 8 / max(bytes_each, 1))))


@contextmanager
def running(n_jobs: int | None, verbose: int = 0) -> Iterator[None]:
    """Let ``spread`` use the given workers. A nested use keeps the outer settings."""
    if _RUN.get() is not None:
        yield
        return
    run = _Run(memory_budget(), n_jobs, verbose)
    _keep_freed_memory()
    backend, configured = get_active_backend(prefer="threads")
    with ExitStack() as stack:
        if type(backend) in (ThreadingBackend, SequentialBackend):
            run.workers = backend.effective_n_jobs(n_jobs or configured or 1)
        else:
            run.backend = backend
            run.workers = effective_n_jobs(n_jobs or configured or backend.default_n_jobs)
        if type(backend).__name__ == "DaskDistributedBackend":
            run.depot = _dask().Depot(backend.client)
            stack.callback(run.depot.close)
        if run.workers > 1:
            run.pool = ThreadPoolExecutor(min(run.workers, 4 * (os.cpu_count() or 1)))
            stack.callback(run.pool.shutdown, cancel_futures=True)
        stack.enter_context(_BLAS.single())
        stack.callback(_RUN.reset, _RUN.set(run))
        yield


@cache
def _keep_freed_memory() -> None:
    """Stop glibc from returning each batch's temporaries to the system, which triples their cost.

    It keeps freed blocks up to the size of the largest that it has seen freed, to at most 32 MB.
    These pages are never touched, so they cost nothing.
    """
    np.empty(31 * 2**20, dtype=np.uint8)


def spread(
    work: Callable[..., T], tasks: Sequence[Any], *shared: Any, local: bool = False, label: str = ""
) -> Iterator[T]:
    """Yield ``work(task, *shared)`` for each task, in order.

    With ``local`` the work stays in this process whatever the backend: it is light, or it reads
    a cache.
    """
    run = _current()
    if run.pool is None or len(tasks) < 2:
        results: Iterable[T] = (work(task, *shared) for task in tasks)
    elif run.backend is None or local:
        results = _on_threads(run, run.pool, work, tasks, shared)
    else:
        results = _on_backend(run, work, tasks, shared)
    return iter(progress(results, label, len(tasks)) if label else results)


def _on_threads(
    run: _Run, pool: ThreadPoolExecutor, work: Callable[..., T], tasks: Sequence[Any], shared: Any
) -> Iterator[T]:
    # joblib's own threads are polled every 10 ms, which is longer than most of these calls take.
    pending: deque[Future[T]] = deque()
    for task in tasks:
        pending.append(pool.submit(_in_worker, run.budget, work, task, *shared))
        if len(pending) > 3 * run.workers:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def _on_backend(
    run: _Run, work: Callable[..., T], tasks: Sequence[Any], shared: Any
) -> Iterable[T]:
    if run.depot is not None:
        work, shared = (
            partial(_dask().redeemed, work),
            [run.depot.ticket(value) for value in shared],
        )
    calls = (delayed(_in_worker)(run.budget, work, task, *shared) for task in tasks)
    return Parallel(n_jobs=run.n_jobs, prefer="threads")(calls)


def _dask() -> Any:
    return require("gwrkit._dask", "dask")


def _in_worker(budget: float, work: Callable[..., T], *arguments: Any) -> T:
    token = _RUN.set(_Run(budget))
    try:
        with _BLAS.single():
            return work(*arguments)
    finally:
        _RUN.reset(token)


def progress(items: Iterable[T], label: str, total: int | None = None, delay: float = 1.0) -> Any:
    """Wrap ``items`` in a progress bar if the run is verbose. It shows after ``delay`` seconds."""
    if not _current().verbose:
        return items
    return tqdm(items, desc=label, total=total, leave=delay == 0, delay=delay)


@contextmanager
def counting(label: str) -> Iterator[None]:
    """In a verbose run, show the count of the passes over the data that ``tick`` reports."""
    run = _current()
    with tqdm(desc=label, unit=" passes") if run.verbose else nullcontext() as bar:
        run.counter = bar
        yield


def tick(passes: int = 1) -> None:
    """Report bandwidths scored, or sweeps made."""
    if (bar := _current().counter) is not None:
        bar.update(passes)


class _Blas:
    """Holds BLAS to one thread while any run is active, since the batches are what is parallel."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limit: Any = None

    @contextmanager
    def single(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._limit = _controller().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()

    @contextmanager
    def released(self) -> Iterator[None]:
        """Give BLAS its threads back for one large product, unless other runs are active."""
        with self._lock:
            alone = self._users == 1
            if alone:
                self._limit.restore_original_limits()
        try:
            yield
        finally:
            if alone:
                _controller().limit(limits=1, user_api="blas")


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


_BLAS = _Blas()
threaded_blas = _BLAS.released


def machine_memory() -> float:
    """Return the bytes of memory in this machine or container, or 16 GB if that is unknown."""
    size = 16e9
    with suppress(AttributeError, ValueError, OSError):
        size = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            size = min(size, float(Path("/sys/fs/cgroup", limit).read_text()))
    return size


class TooLargeError(MemoryError, ValueError):
    """The job would not fit in memory with these settings."""


def reserve(size: float, job: str, remedy: str) -> None:
    """Refuse a job whose arrays, which cannot be split into batches, would not fit in memory."""
    if size > 0.8 * machine_memory():
        raise TooLargeError(
            f"{job} needs about {size / 1e9:,.1f} GB of memory, and this machine has "
            f"{machine_memory() / 1e9:,.1f} GB. {remedy}"
        )
