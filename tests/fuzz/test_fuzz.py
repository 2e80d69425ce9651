"""Seeded and short. With HWBEAM_FUZZ_SECONDS set, as by `make fuzz`, each target runs that long instead."""

import os
import re
import struct
import subprocess
import sys
from pathlib import Path

import pytest

import hwbeam
from hwbeam.targets.table.quantize import broadside_table
from tests.emulators.linked import write_sources
from tests.steering.units import steerable_table
from tests.support import STRICT, need_tool

HERE = Path(__file__).parent
REQUESTS = {1: 0, 2: 0, 3: 16, 4: 0, 0x13: 6, 0x14: 0, 0x20: 3, 0x21: 9, 0x22: 6, 0x23: 3, 0x24: 3, 0x30: 0}


def fuzz(command, runs, seeds):
    Path("corpus").mkdir()
    for number, seed in enumerate(seeds):
        Path("corpus", str(number)).write_bytes(seed)
    seconds = os.environ.get("HWBEAM_FUZZ_SECONDS")
    length = [f"-max_total_time={seconds}"] if seconds else ["-seed=1", f"-runs={runs}"]
    run = subprocess.run(
        [*command, *length, "-max_len=1500", "corpus"], capture_output=True, text=True, errors="replace"
    )
    assert run.returncode == 0, run.stdout[-2000:] + run.stderr[-4000:]
    print(re.findall(r".*DONE.*", run.stderr))
    return int(re.findall(r"DONE +cov: (\d+)", run.stderr)[-1])


@pytest.mark.parametrize("name", ["adar8", "ula6"])
def test_the_c_core(name):
    """The line of shift registers steers: its table is short enough for one record."""
    need_tool("clang")
    board = hwbeam.load_board(name)
    table = steerable_table(board) if name == "ula6" else broadside_table(board)
    write_sources(board, "library", Path("core"), table)
    flags = ["-g", "-O1", "-fsanitize=fuzzer,address,undefined", "-fno-sanitize-recover=all", *STRICT]
    sizes = ["-DHWB_SLOT_BYTES=256UL", "-DHWB_MAX_PAYLOAD=64"]
    sources = [HERE / "core.c", *Path("core").glob("*.c")]
    subprocess.run(["clang", *flags, *sizes, "-Icore", *sources, "-o", "target"], check=True)
    requests = [bytes([1, 3 + size, command]) + bytes(2 + size) for command, size in REQUESTS.items()]
    steer = struct.pack("<QiihBB", round(board.frequency_hz), 20_000, 0, 2500, 0, 0)
    requests += [b"\1\x17\x28\0\0" + steer, b"\6\x11" + bytes(17), b"\7\x18" + steer + bytes(4)]
    size = len(table.image) - 4
    seeds = [bytes([2, size]) + bytes(size) + request + bytes([4, 0]) for request in requests]
    assert fuzz(["./target"], 15000, seeds) > 260


def test_the_python_parsers():
    if sys.platform != "linux":
        pytest.skip("Atheris is installed on Linux only")
    assert (
        fuzz([sys.executable, HERE / "parsers.py"], 6000, [bytes([kind]) + bytes(56) for kind in range(4)])
        > 120
    )
