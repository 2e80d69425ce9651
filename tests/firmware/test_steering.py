"""Steerable projects, and the calls of hwb.h that apply beams which no table lists."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.base.operating import OperatingPoint
from hwbeam.targets.firmware.project import build_firmware
from hwbeam.targets.protocol import Status
from hwbeam.targets.table.quantize import broadside_table
from tests.emulators.chips import UNO_PINS, transceiver_wire, wire_of
from tests.emulators.failing import SLOT_BYTES
from tests.emulators.linked import LinkedCore, steer_request
from tests.emulators.machines import Uno
from tests.firmware.random_faults import BOARDS
from tests.steering.units import UNITS, steerable_table
from tests.support import STRICT, need_tool, serving

LINE = UNITS["ula8"]
BOTH = UNITS["transceiver"]
WARM = OperatingPoint(2.4e9, "rx", 41.5)
ASIDE = Direction.from_angles(-31.7)
BYTES_WITHOUT_STEERING = 6268  # of ula8 on an Uno, before firmware could steer or fail safe


def flash_bytes(program):
    code, data = subprocess.check_output(["avr-size", program], text=True).splitlines()[1].split()[:2]
    return int(code) + int(data)


def test_ula8_steers_on_an_uno_within_12_kb(compiled, uno_harness, tmp_path, ula8):
    program = compiled("uno", steers=True)
    wire = wire_of("ula8", UNO_PINS)
    with (
        Uno(uno_harness, program.with_suffix(".hex"), tmp_path, wire) as machine,
        hwbeam.connect(machine.port, ula8) as device,
    ):
        device.steer(ASIDE, ula8.point)  # from program flash
        device.flash(LINE.table)
        codes = device.steer(ASIDE, WARM)
    assert wire.gains() == pytest.approx(ula8.gains(codes))
    stack = machine.events[-1][3]
    print(f"flash {flash_bytes(program)}, stack {stack}")
    assert flash_bytes(program) <= 12_000 and 200 < stack <= 400
    assert flash_bytes(compiled("uno")) <= BYTES_WITHOUT_STEERING


@pytest.mark.parametrize("flags", [(), ("-DHWB_PORT_MAPS_SLOTS=1",)])
def test_a_program_steers_in_both_directions(linked, flags):
    board, library = linked("adar16-tr", flags=flags, steers=("rx",))
    wire = transceiver_wire(range(4), "drain")
    core = LinkedCore(library, wire)
    core.call("hwb_init")
    assert core.call("hwb_steer", steer_request(round(board.frequency_hz), 0, 0, 0, 1)) == Status.BAD_MODE
    with core.connect(board) as device:
        device.flash(BOTH.table)
        for mode in ("tx", "rx"):
            point = OperatingPoint(9.7e9, mode, 61.0)
            assert core.call("hwb_steer", steer_request(9_700_000_000, -31_700, 0, 6100, mode == "tx")) == 0
            assert np.array_equal(device.codes(), BOTH.steering.codes([ASIDE], point)[0])
            assert [chip.transmits for chip in wire.parts] == [mode == "tx"] * 4
        core.events.clear()
        assert core.call("hwb_steer", steer_request(9_700_000_000, 0, 0, 7001, 1)) == Status.BAD_TEMPERATURE
        assert not core.events
        wire.parts[2].power(True)
        core.run_for(110)
        assert core.call("hwb_steer", steer_request(9_700_000_000, 0, 0, 0, 1)) == Status.PARTS_NOT_READY
        assert core.call("hwb_apply_codes", bytes(32), 1) == Status.PARTS_NOT_READY
    assert not any(chip.transmits for chip in wire.parts)


def test_a_program_applies_its_own_codes_without_steering(linked):
    board, library = linked("ula8")
    core = LinkedCore(library, wire_of("ula8", [0]))
    core.call("hwb_init")
    codes = np.random.default_rng(0).integers(0, 64, (8, 2), np.uint8)
    assert core.call("hwb_apply_codes", codes.tobytes(), 0) == Status.OK
    assert core.call("hwb_apply_codes", bytes(15) + b"\x40", 0) == Status.OUT_OF_RANGE
    assert core.call("hwb_apply_codes", bytes(16), 1) == Status.BAD_MODE
    core.call("hwb_trigger")
    assert core.wire.gains() == pytest.approx(board.gains(codes))
    assert np.array_equal(core.connect(board).codes(), codes)


def test_a_power_cut_leaves_one_units_whole_data(compiled, ula8):
    program = [compiled("host", steers=True), "--storage", "eeprom"]
    old = steerable_table(ula8)
    with serving(*program) as (port, _), hwbeam.connect(port, ula8) as device:
        device.flash(old)
    before = Path("flash.bin").read_bytes()
    size = len(LINE.table.image)
    for cut in (60, size - 5, size, size + 31, size + 32):
        Path("flash.bin").write_bytes(before)
        with serving(*program, "--cut-power", cut) as (port, _), hwbeam.connect(port, ula8) as device:
            try:
                device.flash(LINE.table)
            except hwbeam.LinkError as error:
                assert "was lost" in str(error)
        with serving(*program) as (port, _), hwbeam.connect(port, ula8) as device:
            assert device.read() == (LINE.table if cut == size + 32 else old)
            device.steer(ASIDE, ula8.point)


def test_a_program_can_tell_that_it_steers_without_the_units_calibration(linked):
    board, library = linked("ula8", steers=("rx",))
    core = LinkedCore(library)
    slots = (ctypes.c_uint8 * SLOT_BYTES * 4).in_dll(core.core, "flash")[2:]
    core.call("hwb_init")
    answers = [core.call("hwb_uses_flashed_table")]
    with core.connect(board) as device:
        device.flash(broadside_table(board))
        device.flash(LINE.table)
    answers.append(core.call("hwb_uses_flashed_table"))
    request = steer_request(round(board.frequency_hz), 0, 0, 0, 0)
    for slot, status in zip(reversed(slots), (Status.NO_STEERING_DATA, Status.OK), strict=True):
        slot[45] ^= 1
        core.call("hwb_init")
        assert core.call("hwb_steer", request) == status
        answers.append(core.call("hwb_uses_flashed_table"))
    assert answers == [0, 1, 0, 0]


def test_the_header_serves_a_program_in_c_plus_plus(ula8):
    need_tool("g++")
    build_firmware(ula8, steerable_table(ula8), "library", Path("core"))
    Path("main.cpp").write_text(
        '#include "hwb.h"\nhwb_status aim() { hwb_steer_request request = {}; return hwb_steer(&request); }\n'
    )
    subprocess.run(["g++", *STRICT, "-Icore", "-c", "main.cpp"], check=True)
    assert "hwb_steer" in subprocess.check_output(["nm", "--undefined-only", "main.o"], text=True).split()


def test_a_project_that_no_longer_steers_loses_those_files(ula8, monkeypatch):
    """The Arduino IDE compiles every file in the sketch's folder."""
    monkeypatch.setenv("PATH", "")
    with pytest.warns(hwbeam.HwbeamWarning):
        build_firmware(ula8, steerable_table(ula8), "arduino", Path("sketch"))
        assert len(list(Path("sketch").rglob("hwb_steer*"))) == 4
        build_firmware(ula8, broadside_table(ula8), "arduino", Path("sketch"))
    assert not list(Path("sketch").rglob("hwb_steer*"))


@pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
def test_an_external_signal_loses_a_steered_transmit_beam_after_an_error(linked):
    """The board reports receive, and its table lists no transmit beam."""
    board, library = linked("adar16-tr", *BOARDS["external"], flags=(), steers=("rx", "tx"))
    core = LinkedCore(library, transceiver_wire(range(4), "drain"))
    core.call("hwb_init")
    for chip in core.wire.parts:
        chip.tr_pin = 1
    with core.connect(board) as device:
        for mode in ("tx", "rx"):
            device.steer(ASIDE, OperatingPoint(board.frequency_hz, mode))
    assert all(chip.transmits for chip in core.wire.parts)
    with pytest.raises(hwbeam.InputError), core.connect(board) as device:
        device.select(5)
    assert not any(chip.transmits for chip in core.wire.parts)
