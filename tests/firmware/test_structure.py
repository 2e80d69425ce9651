"""The shape of the C core: calls between its files run one way, and no command falls through to another."""

import ctypes
import graphlib
import subprocess
from pathlib import Path

import pytest

import hwbeam
from hwbeam.targets.protocol import Status
from tests.emulators.linked import load_fresh, write_sources
from tests.emulators.machines import HERE
from tests.steering.units import steerable_table
from tests.support import STRICT, need_tool


def symbols(unit, kind):
    listing = subprocess.check_output(["nm", "--extern-only", kind, unit], text=True)
    return {line.split()[-1] for line in listing.splitlines()}


@pytest.mark.parametrize(("name", "steers"), [("ula8", False), ("adar16-tr", True)])
def test_calls_between_files_run_one_way(name, steers):
    need_tool("gcc")
    board = hwbeam.load_board(name)
    sources = write_sources(board, "library", Path("core"), steerable_table(board) if steers else None)
    subprocess.run(["gcc", "-c", *sources], check=True)
    units = [f"{source.stem}.o" for source in sources]
    defined = {unit: symbols(unit, "--defined-only") for unit in units}
    needed = {unit: symbols(unit, "--undefined-only") for unit in units}
    calls = {unit: {other for other in units if needed[unit] & defined[other]} for unit in units}
    order = list(graphlib.TopologicalSorter(calls).static_order())  # raises CycleError on a circle
    layers = ["hwb_parts.o", "hwb_beams.o", "hwb_guard.o", "hwb_commands.o"]
    assert sorted(layers, key=order.index) == layers


def test_the_core_compiles_as_c_plus_plus():
    need_tool("g++")
    board = hwbeam.load_board("adar16-tr")
    sources = write_sources(board, "library", Path("core"), steerable_table(board))
    result = subprocess.run(["g++", *STRICT, "-fsyntax-only", *sources], capture_output=True, text=True)
    assert (result.returncode, result.stderr) == (0, "")


def test_a_command_with_a_length_and_no_action_is_unknown(ula8):
    need_tool("gcc")
    sources = write_sources(ula8, "library", Path("core"))
    commands = Path("core/hwb_commands.c")
    known = "case STATUS: is_right"
    assert commands.read_text().count(known) == 1
    commands.write_text(commands.read_text().replace(known, f"case 0x7E: {known}"))
    subprocess.run(
        ["gcc", "-shared", "-fPIC", "-Icore", *sources, HERE / "linked.c", "-o", "core.so"], check=True
    )
    reply = ctypes.create_string_buffer(64)
    length = ctypes.c_uint16()
    status = load_fresh(Path("core.so").resolve()).hwb_execute(0x7E, b"", 0, reply, ctypes.byref(length))
    assert (status, length.value) == (Status.UNKNOWN_COMMAND, 0)
