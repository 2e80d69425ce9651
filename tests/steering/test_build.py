"""Steering data gives the beams that the host would round, and what it cannot hold is refused by name."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.array.directions import Direction
from hwbeam.base.errors import InputError
from hwbeam.base.operating import OperatingPoint
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.designer import design_all
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.targets.steering.build import build_steering
from hwbeam.targets.steering.taper import taper_of
from tests.steering import true_field
from tests.steering.units import (
    LINES,
    MAPS,
    NAMES,
    S_BAND,
    TAYLOR,
    UNIFORM,
    UNITS,
    Unit,
    load,
    shifter,
    tables,
    with_calibration,
)
from tests.support import FIXTURES, generic_board

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def steering_for(board, beam=TAYLOR, **ranges):
    return build_steering(board, taper_of(board.array, BeamSpec(**beam)), **ranges)


def host_problem(board, beam, direction):
    (designed,) = design_all(board.array, [BeamSpec(**beam, steer_deg=direction.text(board.array))]).beams
    return Problem(board, designed)


def toward(board, theta_deg, phi_deg=140.0):
    return Direction.from_angles(theta_deg, phi_deg if board.array.planar else 0.0, whole_sphere=True)


def mismatch(found, wanted):
    """The relative rms difference, but for a common factor."""
    return np.linalg.norm(found * np.vdot(found, wanted) / np.vdot(found, found) - wanted) / np.linalg.norm(
        wanted
    )


@pytest.mark.parametrize("name", NAMES)
def test_at_a_stored_point_the_codes_are_the_hosts(name):
    unit = UNITS[name]
    point = OperatingPoint(unit.band_hz[-1], unit.modes[-1], (unit.temperatures_c or [None])[0])
    board = unit.board.at(point)
    same = []
    for direction in (toward(board, theta_deg) for theta_deg in (23.7, 30, 51.2)):
        codes = unit.steering.codes([direction], point)[0]
        host = host_problem(board, unit.beam, direction)
        errors = [np.linalg.norm(host.gains(one) - host.ideal) for one in (codes, host.rounded)]
        # With measured states the host also tries the neighbouring pairs.
        assert errors[0] < (1.4 if unit.has_states else 1.05) * errors[1] + 2e-4
        same.append(np.mean((codes == host.rounded)[host.factors != 0]))
    if not unit.has_states and board.parts[0].bits <= 10:
        assert np.mean(same) > 0.94


@pytest.mark.parametrize("elements", [16, 1024])
def test_phases_half_way_between_two_states_all_fall_the_same_way(elements):
    steering = steering_for(generic_board(elements, phase_bits=2, phase_only=True), UNIFORM)
    for angle_deg in (30, -30):
        codes = steering.codes([Direction.from_angles(angle_deg)], OperatingPoint())[0, :, 0]
        turns = codes / 4 + np.arange(elements) / 2 * np.sin(np.radians(angle_deg))
        assert abs(np.exp(2j * np.pi * turns).mean()) == pytest.approx(1)


def test_long_and_mirrored_feed_lines_far_from_the_origin_add_in_phase():
    rng = np.random.default_rng(3)
    places_m = rng.uniform(-1, 1, (9, 3)) * [0.004, 0.002, 0.003] + [0.3, -0.7, 0.1]
    delays_s = rng.uniform(0, 8e-9, 9)
    mirrored_deg = rng.choice([0, 180], 9)
    keys = f"positions_mm = {(1e3 * places_m).tolist()}\nfeed_delay_ps = {(1e12 * delays_s).tolist()}\n"
    board = load(f"{keys}feed_phase_deg = {mirrored_deg.tolist()}", "word_bits = 18", 300e9)
    steering = steering_for(board, UNIFORM, frequencies_hz=[220e9, 330e9])
    for hertz, theta_deg, phi_deg in rng.uniform([220e9, -180, -360], [330e9, 180, 360], (30, 3)).round(3):
        direction = Direction.from_angles(theta_deg, phi_deg, whole_sphere=True)
        words = steering.codes([direction], OperatingPoint(hertz))[0] @ [1, 1j]
        theta, phi = np.radians([theta_deg, phi_deg])
        ray = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
        turns = hertz * (places_m @ ray / 299_792_458 - delays_s) + mirrored_deg / 360
        terms = words * np.exp(2j * np.pi * turns)
        assert abs(np.angle(terms / terms.sum(), deg=True)).max() < 0.15


def delay_line_board(step_deg):
    """Its 64 states have that step at 10 GHz, and their phases grow with frequency."""
    keys = shifter(6, step_deg)
    for hertz in (8e9, 10e9, 12e9):
        states = tables(np.zeros(64), step_deg * np.arange(64) * hertz / 10e9)
        keys += f"[[by_frequency]]\nfrequency_hz = {hertz}\n{states}"
    return load("elements = 40", 'parts = ["s.toml"]', 10e9, s=keys)


@pytest.mark.parametrize("step_deg", [-5.625, 11.0])
def test_a_delay_line_whose_states_pass_each_other_is_followed(step_deg):
    steering = steering_for(delay_line_board(step_deg), UNIFORM, frequencies_hz=[10e9, 12e9])
    for hertz in np.linspace(10e9, 12e9, 14):
        codes = steering.codes([Direction.from_angles(23)], OperatingPoint(hertz))[0, :, 0]
        paths_deg = 180 * (np.arange(40) - 19.5) * np.sin(np.radians(23))
        every_deg = (paths_deg[:, None] + step_deg * np.arange(64)) * hertz / 10e9
        misses_deg = abs((every_deg + 180) % 360 - 180)
        assert misses_deg[np.arange(40), codes].mean() < misses_deg.min(axis=1).mean() + 1


def test_a_band_that_takes_too_many_frequencies_is_refused():
    board = load("elements = 3\nfeed_delay_ps = [0, 900000, 40]", "word_bits = 8", 10e9)
    with pytest.raises(InputError, match=r"so long a feed.*over 127 stored frequencies; narrow the band"):
        steering_for(board, UNIFORM, frequencies_hz=[6e9, 18e9])


def test_a_raw_terminal_has_the_hosts_sidelobes_and_pointing_by_its_true_field():
    controller, host = true_field.compare(true_field.calibrated_with_true_errors(), 15)
    assert np.median(controller[0]) < -20
    assert np.median(abs(controller[0] - host[0])) < 0.5
    assert abs(controller[1] - host[1]).max() < 0.15


def test_a_channel_that_turns_over_half_a_cycle_between_two_frequencies_is_followed():
    nominal = load("elements = 7", "word_bits = 14")
    unit = Unit(nominal, TAYLOR, (2.3e9, 2.31e9, 2.32e9, 2.6e9), (0.0, 40.0), turn_deg=900)
    assert len(unit.steering.frequencies_hz) > 4
    direction = toward(nominal, -17)
    for hertz in np.linspace(2.3e9, 2.6e9, 23):
        point = OperatingPoint(hertz, "rx", 13.0)
        host = host_problem(unit.board.at(point), TAYLOR, direction)
        assert mismatch(host.gains(unit.steering.codes([direction], point)[0]), host.ideal) < 0.004


@pytest.mark.parametrize("correct", [None, True, False])
def test_given_weights_are_steered_through_the_feed_as_on_the_host(correct):
    board = load(f"elements = 5\n{LINES}", "word_bits = 14")
    beam = {"weights": [[[0.3, 0], [0.8, 0], [1, 0], [0.7, 0], [0.4, 0]]], "correct": correct}
    direction = toward(board, 26)
    codes = steering_for(board, beam).codes([direction], board.point)[0]
    assert mismatch(board.gains(codes), host_problem(board, beam, direction).ideal) < 1e-3


def test_a_difference_beam_keeps_its_null_where_it_is_steered():
    unit = UNITS["words"]
    steering = steering_for(unit.board, {"method": "bayliss"}, frequencies_hz=S_BAND)
    point = OperatingPoint(2.41e9, "rx", 55.0)
    board = unit.board.at(point)
    direction = toward(board, 35)
    gains = board.gains(steering.codes([direction], point)[0])
    assert abs(board.array.steering_vectors(direction.u, direction.v) @ gains) < 1e-3 * abs(gains).sum()


def coupled(own_deg, mutual=0.02j):
    """Each port turns its own wave by some degrees, and passes some to its neighbours."""
    s = np.diag(1 - 0.8 * np.exp(1j * np.radians(own_deg))) + mutual * (np.eye(6, k=1) + np.eye(6, k=-1))
    Path("array.s6p").write_text(touchstone_text(s))
    return load(f'elements = 6\ncoupling = "{Path("array.s6p").resolve()}"', "word_bits = 14")


def touchstone_text(s):
    rows = (" ".join(f"{value.real} {value.imag}" for value in row) for row in s)
    return "# GHz S RI R 50\n2.45 " + "\n".join(rows) + "\n"


def test_what_coupling_does_in_every_direction_is_undone():
    board = coupled([40, -35, 10, -45, 25, 0])
    direction = toward(board, 20)
    taper = taper_of(board.array, BeamSpec(**TAYLOR)).weights

    def error(correct):
        codes = steering_for(board, TAYLOR | {"correct": correct}).codes([direction], board.point)[0]
        return mismatch(board.array.steering_vectors(direction.u) * board.gains(codes), taper)

    assert error(None) < 0.04
    assert error(False) > 0.3


def test_a_range_in_which_the_elements_fall_out_of_phase_is_refused():
    board = coupled([60, -60, 60, -60, 60, -60], mutual=0.2)
    steering_for(board, theta_deg=(-10, 10))
    with pytest.raises(InputError, match=r"phases of these elements.*dB at -?\d+ degrees; narrow the range"):
        steering_for(board)


def test_a_method_that_knows_the_feed_is_not_corrected_twice():
    board = load(f"elements = 5\n{LINES}", "word_bits = 14")
    beam = {"method": "max-gain"}
    direction = toward(board, -41)
    codes = steering_for(board, beam).codes([direction], board.point)[0]
    assert mismatch(board.gains(codes), host_problem(board, beam, direction).ideal) < 1e-3


def test_the_squint_of_an_element_pattern_draws_a_warning(recwarn):
    board = load('elements = 8\nelement = "cos:2"', MAPS)
    steering_for(board, UNIFORM, theta_deg=(-10, 10))
    assert not recwarn
    angles = np.radians(np.arange(0, 90, 0.01))
    field = np.cos(angles) * np.exp(1j * np.pi * np.outer(np.sin(angles) - np.sin(np.pi / 3), range(8))).sum(
        1
    )
    squint_deg = 60 - np.degrees(angles[abs(field).argmax()])
    with pytest.warns(hwbeam.HwbeamWarning, match=r"steered to 60 degrees, it peaks") as caught:
        steering_for(board, UNIFORM, theta_deg=(-20, 90))
    assert float(str(caught[0].message).split("peaks ")[1].split()[0]) == pytest.approx(squint_deg, abs=0.06)


def test_sidelobes_that_coupling_raises_draw_a_warning():
    board = coupled([40, -35, 10, -45, 25, 0], mutual=0.1)
    with pytest.warns(hwbeam.HwbeamWarning, match=r"its sidelobes reach -\d+.\d dB, not -3"):
        steering_for(board, {"method": "chebyshev", "sidelobe_db": 35}, theta_deg=(-20, 20))


def test_elements_that_face_away_draw_a_warning():
    board = hwbeam.load_board(FIXTURES / "v3" / "conformal-board.toml")
    with pytest.warns(hwbeam.HwbeamWarning, match="face away"):
        steering = steering_for(board, UNIFORM)
    direction = toward(board, 25, 0)
    terms = board.array.steering_vectors(direction.u) * board.gains(
        steering.codes([direction], board.point)[0]
    )
    assert abs(terms.sum()) == pytest.approx(abs(terms).sum(), rel=1e-4)


@pytest.mark.parametrize(
    ("beam", "cause"),
    [
        ({"nulls_deg": 40.0}, "nulls"),
        ({"method": "mvdr", "interferers": ["30:20"]}, "adaptive"),
        ({"method": "woodward"}, "shaped"),
        ({"method": "wide"}, "shaped|change with the direction"),
        ({"method": "butler"}, r"set of \d beams"),
        ({"method": "max-directivity"}, "change with the direction"),
    ],
)
def test_a_beam_that_needs_the_host_is_refused(beam, cause):
    with pytest.raises(InputError, match=f"controller cannot compute.*({cause})"):
        taper_of(hwbeam.Array.grid(8, spacing_wl=0.4), BeamSpec(**beam))


@pytest.mark.parametrize(
    ("board", "ranges", "cause"),
    [
        (lambda: load("elements = [4, 4]\nfocus_m = [0, 0, 0.5]", MAPS), {}, "near-field focus"),
        (lambda: hwbeam.load_board("nested29"), {}, "FIR taps"),
        (lambda: load("elements = 4", 'parts = ["pe4312"]'), {}, "needs phase shifters"),
        (lambda: load("elements = 4", "word_bits = 25"), {}, "over 24 bits"),
        (lambda: generic_board(4, phase_bits=5), {}, "exact amplitude"),
        (lambda: generic_board(4, word_bits=8), {"frequencies_hz": [1e9]}, "states no frequency"),
        (lambda: UNITS["ula8"].board, {"theta_deg": (-91, 0)}, "lowest angle"),
        (lambda: UNITS["ku64"].board, {"theta_deg": (0, 100)}, "highest angle"),
        (lambda: UNITS["ula8"].board, {"frequencies_hz": [2.4e9, 2.6e9]}, "calibration is only for"),
        (lambda: UNITS["ula8"].board, {"temperatures_c": [0, 85]}, "calibration is only for"),
        (lambda: UNITS["ula8"].board, {"modes": ["tx"]}, "transmit"),
    ],
)
def test_a_board_or_a_range_that_cannot_be_stored_is_refused(board, ranges, cause):
    with pytest.raises(InputError, match=cause):
        steering_for(board(), UNIFORM, **ranges)


def test_a_band_is_refused_where_the_calibration_holds_only_at_its_ends():
    calibration = UNITS["feed lines"].board.calibration
    board = with_calibration(
        UNITS["feed lines"].nominal, [one.as_keys() for one in calibration.measured], False
    )
    with pytest.raises(InputError, match="calibration is only for"):
        steering_for(board, frequencies_hz=S_BAND)


@pytest.mark.parametrize(
    ("angle_deg", "point", "cause"),
    [
        (60.001, OperatingPoint(2.4e9), "the direction 60.001 is outside.*-45 to 60 degrees"),
        (0, OperatingPoint(2.53e9), "the frequency 2.53 GHz is outside.*2.35 GHz to 2.52 GHz"),
        (0, OperatingPoint(), "2.52 GHz; give `frequency_hz`"),
        (0, OperatingPoint(2.4e9, "tx"), "transmit is outside.*receive"),
        (0, OperatingPoint(2.4e9, "rx", 70.01), "the temperature 70.01 C is outside.*-20 C to 70 C"),
    ],
)
def test_a_request_outside_the_ranges_is_refused_by_name(angle_deg, point, cause):
    with pytest.raises(InputError, match=cause):
        UNITS["ula8"].steering.request(Direction.from_angles(angle_deg), point)


def test_the_default_temperatures():
    unit = UNITS["ula8"]
    direction = [Direction.from_angles(12)]
    room, unstated, hot = (
        unit.steering.codes(direction, OperatingPoint(2.4e9, "rx", one)) for one in (25, None, 70)
    )
    assert (unstated == room).all()
    assert (unstated != hot).any()
    assert steering_for(replace(unit.board, temperature_c=40.0)).temperatures_c == [40]
    assert steering_for(unit.board, temperatures_c=[10, -5]).temperatures_c == [-5, 10]
    nominal = steering_for(unit.nominal)
    assert nominal.temperatures_c == []
    hot, unstated = (nominal.codes(direction, OperatingPoint(None, "rx", one)) for one in (150, None))
    assert (hot == unstated).all()
