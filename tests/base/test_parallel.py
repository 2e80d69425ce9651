import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from hwbeam import HwbeamWarning, ToolchainError
from hwbeam.base.parallel import Workers
from tests.support import ROOT


def test_a_script_with_no_main_guard_is_told_so():
    Path("script.py").write_text(
        "from hwbeam.base.parallel import Workers\nprint(list(Workers(2).run(abs, [(0, -1)], heavy=True)))\n"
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
    assert list(Workers(100).run(abs, [("a", -1)], heavy=True)) == [("a", 1)]
