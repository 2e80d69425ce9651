"""The forward model in a room, against sums over rays that share no code with it."""

import numpy as np
import pytest

from hwbeam.lab.fitting.room import Echo, Room
from hwbeam.lab.fitting.room_search import are_certain, find_room
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.fitting.unit_terms import Observations
from hwbeam.lab.measuring.readings import Readings
from tests.support import generic_board, line, sine


def rays(x, angles_deg, distance_wl):
    """The field of each isotropic element of a line at a point."""
    angles = np.radians(angles_deg)[:, None]
    lengths = np.hypot(distance_wl * np.sin(angles) - x, distance_wl * np.cos(angles))
    return distance_wl / lengths * np.exp(-2j * np.pi * (lengths - distance_wl))


def test_the_response_is_the_sum_of_the_rays():
    board = generic_board(5, phase_bits=6, atten_bits=6)
    angles_deg = np.array([-50.0, 0, 20, 70])
    room = Room(1 / 9, (Echo(0.1j, 35, 0, 1 / 14),))
    expected = rays(line(5, 0.5), angles_deg, 9) + 0.1j * rays(line(5, 0.5), angles_deg + 35, 14)
    assert room.steering_vectors(board.array, sine(angles_deg), np.zeros(4)) == pytest.approx(expected)


@pytest.mark.parametrize("level", [0, 0.08 - 0.05j])
def test_the_fit_finds_the_distance_and_only_a_real_echo(level):
    board = generic_board(12, phase_bits=6, atten_bits=6)
    rng = np.random.default_rng(0)
    dwells = np.repeat(np.arange(7), 40)
    angles_deg = np.linspace(-48, 48, 7)[dwells]
    codes = rng.integers(0, (64, 4), (len(dwells), 12, 2))
    response = rays(line(12, 0.5), angles_deg, 60) + level * rays(line(12, 0.5), angles_deg - 41, 90)
    values = np.abs((response * board.gains(codes)).sum(axis=1)) * (1 + 0.01 * rng.standard_normal(280))
    readings = Readings(codes, values.astype(complex), 0 * dwells, False)
    observed = Observations(readings, sine(angles_deg), 0.0 * dwells, dwells)
    model = UnitModel(board)
    model.state_errors = "noise"
    model.fit(observed, 6)
    find_room(model, observed)
    assert 1 / model.room.curvature == pytest.approx(60, rel=0.15)
    assert are_certain(model) == ([True] if level else [])
    for echo in model.room.echoes:
        assert (echo.angle_deg, echo.level) == (pytest.approx(-41, abs=1.5), pytest.approx(level, abs=0.02))
