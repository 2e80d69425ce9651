"""STEER and images of version 3, as docs/protocol.md describes them, on every device that can steer."""

import struct

import pytest

from hwbeam.targets.steering.model import compute
from hwbeam.targets.table.image import pack_codes
from tests.conformance.test_protocol import (
    BAD_LENGTH,
    BAD_TABLE,
    COMMIT,
    OK,
    OUT_OF_RANGE,
    SELECT,
    STEERS,
    UNKNOWN,
    Client,
    sealed,
)
from tests.emulators.failing import STEER, STEER_LAYOUT
from tests.emulators.machines import Microbit, Program, Uno
from tests.steering.machines import as_rows
from tests.steering.units import UNITS
from tests.support import HWBEAM, rounded_table

NO_STEERING_DATA, BAD_DIRECTION, BAD_FREQUENCY, BAD_MODE, BAD_TEMPERATURE = range(11, 16)
LIVE = 0xFFFF
UNIT = UNITS["ula8"]  # from -45 to 60 degrees, 2.35 to 2.52 GHz and -20 to 70 C
GOOD = {"hertz": 2_400_000_000, "theta": 12_345, "phi": 0, "centi": -517, "mode": 0, "limit": 0}
MODE_BITS_AT, STEERING_AT = 40, 57


@pytest.fixture(params=["python", "host", "uno", "arduino", "microbit"])
def steerable(request, tmp_path, compiled):
    kind = request.param
    if kind == "python":
        machine = Program(*HWBEAM, "sim", "--board", "ula8", "--port", f"sim://?state={tmp_path}")
    elif kind == "host":
        machine = Program(compiled(kind, steers=True), "--flash", tmp_path / "flash")
    elif kind == "microbit":
        machine = Microbit(compiled(kind, steers=True), tmp_path)
    else:
        program = compiled(kind, steers=True).with_suffix(".hex")
        machine = Uno(request.getfixturevalue("uno_harness"), program, tmp_path)
    with machine:
        client = Client(machine.port)
        with client.port:
            yield client


def steer(client, **changes):
    return client.status(STEER, STEER_LAYOUT, *(GOOD | changes).values())


def edited(image, offset, value):
    return sealed(image[:offset] + bytes([value]) + image[offset + 1 : -4])


def test_a_board_steers_by_the_table_that_it_holds(steerable, ula8):
    client = steerable
    assert client.capabilities & STEERS
    client.flash(rounded_table(ula8, [-20, 20]).image)
    assert steer(client) == NO_STEERING_DATA and client.state()["active"] == 0

    image = UNIT.table.image
    client.flash(image)
    assert client.table() == image
    request = UNIT.requests(12)
    for row, codes in zip(as_rows(request).tolist(), compute(UNIT.steering.layout, request)[1], strict=True):
        client.ok(STEER, STEER_LAYOUT, *row, 0)
        assert client.codes() == pack_codes(codes, UNIT.steering.fields)
    assert client.state()["active"] == LIVE

    client.ok(SELECT, "HB", 0, 0)
    before = client.codes()
    assert client.status(STEER, data=bytes(19)) == client.status(STEER, data=bytes(21)) == BAD_LENGTH
    assert steer(client, limit=1) == OUT_OF_RANGE  # it cannot transmit
    assert (
        steer(client, theta=60_001) == steer(client, theta=-45_001) == steer(client, phi=1) == BAD_DIRECTION
    )
    assert steer(client, hertz=2_349_999_000) == steer(client, hertz=2**32 + GOOD["hertz"]) == BAD_FREQUENCY
    assert steer(client, mode=1) == steer(client, mode=2) == BAD_MODE
    assert steer(client, centi=7001) == steer(client, centi=-2001) == BAD_TEMPERATURE
    assert (client.codes(), client.state()["active"]) == (before, 0)
    assert steer(client, centi=-32768) == OK


@pytest.mark.parametrize("steerable", ["python", "host"], indirect=True)
def test_commit_checks_the_steering_data(steerable):
    image = UNIT.table.image
    steerable.flash(image)

    def resized(body):
        return sealed(body[:8] + struct.pack("<I", len(body) + 4) + body[12:])

    for wrong in (
        edited(image, STEERING_AT, 2),  # its version
        edited(image, STEERING_AT + 2, 7),  # its elements
        edited(image, STEERING_AT + 4, 5),  # its phase bits
        edited(image, STEERING_AT + 7, 2),  # transmit
        edited(image, MODE_BITS_AT, 1),  # a listed beam that transmits
        edited(image, STEERING_AT - 1, 64),  # the last code
        edited(image, 18, 0),  # no beams
        edited(image, 19, 0xFF),  # more beams than bytes
        edited(image, 4, 1),  # a version that has no steering data
        resized(image[:-5]),
        resized(image[:-4] + b"\0"),
        resized(image[:STEERING_AT]),
    ):
        assert steerable.status(COMMIT, "I", steerable.write(wrong)) == BAD_TABLE
    assert steerable.table() == image and steer(steerable) == OK


@pytest.mark.parametrize("bench", ["host", "fpga"], indirect=True)
def test_other_firmware_refuses_both_the_command_and_the_table(bench):
    client = Client(bench.port)
    with client.port:
        assert not client.capabilities & STEERS and steer(client) == UNKNOWN
        assert client.status(COMMIT, "I", client.write(UNIT.table.image)) == BAD_TABLE
