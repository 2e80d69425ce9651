"""Whole commands, from process start to exit."""

import os
import statistics
import sys
from collections.abc import Iterator

from benchmarks.measure import HWBEAM, Figure, run_process

FLASH = [HWBEAM, "flash", "--board", "ula8", "--method", "kaiser"]


def run() -> Iterator[Figure]:
    pairs = [
        (run_process(FLASH)[0], run_process([sys.executable, "-c", "import scipy.signal"])[0])
        for _ in range(11)
    ]
    flash, scipy = (statistics.median(times) for times in zip(*pairs, strict=True))
    yield Figure(
        "flash over import scipy.signal", flash / scipy, at_most=1, note=f"{flash:.2f} s, {scipy:.2f} s"
    )
    near, far = os.openpty()
    yield Figure(
        "exit 3 on a silent pty (s)", run_process([*FLASH, "--port", os.ttyname(far)], 3)[0], at_most=5
    )
    os.close(near)
    os.close(far)
    table = [HWBEAM, "design", "--board", "ula8", "--method", "kaiser", "--steer", "-60:60:1", "--json"]
    speed_up = run_process([*table, "--workers", "1"])[0] / run_process(table)[0]
    yield Figure(f"121 beams: speed-up on {os.cpu_count()} cores", speed_up, at_least=1)
