"""Whole commands, from process start to exit."""

import io
import os
import statistics
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measure import HWBEAM, Figure, process_cpu_seconds, run_process

FLASH = [HWBEAM, "flash", "--board", "ula8", "--method", "kaiser"]
ROOT = Path(__file__).parents[1]
RELEASE_0_2_0 = "0bf0f94"
ROUNDED_TABLE = "--board {board} --method taylor --sidelobe 25 --steer {steer} --quantizer round --workers 1"
PAIRS = 21


def cpu_seconds(command: str, source: Path, bytecode: Path) -> float:
    """Of the hwbeam in `source`, with cached bytecode as in an installation, on a new simulated board."""
    with tempfile.TemporaryDirectory() as folder:
        environment = {name: value for name, value in os.environ.items() if not name.startswith("PYTHON")}
        environment |= {"PYTHONPATH": str(source), "PYTHONPYCACHEPREFIX": str(bytecode)}
        environment |= {"HWBEAM_PORT": "sim://", "XDG_STATE_HOME": folder, "XDG_CACHE_HOME": folder}
        words = [sys.executable, "-m", "hwbeam", *command.split()]
        return process_cpu_seconds(words, environment, folder)


def cpu_ratio(name: str, first: tuple[str, Path], second: tuple[str, Path], at_most: float) -> Figure:
    """The two take turns, so that a change in the machine's load affects both."""
    with tempfile.TemporaryDirectory() as bytecode:
        pairs = [[cpu_seconds(*one, Path(bytecode)) for one in (first, second)] for _ in range(1 + PAIRS)]
    pairs = pairs[1:]  # the first pair compiled the bytecode
    ratio = statistics.median(one / other for one, other in pairs)
    seconds = [statistics.median(times) for times in zip(*pairs, strict=True)]
    return Figure(name, ratio, at_most=at_most, note="{:.2f} s, {:.2f} s".format(*seconds))


def against_release() -> Figure:
    command = " ".join(FLASH[1:])
    archive = subprocess.check_output(["git", "archive", RELEASE_0_2_0], cwd=ROOT)
    with tempfile.TemporaryDirectory() as release, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(release, filter="data")
        return cpu_ratio("flash: CPU over that of 0.2.0", (command, ROOT), (command, Path(release)), 0.85)


def against_generate(board: str, steer: str) -> Figure:
    table = ROUNDED_TABLE.format(board=board, steer=steer)
    name = f"flash --no-measure over generate: {board}, {steer}"
    return cpu_ratio(name, (f"flash {table} --no-measure", ROOT), (f"generate {table} -o out", ROOT), 2)


def run() -> Iterator[Figure]:
    yield against_release()
    yield against_generate("adar16", "-60:60:1")
    yield against_generate("ura16x16", "10:60:10,0:330:30")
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
