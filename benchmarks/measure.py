"""Timing, peak memory, and a figure with its target."""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

HWBEAM = str(Path(sys.executable).with_name("hwbeam"))

# A child inherits its parent's peak memory, so a small go-between starts the command and reports on it.
_GO_BETWEEN = """
import resource, subprocess, sys, time
start = time.perf_counter()
status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL).returncode
print(status, time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    at_least: float = -math.inf
    at_most: float = math.inf
    note: str = ""

    @property
    def met(self) -> bool:
        return self.at_least <= self.value <= self.at_most

    def __str__(self) -> str:
        bounds = [
            f"{sign} {bound:g}"
            for sign, bound in ((">=", self.at_least), ("<=", self.at_most))
            if math.isfinite(bound)
        ]
        verdict = ("ok" if self.met else "MISSED") if bounds else ""
        return (
            f"{self.name:<66}{self.value:>10.4g}  {' and '.join(bounds):<12}{verdict:<7}{self.note}".rstrip()
        )


def best_time(function: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def process_cpu_seconds(
    command: Sequence[str], environment: Mapping[str, str], folder: str | None = None
) -> float:
    import resource  # Windows lacks it, and tests import this module

    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    subprocess.run(command, env=environment, cwd=folder, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


def run_process(command: Sequence[str], status: int = 0) -> tuple[float, float]:
    """Wall seconds, and the peak resident megabytes of the largest process."""
    with tempfile.TemporaryDirectory() as folder:
        own = {"HWBEAM_PORT": "sim://", "XDG_STATE_HOME": folder, "XDG_CACHE_HOME": folder}
        report = subprocess.check_output(
            [sys.executable, "-c", _GO_BETWEEN, *command], env=os.environ | own, text=True
        )
    found, seconds, peak = report.split()
    if int(found) != status:
        raise RuntimeError(f"{' '.join(command)} exited {found}")
    return float(seconds), int(peak) / (1e6 if sys.platform == "darwin" else 1e3)
