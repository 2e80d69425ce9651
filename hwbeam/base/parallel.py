"""Independent jobs on this process, on local cores or on a Dask cluster, with the same results."""

import multiprocessing
import os
import re
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import cache, partial
from itertools import islice
from typing import Any, TypeVar

from hwbeam.base.arguments import Spelling, argument, current_spelling, spelt_by
from hwbeam.base.errors import InputError, ToolchainError, require_range, warn

Job = TypeVar("Job")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the work done and the work in all."""

MAX_WORKERS = 256
_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}/?")
_MAX_RESTARTS = 5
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
    slots: int  # jobs that can run at once
    has_workers: Callable[[], bool] = lambda: True
    has_started: Callable[[], bool] = lambda: True  # whether any worker got as far as waiting for a job
    reported: bool = False  # whether the user was told that it has no workers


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
        if self.scheduler is None and count == 1:
            for key, job in jobs:
                yield key, _run_job(function, job, current_spelling())
            return
        waiting = iter(jobs)
        running: dict[Future[Result], tuple[Any, Job]] = {}
        lost: list[tuple[Any, Job]] = []
        restarts, pool = 0, None
        while restarts <= _MAX_RESTARTS:
            try:
                with ExitStack() as stack:
                    pool = self._start(stack, count)
                    while True:
                        lost += islice(waiting, max(0, 3 * pool.slots - len(running) - len(lost)))
                        while lost:
                            future = pool.executor.submit(_run_job, function, lost[-1][1], current_spelling())
                            running[future] = lost.pop()
                        if not running:
                            return
                        for future in self._finished(running, pool):
                            result = self._result(future)
                            restarts = 0
                            yield running.pop(future)[0], result
            except BrokenExecutor:
                if pool is not None and not pool.has_started():
                    raise ToolchainError(
                        "the worker processes failed as they started. Each runs the main script again, so a "
                        'script must keep its work under `if __name__ == "__main__":`; '
                        f"or use {argument('workers', 1)}"
                    ) from None
                restarts += 1
                lost += running.values()
                running.clear()
        raise ToolchainError(
            f"worker processes keep dying, perhaps for lack of memory; try {argument('workers', 1)}"
        )

    def _finished(self, running: Iterable[Future[Result]], pool: _Pool) -> set[Future[Result]]:
        """Wait for at least one job, for as long as there is a worker to run it."""
        staffed_at = time.monotonic()
        while not (done := wait(running, _NO_WORKERS_WARNING_S, FIRST_COMPLETED).done):
            if pool.has_workers():
                staffed_at = time.monotonic()
                continue
            advice = f"start some with `dask worker {self.scheduler}`"
            if time.monotonic() - staffed_at > _NO_WORKERS_LIMIT_S:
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
            slots = max(2, sum(client.nthreads().values()))
            return _Pool(client.get_executor(pure=False), slots, has_workers=partial(_has_workers, client))
        from concurrent.futures import ProcessPoolExecutor

        # "spawn" behaves the same on every system and is safe beside the progress bar's thread.
        context = multiprocessing.get_context("spawn")
        count = min(count, _MAX_WINDOWS_WORKERS) if sys.platform == "win32" else count
        started = context.RawValue("b", 0)
        pool = ProcessPoolExecutor(count, context, _follow_parent, (started,))
        stack.callback(pool.shutdown, wait=True, cancel_futures=True)
        return _Pool(pool, count, has_started=lambda: bool(started.value))


IN_PROCESS = Workers()


def _dask_client(address: str) -> AbstractContextManager[Any]:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            f"{argument('scheduler')} needs Dask; install hwbeam with its 'cluster' extra"
        ) from error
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


@cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


def _run_job(function: Callable[[Job], Result], job: Job, spelling: Spelling) -> Result:
    with spelt_by(spelling):
        # The thread count changes the order of BLAS's sums, and with it the last bit of a result.
        if threading.current_thread() is not threading.main_thread():
            _blas().limit(limits=1)  # for good: a Dask worker's threads would undo each other's limit
            return function(job)
        with _blas().limit(limits=1):
            return function(job)


def _follow_parent(started: Any) -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    started.value = 1
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
