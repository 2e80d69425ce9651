import re
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.table import firmware
from tests.support import ROOT, STRICT, need_tool, rounded_table, serving

ODD_BOARD = """
format_version = 1
name = "odd"
frequency_hz = 2e9
array = { elements = 5 }
channel = { parts = ["pe4312", "shifter.toml"] }
bus = { word = ["atten", "phase", "101"], wiring = [3, 0, 4, 1, 2] }
"""
ODD_PART = """
format_version = 1
name = "S"
kind = "phase-shifter"
bits = 10
step_deg = 0.3515625
bit_order = "lsb-first"
"""
AVR_CONFIG = """
#include <avr/pgmspace.h>
#define HWB_MAX_PAYLOAD 48
#define HWB_SLOT_BYTES 480UL
#define HWB_ROM PROGMEM
#define HWB_ROM_BYTE(address) pgm_read_byte(address)
"""


def chain(row, word_bits, elements):
    """The words in a shift-register chain after one logged transfer, nearest the controller first."""
    bits = "".join(f"{int(byte, 16):08b}" for byte in row.split()[:-1])[-word_bits * elements :]
    return [bits[start : start + word_bits] for start in range(0, len(bits), word_bits)][::-1]


def test_each_element_gets_its_own_word_on_ula8(host_firmware, ula8):
    table = rounded_table(ula8, [20, -35])
    with serving(host_firmware, "--bus-log", "bus.log") as (port, _), hwbeam.connect(port, ula8) as device:
        device.flash(table)
        device.select(1)
    for row, codes in zip(
        Path("bus.log").read_text().splitlines(), [np.zeros((8, 2), int), *table.codes], strict=True
    ):
        assert chain(row, 16, 8) == [f"00{phase:06b}00{atten:06b}" for phase, atten in codes]


def test_a_new_part_and_wiring_need_no_code(cli):
    need_tool("gcc")
    Path("odd.toml").write_text(ODD_BOARD)
    Path("shifter.toml").write_text(ODD_PART)
    beams = "--board odd.toml --method hamming --steer 23 --json"
    codes = cli(f"design {beams}").json["beams"][0]["quantized"]["codes"]
    with serving(
        cli(f"build --target host --sanitize -o fw {beams}").json["program"], "--bus-log", "bus.log"
    ) as (port, _):
        held = cli("read --json --port", port).json
    assert (held["beams"][0]["quantized"]["codes"], held["device"]["table_source"]) == (codes, "built-in")
    words = [f"{code['atten']:06b}" + f"{code['phase']:010b}"[::-1] + "101" for code in codes]
    assert chain(Path("bus.log").read_text(), 19, 5) == [words[element] for element in (3, 0, 4, 1, 2)]


def test_a_power_cut_at_any_byte_leaves_a_whole_table_and_the_serial(host_firmware, ula8):
    older, old, new = (rounded_table(ula8, angle) for angle in (1, 10, 30))
    with serving(host_firmware) as (port, _), hwbeam.connect(port, ula8) as device:
        device.label("SN-7")
        device.flash(older)
        device.flash(old)
    before, outcomes = Path("flash.bin").read_bytes(), []
    while not any(outcomes):
        Path("flash.bin").write_bytes(before)
        with (
            serving(host_firmware, "--cut-power", len(outcomes)) as (port, _),
            hwbeam.connect(port, ula8) as device,
        ):
            try:
                device.flash(new)
            except hwbeam.LinkError as error:
                assert "was lost" in str(error)
        with serving(host_firmware) as (port, _), hwbeam.connect(port, ula8) as device:
            held = device.read()
            assert held in (old, new)
            assert (device.identity.serial, device.codes().tolist()) == ("SN-7", held.codes[0].tolist())
            outcomes.append(held == new)
    assert len(outcomes) > len(new.image) + 32


def test_live_codes_and_plain_selects_do_not_write_flash(host_firmware, ula8):
    with serving(host_firmware) as (port, _), hwbeam.connect(port, ula8) as device:
        device.flash(rounded_table(ula8, [0, 10]))
        device.select(1, persist=True)
    with serving(host_firmware, "--cut-power", 0) as (port, _), hwbeam.connect(port, ula8) as device:
        device.set_codes(np.full((8, 2), 33))
        device.select(0)
        device.select(1, persist=True)  # as it already is
        assert device.state().boot_beam == 1


def test_a_rotten_stored_table_gives_way_to_the_built_in_one(host_firmware, ula8, cli):
    with serving(host_firmware) as (port, _):
        assert "the pattern was not measured" in cli("flash --board ula8 --steer 9 --port", port).out
    flash = bytearray(Path("flash.bin").read_bytes())
    flash[-20] ^= 1
    flash[-21] ^= 1
    Path("flash.bin").write_bytes(flash)
    with serving(host_firmware) as (port, _), hwbeam.connect(port, ula8) as device:
        assert (device.state().stored, device.codes().any()) == (False, False)


def test_the_core_fits_an_atmega328p_and_calls_no_library(cli):
    need_tool("avr-gcc")
    cli("build --target host -o . --board ula8 --quantizer round --steer -60:60:1")
    Path("hwb_config.h").write_text(AVR_CONFIG)
    sources = sorted(Path().glob("hwb_*.c"))
    subprocess.run(
        ["avr-gcc", "-mmcu=atmega328p", "-std=c99", "-Os", "-fstack-usage", *STRICT, "-c", *sources],
        check=True,
    )
    objects = [source.with_suffix(".o") for source in sources]
    sections = re.findall(
        r"^\.(\w+)\S*\s+(\d+)", subprocess.check_output(["avr-size", "-A", *objects], text=True), re.M
    )
    ram, code = (
        sum(int(size) for name, size in sections if name in names)
        for names in (("data", "bss", "rodata"), ("text",))
    )
    frames = [row.split("\t")[1:] for path in Path().glob("*.su") for row in path.read_text().splitlines()]
    stack = sum(
        int(size) for size, _ in frames
    )  # nothing recurses, so no call chain is deeper than all frames
    print(f"code {code}, static RAM {ram}, stack at most {stack}")
    assert 0 < ram < 256 and 0 < stack < 512 and 0 < code < 8192
    assert all(kind in ("static", "dynamic,bounded") for _, kind in frames)
    undefined = subprocess.check_output(["avr-nm", "-u", *objects], text=True)
    assert all(name.startswith(("hwb_", "__")) for name in re.findall(r"U (\w+)", undefined))


def test_building_again_replaces_the_project_and_make_works(cli):
    need_tool("gcc")
    for board in ("ula8", "ura6x2"):
        cli(f"build --target host -o fw --board {board}")
    Path("fw/firmware.elf").unlink()
    subprocess.run(["make", "-s", "-C", "fw"], check=True)
    with serving("fw/firmware.elf") as (port, _):
        assert cli("read --json --port", port).json["board"] == "ura6x2"


def test_without_a_compiler_the_project_is_still_written(cli, monkeypatch):
    monkeypatch.setattr(firmware.shutil, "which", lambda name: None)
    result = cli("build --target host -o fw --board ula8 --json")
    assert (result.json["program"], "not compiled" in result.err) == (None, True)
    assert Path("fw/hwb.h").read_text().endswith((ROOT / "firmware/core/hwb.h").read_text())


@pytest.mark.parametrize("compiler", ["false", "./no-such-compiler"])
def test_a_failing_compiler_exits_3(cli, monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    assert compiler in cli("build --target host -o fw --board ula8", status=3).err
