import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwbeam import design, quantize
from tests.support import db, generic_board, weights_of

weights = st.lists(st.complex_numbers(min_magnitude=1e-3, max_magnitude=9), min_size=2, max_size=12).map(
    np.array
)


def rounded(wanted, **hardware):
    board = generic_board(len(wanted), **hardware)
    table = quantize(board, design(board, weights=wanted, kind="shaped"), "round")
    return table.codes[0], table.gains(board)[0], wanted / np.abs(wanted).max()


@given(weights, st.integers(1, 10), st.integers(1, 7), st.sampled_from([0.25, 0.5, 1.0, 3.0]))
def test_rounding_takes_the_nearest_phase_and_the_nearest_attenuation(wanted, phase_bits, atten_bits, step):
    codes, gains, scaled = rounded(wanted, phase_bits=phase_bits, atten_bits=atten_bits, atten_step_db=step)
    assert gains == pytest.approx(
        10 ** (-codes[:, 1] * step / 20) * np.exp(2j * np.pi * codes[:, 0] / 2**phase_bits)
    )
    assert np.abs(np.angle(gains / scaled)).max() <= np.pi / 2**phase_bits + 1e-9
    assert np.abs(db(gains) - db(scaled).clip(-step * (2**atten_bits - 1))).max() <= step / 2 + 1e-8


@given(weights, st.integers(2, 24))
def test_words_are_rounded_and_saturated_never_wrapped(wanted, bits):
    codes, gains, scaled = rounded(wanted, word_bits=bits)
    scale = 2 ** (bits - 1)
    assert (
        np.abs(codes - (np.column_stack([scaled.real, scaled.imag]) * scale).clip(-scale, scale - 1)).max()
        <= 0.5 + 1e-6
    )
    assert gains * scale == pytest.approx(codes @ [1, 1j])


def test_full_gain_saturates():
    assert rounded(np.array([1, -1, 1j]), word_bits=8)[0].tolist() == [[127, 0], [-128, 0], [0, 127]]


@pytest.mark.parametrize("quantizer", ["round", "search"])
def test_what_is_not_given_is_exact(cli, quantizer):
    for hardware, field, exact in (
        ("--phase-bits 3", "phase", np.abs),
        ("--atten-bits 3 --atten-step 2", "atten", np.angle),
    ):
        beam = cli(
            f"design --elements 8 --method hamming --steer 13 {hardware} --quantizer {quantizer} --json"
        ).json["beams"][0]
        ideal = weights_of(beam["ideal"])
        assert exact(weights_of(beam["quantized"])) == pytest.approx(exact(ideal / np.abs(ideal).max()))
        assert set(beam["quantized"]["codes"][0]) == {field}


def test_a_taper_beyond_the_attenuator_is_warned_of(cli):
    assert (
        "needs 36.1 dB of range, and the attenuator has 31.5 dB"
        in cli("design --board ula8 --method blackman").err
    )
    assert cli("design --board ula8 --method hamming").err == ""
