import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import pytest
import threadpoolctl

from hwbeam import HwbeamWarning, ToolchainError
from hwbeam.base.parallel import Workers
from tests.support import ROOT


def test_a_script_with_no_main_guard_is_told_so():
    Path("script.py").write_text(
        "from hwbeam.base.parallel import Workers\n"
        "print(list(Workers(2).run(abs, [(0, -1), (1, -2)], heavy=True)))\n"
    )
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run([sys.executable, "script.py"], capture_output=True, text=True, env=environment)
    (message,) = (line for line in done.stderr.splitlines() if "ToolchainError: " in line)
    assert '__name__ == "__main__"' in message
    assert "memory" not in message


def test_a_scheduler_with_no_workers_is_reported_and_then_given_up(monkeypatch):
    from distributed import LocalCluster

    monkeypatch.setattr("hwbeam.base.parallel._NO_WORKERS_WARNING_S", 0.01)
    monkeypatch.setattr("hwbeam.base.parallel._NO_WORKERS_LIMIT_S", 1.0)
    with (
        LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address=None) as cluster,
        pytest.warns(HwbeamWarning, match="no workers"),
        pytest.raises(ToolchainError, match="dask worker"),
    ):
        list(Workers(scheduler=cluster.scheduler_address).run(abs, [(0, -1)], heavy=True))


def test_windows_gets_no_more_workers_than_it_allows(monkeypatch):
    def pool_of_windows(count, *details):
        if count > 61:
            raise ValueError("max_workers must be <= 61")
        return ThreadPoolExecutor(1)

    monkeypatch.setattr("concurrent.futures.ProcessPoolExecutor", pool_of_windows)
    monkeypatch.setattr("hwbeam.base.parallel.sys", type("sys", (), {"platform": "win32"}))
    monkeypatch.setattr("hwbeam.base.parallel._run_job", lambda function, job, spelling: function(job))
    assert dict(Workers(100).run(abs, [("a", -1), ("b", -2)], heavy=True)) == {"a": 1, "b": 2}


def blas_threads():
    """The least of all libraries, as one that is loaded after the first job is not limited."""
    return min(one["num_threads"] for one in threadpoolctl.threadpool_info() if one["user_api"] == "blas")


@contextmanager
def blas_at_two_threads():
    """Set from a thread that then ends, as threadpoolctl lets no other thread change a living one's limit."""
    with ThreadPoolExecutor(1) as thread:
        limit = thread.submit(threadpoolctl.threadpool_limits, 2).result()
    yield
    limit.restore_original_limits()


def test_jobs_in_threads_hold_blas_to_one_thread_only_while_any_runs():
    both_run, first_has_ended = threading.Barrier(2, timeout=60), threading.Event()

    def job(is_second):
        both_run.wait()
        if is_second:
            assert first_has_ended.wait(60)
        return blas_threads()

    def run(is_second):
        return dict(Workers(1).run(job, [("threads", is_second)], heavy=False))["threads"]

    with blas_at_two_threads(), ThreadPoolExecutor(2) as pool:
        first, second = pool.submit(run, False), pool.submit(run, True)
        during_first = first.result()
        first_has_ended.set()
        assert (during_first, second.result(), blas_threads()) == (1, 1, 2)


def process_of(job):
    return os.getpid()


def test_this_process_is_one_of_the_workers():
    processes = dict(Workers(2).run(process_of, [(number, None) for number in range(7)], heavy=True))
    assert sorted(processes) == list(range(7))
    assert os.getpid() in processes.values()
    assert len(set(processes.values())) == 2


def test_jobs_still_run_once_the_main_thread_has_ended():
    script = """
import atexit, threading
from hwbeam.base.parallel import Workers

def work(number):
    if threading.current_thread() is not threading.main_thread():
        threading.main_thread().join()
    print(dict(Workers(1).run(abs, [("size", number)], heavy=False))["size"])

threading.Thread(target=work, args=[-3]).start()
atexit.register(work, -5)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout.split() == ["3", "5"], done.stderr
