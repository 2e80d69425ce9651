"""Independent jobs on this process, on local cores or on a Dask cluster, with the same results."""

import os
import re
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice
from typing import Any, Generic, TypeVar

from hwbeam.base.arguments import Spelling, argument, current_spelling, naming_arguments
from hwbeam.base.errors import InputError, ToolchainError, require_range, warn
from hwbeam.base.shell import extra_advice

Job = TypeVar("Job")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the work done and the work in all."""

MAX_WORKERS = 256
_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}/?")
_MAX_RESTARTS = 5
# Jobs that are sent ahead, so that a worker does not wait for its next one. More would leave local workers
# with a long queue at the end, while this process has nothing left to do.
_LOCAL_JOBS_PER_WORKER = 2
_CLUSTER_JOBS_PER_WORKER = 3
_CONNECT_TIMEOUT_S = 4
_MAX_WINDOWS_WORKERS = 61  # ProcessPoolExecutor refuses more there
# A cluster with no workers is reported after the first time, and given up after the second. That is long
# enough for workers that are started together with their scheduler, or by an adaptive cluster.
_NO_WORKERS_WARNING_S = 2.0
_NO_WORKERS_LIMIT_S = 30.0


def no_progress(stage: str, done: int, total: int) -> None:
    """The default for callers that show no progress."""


@dataclass
class _Pool:
    executor: Executor
    capacity: int  # the jobs that it is given at a time
    has_workers: Callable[[], bool] = lambda: True
    has_started: Callable[[], bool] = lambda: True  # whether any worker got as far as waiting for a job
    reported: bool = False  # whether the user was told that it has no workers


class _Queue(Generic[Job, Result]):
    """The jobs of one run that have no result yet, each with its key. It outlives a pool that breaks."""

    def __init__(self, function: Callable[[Job], Result], jobs: Iterable[tuple[Any, Job]]) -> None:
        self.function = function
        self.running: dict[Future[Result], tuple[Any, Job]] = {}
        self._next: deque[tuple[Any, Job]] = deque()
        self._rest = iter(jobs)

    def has_waiting(self, count: int = 1) -> bool:
        self._next.extend(islice(self._rest, max(0, count - len(self._next))))
        return len(self._next) >= count

    def fill(self, pool: _Pool, kept: int) -> None:
        """Send jobs to the pool. Once it has one, so many are kept back."""
        while len(self.running) < pool.capacity and self.has_waiting(kept + 1 if self.running else 1):
            _, job = self._next[0]
            future = pool.executor.submit(_run_job, self.function, job, current_spelling())
            self.running[future] = self._next.popleft()

    def run_here(self) -> tuple[Any, Result]:
        key, job = self._next.popleft()
        return key, _run_job(self.function, job, current_spelling())

    def take_back(self) -> None:
        self._next.extend(self.running.values())
        self.running.clear()


@dataclass(frozen=True)
class Workers:
    """Where jobs run. `count` None means all cores, once the work is large enough to pay for them."""

    count: int | None = 1
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.count is not None:
            require_range("workers", self.count, 1, MAX_WORKERS)
        if self.scheduler is not None and not _ADDRESS.fullmatch(self.scheduler):
            raise InputError(f"{self.scheduler!r} is not a scheduler address such as tcp://HOST:8786")

    def run(
        self, function: Callable[[Job], Result], jobs: Iterable[tuple[Any, Job]], *, heavy: bool
    ) -> Iterator[tuple[Any, Result]]:
        """Yield (key, result) for each (key, job), in any order. A lost worker's jobs are run again."""
        count = self.count or (_usable_cores() if heavy else 1)
        queue = _Queue(function, jobs)
        if self.scheduler is None and (count == 1 or not queue.has_waiting(2)):
            while queue.has_waiting():
                yield queue.run_here()
            return
        restarts = 0
        while restarts <= _MAX_RESTARTS:
            with ExitStack() as stack:
                pool = self._start(stack, count)
                try:
                    for is_from_pool, keyed_result in self._work(queue, pool):
                        if is_from_pool:
                            restarts = 0
                        yield keyed_result
                    return
                except BrokenExecutor:
                    if restarts > 0 and not pool.has_started():  # once, it may have been killed
                        raise ToolchainError(
                            "the worker processes failed as they started. Each runs the main script again, "
                            'so a script must keep its work under `if __name__ == "__main__":`; '
                            f"or use {argument('workers', 1)}"
                        ) from None
            restarts += 1
            queue.take_back()
        raise ToolchainError(
            f"worker processes keep dying, perhaps for lack of memory; try {argument('workers', 1)}"
        )

    def _work(self, queue: _Queue[Job, Result], pool: _Pool) -> Iterator[tuple[bool, tuple[Any, Result]]]:
        """Without a cluster this process is one of the workers, so no time is lost while the others start."""
        works_here = self.scheduler is None
        while queue.has_waiting() or queue.running:
            queue.fill(pool, kept=1 if works_here else 0)
            if works_here and queue.has_waiting():
                yield False, queue.run_here()
                finished = {future for future in queue.running if future.done()}
            else:
                finished = self._finished(queue.running, pool)
            for future in finished:
                result = self._result(future)
                key, _ = queue.running.pop(future)
                yield True, (key, result)

    def _finished(self, running: Iterable[Future[Result]], pool: _Pool) -> set[Future[Result]]:
        """Wait for at least one job, for as long as there is a worker to run it."""
        had_workers_at = time.monotonic()
        while not (done := wait(running, _NO_WORKERS_WARNING_S, FIRST_COMPLETED).done):
            if pool.has_workers():
                had_workers_at = time.monotonic()
                continue
            advice = f"start some with `dask worker {self.scheduler}`"
            if time.monotonic() - had_workers_at > _NO_WORKERS_LIMIT_S:
                raise ToolchainError(f"the Dask scheduler at {self.scheduler} has no workers; {advice}")
            if not pool.reported:
                warn(
                    f"waiting up to {_NO_WORKERS_LIMIT_S:g} s, as the Dask scheduler has no workers; {advice}"
                )
                pool.reported = True
        return done

    def _result(self, future: Future[Result]) -> Result:
        try:
            return future.result()
        except Exception as error:
            if self.scheduler is None or isinstance(error, InputError):
                raise
            raise ToolchainError(
                f"the cluster at {self.scheduler} failed ({type(error).__name__}: {error}); "
                "check that it is up and that its workers have this version of hwbeam"
            ) from error

    def _start(self, stack: ExitStack, count: int) -> _Pool:
        if self.scheduler is not None:
            client = stack.enter_context(_dask_client(self.scheduler))
            capacity = _CLUSTER_JOBS_PER_WORKER * max(2, sum(client.nthreads().values()))
            return _Pool(client.get_executor(pure=False), capacity, has_workers=partial(_has_workers, client))
        import multiprocessing
        from concurrent.futures import ProcessPoolExecutor

        # "spawn" behaves the same on every system and is safe beside the progress bar's thread.
        context = multiprocessing.get_context("spawn")
        others = count - 1
        if sys.platform == "win32":
            others = min(others, _MAX_WINDOWS_WORKERS)
        started = context.RawValue("b", 0)
        pool = ProcessPoolExecutor(others, context, _follow_parent, (started,))
        stack.callback(pool.shutdown, wait=True, cancel_futures=True)
        return _Pool(pool, _LOCAL_JOBS_PER_WORKER * others, has_started=lambda: bool(started.value))


IN_PROCESS = Workers()


def _dask_client(address: str) -> AbstractContextManager[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(f"{argument('scheduler')} needs Dask; install {extra_advice('cluster')}") from error
    connect: Callable[..., AbstractContextManager[Any]] = Client
    try:
        return connect(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except OSError as error:
        raise ToolchainError(f"no Dask scheduler answers at {address}; check the address") from error


def _has_workers(client: Any) -> bool:
    try:
        return bool(client.nthreads())
    except (OSError, RuntimeError, AttributeError):  # the scheduler itself has gone
        return False


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, MAX_WORKERS)


class _BlasLimit:
    """Holds BLAS to one thread while a job runs, as the thread count changes the last bit of its sums.

    Some libraries have a limit for each thread, which each job sets and lifts. Others have one for the whole
    process, which is held from the start of the first job to the end of the last. That one is set and lifted
    in a passing thread, so that no job's own limit is touched.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._jobs = 0
        self._process_limit = ExitStack()

    @cached_property
    def _controller(self) -> Any:
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if self._jobs == 0:
                _in_own_thread(self._set_process_limit)
            self._jobs += 1
        try:
            with self._controller.limit(limits=1):
                yield
        finally:
            with self._lock:
                self._jobs -= 1
                if self._jobs == 0:
                    _in_own_thread(self._process_limit.close)

    def _set_process_limit(self) -> None:
        self._process_limit.enter_context(self._controller.limit(limits=1))


def _in_own_thread(action: Callable[[], None]) -> None:
    """Not by an executor, which takes no work once the main thread has ended."""
    thread = threading.Thread(target=action)
    try:
        thread.start()
    except RuntimeError:  # Python 3.12 starts no thread while the program exits
        action()
    else:
        thread.join()


_ONE_BLAS_THREAD = _BlasLimit()


def _run_job(function: Callable[[Job], Result], job: Job, spelling: Spelling) -> Result:
    with naming_arguments(spelling), _ONE_BLAS_THREAD.held():
        return function(job)


def _follow_parent(started: Any) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    import multiprocessing

    started.value = 1
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
