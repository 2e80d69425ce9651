"""Simulators' patterns and microphone positions, as users brought them."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from tests.support import db, line, plain_sum, sine, weights_of

DESIGN = "--elements 4 --spacing 0.4 --steer 18.21"


def copy(case):
    shutil.copytree(Path(__file__).parent / case, ".", dirs_exist_ok=True)


@pytest.mark.parametrize(
    ("case", "arguments", "points"),
    [
        ("cst-ascii-linear", "far.txt --level-column 3 --level-unit amplitude --cut xz", 37),
        ("cst-ascii-linear", "far.txt", 37),
        ("feko-ffe", "far.ffe --cut xz", 37),
        ("feko-ffe", "far.ffe --cut xz --level-column gain_total --level-unit db --angle-unit deg", 37),
        ("grasp-cut", "far.cut", 61),
        ("msi-planet", "panel.msi", 181),
    ],
)
def test_the_exact_pattern_passes(cli, case, arguments, points):
    copy(case)
    found = cli(f"compare {arguments} {DESIGN} --json").json
    metrics = found["beams"][0]["measured"]["metrics"]
    assert (found["passed"], found["comparison"]["points"]) == (True, points)
    assert (metrics["peak_deg"], metrics["peak_sidelobe_db"]) == pytest.approx((18.21, -11.3), abs=0.15)


def test_a_false_lobe_in_the_other_half_of_a_cut_does_not_pass_unnoticed(cli):
    copy("cst-half-cut-passes")
    command = f"compare far.txt {DESIGN} --json"
    for more in ("", "--level-column 3"):
        found = cli(f"{command} {more}", status=1).json
        assert found["beams"][0]["measured"]["metrics"]["peak_sidelobe_db"] > -1
    half = cli(f"{command} --level-column 3 --angle-column theta_deg --where phi_deg=0").json
    assert any("0 to 90" in warning for warning in half["warnings"])


def test_a_feko_cut_becomes_an_element_file(cli):
    copy("feko-ffe")
    cli("import patterns far.ffe --cut xz -o element.csv")
    angles, real, imaginary = np.loadtxt("element.csv", delimiter=",", skiprows=2).T
    wanted = plain_sum(line(4, 0.4), np.ones(4), sine(angles) - sine(18.21))
    assert angles.tolist() == list(range(-90, 91, 5))
    assert np.hypot(real, imaginary) == pytest.approx(abs(wanted), abs=2e-3)


def test_one_elements_gain_serves_every_element(cli):
    copy("element-pattern-gain-only")
    found = cli("design --elements 4 --element-patterns element.csv --steer 20 --json").json
    ideal = found["beams"][0]["ideal"]
    assert np.angle(weights_of(ideal)[2] / weights_of(ideal)[1]) == pytest.approx(-np.pi * sine(20))
    angles = np.linspace(-90, 90, 1801)
    gain_db = CubicSpline(*np.loadtxt("element.csv", delimiter=",", skiprows=1).T)(angles)
    level_db = db(plain_sum(line(4), weights_of(ideal), sine(angles))) + gain_db
    sidelobe_db = level_db[(angles < -10) | (angles > 60)].max() - level_db.max()
    assert ideal["metrics"]["peak_deg"] == pytest.approx(angles[level_db.argmax()], abs=0.2)
    assert ideal["metrics"]["peak_sidelobe_db"] == pytest.approx(sidelobe_db, abs=0.2)


def test_a_gap_behind_the_array_is_passed_over(cli):
    copy("element-pattern-gaps")
    found = cli("design --elements 2 --element-patterns elements.csv --steer 20 --json").json
    first, second = weights_of(found["beams"][0]["ideal"])
    assert np.angle(second / first) == pytest.approx(-np.pi * sine(20), abs=0.01)


@pytest.mark.parametrize(("case", "file"), [("mic-csv-same-place", "mics.csv"), ("mic-xml", "mics.xml")])
def test_microphone_positions(cli, case, file):
    copy(case)
    command = f"design --positions {file} --frequency 4kHz --steer 20,0"
    assert "--wave-speed" in cli(command, status=2).err
    found = cli(f"{command} --wave-speed 343 --json").json
    half = 0.02 * 4000 / 343
    assert np.array(found["positions_wl"]) == pytest.approx(
        half * np.array([[-1, -1], [1, -1], [-1, 1], [1, 1]])
    )
    weights = weights_of(found["beams"][0]["ideal"])
    assert np.angle(weights[1] / weights[0]) == pytest.approx(-4 * np.pi * half * sine(20))
