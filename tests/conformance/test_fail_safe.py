"""STOP, the time limit and faults on a board that transmits, as docs/protocol.md describes them."""

import random
import struct

import pytest

import hwbeam
from hwbeam.devices.sim.controller import Controller
from hwbeam.devices.sim.memory import StateFolder
from hwbeam.devices.sim.options import NO_STATE, Options
from hwbeam.targets.protocol import Fault
from tests.conformance.test_protocol import (
    BAD_LENGTH,
    BEGIN,
    COMMIT,
    DETAILS,
    GET_CODES,
    OUT_OF_RANGE,
    SELECT,
    SET_CODES,
    STATUS,
    STEP,
    UNKNOWN,
    USE_BUILT_IN,
    WRITE,
    Client,
)
from tests.emulators.chips import UNO_PINS, wire_of
from tests.emulators.failing import START_PARTS, STEER, STEER_LAYOUT, STOP, TIME_LIMIT, FailingBoard, crc_of
from tests.emulators.linked import build_library
from tests.emulators.machines import Program, Uno, wait_for
from tests.firmware.random_faults import TABLES, table_of
from tests.steering.units import steerable_table
from tests.support import HWBEAM

FAIL_SAFE = 512
LIVE = 0xFFFF
TIME_RAN_OUT = 5


@pytest.fixture(params=["python", "host", "uno"])
def radar(request, tmp_path, compiled):
    kind = request.param
    if kind == "python":
        machine = Program(*HWBEAM, "sim", "--board", "adar16-tr", "--port", f"sim://?state={tmp_path}")
    elif kind == "host":
        machine = Program(compiled(kind, "adar16-tr"), "--flash", tmp_path / "flash")
    else:
        program = compiled(kind, "adar16-tr").with_suffix(".hex")
        machine = Uno(
            request.getfixturevalue("uno_harness"), program, tmp_path, wire_of("adar16-tr", UNO_PINS)
        )
    with machine:
        client = Client(machine.port)
        with client.port:
            yield client


def mode_and_fault(client):
    details = client.ok(DETAILS)
    return details[11], details[13]


def test_stop_and_the_time_limit(radar):
    assert radar.capabilities & FAIL_SAFE
    assert radar.status(STOP, data=b"\0") == radar.status(TIME_LIMIT) == BAD_LENGTH
    assert radar.status(TIME_LIMIT, "H", 0) == radar.status(TIME_LIMIT, "H", 60001) == OUT_OF_RANGE
    assert radar.status(SET_CODES, "IB", 0, 4) == radar.status(SELECT, "HB", 0, 3) == OUT_OF_RANGE

    radar.ok(SET_CODES, "IB", 0, 2, data=b"\7\3")
    assert radar.ok(TIME_LIMIT, "H", 1) == b"\1\0"  # these codes are not under the limit
    assert radar.ok(STOP) == b"" and mode_and_fault(radar) == (0, 0)
    assert radar.state()["active"] == LIVE and radar.codes()[:2] == b"\7\3"
    assert struct.unpack_from("<xHH", radar.ok(DETAILS)) == (0, 0xFFFF)  # it holds, but not after a reset

    assert radar.ok(TIME_LIMIT, "H", 60000) == b"\0\0"
    radar.ok(SET_CODES, "IB", 0, 3)
    assert radar.ok(TIME_LIMIT, "H", 30) == b"\1\0"
    wait_for(lambda: mode_and_fault(radar) == (0, TIME_RAN_OUT))
    assert radar.ok(TIME_LIMIT, "H", 60000) == bytes([0, TIME_RAN_OUT])
    radar.ok(SELECT, "HB", 0, 0)
    assert mode_and_fault(radar) == (0, 0)


@pytest.mark.parametrize("bench", ["python", "host", "fpga"], indirect=True)
def test_a_board_that_cannot_transmit_has_none_of_it(bench):
    client = Client(bench.port)
    with client.port:
        assert not client.capabilities & FAIL_SAFE
        assert client.status(STOP) == client.status(TIME_LIMIT, "H", 100) == UNKNOWN
        assert client.status(SELECT, "HB", 0, 2) == OUT_OF_RANGE
        assert client.status(SET_CODES, "IB", 0, 2) == client.status(SET_CODES, "IB", 0, 3) == OUT_OF_RANGE


def test_the_simulated_controller_answers_as_the_firmware_does(tmp_path, monkeypatch):
    board = hwbeam.load_board("adar16-tr")
    steerable = steerable_table(board, ("rx", "tx"))
    firmware = FailingBoard(board, build_library(board, tmp_path, table=steerable))
    monkeypatch.setattr("hwbeam.devices.sim.controller.broadside_table", lambda _: steerable)
    simulated = Controller(board, Options(), StateFolder(NO_STATE))
    rng = random.Random(0)

    def ask_both(command, layout="", *values, data=b""):
        status, payload = firmware.ask(command, layout, *values, data=data)
        reply = simulated.answer(struct.pack(f"<BH{layout}", command, 1, *values) + data)
        if command == DETAILS:  # but for the time to write a byte
            payload = payload[:5] + reply[9:11] + payload[7:]
        assert (status, payload) == (reply[3], reply[4:]), hex(command)

    def flash():
        table = table_of(board, rng.choice(TABLES), rng.randrange(3))
        if rng.random() < 0.7:
            table = table.with_steering(steerable.steering)
        ask_both(BEGIN, "III", len(table.image), crc_of(table), board.fingerprint)
        for offset in range(0, len(table.image), 200):
            ask_both(WRITE, "I", offset, data=table.image[offset : offset + 200])
        ask_both(COMMIT, "I", crc_of(table))

    def brown_out():
        if firmware.details().parts == 0:
            firmware.wire.parts[1].power(True)
            firmware.run_for(110)
            simulated.fail(Fault.CHIP_RESET)

    def steer():
        direction = rng.randrange(-100_000, 100_000), 0
        mode_and_limit = rng.choice((0, 0, 1, 1, 2)), rng.choice((0, 0, 1, 1, 2))
        ask_both(STEER, STEER_LAYOUT, round(board.frequency_hz), *direction, 2500, *mode_and_limit)

    actions = [
        flash,
        steer,
        brown_out,
        lambda: ask_both(SELECT, "HB", rng.randrange(3), rng.randrange(3)),
        lambda: ask_both(SET_CODES, "IB", 0, rng.randrange(4), data=bytes([rng.randrange(128)])),
        lambda: ask_both(STEP, "HB", rng.choice((0, 0xFFFF)), rng.randrange(2)),
        lambda: ask_both(START_PARTS, "B", 0),
        lambda: ask_both(START_PARTS, "B", 1),
        lambda: ask_both(STOP),
        lambda: ask_both(USE_BUILT_IN),
    ]
    for _ in range(400):
        ask_both(TIME_LIMIT, "H", 60000)
        rng.choice(actions)()
        ask_both(STATUS)
        ask_both(DETAILS)
        ask_both(GET_CODES, "IH", 0, 32)
