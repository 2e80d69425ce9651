import zlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwbeam import InputError, Table
from hwbeam.hardware.channels import CodeField
from tests.support import rounded_table


@st.composite
def tables(draw):
    names = draw(st.sampled_from([("phase", "atten"), ("phase",), ("i", "q")]))
    fields = tuple(CodeField(name, draw(st.integers(2, 24))) for name in names)
    shape, rng = (
        (draw(st.integers(1, 4)), draw(st.integers(2, 9))),
        np.random.default_rng(draw(st.integers(0, 999))),
    )
    codes = np.stack(
        [rng.integers(field.values.start, field.values.stop, shape) for field in fields], axis=-1
    )
    codes[0, :2] = [[field.values[end] for field in fields] for end in (0, -1)]
    return Table(codes, fields, *(draw(st.integers(0, 2**bits - 1)) for bits in (32, 64, 32, 32)))


@given(tables())
def test_an_image_gives_back_its_table(table):
    back = Table.from_image(table.image)
    assert back.codes.tolist() == table.codes.tolist()
    assert (back.fields, back.frequency_hz, back.calibration_id) == (
        table.fields,
        table.frequency_hz,
        table.calibration_id,
    )
    assert table.crc32 == zlib.crc32(table.image[:-4])


def test_every_flipped_bit_and_every_truncation_is_noticed(ula8):
    image = rounded_table(ula8).image
    flipped = [(int.from_bytes(image) ^ 1 << bit).to_bytes(len(image)) for bit in range(8 * len(image))]
    for damaged in (*flipped, *(image[:size] for size in range(len(image))), image + b"\0"):
        with pytest.raises(InputError):
            Table.from_image(damaged)


@given(st.integers(4, 55), st.integers(0, 255))
def test_a_header_that_lies_with_a_good_crc_is_an_error_or_a_table(ula8, offset, value):
    body = bytearray(rounded_table(ula8).image[:-4])
    body[offset] = value
    image = bytes(body) + zlib.crc32(body).to_bytes(4, "little")
    try:
        assert Table.from_image(image).image == image
    except InputError as error:
        assert "table" in str(error) or "does not fit" in str(error)
