"""Independent jobs on this process, on local cores or on a Dask cluster, with the same results."""

import multiprocessing
import os
import re
import signal
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import AbstractContextManager, ExitStack
from dataclasses import dataclass
from functools import cache
from itertools import islice
from typing import Any, TypeVar

from hwbeam.base.arguments import Spelling, argument, current_spelling, spelt_by
from hwbeam.base.errors import InputError, ToolchainError, require_range

Job = TypeVar("Job")
Result = TypeVar("Result")

Progress = Callable[[str, int, int], None]
"""Called with the stage's name, the work done and the work in all."""

MAX_WORKERS = 256
_ADDRESS = re.compile(r"((tcp|tls|wss?)://)?([\w.-]+|\[[\da-fA-F:]+\]):\d{1,5}/?")
_MAX_RESTARTS = 5
_CONNECT_TIMEOUT_S = 4


def no_progress(stage: str, done: int, total: int) -> None:
    """The default for callers that show no progress."""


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
        restarts = 0
        while restarts <= _MAX_RESTARTS:
            try:
                with ExitStack() as stack:
                    executor, slots = self._start(stack, count)
                    while True:
                        lost += islice(waiting, max(0, 3 * slots - len(running) - len(lost)))
                        while lost:
                            future = executor.submit(_run_job, function, lost[-1][1], current_spelling())
                            running[future] = lost.pop()
                        if not running:
                            return
                        for future in wait(running, return_when=FIRST_COMPLETED).done:
                            result = self._result(future)
                            restarts = 0
                            yield running.pop(future)[0], result
            except BrokenExecutor:
                restarts += 1
                lost += running.values()
                running.clear()
        raise ToolchainError(
            f"worker processes keep dying, perhaps for lack of memory; try {argument('workers', 1)}"
        )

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

    def _start(self, stack: ExitStack, count: int) -> tuple[Executor, int]:
        if self.scheduler is not None:
            client = stack.enter_context(_dask_client(self.scheduler))
            return client.get_executor(pure=False), max(2, sum(client.nthreads().values()))
        from concurrent.futures import ProcessPoolExecutor

        # "spawn" behaves the same on every system and is safe beside the progress bar's thread.
        pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), _follow_parent)
        stack.callback(pool.shutdown, wait=True, cancel_futures=True)
        return pool, count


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


def _usable_cores() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return min(len(affinity(0)) if affinity else os.cpu_count() or 1, 61)  # Windows allows 61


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


def _follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end with it even if it is killed."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        parent = multiprocessing.parent_process()
        if parent is not None:
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
