"""Rings, cylinders, triangular lattices, arrays with depth, and the ways to name a direction."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

import hwbeam
from hwbeam.array.directions import Direction
from tests.support import db

pytestmark = pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")


def toward(theta_deg, phi_deg):
    theta, phi = np.broadcast_arrays(np.radians(theta_deg), np.radians(phi_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def ideal(result):
    return result.to_dict()["beams"][0]["ideal"]["metrics"]


def test_a_ring_has_the_bessel_pattern():
    result = hwbeam.design(None, elements=32, layout="ring", radius_wl=1.5, steer_deg=(90, 70))
    phi = np.radians(np.arange(360))
    field = hwbeam.pattern(result.array, result.weights[0], np.cos(phi), np.sin(phi))
    assert field == pytest.approx(j0(4 * np.pi * 1.5 * np.sin((phi - np.radians(70)) / 2)), abs=1e-5)
    metrics = ideal(result)
    assert metrics["peak_sidelobe_db"] == pytest.approx(db(j0(3.8317)), abs=0.01)
    assert metrics["hpbw_phi_deg"] == pytest.approx(
        4 * np.degrees(np.arcsin(1.12636 / (6 * np.pi))), rel=1e-3
    )


@settings(max_examples=60, derandomize=True, deadline=None)
@given(st.floats(0.01, 179.99), st.floats(0, 359.99))
def test_any_direction_survives_as_u_and_v(theta, phi):
    direction = Direction.from_angles(theta, phi, whole_sphere=True)
    assert direction.unit_vector == pytest.approx(toward(theta, phi), abs=1e-7)
    assert direction.theta_deg == pytest.approx(theta, abs=1e-4)
    assert Direction.toward(toward(theta, phi)).degrees_to(direction) < 1e-4


@pytest.mark.parametrize("steer", [(25, 40), (90, 200), (135, 300), (180, 0)])
def test_a_cloud_of_elements_against_a_plain_sum_over_the_sphere(steer):
    places = np.random.default_rng(3).uniform(-0.7, 0.7, (14, 3))
    result = hwbeam.design(None, positions=places, steer_deg=steer)
    theta, phi = np.arange(0.5, 180)[:, None], np.arange(0.5, 360)
    level = np.abs(np.exp(2j * np.pi * (toward(theta, phi) - toward(*steer)) @ places.T).mean(axis=-1))
    around = np.max(
        [
            np.roll(np.pad(level, ((1, 1), (0, 0)), constant_values=2), (a, b), (0, 1))[1:-1]
            for a in (-1, 0, 1)
            for b in (-1, 0, 1)
        ],
        axis=0,
    )
    metrics = ideal(result)
    assert toward(metrics["peak_theta_deg"], metrics["peak_phi_deg"]) == pytest.approx(
        toward(*steer), abs=1e-4
    )
    assert metrics["peak_sidelobe_db"] == pytest.approx(
        db(level[(level >= around) & (level < 0.99)].max()), abs=0.02
    )
    assert metrics["directivity"] == pytest.approx(
        1 / np.average(level**2, 0, np.sin(np.radians(theta[:, 0]))).mean(), rel=1e-3
    )


def test_a_curved_panel_is_judged_in_front_unless_it_is_steered_behind():
    flat = hwbeam.Array.grid(8, 8).positions_wl
    places = np.column_stack([flat, -0.03 * flat[:, 0] ** 2])
    front = ideal(hwbeam.design(None, "chebyshev", positions=places, sidelobe_db=25, steer_deg=(20, 10)))
    assert front["peak_theta_deg"] == pytest.approx(20, abs=0.01) and front["peak_sidelobe_db"] < -22
    assert ideal(hwbeam.design(None, positions=places, steer_deg=(160, 10)))[
        "peak_theta_deg"
    ] == pytest.approx(160, abs=0.01)


def test_a_line_along_z_has_the_figures_of_a_line():
    metrics = ideal(hwbeam.design(None, positions=[[0, 0, n / 2] for n in range(11)], steer_deg=(90, 0)))
    assert (metrics["peak_sidelobe_db"], metrics["directivity"]) == pytest.approx((-13.02, 11), abs=0.01)


def test_a_triangular_lattice_scans_further_than_a_square_one():
    options = {"elements": "6x6", "spacing_wl": 0.6, "steer_deg": (50, 0)}
    assert "grating lobe" in hwbeam.design(None, **options).warnings[0]
    result = hwbeam.design(None, layout="triangular", **options)
    gaps = np.linalg.norm(result.array.positions_wl - result.array.positions_wl[14], axis=1)
    assert np.isclose(gaps, 0.6).sum() == 6 and not result.warnings
    wide = hwbeam.design(None, layout="triangular", **options | {"spacing_wl": 0.8, "steer_deg": (50, 90)})
    repeat = np.degrees(np.arcsin(2 / (np.sqrt(3) * 0.8) - np.sin(np.radians(50))))
    assert f"grating lobe at {repeat:.3f},270" in wide.warnings[0]


def test_a_taper_says_when_a_ring_does_not_give_its_level():
    result = hwbeam.design(None, "taylor", elements=16, layout="ring", sidelobe_db=25)
    assert any("use max-directivity" in warning for warning in result.warnings)


def test_azimuth_and_elevation_with_ranges_on_both():
    result = hwbeam.design(None, elements="4x4", steer_deg="az=-30:30:30,el=0:20:20")
    az, el = np.radians(np.meshgrid([-30, 0, 30], [0, 20])).reshape(2, -1)
    expected = np.column_stack([np.cos(el) * np.sin(az), np.sin(el)])
    assert np.array([(beam.steer.u, beam.steer.v) for beam in result.beams]) == pytest.approx(expected)
    upright = hwbeam.design(
        None, elements="6x2", layout="cylinder", steer_deg="az=200, el=-10", nulls_deg="az=20"
    )
    assert upright.to_dict()["beams"][0]["steer_deg"] == [100, 200]
    assert abs(hwbeam.pattern(upright.array, upright.weights[0], *toward(90, 20)[:2])) < 1e-9


def test_positions_that_might_be_a_ring_say_how_azimuth_was_taken():
    ring = toward(90, np.arange(6) * 60)[:, :2] / 2
    guessed = hwbeam.design(None, positions=ring, steer_deg="az=40")
    assert (
        guessed.to_dict()["beams"][0]["steer_deg"] == [90, 40] and "in the x-y plane" in guessed.warnings[0]
    )
    told = hwbeam.design(None, positions=ring, steer_deg="az=40", up="y")
    assert told.to_dict()["beams"][0]["steer_deg"] == [40, 0] and not told.warnings


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--elements 4x4 --steer 120,0", "mirror image is at 60"),
        ("--elements 4 --steer az=10,el=5", "only one angle"),
        ("--elements 4x4 --steer az=10,phi=5", "name the angles"),
        ("--elements 4x4 --layout ring", "a cylinder NxM"),
        ("--elements 8 --radius 2", "needs the layout ring"),
        ("--elements 8 --layout ring --radius 2 --spacing 0.5", "not both"),
        ("--elements 2 --layout ring", "from 3"),
    ],
)
def test_what_is_refused(cli, flags, cause):
    assert cause in cli(f"design {flags}", status=2).err


def test_a_cylinder_is_saved_generated_and_verified(cli):
    array = "--elements 6x2 --layout cylinder --element cos:1 --phase-bits 5 --atten-bits 5 --quantizer round"
    first = cli(f"design {array} --steer az=40,el=20 --save-design d.toml --json").json
    assert cli("design --design d.toml --json").json["table"]["crc32"] == first["table"]["crc32"]
    cli("generate --design d.toml -o out")
    assert "(0.50000, 0.00000, -0.25000)" in next(Path("out").glob("*.h")).read_text()
    assert cli("flash --design d.toml --json").json["passed"]
    assert not cli("flash --design d.toml --port sim://?fault=swap:0,1 --json", status=1).json["passed"]


@pytest.mark.parametrize(("shape", "sector"), [("ring", "az=100:130"), ("cylinder", "90,100:130deg")])
def test_a_sector_null_in_azimuth_follows_the_horizon(shape, sector):
    elements = 16 if shape == "ring" else "12x2"
    result = hwbeam.design(
        None, elements=elements, layout=shape, steer_deg=(90, 0), nulls_deg=sector, null_depth_db=50
    )
    field = (
        np.exp(2j * np.pi * toward(90, np.arange(100, 130.1, 0.5)) @ result.array.xyz_wl.T)
        @ result.weights[0]
    )
    assert db(field).max() < -49.5


def test_a_ring_of_vertical_dipoles_has_a_codebook():
    book = hwbeam.codebook(None, "70:90", beams=2, elements=4, layout="ring", element="dipole")
    assert len(book.weights) == 2


def test_elements_that_look_along_their_panel_draw_a_warning():
    panel = [[0, y, z] for y in (0, 0.5) for z in (0, 0.5)]
    with pytest.warns(UserWarning, match="along the plane of their positions"):
        hwbeam.design(None, positions=panel, element="cos:1")


@pytest.mark.parametrize(("spacing", "meant"), [(0.061, "0.061m"), (61, "61mm")])
def test_a_spacing_that_looks_like_a_length_draws_a_warning(spacing, meant):
    with pytest.warns(UserWarning) as said:
        hwbeam.design(None, elements=8, spacing_wl=spacing, frequency_hz=2.45e9)
    assert any(f"write {meant}" in str(one.message) for one in said)


def test_a_taper_that_misses_its_level_at_a_focus_draws_a_warning():
    with pytest.warns(UserWarning, match="taper for the far field"):
        hwbeam.design(None, "chebyshev", elements=16, frequency_hz=3e9, focus_m=(0.1, 0, 0.4))
