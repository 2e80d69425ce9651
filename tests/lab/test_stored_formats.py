"""One sample of each of the lab's formats. These files never change: a later release must open them."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.files.plans import read_plan
from hwbeam.lab.measuring.readings import read_journal
from hwbeam.targets.table.intent import recalled_beams, recalled_coupling
from tests.support import FIXTURES

V1, V2 = FIXTURES / "v1", FIXTURES / "v2"
SMALL = {"elements": 3, "phase_bits": 4, "atten_bits": 3, "frequency_hz": 2.4e9}


def test_a_calibration_over_frequency_in_both_modes():
    found = hwbeam.load_calibration(V2 / "calibration.toml")
    assert (found.id, found.phase_deg[3], len(found.points)) == (0x029F845F, -44.858, 4)
    assert found.at(10.5e9, "tx").phase_deg[3] == pytest.approx(-47.991, abs=0.01)
    hwbeam.design("adar16-tr", calibration=found, frequency_hz=10.5e9, mode="both", quantizer="round")


def test_what_trimming_keeps():
    found = hwbeam.load_calibration(V2 / "trimmed-calibration.toml")
    assert (found.id, np.shape(found.states["phase"].uncertainty)) == (0x058FEAEA, (3, 16))
    hwbeam.make_board(**SMALL).calibrated(found)
    rows = read_journal(V2 / "readings.csv")
    assert (len(rows), rows[0][2]) == (18, "1 7 0 0 15 7,rx,2400000000,10.0,0.0")


def test_a_plan():
    codes = read_plan(V1 / "plan.csv", hwbeam.make_board(**SMALL)).codes
    assert (len(codes), codes[0].tolist()) == (12, [[12, 1], [13, 7], [5, 7]])


def test_what_a_flashed_table_was_for():
    table = hwbeam.design(None, quantizer="round", **SMALL).table
    Path("tables").mkdir()
    shutil.copy(V1 / "table-intent.json", f"tables/{table.fingerprint:08x}-{table.crc32:08x}.json")
    (beam,) = recalled_beams(hwbeam.CalibrationStore("."), table, np.ones((1, 3)))
    assert (beam.steer.angle_deg, beam.nulls[0].start.angle_deg) == pytest.approx((10, -40))


def test_the_request_and_the_coupling_of_a_trimmed_table():
    table = hwbeam.design(None, quantizer="round", **SMALL).table
    Path("tables").mkdir()
    shutil.copy(V2 / "table-intent.json", f"tables/{table.fingerprint:08x}-{table.crc32:08x}.json")
    store = hwbeam.CalibrationStore(".")
    (beam,) = recalled_beams(store, table, np.ones((1, 3)))
    assert (beam.aim.angle_deg, beam.asked_sidelobe_db) == pytest.approx((30, 22))
    assert recalled_coupling(store, table).tolist() == [[0.05j, -0.02, 0.01 + 0.03j]]
