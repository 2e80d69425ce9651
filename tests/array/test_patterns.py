import numpy as np
import phased_array
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hwbeam import Array, design, pattern
from hwbeam.array.patterns import pattern_on_grid, pattern_on_line
from tests.support import plain_sum, shared_data, sine, weights_of


@st.composite
def arrays(draw):
    rng = np.random.default_rng(draw(st.integers(0, 1000)))
    grid = Array.grid(draw(st.integers(1, 40)), draw(st.integers(1, 6)), rng.uniform(0.1, 1.5, 2))
    positions = {
        "grid": grid.positions_wl,
        "shuffled": rng.permutation(grid.positions_wl),
        "uneven": grid.positions_wl + rng.uniform(-0.04, 0.04, grid.positions_wl.shape),
    }[draw(st.sampled_from(["grid", "shuffled", "uneven"]))]
    return Array.from_positions(positions), rng.normal(size=len(grid)) + 1j * rng.normal(size=len(grid))


@given(arrays())
def test_every_fast_path_equals_the_plain_sum(case):
    array, weights = case
    u, v = np.linspace(-1, 1, 301), np.linspace(0.9, -0.3, 301)
    expected = plain_sum(array.x, weights, u, array.y, v)
    assert np.abs(pattern(array, weights, u, v) - expected).max() < 1e-9
    assert np.abs(pattern(array, [weights, 2 * weights], u, v)[1] - 2 * expected).max() < 1e-9
    assert (
        np.abs(pattern_on_line(array, weights, (-1, 0.9), (2 / 300, -1.2 / 300), 301) - expected).max() < 1e-9
    )
    assert np.abs(np.diag(pattern_on_grid(array, weights, u, v)) - expected).max() < 1e-9


def test_agrees_with_another_library_off_centre():
    array = Array.grid(7, 5, (0.5, 0.6))
    weights = design(array, "hamming", steer_deg=(25, 70)).weights[0]
    theta, phi = np.meshgrid(np.linspace(0, np.pi / 2, 19), np.linspace(0, 2 * np.pi, 37))
    theirs = phased_array.array_factor_vectorized(theta, phi, array.x, array.y, weights, 2 * np.pi)
    assert pattern(array, weights, np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi)) == pytest.approx(
        theirs, abs=1e-12
    )


def test_the_sign_matches_a_full_wave_run(cli):
    """NEC-2 drove eight coupled dipoles to +30 degrees; our weights for +30 must give that field."""
    direct = np.loadtxt(shared_data("nec-dipoles8/steered30.csv"), delimiter=",", skiprows=1)
    file = shared_data("nec-dipoles8/patterns.csv")
    elements = np.loadtxt(file, delimiter=",", skiprows=1)
    ideal = cli("design --steer 30 --json --element-patterns", file).json["beams"][0]["ideal"]
    field = (elements[:, 1::2] + 1j * elements[:, 2::2]) @ (8 * weights_of(ideal))
    assert field == pytest.approx(direct[:, 1] + 1j * direct[:, 2], abs=1e-3)
    assert ideal["metrics"]["peak_deg"] == pytest.approx(
        direct[np.hypot(*direct[:, 1:].T).argmax(), 0], abs=0.5
    )
    assert ideal["metrics"]["peak_u"] == pytest.approx(sine(30), abs=0.01)
