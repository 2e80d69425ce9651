"""The core between converters that cannot stall, and with the core and the driver that 0.2.0 built."""

import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from cocotb_tools.runner import get_runner

import hwbeam
from hwbeam.targets.fpga.project import design_for
from hwbeam.targets.table.quantize import broadside_table
from tests.fpga.boards import write_board
from tests.support import FIXTURES, ROOT, STRICT, need_tool

# The core's sources and driver, from 0.2.0's `build --board board.toml --target rtl --steer 0 --steer 30`.
RELEASED = FIXTURES / "v1" / "fpga-core"
FREE_RUNNING = FIXTURES / "v4" / "free-running-board.toml"


def write_core(board_file):
    board = hwbeam.load_board(board_file)
    design = design_for(board, broadside_table(board), "rtl")
    for name, text in (design.core_sources() | design.core_support()).items():
        Path(name).write_text(text)
    return Path.cwd()


def failures(folder, tests, free_running, monkeypatch):
    """Runs the named tests on the core in `folder`. The new driver is the one in the working folder."""
    need_tool("iverilog")
    settings = {
        "FREE_RUNNING": str(int(free_running)),
        "COCOTB_REWRITE_ASSERTION_FILES": "cocotb_converters.py",
    }
    for name, source in (("NEW", Path.cwd()), ("RELEASED", RELEASED)):
        library = settings[f"{name}_DRIVER"] = str(Path(f"{name}.so").resolve())
        command = ["gcc", "-std=c99", *STRICT, "-shared", "-fPIC", "-o", library, source / "hwb_core.c"]
        subprocess.run(command, check=True)
    monkeypatch.syspath_prepend(ROOT)
    monkeypatch.delenv("PYTEST_CURRENT_TEST")  # or the runner exits at a failure
    runner = get_runner("icarus")
    runner.build(sources=sorted(folder.glob("*.v")), hdl_toplevel="hwb_core", timescale=("1ns", "1ps"))
    results = runner.test(
        "tests.fpga.cocotb_converters", "hwb_core", test_filter="|".join(tests), extra_env=settings
    )
    cases = list(ElementTree.parse(results).iter("testcase"))
    assert sorted(case.get("name") for case in cases) == sorted(tests)
    return [case.get("name") for case in cases if case.find("failure") is not None]


def test_a_released_board_gets_a_zero_idle_output_and_keeps_its_driver(monkeypatch):
    tests = ["idle", "unwritten_table", "dump", "released_driver", "new_driver"]
    assert failures(write_core(RELEASED / "board.toml"), tests, False, monkeypatch) == []


def test_a_free_running_core_flags_a_lost_output(monkeypatch):
    tests = ["idle", "released_driver", "new_driver", "fixed_latency"]
    assert failures(write_core(FREE_RUNNING), tests, True, monkeypatch) == []


def test_free_running_filters_flag_a_lost_input(monkeypatch):
    board = write_board(elements=2, taps=4, fpga="free_running = true, multipliers = 2")
    assert failures(write_core(board), ["no_reset", "lost_input"], True, monkeypatch) == []


def test_the_released_core_works_with_the_new_driver_and_fails_the_new_checks(monkeypatch):
    write_core(RELEASED / "board.toml")
    assert failures(RELEASED, ["idle", "dump", "new_driver"], False, monkeypatch) == ["idle", "dump"]


def test_a_free_running_core_passes_its_testbench_and_is_clean(cli):
    need_tool("iverilog")
    need_tool("verilator")
    board = write_board(elements=2, taps=4, fpga="free_running = true, multipliers = 2")
    assert "testbench passed" in cli("build --target rtl --board", board).out
    subprocess.run(["verilator", "--lint-only", "-Wall", "-f", "hwb_core.f"], cwd="build", check=True)


def test_free_running_is_refused_without_a_core():
    with pytest.raises(hwbeam.InputError, match="free_running is for the AXI core"):
        hwbeam.build(write_board(fpga="free_running = true"), target="ice40", folder="out")
