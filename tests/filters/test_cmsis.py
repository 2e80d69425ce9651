"""The C tables in CMSIS-DSP's arithmetic, as its sources give it. tests/optional runs the library itself."""

import re
from pathlib import Path

import numpy as np
import pytest

import hwbeam

LOPSIDED = np.array([-1203, 2871, 11467, 24001, 32767, 20111, 9003, -2755, 1099])
# The taps, their bits and their fraction bits.
FILTERS = [
    (LOPSIDED, 16, 18),
    (LOPSIDED, 16, 15),
    (LOPSIDED, 16, 13),
    (LOPSIDED // 64, 10, 11),
    (LOPSIDED // 16, 12, 17),
    (LOPSIDED * 256, 24, 23),
    (LOPSIDED * 4, 18, 19),
    (LOPSIDED * 65536, 32, 34),
]


def generate(taps, bits, frac_bits):
    made = hwbeam.fir(bits=bits, coefficients=taps, frac_bits=frac_bits, folder=".", name="t")
    header = Path("t.h").read_text()
    macros = {name: int(value) for name, value in re.findall(r"#define T_(\w+) \(?(-?\d+)\b", header)}
    width, body = re.search(
        r"int(\d+)_t t_taps\[.*?\{\n([-\d,\s]+)\}", Path("t.c").read_text(), re.S
    ).groups()
    return made, macros, int(width), [int(word) for word in re.findall(r"-?\d+", body)]


def loud_samples(width):
    """Steps of both signs, up to full scale."""
    return np.repeat([4000, -8000, 16000, 31000, -32768, 32767, 0], 12).astype(np.int64) << width - 16


def assert_designed_gain(output, taps, frac_bits, width, shift):
    """The tolerance is for a table that is rounded to the word, and for the low bits that a shift loses."""
    samples = loud_samples(width)
    limit = 2 ** (width - 1)
    wanted = np.convolve(samples, taps / 2.0**frac_bits)[: len(samples)].clip(-limit, limit - 1)
    assert np.abs(output - wanted).max() <= len(taps) / 2 + 2 ** (shift + 1)


def arm_fir(table, samples, width):
    """arm_fir_q15 saturates its sum, and arm_fir_q31 casts it."""
    sums = np.convolve(samples.astype(object), np.array(table[::-1], object))[: len(samples)] >> width - 1
    limit = 2 ** (width - 1)
    return sums.clip(-limit, limit - 1) if width == 16 else (sums + limit) % (2 * limit) - limit


@pytest.mark.parametrize(("taps", "bits", "frac_bits"), FILTERS)
def test_the_table_gives_the_designed_gain_and_saturates(taps, bits, frac_bits):
    _, macros, width, table = generate(taps, bits, frac_bits)
    guard = macros["CMSIS_GUARD_BITS"]
    shift = guard + macros["CMSIS_SHIFT"]
    output = arm_fir(table, loud_samples(width) >> guard, width) * 2.0**shift
    assert_designed_gain(
        output.clip(-(2 ** (width - 1)), 2 ** (width - 1) - 1), taps, frac_bits, width, shift
    )
    values = (np.array(table[::-1]) >> width - macros["BITS"]) / 2.0 ** macros["FRAC_BITS"]
    assert values[: len(taps)] == pytest.approx(taps / 2.0**frac_bits, abs=2.0**-width)


@pytest.mark.parametrize(
    ("taps", "bits", "frac_bits", "words"),
    [
        (LOPSIDED, 16, 18, ["rounded to 15"]),
        (LOPSIDED * 256, 24, 23, ["wraps"]),
        (LOPSIDED * 8, 24, 23, []),
        (LOPSIDED // 64, 10, 11, []),
    ],
)
def test_a_warning_says_where_cmsis_differs(taps, bits, frac_bits, words):
    warnings = generate(taps, bits, frac_bits)[0].warnings
    assert [word for one in warnings for word in re.findall("rounded to 15|wraps", one)] == words
    assert len(warnings) == len(words)
