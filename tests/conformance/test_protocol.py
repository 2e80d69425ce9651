"""A second client, written from docs/protocol.md with none of hwbeam's link code, against every device."""

import random
import struct
import time
import zlib

import pytest
import serial
from cobs import cobs

import hwbeam
from tests.emulators.machines import wait_for
from tests.support import FIXTURES, rounded_table

IDENTIFY, STATUS, SET_SERIAL, BEGIN, WRITE, COMMIT, READ = 0x01, 0x02, 0x03, 0x10, 0x11, 0x12, 0x13
SELECT, SET_CODES, GET_CODES, DETECT = 0x20, 0x21, 0x22, 0x30
DETAILS, USE_BUILT_IN, READ_CHIP, STEP = 0x04, 0x14, 0x23, 0x24
DETECTOR, SIMULATED, CHIPS, TIMER, TRIGGER, VOLATILE, STEERS = 1, 4, 8, 16, 32, 64, 1024
OK, UNKNOWN, BAD_LENGTH, OUT_OF_RANGE, WRONG_BOARD, TOO_LARGE, NO_TRANSFER, BAD_CHECKSUM, BAD_TABLE = range(9)
FINGERPRINT = 0x9D5E3658
EXPECTED = {  # slot bytes and capabilities
    "python": (32768, DETECTOR | 2 | SIMULATED | TIMER | STEERS),
    "host": (32768, DETECTOR | SIMULATED | TIMER | TRIGGER),
    "uno": (480, DETECTOR | TIMER | TRIGGER),
    "arduino": (480, DETECTOR | TIMER | TRIGGER),
    "microbit": (32768, TIMER | TRIGGER),
    "fpga": (32768, SIMULATED | VOLATILE),
}
CHECKS_CODES = [kind for kind in EXPECTED if kind != "fpga"]


def devices_with(capability):
    """What a device declares is checked against EXPECTED, so it cannot avoid a test unnoticed."""
    kinds = [kind for kind, (_, declared) in EXPECTED.items() if declared & capability]
    return pytest.mark.parametrize("bench", kinds, indirect=True)


def sealed(body):
    return body + struct.pack("<I", zlib.crc32(body))


def framed(body):
    return b"\0" + cobs.encode(sealed(body)) + b"\0"


class Client:
    def __init__(self, port):
        self.port, self.sequence = serial.serial_for_url(port, timeout=20), 0x00FF
        _, self.window, self.largest, self.capabilities, _, self.capacity = struct.unpack_from(
            "<BBHIII", self.ok(IDENTIFY)
        )

    def reply(self):
        while True:
            piece = self.port.read_until(b"\0")
            assert piece, "no reply"
            try:
                frame = cobs.decode(piece[:-1])
            except cobs.DecodeError:
                continue
            if len(frame) > 4 and sealed(frame[:-4]) == frame:
                return frame[:-4]

    def send(self, command, layout="", *values, data=b""):
        self.sequence += 1
        self.port.write(framed(struct.pack(f"<BH{layout}", command, self.sequence, *values) + data))
        body = self.reply()
        assert body[:3] == struct.pack("<BH", command | 0x80, self.sequence)
        return body[3], body[4:]

    def status(self, *arguments, **data):
        return self.send(*arguments, **data)[0]

    def ok(self, *arguments, **data):
        status, payload = self.send(*arguments, **data)
        assert status == OK
        return payload

    def state(self):
        return dict(
            zip(
                ("bytes", "crc", "beams", "active", "boot", "stored"),
                struct.unpack("<IIHHHB", self.ok(STATUS)),
                strict=True,
            )
        )

    def write(self, image, repeats=1, stop=None):
        crc = int.from_bytes(image[-4:], "little")
        for _ in range(repeats):
            self.ok(BEGIN, "III", len(image), crc, FINGERPRINT)
        for offset in range(0, stop or len(image), 44):
            for _ in range(repeats):
                self.ok(WRITE, "I", offset, data=image[offset : offset + 44])
        return crc

    def flash(self, image):
        self.ok(COMMIT, "I", self.write(image))

    def table(self):
        size = self.state()["bytes"]
        return b"".join(self.ok(READ, "IH", offset, min(48, size - offset)) for offset in range(0, size, 48))

    def codes(self):
        return self.ok(GET_CODES, "IH", 0, 16)


@pytest.fixture
def client(bench):
    client = Client(bench.port)
    yield client
    client.port.close()


@pytest.fixture
def images(ula8):
    return rounded_table(ula8, [-20, 0, 20]).image, rounded_table(ula8, "-44:44:4", "hamming").image


def beam(image, number):
    return image[40 + 16 * number : 56 + 16 * number]


def test_identity_and_the_built_in_table(bench, client):
    version, window, payload, capabilities, *rest = struct.unpack("<BBHIIIHH16s", client.ok(IDENTIFY))
    capacity, declared = EXPECTED[bench.kind]
    assert (version, capabilities, rest) == (1, declared, [FINGERPRINT, capacity, 8, 2, bytes(16)])
    assert payload >= 48 and window >= 1
    assert [client.state()[key] for key in ("beams", "active", "stored")] == [1, 0, 0]
    assert beam(client.table(), 0) == client.codes() == bytes(16)
    if capabilities & DETECTOR:
        assert -120_000 < struct.unpack("<i", client.ok(DETECT))[0] < 0
    else:
        assert client.status(DETECT) == UNKNOWN
    assert client.status(READ_CHIP, "BH", 0, 0) == UNKNOWN


def test_every_request_may_be_repeated(client, images):
    for image in (*images, images[0]):
        crc = client.write(image, repeats=2)
        client.ok(COMMIT, "I", crc)
        client.ok(SELECT, "HB", 2, 0)
        client.ok(COMMIT, "I", crc)
        assert (client.table(), client.codes()) == (image, beam(image, 2))
        assert client.state() == {
            "bytes": len(image),
            "crc": crc,
            "beams": (len(image) - 44) // 16,
            "active": 2,
            "boot": 0,
            "stored": 1,
        }


def test_an_unfinished_transfer_changes_nothing(bench, client, images):
    built_in = client.table()
    client.flash(images[0])
    client.ok(SELECT, "HB", 1, 1)
    crc = client.write(images[1], stop=200)
    assert client.status(COMMIT, "I", crc) == BAD_CHECKSUM
    client.write(images[1])
    assert (client.table(), client.codes()) == (images[0], beam(images[0], 1))
    bench.power_up()
    client = Client(bench.port)
    assert client.status(COMMIT, "I", crc) == client.status(WRITE, "I", 0, data=b"x") == NO_TRANSFER
    kept = (built_in, bytes(16)) if client.capabilities & VOLATILE else (images[0], beam(images[0], 1))
    assert (client.table(), client.codes()) == kept


def test_an_early_commit_leaves_the_transfer_open(client, images):
    crc = client.write(images[0], stop=88)
    assert client.status(COMMIT, "I", crc) == BAD_CHECKSUM
    client.ok(WRITE, "I", 88, data=images[0][88:])
    client.ok(COMMIT, "I", crc)
    assert client.table() == images[0]


def test_what_survives_a_power_cycle(bench, client, images):
    client.ok(SET_SERIAL, "16s", b"SN-0042")
    assert client.ok(IDENTIFY)[20:28] == b"SN-0042\0"
    client.flash(images[0])
    client.ok(SELECT, "HB", 2, 1)
    client.flash(images[1])
    assert client.state()["boot"] == 0
    client.ok(SELECT, "HB", 7, 1)
    client.ok(SELECT, "HB", 3, 0)
    client.ok(SET_CODES, "IB", 0, 0, data=bytes(range(10)))
    assert client.state()["active"] == 3
    client.ok(SET_CODES, "IB", 10, 1, data=bytes(range(10, 16)))
    assert (client.state()["active"], client.codes(), client.table()) == (0xFFFF, bytes(range(16)), images[1])
    bench.power_up()
    client = Client(bench.port)
    if client.capabilities & VOLATILE:
        assert (client.ok(IDENTIFY)[20:36], client.state()["stored"], client.codes()) == (
            bytes(16),
            0,
            bytes(16),
        )
        return
    assert client.ok(IDENTIFY)[20:36] == b"SN-0042".ljust(16, b"\0")
    assert (client.state()["active"], client.codes(), client.table()) == (7, beam(images[1], 7), images[1])


def test_bad_tables_are_refused(client, images):
    good = images[0]
    client.flash(images[1])
    assert client.status(BEGIN, "III", 60, 0, FINGERPRINT + 1) == WRONG_BOARD
    assert client.status(BEGIN, "III", client.capacity + 1, 0, FINGERPRINT) == TOO_LARGE

    def changed(offset, value):
        return sealed(good[:offset] + bytes([value]) + good[offset + 1 : -4])

    refused = [
        (good[:50] + b"\x3f" + good[51:], BAD_CHECKSUM),
        (changed(12, 0), WRONG_BOARD),
        (sealed(b"tiny"), BAD_TABLE),
    ]
    refused += [
        (changed(*change), BAD_TABLE)
        for change in ((0, 0), (4, 2), (6, 200), (6, 24), (8, 1), (16, 9), (18, 0), (18, 4))
    ]
    for image, status in refused:
        assert client.status(COMMIT, "I", client.write(image)) == status
    assert client.table() == images[1]


@pytest.mark.parametrize("bench", CHECKS_CODES, indirect=True)
def test_fields_and_codes_must_be_the_boards(client, images):
    good = images[0]
    client.flash(images[1])

    def changed(offset, data):
        return sealed(good[:offset] + data + good[offset + len(data) : -4])

    swapped_fields, other_bits, one_field = changed(36, b"\2\6\1\6"), changed(37, b"\x08"), changed(5, b"\1")
    for image in (swapped_fields, other_bits, one_field, changed(40, b"\x40"), changed(87, b"\xff")):
        assert client.status(COMMIT, "I", client.write(image)) == BAD_TABLE
    assert client.table() == images[1]
    assert client.status(SET_CODES, "IB", 3, 1, data=b"\x40") == OUT_OF_RANGE
    assert client.status(SET_CODES, "IB", 0, 2, data=bytes(16)) == OUT_OF_RANGE  # ula8 cannot transmit
    assert client.codes() == beam(images[1], 0)


def test_bytes_between_the_field_list_and_the_codes_are_skipped(client, images):
    good, extra = images[0], b"\xff" * 21
    head = good[:6] + struct.pack("<HI", 40 + len(extra), len(good) + len(extra)) + good[12:40]
    client.flash(sealed(head + extra + good[40:-4]))
    client.ok(SELECT, "HB", 2, 0)
    assert client.codes() == beam(good, 2)


@devices_with(TIMER)
def test_a_step_does_not_overwrite_the_first_part_of_live_codes(client, images):
    client.flash(images[0])
    client.ok(STEP, "HB", 1, 0)
    client.ok(SET_CODES, "IB", 0, 0, data=bytes(range(10)))
    time.sleep(0.05)
    client.ok(SET_CODES, "IB", 10, 1, data=bytes(range(10, 16)))
    assert client.codes() == bytes(range(16))


def test_bad_requests_are_refused(client, images):
    client.flash(images[0])
    client.ok(BEGIN, "III", 8, 0, FINGERPRINT)
    out_of_range = [
        (SELECT, "HB", 3, 0),
        (SELECT, "HB", 0, 2),
        (READ, "IH", 90, 3),
        (READ, "IH", 2**32 - 1, 2),
        (READ, "IH", 0, 65535),
    ]
    out_of_range += [
        (GET_CODES, "IH", 1, 16),
        (SET_CODES, "IBH", 15, 1, 0),
        (SET_CODES, "IBH", 2**32 - 1, 1, 0),
    ]
    out_of_range += [(WRITE, "IB", 4, 0), (WRITE, "I9s", 0, b""), (WRITE, "IH", 2**32 - 1, 0)]
    assert {client.status(*request) for request in out_of_range} == {OUT_OF_RANGE}
    assert {
        client.status(command, "B", 0)
        for command in (IDENTIFY, STATUS, SET_SERIAL, BEGIN, WRITE, COMMIT, READ, SELECT, SET_CODES)
    } == {BAD_LENGTH}
    assert client.status(DETECT, "B", 0) == (BAD_LENGTH if client.capabilities & DETECTOR else UNKNOWN)
    assert client.status(0x6F) == UNKNOWN


def test_noise_gets_no_reply_and_the_next_frame_does(client):
    good, largest = framed(b"\x01\x07\x00"), client.largest
    too_long = framed(b"\x11\x08\x00" + b"x" * (largest + 1))
    for noise in (
        b"boot text\r\n",
        good[:5],
        good[:-2] + b"?\0",
        framed(b"\x01"),
        framed(b"\x81\x09\x00"),
        too_long,
        b"\xff" * 3000,
        bytes(50),
    ):
        client.port.write(noise)
        assert client.state()["beams"] == 1


def test_random_requests_leave_the_table_intact(client, images):
    client.flash(images[1])
    rng = random.Random(1)
    commands = [STATUS, BEGIN, WRITE, COMMIT, READ, SELECT, SET_CODES, GET_CODES, 0x00, 0x7E]
    for _ in range(1500 if client.capabilities & SIMULATED else 400):
        data = bytes(rng.choice([0, 0, 0, 1, 16, 255]) for _ in range(rng.choice([0, 3, 4, 5, 6, 12, 40])))
        assert client.status(rng.choice(commands), data=data) <= NO_TRANSFER
    assert client.table() == images[1]


def test_a_whole_window_of_requests_is_answered_in_order(client):
    for number in range(client.window):
        client.port.write(framed(struct.pack("<BHIB", SET_CODES, number, 0, 0) + bytes(client.largest - 5)))
    assert [client.reply()[1] for _ in range(client.window)] == list(range(client.window))


def test_the_same_table_again_starts_at_beam_0_and_a_forgery_of_it_is_refused(client, images):
    client.flash(images[0])
    client.ok(SELECT, "HB", 2, 1)
    client.flash(images[0])
    assert [client.state()[key] for key in ("active", "boot")] == [0, 0]
    assert client.status(COMMIT, "I", client.write(images[0][:50] + b"\x3f" + images[0][51:])) == BAD_CHECKSUM
    client.flash(images[0])
    assert client.table() == images[0]


def test_the_built_in_table_can_be_restored(bench, client, images):
    built_in = client.table()
    client.flash(images[0])
    for _ in range(2):
        client.ok(USE_BUILT_IN)
    assert (client.table(), client.codes(), client.state()["stored"]) == (built_in, bytes(16), 0)
    bench.power_up()
    assert Client(bench.port).table() == built_in


@devices_with(TIMER)
def test_a_timer_steps_through_the_beams_even_after_a_power_cycle(bench, client, images):
    client.flash(images[0])
    assert {client.status(STEP, "HB", *bad) for bad in ((60001, 0), (0xFFFE, 0), (5, 2))} == {OUT_OF_RANGE}
    client.ok(STEP, "HB", 37, 1)
    bench.power_up()
    client, seen = Client(bench.port), set()
    assert struct.unpack_from("<BHH", client.ok(DETAILS)) == (0, 37, 37)
    wait_for(lambda: seen.add(client.codes()) or seen == {beam(images[0], number) for number in range(3)})
    client.ok(SET_CODES, "IB", 0, 1, data=bytes(range(16)))
    time.sleep(0.15)
    assert client.codes() == bytes(range(16))
    client.ok(STEP, "HB", 0, 0)
    client.ok(SELECT, "HB", 1, 0)
    time.sleep(0.15)
    assert (client.state()["active"], struct.unpack_from("<BHH", client.ok(DETAILS))) == (1, (0, 0, 37))


@devices_with(TRIGGER)
def test_each_trigger_steps_to_the_next_beam(bench, client, images):
    client.flash(images[0])
    for number in (1, 2, 0, 1):
        bench.trigger()
        wait_for(lambda number=number: client.codes() == beam(images[0], number))
    client.ok(STEP, "HB", 0, 0)
    bench.trigger()
    time.sleep(0.1)
    assert client.state()["active"] == 1


def test_the_released_exchange_still_gets_the_same_replies(client):
    rows = [bytes.fromhex(row[2:]) for row in (FIXTURES / "v1" / "exchange.txt").read_text().splitlines()]
    for request, reply in zip(rows[0::2], rows[1::2], strict=True):
        client.port.write(request)
        assert framed(client.reply()) == reply


def test_hwbeams_own_client_fills_a_slot(bench, ula8, cli):
    with hwbeam.connect(bench.port, ula8) as device:
        table = rounded_table(
            ula8, [index / 40 for index in range((device.identity.capacity_bytes - 44) // 16)]
        )
        device.flash(table)
        assert device.identity.capacity_bytes - len(device.read().image) < 16
    assert "too large" in cli("flash --board ula8 --steer 0:2.046:0.001 --port", bench.port, status=3).err
    assert "another board" in cli("flash --board ula6 --port", bench.port, status=3).err
    assert cli("flash --board ula8 --method kaiser --json --port", bench.port).json["passed"]
