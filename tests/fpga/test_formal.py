"""Proofs for all time, by ABC's property-directed reachability. Each must also find the bugs planted here."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.targets.fpga.project import design_for
from hwbeam.targets.table.image import Table
from tests.fpga.boards import write_board
from tests.support import need_tool


def holds(harness, sources, parameters="", bug=None):
    need_tool("yosys")
    if bug is not None:
        name, right, wrong = bug
        assert sources[name].count(right) == 1
        sources = sources | {name: sources[name].replace(right, wrong)}
    for name, text in sources.items():
        Path(name).write_text(text)
    shutil.copy(Path(__file__).with_name(f"{harness}.v"), "harness.v")
    shutil.copy(Path(__file__).with_name("formal_clocks.v"), "clocks.v")
    # Each flip-flop steps when its clock input is high, so every order of the clocks' edges is explored.
    script = f"""
        read_verilog {" ".join(sources)}; read_verilog -formal harness.v
        hierarchy -top {harness} {parameters}
        proc; flatten; opt_clean; memory -nordff; setundef -zero -undriven -init; opt -fast; dffunmap
        techmap -map clocks.v; techmap; setundef -zero; opt_clean; aigmap; write_aiger -zinit model.aig
    """
    Path("proof.ys").write_text(script)
    subprocess.run(["yosys", "-q", "proof.ys"], check=True)
    steps = "read model.aig; scleanup; scorr; dc2; scorr; pdr"
    verdict = subprocess.check_output(["yosys-abc", "-c", steps], text=True)
    assert ("Property proved" in verdict) != ("was asserted in frame" in verdict), verdict
    return "Property proved" in verdict


def small_core(samples_per_clock=1):
    fpga = f"table_beams = 2, samples_per_clock = {samples_per_clock}"
    board = hwbeam.load_board(write_board(2, 4, "sample_bits = 2, output_bits = 2, shift = 0", fpga))
    codes = np.array([[[0, 0], [0, 0]], [[1, 0], [1, 0]]])
    return design_for(board, Table(codes, board.channel.fields, board.fingerprint), "rtl").core_sources()


@pytest.fixture
def sources():
    return small_core()


@pytest.mark.parametrize(
    ("steps", "bug"),
    [
        (1, None),
        (2, None),
        (1, ("hwb_flow.v", "if (advances) out_valid <=", "out_valid <=")),
        (1, ("hwb_flow.v", "outstanding < ALMOST_FULL[DEPTH_BITS:0]", "outstanding <= DEPTH")),
        (1, ("hwb_flow.v", "reset || (advances && !has_data)", "advances && !has_data")),
    ],
    ids=["every-clock", "every-other-clock", "drops-tvalid", "overflows", "holds-its-output-in-reset"],
)
def test_the_stream_keeps_its_handshake(sources, steps, bug):
    used = {name: sources[name] for name in ("hwb_flow.v", "hwb_delay.v")}
    assert holds("formal_stream", used, f"-chparam STEPS {steps}", bug) == (bug is None)


@pytest.mark.parametrize(
    ("steps", "bug"),
    [
        (1, None),
        (3, None),
        (1, ("hwb_flow.v", "advances = FREE_RUNNING || ", "advances = ")),
        (1, ("hwb_flow.v", "(reports ? 2'b00 : lost) | loses", "reports ? 2'b00 : lost | loses")),
        (3, ("hwb_flow.v", "in_valid && !in_ready}", "1'b0}")),
    ],
    ids=["every-clock", "every-third-clock", "stalls", "misses-a-loss-as-it-reports", "misses-a-lost-input"],
)
def test_a_free_running_stream_flags_every_loss(sources, steps, bug):
    used = {name: sources[name] for name in ("hwb_flow.v", "hwb_delay.v")}
    assert holds("formal_free_running", used, f"-chparam STEPS {steps}", bug) == (bug is None)


@pytest.mark.parametrize(
    "bug",
    [
        None,
        ("hwb_control.v", "code_fits && swapping == 0", "code_fits"),
        (
            "hwb_table_rams.v",
            "stream_2 <= lane_2[stream_address]",
            "if (stream_address[0]) stream_2 <= lane_2[stream_address]",
        ),
    ],
    ids=["as-shipped", "writes-during-a-swap", "one-weight-changes-late"],
)
def test_no_output_mixes_two_beams(sources, bug):
    sources["hwb_flow.v"] = Path(__file__).with_name("formal_no_fifo.v").read_text()
    assert holds("formal_beams", sources, bug=bug) == (bug is None)


@pytest.mark.parametrize(
    ("compares_times", "is_broken"),
    [(0, False), (1, False), (1, True)],
    ids=["between-elements", "between-samples", "the-second-sample-changes-late"],
)
def test_no_beat_of_two_samples_mixes_two_beams(compares_times, is_broken):
    sources = small_core(samples_per_clock=2)
    sources["hwb_flow.v"] = Path(__file__).with_name("formal_no_fifo.v").read_text()
    bug = None
    if is_broken:
        late = "reg [TERMS*PAIR_BITS-1:0] late;\nalways @(posedge clk) late <= factors;\nhwb_complex_dot #("
        sources["hwb_arithmetic.v"] = sources["hwb_arithmetic.v"].replace("hwb_complex_dot #(", late)
        bug = "hwb_arithmetic.v", ".weights(factors)", ".weights(INSTANT ? late : factors)"
    parameters = f"-chparam TIMES 2 -chparam COMPARES_TIMES {compares_times}"
    assert holds("formal_beams", sources, parameters, bug) != is_broken
