"""What `build` does around the FPGA tools: pins, chips, reports and refusals. The tools here are mocks."""

import json
import re
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hwbeam
from hwbeam.targets.fpga.core import core_of
from hwbeam.targets.fpga.pins import dev_boards
from tests.fpga.boards import write_board
from tests.support import ROOT

CELLS = "TRELLIS_COMB TRELLIS_FF DP16KD MULT18X18D ICESTORM_LC ICESTORM_RAM ICESTORM_SPRAM ICESTORM_DSP"
REPORT = {
    "utilization": {cell: {"used": 7, "available": 72} for cell in CELLS.split()},
    "fmax": {"aclk": {"achieved": 98.658}, "s_axi_aclk": {"achieved": 92.28}},
}
PACKER = 'for last; do :; done; echo > "$last"'
ROUTER = f"echo \"$@\" > timing.log; echo '{json.dumps(REPORT)}' > report.json"
ULA8_PINS = '{ clk = 35, rx = 6, tx = 9, sck = 4, mosi = 2, "latch[0]" = 47 }'

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the mocks are shell scripts")


@pytest.fixture
def tools(tmp_path, monkeypatch):
    scripts = {
        "yosys": "",
        "nextpnr-ice40": ROUTER,
        "nextpnr-ecp5": ROUTER,
        "icepack": PACKER,
        "ecppack": PACKER,
    }
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    for name in ("NEXTPNR", "ECPPACK"):
        monkeypatch.delenv(name, raising=False)


def edited(name, more):
    text = (ROOT / "boards" / f"{name}.toml").read_text()
    Path("mine.toml").write_text(re.sub("format_version = .", "format_version = 3", text) + more)
    return "mine.toml"


def test_there_is_no_bitstream_until_every_port_has_a_pin(cli, tools):
    found = cli(
        "build --target ice40 --json --board", edited("ula8", f"[firmware.ice40]\npins = {ULA8_PINS}")
    )
    assert found.json["program"] == "build/firmware.bin" and not found.err
    assert "set_io latch[0] 47\n" in Path("build/pins.pcf").read_text()

    for board in (edited("ula8", "[firmware.ice40]\npins = { clk = 35, rx = 6 }"), "fpga16"):
        found = cli("build --target ice40 --json --board", board)
        assert found.json["program"] is None and found.json["max_clock_hz"] == 98_660_000
        assert "no bitstream" in found.err and "--dev-board" in found.err
        assert not Path("build/firmware.bin").exists() and "icepack" not in Path("build/Makefile").read_text()


def test_a_bitstream_of_the_users_own_is_left_alone(cli, tools):
    Path("firmware.bit").write_text("mine")
    cli("build --target ice40 --board ula8 -o .")
    cli("build --target ice40 --board ula8 -o .")
    assert Path("firmware.bit").read_text() == "mine"


@pytest.mark.parametrize(("board", "chip"), [("axi8", "45F"), ("fpga16", "85F"), ("nested29", "25F")])
def test_without_pins_the_core_is_timed_alone(cli, tools, board, chip):
    found = cli(f"build --target ecp5 --board {board}")
    assert (
        f"ECP5 LFE5U-{chip}-6: 7 of 72 logic cells" in found.out and "Stopped after the timing" in found.out
    )
    assert "up to 98.7 MHz, and 92.3 MHz for the registers" in found.out and "Latency" in found.out
    assert "reaches 98.66 MHz, not the 100 MHz" in found.err and "Sample rate at 98.66 MHz" in found.out
    assert "--seed 3" in Path("build/timing.log").read_text()
    assert "-top hwb_core" in Path("build/synthesis.ys").read_text() and not list(Path().glob("build/*.bit"))


def test_a_development_board_gives_the_chip_the_clock_and_the_pins(cli, tools):
    found = cli("build --target ecp5 --board nested29 --dev-board ulx3s-85f --json").json
    assert found["program"] == "build/firmware.bit" and found["pins"]["in_valid"] == "GP0"
    assert found["clock_hz"] == 25e6 and 16000 <= found["sample_rate_hz"] < 24000
    command = Path("build/timing.log").read_text()
    assert "--85k" in command and "allow" not in command
    sites = dict(re.findall(r'LOCATE COMP "(.*)" SITE "(.*)"', Path("build/pins.lpf").read_text()))
    assert (sites["clk"], sites["rx"], sites["tx"]) == ("G2", "M1", "L4") and len(set(sites.values())) == 26
    assert "CLOCKS_PER_BIT = 217" in Path("build/hwb_top.v").read_text()


def test_a_development_board_may_be_a_file_beside_the_board_file(cli, tools):
    Path("here").mkdir()
    Path("here/kit.toml").write_text(
        (ROOT / "boards/fpga/icebreaker.toml").read_text().replace("P1A1 ", "J1 ")
    )
    Path(edited("ula8", '[firmware.fpga]\ndev_board = "kit.toml"')).rename("here/mine.toml")
    assert "sck J1," in cli("build --target ice40 --board here/mine.toml").out
    assert "sck J1," in cli("build --target ice40 --board ula8 --dev-board here/kit.toml").out


def test_no_development_board_lists_a_pin_twice():
    for name, board in dev_boards().items():
        pins = [*board.pins.values(), *board.headers.values()]
        assert len(set(pins)) == len(pins), name


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--board nested29 --target ice40", "not enough block RAM"),
        ("--board axi16 --target ecp5 --simultaneous-beams 3", "156 multipliers, and this needs about 192"),
        ("--board nested29 --target rtl --dev-board icebreaker --multipliers 2", "need a clock of 29.7 MHz"),
        ("--board axi8 --target rtl", "iverilog was not found"),
        ("--board adar8 --target rtl", "PA bias pins"),
        ("--board ula8 --target ice40 --prefix mine", "prefix has no effect"),
    ],
)
def test_what_falls_short_draws_a_warning(cli, tools, line, words):
    assert words in cli(f"build {line}").err


@pytest.mark.parametrize(
    "flag", ["--scheduler tcp://127.0.0.1:9", "--workers 2", "--seed 1", "--quantizer round", "--force"]
)
def test_with_no_beams_their_flags_draw_a_warning(cli, tools, flag):
    assert f"{flag.split()[0]} has no effect" in cli(f"build --board ula8 --target rtl {flag}").err


def test_with_no_beams_each_frequency_gets_a_broadside_beam(cli, tools):
    found = cli("build --board axi8 --target rtl --frequency 2GHz:3GHz:500MHz --json")
    assert found.json["table"]["beams"] == 3 and "no effect" not in found.err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--board fpga16 --target uno", "--target ice40"),
        ("--board ula8 --target uno --dev-board icebreaker", "--dev-board is for the FPGA targets"),
        ("--board adar16-tr --target ice40", "amplifiers"),
        ("--board adar8 --target rtl --mode tx", "transmit"),
        ("--board axi8 --target ice40 --simultaneous-beams 2", "for the AXI core"),
        ("--board axi8 --target rtl --simultaneous-beams 17", "16"),
        ("--board axi8 --target rtl --multipliers 4", "filter-and-sum only"),
        ("--board axi8 --target rtl --prefix 2;x", "prefix"),
        ("--board axi8 --target rtl --mode both", "one direction"),
        ("--board nested29 --target rtl --mode tx", "has filters"),
        ("--board axi8 --target ecp5 --dev-board ulx3s", "ulx3s-45f"),
        ("--board axi8 --target ecp5 --dev-board icebreaker", "--target ice40"),
        ("--board axi8 --target ecp5 --dev-board icebraker", "icebreaker"),
    ],
)
def test_what_cannot_be_built_is_refused(cli, line, words):
    assert words in cli(f"build {line}", status=2).err
    assert not Path("build").exists()


@pytest.mark.parametrize(
    ("target", "more", "words"),
    [
        (
            "ice40",
            f"[firmware.ice40]\npins = {ULA8_PINS.replace('47', '4')}",
            "pin 4 is given to sck and latch",
        ),
        (
            "ecp5",
            "[firmware.ecp5]\npins = " + re.sub(r"= (\d+)", r'= "A\1"', ULA8_PINS),
            "device and clock_hz",
        ),
    ],
)
def test_wrong_pins_are_refused(cli, target, more, words):
    assert words in cli(f"build --target {target} --board", edited("ula8", more), status=2).err


def test_a_table_must_fit_the_capacity_that_the_board_states(cli):
    board = write_board(fpga="table_beams = 2")
    assert "holds 2" in cli("build --target rtl --steer 0:20:10 --board", board, status=2).err


def test_a_transmitters_headroom_is_that_of_one_element():
    board = hwbeam.load_board(write_board(16, 16, fpga="transmit = true, simultaneous_beams = 2"))
    codes = hwbeam.quantize(board, hwbeam.design(board), "round").codes
    largest = board.datapath.weight_and_split(np.tile(codes, (2, 1, 1)), np.full((1, 2, 2), 32767)).max()
    headroom_db = 20 * np.log10(32767 / largest)
    assert headroom_db == pytest.approx(6.02, abs=0.01)
    summed = board.firmware.fpga.summed_codes(codes)
    assert min(map(board.datapath.headroom_db, summed)) == pytest.approx(headroom_db, abs=0.01)


@given(st.integers(1, 600))
def test_filters_use_their_multipliers_well_and_every_tap_has_its_own_word(multipliers):
    board = hwbeam.load_board("nested29")
    spec = board.firmware.fpga.model_copy(update={"multipliers": multipliers})
    core = core_of(replace(board, firmware=board.firmware.model_copy(update={"fpga": spec})), 1, 1e8)
    assert core.multipliers <= multipliers and core.steps <= 1.25 * 29 * 127 / multipliers + 1
    lanes = core.ram_contents(np.ones((1, 29, 127), int))
    assert sum(map(len, lanes)) == 29 * 127 and max(map(max, lanes)) < core.steps


def test_the_rate_and_the_chip_follow_the_samples_a_clock(cli, tools):
    board = write_board(4, 16, fpga="samples_per_clock = 4")
    found = cli("build --target ecp5 --json --board", board).json
    assert (found["samples_per_clock"], found["clocks_per_sample"]) == (4, 0.25)
    assert (found["sample_rate_hz"], found["chip"]) == (4 * 98_660_000, "ECP5 LFE5U-85F-6")
    assert "394.6 million a second, 4 every clock" in cli("build --target ecp5 --board", board).out
    assert "#define HWB_CORE_SAMPLES_PER_CLOCK 4U" in Path("build/hwb_core_registers.h").read_text()
    # At the pins, a beat's 64 bytes take a clock each, and one more.
    assert "4 every 65 clocks" in cli("build --target ecp5 --dev-board ulx3s-85f --board", board).out
    found = cli("build --target ecp5 --board", write_board(8, 16, fpga="samples_per_clock = 5"))
    assert "has 156 multipliers, and this needs about 160" in found.out + found.err


@pytest.mark.parametrize(
    ("settings", "target", "message"),
    [
        ({"fpga": "samples_per_clock = 0"}, "rtl", "samples_per_clock"),
        ({"fpga": "samples_per_clock = 9"}, "rtl", "samples_per_clock"),
        ({"fpga": "samples_per_clock = 2"}, "ice40", "samples_per_clock is for the AXI core"),
        ({"fpga": "samples_per_clock = 2", "taps": 5}, "rtl", "samples_per_clock is for complex weights"),
        ({"datapath": 'alignment = "msb"'}, "ice40", "alignment is for the AXI core"),
        ({"datapath": 'alignment = "top"'}, "rtl", "alignment.*msb"),
    ],
)
def test_a_packing_that_the_design_lacks_is_refused(settings, target, message):
    with pytest.raises(hwbeam.InputError, match=message):
        hwbeam.build(write_board(**settings), target=target)


@pytest.mark.parametrize(
    ("datapath", "message"),
    [
        ("sample_bits = 12", "takes each input from bits 11:0 of its 16; if"),
        ("output_bits = 18", "the core puts each output in bits 17:0 of its 24; if"),
        ('sample_bits = 12, alignment = "lsb"', None),
        ('sample_bits = 12, alignment = "msb"', None),
        ("sample_bits = 8", None),
    ],
)
def test_it_says_which_bits_the_core_takes_unless_the_board_does(cli, tools, datapath, message):
    warnings = cli("build --target ecp5 --board", write_board(datapath=datapath)).err
    assert message in warnings if message else "alignment" not in warnings


def test_of_placements_that_all_miss_the_best_is_kept(cli, tools, tmp_path):
    by_seed = "for seed; do :; done; case $seed in 1) mhz=97;; 2) mhz=80;; 3) mhz=88;; esac"
    router = ROUTER.replace("98.658", "'$mhz'")
    (tmp_path / "nextpnr-ecp5").write_text(f"#!/bin/sh\n{by_seed}\n{router}\n")
    assert cli("build --target ecp5 --board axi8 --json").json["max_clock_hz"] == 97e6
    assert "--seed 1" in Path("build/timing.log").read_text()


@pytest.mark.parametrize(
    ("settings", "flags", "message"),
    [
        ({"fpga": "samples_per_clock = 2"}, "--target rtl", "set firmware.fpga.free_running = true"),
        ({"datapath": 'alignment = "lsb"'}, "--target ecp5 --mode tx", "no flag would show it"),
        ({"fpga": "samples_per_clock = 2, free_running = false"}, "--target rtl --mode tx", None),
        ({"fpga": "samples_per_clock = 2, free_running = true"}, "--target ecp5", None),
        ({"fpga": "samples_per_clock = 2"}, "--target ecp5 --dev-board ulx3s-85f", None),
        ({"fpga": "free_running = true"}, "--target ecp5 --dev-board ulx3s-85f", "no effect on a bitstream"),
        ({}, "--target rtl", None),
    ],
)
def test_it_says_where_a_converter_would_meet_a_stall(cli, tools, settings, flags, message):
    warnings = cli(f"build {flags} --board", write_board(**settings)).err
    assert message in warnings if message else "free_running" not in warnings
