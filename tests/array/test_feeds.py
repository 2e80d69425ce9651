"""Near-field focusing, fed surfaces and feed lines."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hwbeam
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.spec import ArraySpec
from tests.support import FIXTURES, db, weights_of

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")

ONE_METRE_HZ = 299_792_458.0


def distances(array, point):
    return np.linalg.norm(np.pad(array.positions_wl, ((0, 0), (0, 1))) - point, axis=1)


def spread_deg(terms):
    return np.ptp(np.angle(terms / terms[0], deg=True))


def test_a_focus_brings_the_spherical_waves_into_phase():
    point = np.array([1.0, -0.5, 4.0])
    result = hwbeam.design(None, elements="8x6", frequency_hz=ONE_METRE_HZ, focus_m=point)
    paths = distances(result.array, point)
    terms = result.weights[0] * np.exp(-2j * np.pi * paths) / paths
    assert spread_deg(terms) < 1e-4
    radius = np.linalg.norm(point)
    assert abs(hwbeam.pattern(result.array, result.weights[0], *point[:2] / radius)) == pytest.approx(
        radius * abs(terms.sum())
    )


@pytest.mark.parametrize(("elements", "steer"), [(12, 25), ("6x6", (25, 0))])
def test_a_distant_focus_tends_to_the_far_field_beam(elements, steer):
    options = {"elements": elements, "frequency_hz": ONE_METRE_HZ, "sidelobe_db": 25}
    far, aim = hwbeam.design(None, "chebyshev", steer_deg=steer, **options), np.radians(25)
    errors = []
    for radius in (1e2, 1e3, 1e9):
        near = hwbeam.design(
            None, "chebyshev", focus_m=(radius * np.sin(aim), 0, radius * np.cos(aim)), **options
        )
        errors.append(spread_deg(near.weights[0] / far.weights[0]))
    assert errors[1] == pytest.approx(errors[0] / 10, rel=0.05) and errors[2] < 1e-4
    assert near.to_dict()["beams"][0]["ideal"]["metrics"] == pytest.approx(
        far.to_dict()["beams"][0]["ideal"]["metrics"], abs=1e-3
    )


def test_a_focus_is_in_the_coordinates_of_the_positions():
    places = np.array([[10 + n / 2, 0] for n in range(8)])
    result = hwbeam.design(None, positions=places, frequency_hz=ONE_METRE_HZ, focus_m="1200,0,300cm")
    assert spread_deg(result.weights[0] * np.exp(-2j * np.pi * np.hypot(places[:, 0] - 12, 3))) < 1e-4
    assert "11.75,0,0" in result.warnings[0]


@pytest.mark.parametrize(("bits", "loss_db"), [(1, 3.92), (2, 0.91), (3, 0.22)])
def test_the_quantization_loss_of_a_fed_surface(bits, loss_db):
    feed, theta, phi = np.array([-3.0, 1.0, 14.0]), np.radians(23), np.radians(35)
    result = hwbeam.design(
        None,
        elements="40x40",
        frequency_hz=ONE_METRE_HZ,
        feed_m=feed,
        steer_deg=(23, 35),
        phase_bits=bits,
        phase_only=True,
        quantizer="round",
    )
    beam, paths = result.to_dict()["beams"][0]["quantized"], distances(result.array, feed)
    out = result.array.positions_wl @ (np.sin(theta) * np.array([np.cos(phi), np.sin(phi)]))
    field = weights_of(beam) @ (np.exp(2j * np.pi * (out - paths)) / paths)
    assert db(field / (1 / paths).sum()) == pytest.approx(-loss_db, abs=0.08)
    assert beam["metrics"]["gain_db"] == pytest.approx(-loss_db, abs=0.08)


def test_a_plain_surface_reflects_like_a_mirror():
    result = hwbeam.design(None, elements="6x6", incident_deg="30,70", steer_deg=(30, 250))
    assert spread_deg(result.weights[0]) < 1e-9
    plain = hwbeam.design(None, elements="6x6", incident_deg=(30, 70), weights=np.ones(36))
    assert plain.to_dict()["beams"][0]["steer_deg"] == pytest.approx([30, 250], abs=0.01)
    loaded = hwbeam.design(design=plain.save("plain.toml"))
    assert loaded.to_dict()["beams"][0]["steer_deg"] == pytest.approx([30, 250], abs=0.01)


def test_a_feeds_pattern_tapers_the_surface():
    array = hwbeam.design(
        None, elements=9, frequency_hz=ONE_METRE_HZ, feed_m=(0, 0, 2), feed_exponent=6
    ).array
    assert abs(hwbeam.pattern(array, np.eye(9)[0], 0)) == pytest.approx(np.cos(np.pi / 4) ** 4)


def test_feed_lines_are_undone_and_a_delay_grows_with_frequency(cli):
    phases, delays = np.array([0, 100, -35, 170]), np.array([0, 50, 400, 120])
    board = 'format_version = 3\nname = "lines"\nfrequency_hz = 2e9\n'
    board += "[channel]\nword_bits = 12\n[array]\nelements = 4\n"
    Path("plain.toml").write_text(board)
    Path("lines.toml").write_text(
        board + f"feed_phase_deg = {phases.tolist()}\nfeed_delay_ps = {delays.tolist()}\n"
        "feed_loss_db = [0, 1, 2, 0]\n"
    )
    for hertz in (2e9, 2.2e9):
        plain, fed = (
            hwbeam.design(name, "kaiser", steer_deg=20, frequency_hz=hertz).weights[0]
            for name in ("plain.toml", "lines.toml")
        )
        lines = 10 ** (-np.array([0, 1, 2, 0]) / 20) * np.exp(
            1j * np.radians(phases) - 2j * np.pi * hertz * delays * 1e-12
        )
        assert fed * lines == pytest.approx(plain)
    assert cli("flash --board lines.toml --steer 20 --quantizer round --json").json["passed"]


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--focus 0,0,1", "needs --frequency"),
        ("--frequency 3GHz --focus 0,1", "X,Y,Z"),
        ("--frequency 3GHz --focus 0,0,-1", "behind the array"),
        ("--frequency 40kHz --focus 0,0,0.1", "--wave-speed"),
        ("--frequency 3GHz --feed 0,0,1 --incident 10,0", "not both"),
        ("--incident 100,0", "from -90 to 90"),
    ],
)
def test_what_is_refused(cli, flags, cause):
    assert cause in cli(f"design --elements 4x4 {flags}", status=2).err


def test_the_stored_sample_of_a_conformal_board():
    board = hwbeam.load_board(FIXTURES / "v3" / "conformal-board.toml")
    lines = np.array([np.exp(-2j * np.pi * 0.299792458), 1j, 10 ** (-6 / 20)])
    expected = lines * np.array([0.5**0.5, 1, 0.5**0.5]) * np.exp(2j * np.pi * np.array([-0.1, 0.2, -0.1]))
    assert hwbeam.pattern(board, np.eye(3), 0) == pytest.approx(expected)


@settings(max_examples=10)
@given(
    st.sampled_from(["cos:1.5", "dipole:x", "patch", "3gpp"]),
    st.integers(2, 5),
    st.integers(1, 4),
    st.integers(0, 99),
)
def test_every_fast_path_is_the_sum_over_the_steering_vector(element, columns, rows, seed):
    rng = np.random.default_rng(seed)
    keys = {"elements": [columns, rows], "element": element, "feed_m": [rng.uniform(-2, 2), 0.5, 3.0]}
    array = ArraySpec(**keys).build(ONE_METRE_HZ, Path())
    weights = rng.standard_normal((len(array), 2)) @ [1, 1j]
    grid = DirectionGrid.over(array, 4, 81)
    plain = array.steering_vectors(grid.u, grid.v) @ weights
    assert np.allclose(grid.field(array, weights), plain, atol=1e-5)
    assert np.allclose(hwbeam.pattern(array, weights, grid.u, grid.v), plain)
    # Elements that are turned by nothing take the general path, through space.
    turned = ArraySpec(**keys, rotation_deg=0.0).build(ONE_METRE_HZ, Path())
    assert np.allclose(hwbeam.pattern(turned, weights, grid.u[::7], grid.v[::7]), plain[::7], atol=1e-6)
