"""Element patterns, positions and measured cuts, as users brought them. The figures are NumPy's."""

import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.support import db, line, plain_sum, sine, weights_of


def copy(case):
    shutil.copytree(Path(__file__).parent / case, ".", dirs_exist_ok=True)


def figures(found, *names, kind="ideal"):
    return tuple(found["beams"][0][kind]["metrics"][name] for name in names)


def advised(cli, command):
    """The path and overrule that end the command's refusal."""
    return shlex.split(cli(command, status=2).err.rpartition("; to read it, give ")[2])[0]


PLANE = ("peak_theta_deg", "peak_phi_deg", "directivity_dbi")
SQUARE = "--elements 4x4 --steer 30,0"
RING = "--elements 5 --layout ring --radius 0.3"


@pytest.mark.parametrize(
    ("case", "arguments", "names", "wanted"),
    [
        (
            "refused-angle-named-pan",
            "gains.csv --elements 4 --steer 21",
            ("peak_deg", "peak_sidelobe_db"),
            (20.04, -11.34),
        ),
        (
            "refused-raw-and-normalised-columns",
            "azimuth.csv --elements 8 --frequency 2.6GHz",
            ("hpbw_deg", "peak_sidelobe_db"),
            (12.70, -13.35),
        ),
        ("refused-azel-matrix-mat", f"element.mat {SQUARE}", PLANE, (26.95, 0, 16.94)),
        ("refused-cartesian-field", f"element.csv {SQUARE}", PLANE, (25.8, 0, 17.04)),
        ("refused-xnec2c-csv", f"element.csv {SQUARE}", PLANE, (25.8, 0, 17.04)),
        ("refused-xnec2c-csv", f"with-units.csv {SQUARE}", PLANE, (25.8, 0, 17.04)),
        (
            "refused-grasp-quadrant-on-line",
            "horn.cut --elements 4 --spacing 2",
            ("peak_deg", "directivity_dbi"),
            (0, 22.06),
        ),
        ("wrong-azel-table-on-ring", f"dipole.csv {RING} --steer az=0", PLANE, (90, 0, 7.74)),
        ("wrong-azel-table-on-ring", f"dipole.csv {RING} --steer az=90 --up z", PLANE, (90, 90, 7.74)),
        ("wrong-quadrant-held", "quadrant.csv --elements 4x4 --steer 45,0", PLANE, (35.1, 0, 16.63)),
        ("wrong-quadrant-held", "quadrant.csv --elements 4x4 --steer 45,180", PLANE, (35.1, 180, 16.63)),
        # As the releases read these two.
        ("wrong-azel-table-on-ring", f"dipole.csv#up=y {RING} --steer az=0", PLANE[2:], (7.11,)),
        (
            "wrong-quadrant-held",
            "quadrant.csv#symmetry=none --elements 4x4 --steer 45,180",
            PLANE,
            (41.30, 180, 16.19),
        ),
    ],
)
def test_an_element_pattern_gives_its_figures(cli, case, arguments, names, wanted):
    copy(case)
    found = cli(f"design --method uniform --element-patterns {arguments} --json").json
    assert figures(found, *names) == pytest.approx(wanted, abs=0.06)


def test_a_set_of_grasp_cuts_is_chosen(cli):
    copy("refused-grasp-several-frequencies")
    command = "design --elements 2x2 --spacing 2 --frequency 30GHz --method uniform --json --element-patterns"
    assert advised(cli, f"{command} horn.cut") == "horn.cut#block=1"
    first, second = (figures(cli(command, f"horn.cut#block={n}").json, "directivity_dbi")[0] for n in (1, 2))
    assert first == pytest.approx(22.03, abs=0.02)
    assert abs(second - first) > 0.1
    assert "from 1 to 2" in cli(command, "horn.cut#block=3", status=2).err


BY_NUMBER = "--angle-column 1 --angle-unit deg --level-unit db --level-column"
FINE = "--elements 8 --phase-bits 10 --quantizer round"


@pytest.mark.parametrize(
    ("case", "arguments", "hpbw_deg"),
    [
        ("refused-cut-in-blocks", f"range.asc {BY_NUMBER} 3 {FINE}", 13.6),
        ("refused-cut-in-blocks", f"slices.txt --level-column 4 {FINE}", 13.6),
        ("refused-cut-in-blocks", f"slices.txt {FINE}", 13.6),
        ("refused-angles-across-header", "sweep.csv#row=3 --level-unit db --elements 8", 13.6),
        ("wrong-frequency-row-as-reading", f"cut.txt {BY_NUMBER} 5 --elements 4", 28.04),
    ],
)
def test_a_measured_cut_passes(cli, case, arguments, hpbw_deg):
    copy(case)
    found = cli(f"compare {arguments} --method uniform --steer 20 --json").json
    assert found["passed"]
    assert figures(found, "peak_deg", "hpbw_deg", kind="measured") == pytest.approx((20, hpbw_deg), abs=0.1)


def test_a_row_under_a_header_of_angles_must_be_chosen(cli):
    copy("refused-angles-across-header")
    path = advised(cli, "compare sweep.csv --elements 8 --level-unit db")
    assert cli(f"compare {path} --elements 8 --level-unit db --steer -20 --json").json["passed"]


def test_positions_over_a_row_of_units(cli):
    copy("positions-units-row")
    found = cli("design --positions pos.csv --frequency 2.45GHz --json").json
    wanted = np.loadtxt("pos.csv", delimiter=",", skiprows=2)[:, 1:] / 299.792458 * 2.45
    assert np.array(found["positions_wl"]) == pytest.approx(wanted - wanted.mean(axis=0), abs=1e-6)


def test_every_reading_of_a_fine_cut_is_judged(cli):
    copy("compare-fine-cut")
    found = cli("compare fine.csv --board ula8 --method uniform --quantizer round --json").json
    assert (found["passed"], found["comparison"]["points"]) == (True, 9001)


def test_a_still_finer_cut_is_thinned_and_says_so():
    angles = np.linspace(-90, 90, 45001)
    level_db = db(plain_sum(line(8), np.ones(8), sine(angles) - sine(20)))
    with pytest.warns(hwbeam.HwbeamWarning, match="one in every 0.01 degrees"):
        found = hwbeam.compare((angles, level_db), hwbeam.Array.grid(8), steer_deg=20).to_dict()
    assert (found["passed"], found["comparison"]["points"]) == (True, 18001)


def test_saved_patterns_hold_the_fit_where_no_calibration_does(cli):
    copy("misleading-fit-saved-patterns")
    said = cli(
        "fit cuts.csv --elements 8 --phase-bits 6 --phase-only --frequency 2.4GHz --codes codes.csv "
        "--save-patterns saved.csv"
    )
    assert "to use without a calibration" in said.out
    saved = np.loadtxt("saved.csv", delimiter=",", skiprows=2)[::3]
    fields = saved[:, 1::2] + 1j * saved[:, 2::2]
    codes = np.loadtxt("codes.csv", delimiter=",", skiprows=1)[:, 2].reshape(5, 8)
    measured = 10 ** (np.loadtxt("cuts.csv", delimiter=",", skiprows=1)[:, 2].reshape(5, -1) / 20)
    board = hwbeam.make_board(8, phase_bits=6, phase_only=True)
    predicted = abs(board.gains(codes.astype(int)[..., None]) @ fields.T)
    errors = predicted / predicted.max(axis=1)[:, None] - measured / measured.max(axis=1)[:, None]
    assert np.sqrt(np.mean(errors**2)) < 1e-3


def test_saved_patterns_that_need_a_calibration_say_so():
    board, angles = hwbeam.load_board("ula6"), np.arange(-90, 91, 3)
    codes = np.random.default_rng(0).integers(0, (64, 8), (4, 6, 2))
    fields = hwbeam.pattern(board, board.gains(codes) * [1, 1, 1j, 1, 1, 1], sine(angles))
    found = hwbeam.fit([(angles, db(one)) for one in fields], board, codes=codes, save_patterns="saved.csv")
    assert "of no use without the calibration" in str(found)


def test_channels_may_share_a_place(cli):
    copy("refused-overlapping-virtual")
    found = cli("design --positions virtual.csv --steer 20 --json").json
    assert figures(found, "peak_deg", "hpbw_deg", "peak_sidelobe_db") == pytest.approx(
        (20, 6.43, -13.92), abs=0.01
    )
    assert len(weights_of(found["beams"][0]["ideal"])) == 24
    assert ["24 channels have 19 places" in one for one in found["warnings"]].count(True) == 1
    with pytest.raises(hwbeam.InputError, match="no element is anywhere else"):
        hwbeam.Array.from_positions([1, 1, 1])
