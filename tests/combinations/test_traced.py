"""Faults that the benchmark's random cases found, each in its smallest form or as the case itself."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from benchmarks.combinations import SEED
from hwbeam.array.grid import DirectionGrid
from tests.combinations import antenna
from tests.combinations.axes import AXES
from tests.combinations.running import run_choice
from tests.lab.chamber import Chamber

CASES = {
    "an echo that the check of a phase-only board misses": (
        "verify-unequal_subarrays-cosine-taper_with_nulls-horn-three_phase_bits-design_frequency-receive-"
        "interpolated-all_alive-short_reach-wall_echo-rounded_or_searched"
    ),
    "a chance echo from behind": (
        "verify-uneven_line-patch-max_directivity-feed_lines-adar1000-two_frequencies-transmit-uncalibrated-"
        "known_dead-noisy_detector-near_source-own_function"
    ),
    "half power at the horizon, and a dip that is noise": (
        "compare-cylinder-patch-monopulse-incident_wave-adar1000-design_frequency-both_modes-uncalibrated-"
        "known_dead-noisy_detector-unstated_coupling-own_function"
    ),
}


@pytest.mark.parametrize("fault", CASES)
def test_a_case_that_failed_agrees_with_the_model(fault):
    findings = run_choice(dict(zip(AXES, CASES[fault].split("-"), strict=True)), SEED)
    assert findings.counts["figures"] and not findings.faults
    assert findings.counts["healthy"] == findings.counts["healthy and within tolerances"]


@pytest.mark.parametrize("half", [20, 21, 25, 29])
def test_a_slope_toward_broadside_has_no_top_on_the_rim(half):
    """Along the rim the level has a gentle top every few degrees."""
    axis = np.linspace(-1, 1, 2 * half + 1)
    grid = DirectionGrid(axis, axis)
    radius = np.hypot(grid.u, grid.v)
    for turn in np.linspace(0, 2 * np.pi, 12):
        level = -radius + 0.1 / half * radius * np.cos(30 * np.arctan2(grid.v, grid.u) + turn)
        assert radius[grid.local_maxima(level)].max() < 0.5


def test_near_patches_keep_their_polarization_at_the_horizon():
    """There, only the cross-polar field of the outer rows is left, and the source takes none of it."""
    array = hwbeam.design(elements="2x3", element="patch", frequency_hz=10e9, focus_m=(0, 0, 0.15)).array
    model = antenna.Antenna(array.xyz_wl, element=antenna.patch, distance_wl=np.linalg.norm(array.focus_wl))
    weights = np.array([1, 0.8j, 0.3, -0.5, 0.2j, 0.1])
    for theta_deg in (30, 80, 89, 90):
        co_polar = model.fields(antenna.toward(theta_deg), 1.0)[0, 1] @ weights
        found = hwbeam.pattern(array, weights, np.sin(np.radians(theta_deg)), 0.0)
        assert abs(found) / abs(hwbeam.pattern(array, weights, 0.0, 0.0)) == pytest.approx(
            abs(co_polar / (model.fields(antenna.toward(0), 1.0)[0, 1] @ weights)), abs=2e-3
        )


def test_near_dipoles_have_no_jump_on_their_axis():
    array = hwbeam.design(elements="3x2", element="dipole:y", frequency_hz=10e9, focus_m=(0, 0, 0.15)).array
    weights = np.array([1, 0.8j, 0.3, -0.5, 0.2j, 0.1])
    theta = np.radians([89.99, 90])
    beside, on_axis = np.abs(hwbeam.pattern(array, weights, np.sin(theta) * np.cos(np.pi / 2), np.sin(theta)))
    assert on_axis == pytest.approx(beside, abs=1e-3)


def test_wide_steps_do_not_raise_the_directivity(tmp_path):
    """Isotropic elements half a wavelength apart have D = max |F|^2 / sum |w|^2."""
    weights = np.repeat([1.0, -1.0], 8) * np.exp(1j * np.pi * 0.034 * np.arange(16))

    def field(angles_deg):
        return np.abs(np.exp(1j * np.pi * np.outer(np.sin(np.radians(angles_deg)), np.arange(16))) @ weights)

    angles_deg = np.arange(-90, 91, 3.0)
    rows = np.column_stack([angles_deg, 20 * np.log10(field(angles_deg).clip(1e-3))])
    np.savetxt(tmp_path / "cut.csv", rows, delimiter=",", header="angle_deg,level_db", comments="")
    result = hwbeam.compare(tmp_path / "cut.csv", elements=16, weights=weights)
    wanted_dbi = 10 * np.log10(field(np.linspace(-20, 20, 4001)).max() ** 2 / 16)
    measured = result.to_dict()["beams"][0]["measured"]["metrics"]
    assert measured["directivity_dbi"] == pytest.approx(wanted_dbi, abs=0.05)


def test_a_faulty_planes_width_lies_within_its_uncertainty():
    """It is read along the rows and columns of the scan, which pass beside the peak of a skewed lobe."""
    unit = Chamber(6, 3, seed=6, errors=12, noise=0.1)
    unit.mixing[0] = 0
    with Path(unit.board).open("a", encoding="utf-8") as board:
        board.write("[detector]\nnoise_db = 0.01\n")
    width = unit.flash()[1]["figures"]["hpbw_deg"]
    assert width["measured"] == pytest.approx(unit.truth()["hpbw_deg"], abs=width["uncertainty"])


def test_a_cut_with_a_higher_lobe_elsewhere_leaves_the_pointing_in_doubt(tmp_path):
    """The elements put the grating lobe at -21 degrees 0.5 dB over the beam."""
    angles = np.radians(np.arange(-89.0, 90))
    phases = 2 * np.pi * np.outer(np.sin(angles) - np.sin(np.radians(40)), np.arange(8))
    field = np.abs(np.exp(1j * phases).sum(axis=1)) * np.cos(angles) ** 0.3
    rows = np.column_stack([np.degrees(angles), 20 * np.log10(field.clip(1e-3))])
    np.savetxt(tmp_path / "cut.csv", rows, delimiter=",", header="angle_deg,level_db", comments="")
    array = {"elements": "8x2", "spacing_wl": (1.0, 0.5), "element": "cos:0.6"}
    result = hwbeam.compare(tmp_path / "cut.csv", method="uniform", steer_deg=(40, 0), **array)
    pointing = result.to_dict()["beams"][0]["measured"]["figures"]["pointing_deg"]
    assert pointing["measured"] + pointing["uncertainty"] > 60
