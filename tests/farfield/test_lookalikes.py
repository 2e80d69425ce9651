"""Patterns that resemble another kind of file. The expected values are closed forms."""

import numpy as np
import pytest

import hwbeam
from hwbeam.array.farfield.positions import position_keys
from hwbeam.array.pattern_symmetry import with_symmetry
from hwbeam.base.errors import InputError, ignoring_warnings
from hwbeam.files.chamber import Layout
from hwbeam.files.cuts import checked_cut
from tests.farfield import writers
from tests.farfield.test_any_table import (
    ANGLES,
    BEAM_DB,
    PHI,
    THETA,
    advice_in,
    cut,
    element,
    read_as_advised,
    save,
    sphere,
    steering,
    warnings_of,
)
from tests.farfield.writers import Source, direction
from tests.support import db

AZIMUTH, ELEVATION = writers.grid(range(-180, 180, 10), range(-90, 91, 10))
Z_UP = direction(90 - ELEVATION, AZIMUTH)
Y_UP = Z_UP[:, [1, 2, 0]]
PROBES = np.array([0.0, 40, 40, 50]), np.array([0.0, 20, 200, 100])


def patch(toward):
    x, y, z = toward.T
    return 0.01 + ((1 + z) / 2) ** 2 * (1 + 0.4 * x + 0.2 * y)


def ring(path, **more):
    return hwbeam.design(None, elements=5, layout="ring", radius_wl=0.5, element_patterns=str(path), **more)


def assert_is_patch(levels):
    wanted = patch(direction(*PROBES))
    assert levels / levels[0] == pytest.approx(wanted / wanted[0], abs=0.01)


def test_a_ring_of_patches_keeps_facing_z_unless_told():
    path = save("az,el,magnitude", AZIMUTH, ELEVATION, patch(Y_UP))
    assert_is_patch(steering(path, 5, *PROBES, layout="ring"))
    assert str(advice_in(warnings_of(ring, path)[0])) == "a.csv#up=z"
    assert str(advice_in(warnings_of(lambda path: ring(path, up="z"), path)[0])) == "a.csv#up=y"
    assert_is_patch(steering("a.csv#up=y", 5, *PROBES, layout="ring", up="z"))


@pytest.mark.parametrize("toward", [Y_UP, Z_UP])
def test_the_position_phase_tells_the_vertical_axis(toward):
    places = 0.5 * direction(np.full(5, 90.0), 72.0 * np.arange(5))
    fields = patch(toward)[:, None] * np.exp(2j * np.pi * toward @ places.T)
    header = ",".join(["az,el", *(f"re{one},im{one}" for one in range(5))])
    path = save(header, AZIMUTH, ELEVATION, *writers.parts(fields).T)
    assert_is_patch(steering(path, 5, *PROBES, layout="ring", radius_wl=0.5, up="z"))
    assert not any("#up=" in text for text in warnings_of(ring, path))


def test_a_line_takes_the_whole_of_a_table_in_azimuth_and_elevation():
    path = save("az,el,magnitude", AZIMUTH, ELEVATION, patch(Y_UP))
    with ignoring_warnings():
        found = hwbeam.design(None, method="uniform", elements=4, element_patterns=str(path)).to_dict()
    theta, phi = writers.grid(np.arange(0.5, 180), np.arange(0.0, 360, 2))
    toward = direction(theta, phi)
    density = abs(patch(toward) * np.exp(1j * np.pi * np.outer(toward[:, 0], range(4))).sum(axis=1)) ** 2
    wanted = density[phi == 0].max() / np.average(density, weights=np.sin(np.radians(theta)))
    assert found["beams"][0]["ideal"]["metrics"]["directivity_dbi"] == pytest.approx(
        10 * np.log10(wanted), abs=0.05
    )


@pytest.mark.parametrize("moment", [(1, 0, 0), (0, 1j, 0)])
def test_a_quadrant_that_reaches_straight_behind_keeps_its_signs(moment):
    angles = writers.grid(range(0, 181, 15), range(0, 91, 15))
    source = Source(moment)
    path = save("theta,phi,re_theta,im_theta,re_phi,im_phi", *angles, *writers.parts(source.at(*angles)).T)
    (whole,) = with_symmetry("a.csv", [sphere(path)], "quadrant")
    assert whole.fields == pytest.approx(source.at(whole.theta_deg, whole.phi_deg), abs=1e-6)
    with pytest.warns(hwbeam.HwbeamWarning, match="without its phase or polarization"):
        with_symmetry("a.csv", [sphere(path)], "rotational")


@pytest.mark.parametrize(("squint_deg", "is_mirrored"), [(0, True), (15, False), (-15, False)])
def test_half_of_a_squinted_pattern_is_not_mirrored(squint_deg, is_mirrored):
    angles = writers.grid(range(0, 91, 5), range(-90, 91, 15))
    level = (direction(*angles) @ direction(np.array([squint_deg]), np.zeros(1))[0]).clip(0) ** 1.5
    field = sphere(save("theta,phi,magnitude", *angles, level))
    with pytest.warns(hwbeam.HwbeamWarning, match=f"#symmetry={'none' if is_mirrored else 'half'}$"):
        assert (with_symmetry("a.csv", [field], None) != [field]) == is_mirrored


def test_a_cut_with_broadside_at_90_is_not_mirrored():
    level = 0.75 + 0.25 * np.cos(np.radians(ANGLES))
    found = read_as_advised(element, save("angle_deg,magnitude", ANGLES + 90, level))
    assert found.fields[:, 0] == pytest.approx(level)


LEVEL = patch(direction(THETA, PHI))


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("th,ph,gain_db", [THETA, PHI, db(LEVEL)]),
        ("ph_deg,th_deg,gain_db", [PHI, THETA, db(LEVEL)]),
        ("azimuth_deg,elevation_deg,gain_db", [PHI, THETA, db(LEVEL)]),
        ("Phi (deg),Elevation (deg),gain_db", [PHI, THETA, db(LEVEL)]),
        ("theta,phi,Gain_H_dB,Gain_V_dB", [THETA, PHI, db(LEVEL / 3), db(LEVEL * np.sqrt(8) / 3)]),
        ("theta,phi,|Ex|,|Ey|,|Ez|", [THETA, PHI, *(LEVEL * abs(direction(THETA + 90, PHI)).T)]),
    ],
)
def test_other_names_over_a_sphere(header, columns):
    found = read_as_advised(sphere, save(header, *columns))
    assert np.linalg.norm(found.fields, axis=1) == pytest.approx(LEVEL)
    assert direction(found.theta_deg, found.phi_deg) == pytest.approx(direction(THETA, PHI))


@pytest.mark.parametrize("is_turned", [False, True])
@pytest.mark.parametrize("corner", ["", "0"])
def test_a_matrix_whose_corner_says_nothing(is_turned, corner):
    axes = [np.arange(0.0, 181, 15), np.arange(0.0, 360, 30)]
    matrix = db([patch(direction(np.full(12, theta), axes[1])) for theta in axes[0]])
    down, across = axes[::-1] if is_turned else axes
    path = save(
        ",".join([corner, *(f"{one:g}" for one in across)]), down, *(matrix if is_turned else matrix.T)
    )
    found = read_as_advised(sphere, path)
    assert len(found.fields) == matrix.size
    assert found.fields[:, 0] == pytest.approx(patch(direction(found.theta_deg, found.phi_deg)))


def test_a_narrow_scan_in_round_degrees_is_not_in_radians():
    steps = np.arange(-6.5, 6.6, 0.5)
    azimuth, elevation = writers.grid(steps, steps)
    found = sphere(save("azimuth_deg,elevation_deg,gain_db", azimuth, elevation, -(azimuth**2)))
    assert found.theta_deg.max() == pytest.approx(9.18, abs=0.01)


def test_a_cut_of_zeros_is_refused():
    path = save("angle_deg,magnitude", ANGLES, 0 * ANGLES)
    with pytest.raises(InputError, match="every response is zero"), ignoring_warnings():
        hwbeam.design(None, elements="2x2", element_patterns=str(path))


@pytest.mark.parametrize("read", [element, cut])
@pytest.mark.parametrize(
    ("header", "other"),
    [
        ("Noise level (dBm),Relative level (dB)", np.cos(ANGLES) - 80),
        ("Total loss (dB),Level (dB)", 3 + np.cos(ANGLES) / 100),
    ],
)
def test_a_readout_is_neither_a_total_nor_an_original(read, header, other):
    found = read_as_advised(read, save(f"angle_deg,{header}", ANGLES, other, BEAM_DB))
    assert (found[1] if read is cut else db(found.fields[:, 0])) == pytest.approx(BEAM_DB, abs=1e-5)


def test_a_cut_of_cartesian_levels_or_of_two_polarizations():
    parts = BEAM_DB + db(abs(direction(ANGLES + 90, 0 * ANGLES + 30)).T + 1e-9)
    assert cut(save("theta_deg,Ex_dB,Ey_dB,Ez_dB", ANGLES, *parts))[1] == pytest.approx(BEAM_DB, abs=1e-5)
    path = save("angle_deg,Gain H (dB),Gain V (dB)", ANGLES, BEAM_DB[::-1] - 25, BEAM_DB)
    assert read_as_advised(cut, path)[1] == pytest.approx(BEAM_DB, abs=1e-5)


@pytest.mark.parametrize("header", ["zenith_deg,azimuth_deg", "th,ph", "elevation_deg,phi_deg"])
def test_a_cut_through_a_sphere_has_both_its_halves(header):
    first = 90 - THETA if header.startswith("elevation") else THETA
    angles, level_db = read_as_advised(cut, save(f"{header},gain_db", first, PHI, db(LEVEL)))
    wanted = db(patch(direction(angles, 0 * angles)))
    assert angles.tolist() == list(range(-90, 91, 15))
    assert level_db == pytest.approx(wanted - wanted.max(), abs=1e-5)


def test_a_fine_cut_of_a_narrow_beam_keeps_its_nulls():
    angles = np.linspace(-1, 1, 20001)
    with pytest.warns(hwbeam.HwbeamWarning, match="one in every 0.00011 degrees"):
        kept, level_db = checked_cut("a.csv", angles, db(abs(np.sinc(angles / 0.025)) + 1e-4), Layout())
    assert level_db[abs(kept - 0.025) < 0.01].min() < -45


def test_normals_that_lack_a_component():
    keys = position_keys(save("x_mm,nx,nz", [0, 60], [0, 0.6], [1, 0.8]))
    assert keys["normals"] == [[0, 0, 1], [0.6, 0, 0.8]]
    keys = read_as_advised(position_keys, save("x_mm,nx,nz", [0, 60], [0, 0.2], [1, 0.8]))
    assert keys == {"positions_mm": [[0, 0], [60, 0]]}


def test_a_phase_before_the_angle_is_not_taken_for_it():
    angles = np.arange(-90.0, 91, 5)
    levels_db = -0.002 * (angles - 15) ** 2
    phases = np.random.default_rng(1).uniform(-3, 3, angles.size)
    path = save("Kanal_B (rad),Wert (deg),Messung (dB)", phases, angles, levels_db)
    levels = steering(path, 4, np.array([15.0, 45]), np.zeros(2))
    assert db(levels[1] / levels[0]) == pytest.approx(-1.8, abs=0.01)
