import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.support import ROOT, need_tool, rounded_table, serving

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
USERS_PROJECT = """
cmake_minimum_required(VERSION 3.13)
project(mine C)
add_subdirectory(hwbeam)
add_executable(mine {port})
target_link_libraries(mine PRIVATE hwbeam)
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


@pytest.mark.parametrize(
    ("storage", "tear"), [("flash", 0), ("flash", 0x55), ("flash", 0xF6), ("eeprom", 0), ("eeprom", 0xA3)]
)
def test_a_power_cut_in_any_write_or_erase_leaves_a_whole_table_and_the_serial(
    compiled, ula8, storage, tear, monkeypatch
):
    # Each of the hundreds of connections would start an interpreter, to unlock the port after a kill.
    monkeypatch.setattr("hwbeam.devices.link.exclusive._start_unlocker", lambda path: None)
    program = [compiled("host"), "--storage", storage]
    older, old, new = (rounded_table(ula8, angle) for angle in (1, 10, 30))
    with serving(*program) as (port, _), hwbeam.connect(port, ula8) as device:
        device.label("SN-7")
        device.flash(older)
        device.flash(old)
    before, outcomes, is_cut = Path("flash.bin").read_bytes(), [], True
    while is_cut:
        Path("flash.bin").write_bytes(before)
        cut = ["--cut-power", len(outcomes), "--tear", tear]
        with serving(*program, *cut) as (port, _), hwbeam.connect(port, ula8) as device:
            try:
                is_cut = not device.flash(new)
            except hwbeam.LinkError as error:
                assert "was lost" in str(error)
        with serving(*program) as (port, _), hwbeam.connect(port, ula8) as device:
            held = device.read()
            assert held in (old, new) and not device.state().fell_back
            assert (device.identity.serial, device.codes().tolist()) == ("SN-7", held.codes[0].tolist())
            outcomes.append(held == new)
            device.flash(older)  # the interrupted write does not get in the way
    writes = len(new.image) + 32
    assert outcomes == sorted(outcomes) and outcomes[-1]
    assert len(outcomes) == writes + 1 if storage == "eeprom" else len(outcomes) > 1.8 * writes


def test_live_codes_and_plain_selects_do_not_write_flash(host_firmware, ula8):
    with serving(host_firmware) as (port, _), hwbeam.connect(port, ula8) as device:
        device.flash(rounded_table(ula8, [0, 10]))
        device.select(1, persist=True)
    with serving(host_firmware, "--cut-power", 0) as (port, _), hwbeam.connect(port, ula8) as device:
        device.set_codes(np.full((8, 2), 33))
        device.select(0)
        device.select(1, persist=True)  # as it already is
        assert device.state().boot_beam == 1


def test_an_unchanged_table_is_not_written_again(host_firmware, ula8, cli):
    with serving(host_firmware) as (port, _):
        assert cli("flash --board ula8 --steer 9 --save-table t.hwbt --json --port", port).json["written"]
    with serving(host_firmware, "--cut-power", 0) as (port, _):
        assert "not written again" in cli("flash --table t.hwbt --port", port).out
        with hwbeam.connect(port, ula8) as device:
            device.write(hwbeam.load_table("t.hwbt"))  # nor by the firmware, if a host sends it anyway


def test_a_corrupt_slot_falls_back_to_the_other_and_says_so(host_firmware, ula8, cli):
    def corrupt(slot):
        flash = bytearray(Path("flash.bin").read_bytes())
        flash[12 + 64 + 2 * 45 + slot] ^= 1
        Path("flash.bin").write_bytes(flash)

    old, new = rounded_table(ula8, 9), rounded_table(ula8, -25)
    with serving(host_firmware) as (port, _), hwbeam.connect(port, ula8) as device:
        device.flash(old)
        device.flash(new)
    corrupt(1)
    with serving(host_firmware) as (port, _):
        result = cli("read --json --port", port)
        assert "damaged" in result.err and "the one before it" in result.err
        assert (result.json["device"]["fell_back"], int(result.json["table"]["crc32"], 16)) == (
            True,
            old.crc32,
        )
        with hwbeam.connect(port, ula8) as device:
            assert device.flash(new) and not device.state().fell_back
    corrupt(1)
    with serving(host_firmware) as (port, _), hwbeam.connect(port, ula8) as device:
        assert device.read() == old  # the repair went into the damaged slot, and spared the good one
    corrupt(0)
    with serving(host_firmware) as (port, _):
        assert "its built-in table" in cli("read --port", port).err


def test_the_library_calls_nothing_but_its_port_and_builds_with_cmake(cli):
    need_tool("cmake")
    cli("build --target library -o hwbeam --board adar8")
    symbols = subprocess.check_output(["nm", "hwbeam/libhwbeam.a"], text=True)
    wanted = set(re.findall(r" U (\w+)", symbols)) - set(re.findall(r" [TRBD] (\w+)", symbols))
    assert wanted == set(re.findall(r"`(hwb_port_\w+)", (ROOT / "docs" / "firmware.md").read_text()))
    Path("CMakeLists.txt").write_text(
        USERS_PROJECT.format(port=(ROOT / "firmware/ports/host/port.c").as_posix())
    )
    subprocess.run(["cmake", "-B", "out"], check=True, capture_output=True)
    subprocess.run(["cmake", "--build", "out"], check=True, capture_output=True)
    with serving("out/mine") as (port, _):
        assert cli("flash --board adar8 --json --port", port).json["passed"]


def test_the_port_may_be_in_a_static_library_of_its_own(cli):
    need_tool("cmake")
    cli("build --target library -o hwbeam --board ula8")
    header = Path("hwbeam/hwb_port.h").read_text()
    declarations = re.findall(r"^(\w.*hwb_port_\w+\(.*\));", header, re.MULTILINE)
    stubs = [one + (" {}" if one.startswith("void") else " { return 0; }") for one in declarations]
    Path("port.c").write_text("\n".join(['#include "hwb_port.h"', *stubs]))
    Path("main.c").write_text('#include "hwb.h"\nint main(void) { hwb_init(); return 0; }')
    Path("CMakeLists.txt").write_text(
        "cmake_minimum_required(VERSION 3.13)\nproject(mine C)\nadd_subdirectory(hwbeam)\n"
        "add_library(port STATIC port.c)\ntarget_link_libraries(port PUBLIC hwbeam)\n"
        "add_executable(mine main.c)\ntarget_link_libraries(mine PRIVATE port)\n"
    )
    subprocess.run(["cmake", "-B", "out"], check=True, capture_output=True)
    built = subprocess.run(["cmake", "--build", "out"], check=False, capture_output=True, text=True)
    assert built.returncode == 0, built.stderr


def test_building_again_replaces_the_project_and_make_works(cli):
    need_tool("gcc")
    for board in ("ula8", "ura6x2"):
        cli(f"build --target host -o fw --board {board}")
    Path("fw/firmware.elf").unlink()
    subprocess.run(["make", "-s", "-C", "fw"], check=True)
    with serving("fw/firmware.elf") as (port, _):
        assert cli("read --json --port", port).json["board"] == "ura6x2"


@pytest.mark.parametrize(
    ("target", "package"),
    [("host", "gcc"), ("uno", "gcc-avr"), ("microbit", "gcc-arm-none-eabi"), ("arduino", "arduino-core-avr")],
)
def test_without_a_compiler_the_project_is_still_written(cli, monkeypatch, target, package):
    monkeypatch.setattr(shutil, "which", lambda name: None)
    result = cli("build -o fw --board ula8 --json --target", target)
    assert result.json["program"] is None
    assert package in result.err.partition("not compiled; install")[2]
    assert next(Path("fw").rglob("hwb.h")).read_text().endswith((ROOT / "firmware/core/hwb.h").read_text())


@pytest.mark.parametrize("compiler", ["false", "./no-such-compiler"])
def test_a_failing_compiler_exits_3(cli, monkeypatch, compiler):
    monkeypatch.setenv("CC", compiler)
    assert compiler in cli("build --target host -o fw --board ula8", status=3).err
