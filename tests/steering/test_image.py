"""Table images that carry steering data."""

import struct
import zlib

import numpy as np
import pytest

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.base.errors import InputError
from hwbeam.base.operating import OperatingPoint
from hwbeam.targets.steering.data import Steering
from hwbeam.targets.table.image import Table
from tests.steering.units import UNITS
from tests.support import FIXTURES

UNO_SLOT_BYTES = 480


def table_of(unit, points):
    codes = [unit.steering.codes([Direction(0.3)], point)[0] for point in points]
    return Table.for_board(unit.board, np.array(codes), points=points).with_steering(unit.steering)


def sealed(body):
    body = body[:8] + struct.pack("<I", len(body) + 4) + body[12:]
    return body + struct.pack("<I", zlib.crc32(body))


@pytest.mark.parametrize(
    "points",
    [
        [OperatingPoint(9.6e9)],
        [OperatingPoint(9.6e9)] * 9,
        [OperatingPoint(9.6e9), OperatingPoint(9.7e9, "tx"), OperatingPoint(9.7e9)],
    ],
)
def test_the_data_lies_between_the_codes_and_the_crc(points):
    unit = UNITS["transceiver"]
    table = table_of(unit, points)
    image = table.image
    (start,) = struct.unpack_from("<H", image, 6)
    assert image[4] == 3
    assert start >= 40 + (len(points) + 7) // 8
    assert image[start + len(points) * 32 : -4] == unit.steering.data
    read = Table.from_image(image)
    assert (read.image, read.steering, read.points) == (image, unit.steering, tuple(points))
    assert read.fits_geometry(unit.board) and read.geometry is not None


def test_a_line_of_eight_at_six_points_fits_the_slot_of_an_uno():
    assert len(table_of(UNITS["ula8"], [OperatingPoint(2.45e9)]).image) <= UNO_SLOT_BYTES


def test_an_image_whose_data_is_missing_foreign_or_newer_is_refused():
    unit = UNITS["ula8"]
    data = unit.steering.data
    body = table_of(unit, [OperatingPoint(2.45e9)]).image[: -4 - len(data)]
    cases = {
        "does not describe its contents": b"",
        "too short": data[:-1],
        "steering data is damaged": data + b"\0",
        "other codes": UNITS["8 bits"].steering.data,
        "version 2.*upgrade hwbeam": b"\2" + data[1:],
    }
    for cause, tail in cases.items():
        with pytest.raises(InputError, match=cause):
            Table.from_image(sealed(body + tail))


def test_the_sample_of_version_3_opens_and_gives_its_own_beam():
    path = FIXTURES / "v3" / "table.hwbt"
    table = hwbeam.load_table(path)
    steering = table.steering
    assert table.image == path.read_bytes()
    assert (steering.theta_deg, steering.temperatures_c) == ((-45, 60), [-20, 70])
    assert steering.frequencies_hz == [2.35e9, 2.45e9, 2.52e9]
    assert (steering.codes([Direction(0.3)], table.points[0]) == table.codes).all()


def test_the_sample_of_steering_data_with_tables_of_states():
    steering = Steering((FIXTURES / "v1" / "steering.bin").read_bytes())
    codes = steering.codes([Direction.from_angles(33, 250)], OperatingPoint(2.4e9))
    assert codes[0].tolist() == [[44, 11], [20, 0], [53, 9], [50, 9], [22, 1], [15, 12]]
