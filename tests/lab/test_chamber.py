"""Calibration with no link: the test plays the chamber's own software."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from benchmarks.units import Bench, left_over, noisy_nec_patterns, prediction_error, unit_url
from tests.support import db, shared_data, sine

URL = unit_url(3, "unit=raw")
IMPORT = "import readings in.csv --board ula8 --serial S --json"


def chamber(board, codes, frequency_hz=None):
    unit, values = Bench(board, URL, coherent=True), []
    unit.radio.tune(frequency_hz or 0)
    for one in codes:
        unit.set_codes(one)
        values.append(unit.read())
    return np.array(values)


def left_deg(board, document):
    return left_over(board, URL, hwbeam.load_calibration(document["file"]).gains)[0]


@pytest.fixture
def codes(ula8):
    return hwbeam.plan(ula8, "plan.csv", readings=6).table.codes


def test_the_filled_in_plan_calibrates_the_unit(cli, ula8):
    cli("plan --board ula8 -o plan.csv")
    assert "never replaced" in cli("plan --board ula8 -o plan.csv", status=2).err
    assert "no readings" in cli(IMPORT.replace("in.csv", "plan.csv"), status=2).err
    header, *rows = csv.reader(Path("plan.csv").read_text().splitlines())
    levels = db(chamber(ula8, np.array([row[3:-1] for row in rows], int).reshape(-1, 8, 2)))
    cells = [[*row[:-1], f"{level:.2f}".replace(".", ",")] for row, level in zip(rows, levels, strict=True)]
    cells[5][-1] = ""
    Path("in.csv").write_text("\n".join(map(";".join, [header, *cells])), encoding="utf-16")
    found = cli(IMPORT).json
    assert found["readings"] == 127 and left_deg(ula8, found) < 0.8
    port = ("--port", "sim://?seed=3&unit=raw")
    cli("label S --board ula8", *port)
    cli("flash --board ula8 --method taylor --quantizer round", *port)


def test_sweeps_in_any_order_and_counted_from_one(cli, ula8, codes):
    rows = [
        f"{hertz / 1e9},{step},{db(value):.3f},{np.angle(value, deg=True):.2f}"
        for hertz in (2.4e9, 2.45e9, 2.5e9)
        for step, value in enumerate(chamber(ula8, codes, hertz), 1)
    ]
    Path("in.csv").write_text("\n".join(["Freq (GHz),Step,S21 (dB),S21 phase (deg)", *rows[::-1]]))
    found = cli(IMPORT, "--codes", "plan.csv").json
    assert len(found["other_points"]) == 2 and found["interpolation_error_deg"] < 2
    assert left_deg(ula8, found) < 0.8


def test_a_folder_of_touchstone_files(cli, ula8, codes):
    Path("vna").mkdir()
    for step, value in enumerate(chamber(ula8, codes)):
        Path(f"vna/state{step}.s2p").write_text(
            f"# GHz S RI R 50\n2.45 0 0 {value.real} {value.imag} 0 0 0 0\n"
        )
    assert left_deg(ula8, cli(IMPORT.replace("in.csv", "vna"), "--codes", "plan.csv").json) < 0.8


def test_readings_that_do_not_match_their_codes_give_no_calibration(cli, ula8, codes):
    levels = db(chamber(ula8, codes))
    for values, header, status, cause in (
        (np.roll(levels, 1), "level_db", 1, "its own codes"),
        (levels[1:], "level_db", 2, "47 readings"),
        (levels, "level", 2, "in.csv#amplitude=level:db"),
    ):
        np.savetxt("in.csv", values, header=header, comments="")
        assert cause in cli(IMPORT, "--codes", "plan.csv", status=status).err
    assert "--codes" in cli(IMPORT, status=2).err
    assert "another board" in cli(IMPORT.replace("ula8", "ula6"), "--codes", "plan.csv", status=2).err
    assert hwbeam.CalibrationStore().calibrations() == []


DIPOLES = {"elements": 8, "phase_bits": 6, "atten_bits": 6, "frequency_hz": 299.8e6}


def test_nine_patterns_of_coupled_dipoles_predict_a_tenth():
    board, codes = hwbeam.make_board(**DIPOLES), np.random.default_rng(0).integers(0, (64, 12), (10, 8, 2))
    angles, true, level_db, errors = noisy_nec_patterns(shared_data("nec-dipoles8"), board, codes, 0)
    header = "angle_deg," + ",".join(f"beam {number} (dB)" for number in range(9))
    np.savetxt(
        "cuts.csv", np.column_stack([angles, *level_db[:9]]), delimiter=",", header=header, comments=""
    )
    found = hwbeam.fit("cuts.csv", board, codes=codes[:9], serial="S", save_patterns="elements.csv")
    nominal = prediction_error(true[9], np.abs(hwbeam.pattern(board, board.gains(codes[9]), sine(angles))))
    assert prediction_error(true[9], 10 ** (found.predict(codes[9], angles) / 20)) < nominal / 4
    assert found.to_dict()["coupling_db"] == pytest.approx(-15, abs=3)  # NEC's S21 is -16.6 dB
    assert np.std(errors / found.calibration.gains / np.mean(errors / found.calibration.gains)) < 0.04
    # The two files that it saved predict the same.
    again = hwbeam.design(
        None, element_patterns="elements.csv", calibration=found.path, quantizer="round", **DIPOLES
    ).evaluation.board
    assert (
        prediction_error(true[9], np.abs(hwbeam.pattern(again, again.gains(codes[9]), sine(angles))))
        < nominal / 4
    )


def test_steered_beams_alone_give_no_calibration(cli):
    """Their patterns are the same if the errors are reversed and conjugated."""
    board, angles = hwbeam.load_board("ula6"), np.arange(-90, 91, 3)
    table = hwbeam.design(board, steer_deg=[-30, -10, 10, 30], quantizer="round").table
    table.save("t.hwbt")
    Path("cuts").mkdir()
    for number, gains in enumerate(table.gains(board) * np.exp(1j * np.radians([20, -10, 0, 5, -15, 25]))):
        rows = np.column_stack([angles, db(hwbeam.pattern(board, gains, sine(angles)))])
        np.savetxt(
            f"cuts/beam{8 + number}.csv", rows, delimiter=",", header="angle_deg,level_db", comments=""
        )
    found = cli("fit cuts --board ula6 --table t.hwbt --serial S --json", status=1).json
    assert (found["determined"], found["file"], found["coupling"]) == (False, None, None)
    assert found["held_out"]["error_percent"] < found["patterns"][2]["nominal_error_percent"] / 4
    files = [f"cuts/beam{number}.csv" for number in (11, 9, 8, 10)]
    assert "order of the codes" in cli("fit --board ula6 --table t.hwbt", *files, status=1).err
