"""An Atheris target for the Python frame reader, the table reader and the simulated firmware."""

import contextlib
import sys
import zlib

import atheris

with atheris.instrument_imports(
    include=["hwbeam.devices.link", "hwbeam.targets.table.image", "hwbeam.devices.sim"]
):
    import hwbeam
    from hwbeam.beams.synthesis.spec import BeamSpec
    from hwbeam.devices.link.framing import FrameReader, cobs_decode, cobs_encode, encode_frame
    from hwbeam.devices.sim.controller import Controller
    from hwbeam.devices.sim.memory import StateFolder
    from hwbeam.devices.sim.options import NO_STATE, Options
    from hwbeam.targets.steering.build import build_steering
    from hwbeam.targets.steering.taper import taper_of
    from hwbeam.targets.table.image import Table
    from hwbeam.targets.table.quantize import broadside_table

BOARD = hwbeam.load_board("adar8")
GOOD = broadside_table(BOARD).image
LINE = hwbeam.load_board("ula6")
STEERABLE = broadside_table(LINE).with_steering(build_steering(LINE, taper_of(LINE.array, BeamSpec())))


def frames(data):
    assert cobs_decode(cobs_encode(data)) == data
    reader, cut = FrameReader(), data[0] % len(data)
    found = reader.feed(data[:cut]) + reader.feed(data[cut:] + encode_frame(data))
    assert found[-1] == data


def overlaid(data):
    body = bytes(byte ^ (GOOD[at] if at < len(GOOD) else 0) for at, byte in enumerate(data))
    return body + zlib.crc32(body).to_bytes(4, "little")


def tables(data):
    for image in (data, overlaid(data)):
        with contextlib.suppress(hwbeam.InputError):
            table = Table.from_image(image)
            assert table.image == image
            table.gains(BOARD)


def firmware(data):
    controller = Controller(BOARD, Options(), StateFolder(NO_STATE))
    image = overlaid(data[:200])
    begin = len(image).to_bytes(4, "little") + image[-4:] + BOARD.fingerprint.to_bytes(4, "little")
    transfer = [b"\x10\0\0" + begin, b"\x11\0\0\0\0\0\0" + image, b"\x12\0\0" + image[-4:]]
    for request in [*transfer, *data[::-1].split(b"\xff"), b"\x20\0\0\0\0\0"]:
        reply = controller.answer(request)
    assert reply == b"\xa0\0\0\0"


def flipped(good, flips):
    return bytes(a ^ b for a, b in zip(good, flips.ljust(len(good), b"\0"), strict=False))


def steering(data):
    """Whatever steering data COMMIT takes, STEER gets an answer."""
    controller = Controller(LINE, Options(), StateFolder(NO_STATE))
    body = flipped(STEERABLE.image[-5::-1], data[20:])[::-1]  # from the end, where the steering data is
    image = body + zlib.crc32(body).to_bytes(4, "little")
    begin = len(image).to_bytes(4, "little") + image[-4:] + LINE.fingerprint.to_bytes(4, "little")
    for request in (b"\x10\0\0" + begin, b"\x11\0\0\0\0\0\0" + image, b"\x12\0\0" + image[-4:]):
        controller.answer(request)
    good = round(LINE.frequency_hz).to_bytes(20, "little")
    reply = controller.answer(b"\x28\0\0" + flipped(good, data))
    assert reply[3] in (0, 3, 11, 12, 13, 14, 15)


def one_input(data):
    if len(data) > 1:
        (frames, tables, firmware, steering)[data[0] % 4](data[1:])


if __name__ == "__main__":
    atheris.Setup(sys.argv, one_input)
    atheris.Fuzz()
