"""max-gain, min-sidelobe, wide, and shapes on phase-only hardware, judged by the plain sum."""

import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal.windows import chebwin

import hwbeam
from hwbeam.beams.synthesis.steering_matrix import is_separable, steering_matrix
from tests.support import db, line, line_figures, plain_sum, sine, weights_of

pytestmark = pytest.mark.filterwarnings("ignore:This window is not suitable")


@settings(max_examples=15)
@given(
    st.lists(st.floats(0.3, 0.9), min_size=2, max_size=3),
    st.floats(-60, 60),
    st.sampled_from(
        [
            {"phase_bits": 1, "phase_only": True},
            {"phase_bits": 3, "phase_only": True},
            {"phase_bits": 2, "atten_bits": 1},
            {"word_bits": 2},
        ]
    ),
    st.sampled_from([[], [1]]),
)
def test_max_gain_equals_trying_every_state(gaps, angle, hardware, dead):
    board = hwbeam.make_board(positions=np.cumsum([0, *gaps]), dead_elements=dead, **hardware)
    every = board.gains(np.array(list(itertools.product(board.channel.all_codes(), repeat=len(gaps) + 1))))
    found = hwbeam.design(board, "max-gain", steer_deg=angle).table.gains(board)[0]
    best = np.abs(plain_sum(board.array.x, every.T, sine(angle))).max()
    assert abs(plain_sum(board.array.x, found, sine(angle))) == pytest.approx(best)


def test_max_gain_uses_each_elements_measured_states():
    rng = np.random.default_rng(1)
    board = hwbeam.make_board(5, phase_bits=2, phase_only=True, frequency_hz=1e9)
    states = {
        "gain_db": rng.uniform(-6, 0, (5, 4)).tolist(),
        "phase_deg": (90 * np.arange(4) + rng.normal(0, 25, (5, 4))).tolist(),
    }
    calibration = hwbeam.calibrate("sim://", board=board).model_copy(update={"states": {}})
    board = board.calibrated(
        type(calibration).model_validate(calibration.model_dump() | {"states": {"phase": states}})
    )
    every = board.gains(np.array(list(itertools.product(range(4), repeat=5)))[..., None])
    found = hwbeam.design(board, "max-gain", steer_deg=23).table.gains(board)[0]
    assert abs(plain_sum(line(5), found, sine(23))) == pytest.approx(
        np.abs(plain_sum(line(5), every.T, sine(23))).max()
    )


@pytest.mark.parametrize(
    ("count", "sector", "bits", "reference"), [(16, (-30, 30), 6, 1.91), (32, (10, 40), 3, 4.64)]
)
def test_wide_reaches_the_reference(cli, count, sector, bits, reference):
    method = f"wide:from_deg={sector[0]}:to_deg={sector[1]}"
    result = cli(
        f"design --elements {count} --phase-bits {bits} --phase-only --method {method} --effort 0.5 --json"
    )
    stage = result.json["beams"][0]["quantized"]
    lowest = db(plain_sum(line(count), weights_of(stage), np.linspace(*sine(sector), 2001))).min()
    assert lowest - 10 * np.log10(count) >= reference - 0.2
    assert stage["metrics"]["min_gain_db"] == pytest.approx(lowest - 20 * np.log10(count), abs=0.02)
    assert result.err == ""


def test_wide_on_a_plane_reaches_the_reference():
    board = hwbeam.make_board((8, 8), phase_bits=5, phase_only=True)
    beams = hwbeam.design(board, "wide", from_deg=-20, to_deg=20, y_from_deg=-20, y_to_deg=20, effort=0.2)
    u = np.linspace(-1, 1, 81) * sine(20)
    field = plain_sum(board.array.x, beams.table.gains(board)[0], u, board.array.y, u[:, None])
    assert db(field).min() - 10 * np.log10(64) >= 5.87 - 0.2


def test_wide_works_around_a_dead_element_and_holds_a_null():
    board = hwbeam.make_board(16, phase_bits=6, phase_only=True, dead_elements=[5])
    gains = hwbeam.design(board, "wide", from_deg=-20, to_deg=20, nulls_deg=45, effort=0.2).table.gains(
        board
    )[0]
    lowest = db(plain_sum(line(16), gains, np.linspace(*sine([-20, 20]), 501))).min()
    assert lowest >= 10 * np.log10(15 * 2 / (2 * sine(20))) - 3  # of all the power spread evenly
    assert db(plain_sum(line(16), gains, sine(45))) <= lowest - 32


def test_min_sidelobe_without_hardware_is_as_good_as_chebyshev():
    reference = line_figures(line(12), chebwin(12, 28))
    weights = hwbeam.design(hwbeam.Array.grid(12), "min-sidelobe", hpbw_deg=reference["hpbw_deg"]).weights[0]
    found = line_figures(line(12), weights)
    assert found["hpbw_deg"] <= reference["hpbw_deg"] * 1.0002
    assert found["peak_sidelobe_db"] <= -27.85


def test_min_sidelobe_keeps_its_limits_and_beats_tuned_rounding():
    board = hwbeam.make_board(16, phase_bits=4, atten_bits=5, atten_step_db=1.0)
    wanted = [
        chebwin(16, level) * np.exp(-2j * np.pi * (line(16) * sine(13) + turn / 128))
        for level in range(33, 39)
        for turn in range(8)
    ]
    rounded = [
        line_figures(line(16), gains, 2001) for gains in board.gains(board.channel.nearest(np.array(wanted)))
    ]
    tuned = min(rounded, key=lambda figures: figures["peak_sidelobe_db"])
    limits = {"hpbw_deg": tuned["hpbw_deg"], "min_gain_db": db(tuned["peak"] / 16)}
    found = line_figures(
        line(16),
        hwbeam.design(board, "min-sidelobe", steer_deg=13, effort=0.2, **limits).table.gains(board)[0],
    )
    assert found["hpbw_deg"] <= tuned["hpbw_deg"] * 1.0001
    assert found["peak"] >= tuned["peak"] * 0.9999
    assert found["peak_sidelobe_db"] <= tuned["peak_sidelobe_db"] - 2


def test_min_sidelobe_with_two_bits_matches_the_best_known(cli):
    options = "--elements 21 --phase-bits 2 --phase-only --method min-sidelobe --steer 20 --effort 0.2"
    found = line_figures(line(21), weights_of(cli(f"design {options} --json").json["beams"][0]["quantized"]))
    assert found["peak_sidelobe_db"] <= -12.5 + 0.3
    assert db(found["peak"] / 21) >= -3


def test_limits_that_cannot_be_kept_are_named(cli):
    line8 = "design --elements 8 --method min-sidelobe --effort 0.1"
    assert "0 or negative" in cli(f"{line8} --param min_gain_db=9", status=2).err
    assert "HPBW is" in cli(f"{line8} --param hpbw_deg=3 --param min_gain_db=-1", status=2).err
    result = cli(f"{line8} --param min_gain_db=-0.1 --phase-bits 2 --phase-only --steer 20 --json")
    assert "the gain is" in result.err
    assert result.json["beams"][0]["quantized"]["keeps_limits"] is False


@pytest.mark.parametrize("hardware", ["--phase-only", "--atten-bits 2 --atten-step 1"])
def test_a_sector_needs_no_amplitude_control(cli, hardware):
    options = f"design --elements 32 --phase-bits 6 {hardware} --method least-squares:from_deg=-20:to_deg=20"
    result = cli(f"{options} --effort 0.2 --json")
    gains = weights_of(result.json["beams"][0]["quantized"])
    inside, outside = (
        db(plain_sum(line(32), gains, u))
        for u in (np.linspace(*sine([-20, 20]), 501), np.linspace(0.45, 1.55, 501))
    )
    assert np.ptp(inside) < 2.5
    assert outside.max() < inside.mean() - 10
    assert result.err == ""
    assert "misses the shape of beam 0: its level varies by" in cli(f"{options} --quantizer round").err


def test_a_masks_low_level_is_a_limit_and_missing_it_is_said():
    mask = {"from_deg": [-90, -15, 30], "to_deg": [-30, 15, 90], "level_db": [-30, 0, -30]}
    board = hwbeam.make_board(32, phase_bits=5, phase_only=True)
    with pytest.warns(hwbeam.HwbeamWarning, match="dB over the mask's low levels"):
        gains = hwbeam.design(board, mask=mask, effort=0.2).table.gains(board)[0]
    assert np.ptp(db(plain_sum(line(32), gains, np.linspace(*sine([-15, 15]), 301)))) < 2.5


def test_a_cosecant_is_followed_with_phase_alone(cli):
    options = (
        "--elements 32 --phase-bits 5 --phase-only --method woodward --param shape=cosecant --effort 0.2"
    )
    gains, u = (
        weights_of(cli(f"design {options} --json").json["beams"][0]["quantized"]),
        np.linspace(*sine([10, 60]), 501),
    )
    assert np.ptp(db(plain_sum(line(32), gains, u) * u)) < 3.5


def test_the_separable_matrix_equals_the_steering_vectors():
    rng = np.random.default_rng(0)
    x, y = np.meshgrid(np.arange(18) * 0.6, np.arange(18) * 0.5)
    places = np.column_stack([(x + 0.3 * (np.arange(18) % 2)[:, None]).ravel(), y.ravel()])[3:]
    array = hwbeam.design(None, positions=places, element="cos:2").array
    axis = np.linspace(-0.7, 0.7, 9)
    u, v = np.hstack([np.reshape(np.meshgrid(axis, axis), (2, -1)), [[0.0, 0.11], [0.0, -0.3]]])
    rows, columns = rng.random(len(u)), rng.random(len(array))
    matrix, plain = (
        steering_matrix(array, u, v, rows, columns, np.complex128),
        array.steering_vectors(u, v) * np.outer(rows, columns),
    )
    weights, values = (rng.normal(size=(2, size, 2)) @ [1, 1j] for size in (len(array), len(u)))
    assert is_separable(array)
    assert np.allclose(matrix.fields(weights), weights @ plain.T)
    assert np.allclose(matrix.transposed(values), values @ plain)
    assert np.allclose(matrix.power_sums(values.real), values.real @ np.abs(plain) ** 2)
