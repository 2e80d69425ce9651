"""The AXI core under cocotbext-axi, under its own testbench, and under its C driver."""

import re
import subprocess
from pathlib import Path

import numpy as np
import pytest
from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

import hwbeam
from hwbeam.targets.fpga.ecp5 import ecp5_flow
from hwbeam.targets.fpga.project import design_for
from hwbeam.targets.table.quantize import broadside_table
from tests.combinations.covering import covering_choices
from tests.combinations.exclusions import Refusal
from tests.emulators.fpga import verilate
from tests.fpga.boards import write_board
from tests.support import ROOT, STRICT, need_tool, rounded_table

TWO_BEAMS = "simultaneous_beams = 2, table_beams = 4"
NARROW = "sample_bits = 12, output_bits = 10"
MSB = 'alignment = "msb"'


def core_sources(board, table):
    sources = design_for(board, table, "rtl").core_sources()
    for name, text in sources.items():
        Path(name).write_text(text)
    return sources


@pytest.mark.parametrize(
    ("settings", "control_ps", "tests"),
    [
        (None, 13702, "plane_waves|every_output"),
        ({"datapath": f"{NARROW}, shift = 11", "fpga": TWO_BEAMS}, 3142, "registers|every_output"),
        (
            {"datapath": f"{NARROW}, shift = 11", "fpga": f"{TWO_BEAMS}, transmit = true"},
            27182,
            "every_output",
        ),
        (
            {
                "elements": 3,
                "taps": 5,
                "datapath": f'{NARROW}, shift = 12, accumulator_bits = 23, rounding = "floor"',
                "fpga": f"{TWO_BEAMS}, multipliers = 4",
            },
            4668,
            "registers|every_output",
        ),
        (
            {
                "datapath": f"{NARROW}, shift = 11, {MSB}",
                "fpga": f"{TWO_BEAMS}, transmit = true, samples_per_clock = 2",
            },
            7002,
            "every_output",
        ),
    ],
    ids=["axi8", "two-beams", "transmit", "filters", "two-samples"],
)
def test_it_equals_the_model_under_cocotbext_axi(settings, control_ps, tests, monkeypatch):
    run_cocotb(settings, control_ps, tests, monkeypatch)


OPTIONS = {
    "form": ["receive", "transmit", "filters"],
    "samples": [1, 2, 4, 8],
    "alignment": ["lsb", "msb"],
    "free_running": ["false", "true"],
    "beams": [1, 2],
}
REFUSED = [Refusal("samples_per_clock is for complex weights", {"form": ["filters"], "samples": [2, 4, 8]})]


@pytest.mark.parametrize(
    "choice", covering_choices(OPTIONS, REFUSED, idle=[]), ids=lambda one: "-".join(map(str, one.values()))
)
def test_every_pair_of_options_equals_the_model_between_converters(choice, monkeypatch):
    """With the 12 bits of an RFSoC's ADCs, and the 14 of its DACs."""
    fpga = [
        "table_beams = 4",
        f"samples_per_clock = {choice['samples']}",
        f"free_running = {choice['free_running']}",
        f"simultaneous_beams = {choice['beams']}",
    ]
    settings = {}
    shift = 7
    if choice["form"] == "transmit":
        fpga.append("transmit = true")
        shift = 6  # it has fewer terms, and must saturate too
    elif choice["form"] == "filters":
        fpga.append("multipliers = 12")  # one for each tap, to take a beat every clock
        settings["taps"] = 4
    widths = f"sample_bits = 12, output_bits = 14, shift = {shift}"
    settings |= {"datapath": f'{widths}, alignment = "{choice["alignment"]}"', "fpga": ", ".join(fpga)}
    run_cocotb(settings, 7002, "converters", monkeypatch)


def run_cocotb(settings, control_ps, tests, monkeypatch):
    need_tool("iverilog")
    name = write_board(**settings) if settings else "axi8"
    board = hwbeam.load_board(name)
    table = rounded_table(board, [-40, 0, 25], "uniform")
    table.save("table.hwbt")
    monkeypatch.syspath_prepend(ROOT)
    runner = get_runner("icarus")
    runner.build(sources=list(core_sources(board, table)), hdl_toplevel="hwb_core", timescale=("1ns", "1ps"))
    results = runner.test(
        "tests.fpga.cocotb_core",
        "hwb_core",
        test_filter=tests,
        extra_env={
            "BOARD": name,
            "TABLE": str(Path("table.hwbt").resolve()),
            "CONTROL_PS": str(control_ps),
            "LATENCY": str(design_for(board, table, "rtl").core.latency),
            "SATURATES": str(int(settings is not None)),
            "COCOTB_REWRITE_ASSERTION_FILES": "cocotb_core.py",  # or it compiles NumPy anew each time
        },
    )
    assert get_results(results) == (len(tests.split("|")), 0)


@pytest.mark.parametrize(
    ("settings", "flags"),
    [
        ({"elements": 1, "bits": 4, "datapath": "sample_bits = 2, output_bits = 32"}, ""),
        ({"elements": 5, "bits": 32, "datapath": "sample_bits = 32, shift = 40"}, "--simultaneous-beams 3"),
        ({"elements": 2, "fpga": "table_beams = 1"}, "--mode TX --prefix radar_tx"),
        ({"elements": 2, "taps": 4}, "--multipliers 8"),
        ({"elements": 5, "taps": 7, "bits": 17}, "--multipliers 6 --steer 10 --steer 30"),
        ({"fpga": "samples_per_clock = 3", "datapath": f"sample_bits = 18, {MSB}"}, "--simultaneous-beams 2"),
        ({"fpga": "samples_per_clock = 5", "datapath": f"output_bits = 5, {MSB}"}, "--mode tx"),
        ({"elements": 1, "fpga": "samples_per_clock = 6"}, "--mode tx --simultaneous-beams 2"),
        ({"elements": 2, "fpga": "samples_per_clock = 7", "datapath": NARROW}, "--steer 10 --steer 30"),
        ({"elements": 2, "taps": 4, "datapath": f"{NARROW}, {MSB}"}, "--simultaneous-beams 2"),
    ],
)
def test_the_testbench_passes_and_the_hdl_is_clean(cli, settings, flags):
    need_tool("iverilog")
    need_tool("verilator")
    assert "testbench passed" in cli(f"build --target rtl {flags} --board", write_board(**settings)).out
    assert Path("build/simulation.log").read_text().startswith("PASS")
    sources = [path for path in Path("build").glob("*.v") if "testbench" not in path.name]
    (top,) = (path.stem for path in sources if path.stem.endswith("_top"))
    subprocess.run(["verilator", "--lint-only", "-Wall", "--top-module", top, *sources], check=True)
    (driver,) = Path("build").glob("*.c")
    subprocess.run(["gcc", "-std=c99", *STRICT, "-Wconversion", "-fsyntax-only", driver], check=True)
    if "prefix" in flags:
        assert not any(re.search("(?i)hwb_", path.name + path.read_text()) for path in (*sources, driver))


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("complex_dot", "ii_held - qq_held", "ii_held + qq_held"),
        ("flow", "outstanding < ", "1 || outstanding < "),
    ],
)
def test_the_testbench_fails_a_broken_core(cli, name, right, wrong):
    need_tool("iverilog")
    cli("build --target rtl --board", write_board(elements=2))
    path = Path(f"build/hwb_{name}.v")
    path.write_text(path.read_text().replace(right, wrong))
    run = subprocess.run(["make", "-B", "-C", "build"], capture_output=True, text=True)
    assert run.returncode and "FAIL" in run.stdout and "PASS" not in run.stdout


def test_the_c_driver_loads_tables_and_selects_beams(tmp_path):
    board = hwbeam.load_board(write_board(bits=12, fpga=TWO_BEAMS))
    design, table = design_for(board, broadside_table(board), "rtl"), rounded_table(board, [-40, 0, 25])
    other = rounded_table(board, [5, 15, 35, 55])
    for name, text in design.core_support().items():
        Path(name).write_text(text)
    hwbeam.generate(board, table, ".", "c")
    other.save("other.hwbt")
    rounded_table(hwbeam.load_board("axi8")).save("foreign.hwbt")
    subprocess.run(["gcc", "-std=c99", *STRICT, "-c", "hwb_core.c", "hwbeam_table.c"], check=True)
    here = Path.cwd()
    program = verilate(
        design.core_sources(),
        "hwb_core",
        tmp_path,
        *("-CFLAGS", f"-I{here}", here / "hwb_core.o", here / "hwbeam_table.o"),
        Path(__file__).with_name("driver.cpp"),
    )
    run = subprocess.run(program, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    first, second, sample = table.codes, other.codes, np.array([[[30000, -7], [-12345, 222], [99, 20000]]])
    used = [first[[0, 1]], first[[0, 2]], first[[2, 1]], second[[2, 1]], second[[2, 1]], second[[0, 1]]]
    assert [list(map(int, row.split())) for row in run.stdout.splitlines()] == [
        [number for beam in beams for number in board.datapath.weight_and_sum(beam, sample)[0]]
        for beams in used
    ]


def test_the_xilinx_flow_puts_every_multiplier_in_a_dsp48():
    """The benchmarks do the same for axi8."""
    need_tool("yosys")
    board = hwbeam.load_board(write_board(elements=2, bits=16))
    sources = " ".join(core_sources(board, broadside_table(board)))
    script = f"read_verilog {sources}; synth_xilinx -flatten -top hwb_core -run :coarse; dump t:DSP48E1"
    cells = subprocess.check_output(["yosys", "-p", script], text=True)
    assert cells.count("cell \\DSP48E1") == 8
    assert len(re.findall(r"\\[ABMP]REG (2|1'1)$", cells, re.M)) == 4 * 8  # with all of their registers


def test_on_an_ecp5_each_sample_of_a_beat_has_its_own_weight_registers():
    """Shared ones cost a tenth of the clock."""
    need_tool("yosys")
    board = hwbeam.load_board(write_board(elements=2, fpga="samples_per_clock = 3, table_beams = 2"))
    table = broadside_table(board)
    design = design_for(board, table, "ecp5")
    flow = ecp5_flow(design, board.firmware.ecp5, list(core_sources(board, table)), {}, {})
    before_mapping = flow.files["synthesis.ys"].split("synth_ecp5")[0]
    count = "select -assert-count 12 w:*.weight_? %a %ci1 t:$dff %i"  # I and Q, of 2 elements and 3 samples
    Path("count.ys").write_text(f"{before_mapping}\nproc; flatten; opt_merge; opt_clean\n{count}\n")
    subprocess.run(["yosys", "-q", "count.ys"], check=True)


def test_the_manual_has_the_present_register_table():
    board = hwbeam.load_board("axi8")
    table = design_for(board, broadside_table(board), "rtl").register_table()
    assert table in (ROOT / "docs" / "fpga.md").read_text(), (
        "copy it from registers.md of `build --target rtl`"
    )
