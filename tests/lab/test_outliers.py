"""A fit names an outlier, and does not absorb it."""

from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.lab.verification.room import CHECK_READINGS
from tests.lab.chamber import Chamber
from tests.support import db, line, plain_sum, sine

CODES = np.array([[0, 0, 0, 0], [0, 3, 9, 2], [5, 0, 12, 7], [0, 8, 1, 4], [11, 2, 0, 6], [0, 13, 5, 10]])
ERRORS_DEG = np.array([15, -20, 10, -5])
ANGLES = np.arange(-90, 91, 2)
HARDWARE = {"elements": 4, "phase_bits": 4, "phase_only": True}


def patterns_db(noise_db=0.0):
    gains = np.exp(1j * np.radians(ERRORS_DEG + 22.5 * CODES))
    levels = db(plain_sum(line(4), gains.T, sine(ANGLES))).T - 57
    return levels + np.random.default_rng(0).normal(0, noise_db, levels.shape)


def test_a_row_of_frequencies_that_reads_as_a_spike_is_left_out(cli):
    for number, level_db in enumerate(patterns_db()):
        rows = [f"{angle}\t0\t{level:.3f}\t0\n" for angle, level in zip(ANGLES, level_db, strict=True)]
        Path(f"b{number}.txt").write_text("0\t0\t2.4\t2.4\n" + "".join(rows))
    rows = [f"{beam},{element},{code}\n" for (beam, element), code in np.ndenumerate(CODES)]
    Path("codes.csv").write_text("beam,element,phase\n" + "".join(rows))
    found = cli(
        "fit --elements 4 --phase-bits 4 --phase-only --codes codes.csv --json",
        *("--angle-column", 1, "--level-column", 3, "--angle-unit", "deg", "--level-unit", "db"),
        *(f"b{number}.txt" for number in range(6)),
    ).json
    assert found["phase_deg"] == pytest.approx(ERRORS_DEG, abs=0.3)
    assert found["gain_db"] == pytest.approx(np.zeros(4), abs=0.05)


@pytest.mark.parametrize(
    ("points", "change_db"), [([41], 30), ([41, 42], 25), ([47], 3), ([45], -40), ([0], 35)]
)
def test_each_outlier_of_a_pattern_is_named(points, change_db):
    levels = patterns_db(0.1)
    levels[0, points] += change_db
    with pytest.warns(hwbeam.HwbeamWarning, match=f"pattern 0 at {ANGLES[points[0]]} deg"):
        found = hwbeam.fit([(ANGLES, one) for one in levels], codes=CODES[..., None], **HARDWARE).to_dict()
    assert [(one["pattern"], one["angle_deg"]) for one in found["outliers"]] == [
        (0, ANGLES[at]) for at in points
    ]
    assert found["outliers"][0]["excess_db"] == pytest.approx(change_db, abs=0.5)
    assert found["phase_deg"] == pytest.approx(ERRORS_DEG, abs=0.5)


@pytest.mark.parametrize("step", [1, 4, 8])
def test_noise_and_coarse_steps_are_no_outliers(step):
    cuts = [(ANGLES[::step], one[::step]) for one in patterns_db(0.3)]
    assert hwbeam.fit(cuts, codes=CODES[..., None], **HARDWARE).to_dict()["outliers"] == []


@pytest.mark.parametrize("factor", [0, 2, 100])
def test_a_calibration_leaves_out_one_wild_reading(factor):
    unit = Chamber(8, errors=5)
    read = unit.read
    unit.read = lambda: read() * (factor if unit.readings == 30 else 1)
    with pytest.warns(hwbeam.HwbeamWarning, match="left out of the fit: 29 "):
        found = hwbeam.calibrate(unit, board=unit.board, store=None)
    ratios = found.gains / np.diag(unit.mixing)
    assert np.abs(ratios / ratios.mean() - 1).max() < 0.015


def with_wild_reading(unit, number, factor):
    read = unit.read
    unit.read = lambda: read() * (factor if unit.readings == number + 1 else 1)
    return unit


@pytest.mark.parametrize("factor", [0, 2, 100])
def test_a_calibration_of_the_states_leaves_out_one_wild_reading(factor):
    unit = with_wild_reading(Chamber(4, errors=5), 300, factor)
    with pytest.warns(hwbeam.HwbeamWarning, match="left out of the fit: 300 "):
        found = hwbeam.calibrate(unit, board=unit.board, store=None, states=True)
    ratios = found.gains / np.diag(unit.mixing)
    assert np.abs(ratios / ratios.mean() - 1).max() < 0.015


@pytest.mark.parametrize(("number", "factor"), [(20, 100), (70, 30), (100, 5), (101, 5), (25, 0.1)])
def test_trimming_leaves_out_one_wild_reading(number, factor):
    unit = with_wild_reading(Chamber(8, seed=2), CHECK_READINGS + number, factor)
    with pytest.warns(hwbeam.HwbeamWarning, match=f"of beam 0 are outliers.*: {number} "):
        result, _ = unit.flash("chebyshev", sidelobe_db=25, steer_deg=10, nulls_deg=[-25], trim=150)
    assert result.passed
    assert db(unit.level(sine(-25), 0) / unit.truth()["peak"]) < -50


def test_a_wild_reading_in_the_last_comparison_is_named_and_still_counts_against_the_new_codes():
    """It may as well be the unit that has changed, and the model cannot tell."""
    unit = with_wild_reading(Chamber(8, seed=2), CHECK_READINGS + 141, 30)
    with pytest.warns(hwbeam.HwbeamWarning, match="of beam 0 are outliers.*: 141 "):
        result, _ = unit.flash("chebyshev", sidelobe_db=25, steer_deg=10, nulls_deg=[-25], trim=150)
    assert result.passed and not result.to_dict()["trim"]["beams"][0]["changed"]


@pytest.mark.parametrize(("number", "factor"), [(11, 100), (26, 0), (46, 5)])
def test_a_wild_reading_in_the_check_of_the_room_costs_only_a_survey(number, factor):
    unit = with_wild_reading(Chamber(8, seed=2), number, factor)
    result, _ = unit.flash("chebyshev", sidelobe_db=25, steer_deg=10, nulls_deg=[-25], trim=150)
    room = result.to_dict()["beams"][0]["measured"]["room"]
    assert result.passed and room["readings"] > CHECK_READINGS and not room["echoes"]
    assert db(unit.level(sine(-25), 0) / unit.truth()["peak"]) < -50
