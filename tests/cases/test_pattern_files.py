"""Element patterns, positions and measured cuts, as users brought them. The figures are NumPy's."""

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
