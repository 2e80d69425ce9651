"""`hwbeam units`, on stores of units whose spread is known."""

import csv
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from hwbeam.hardware.unit_spread import GAIN, PHASE, compare_units, spread_of
from tests.support import FIXTURES

SHARED_DEG = np.array([178.0, -179, 20, 95, -60, 133, -8, -150])  # of the board's layout, on every unit


def add(serial, seed, gain_db=0, phase_deg=0, board="ula8", **keys):
    """A unit that is 0.2 dB and 3 degrees rms from the layout, with a common phase of its own."""
    rng = np.random.default_rng(seed)
    phases_deg = SHARED_DEG + rng.normal(0, 3, 8) + rng.uniform(0, 360) + phase_deg
    facts = {"board": board, "fingerprint": "0x9d5e3658", "method": "power", "frequency_hz": 2.45e9} | keys
    errors = {
        "gain_db": (rng.normal(0, 0.2, 8) + gain_db).tolist(),
        "phase_deg": ((phases_deg + 180) % 360 - 180).tolist(),
    }
    return hwbeam.CalibrationStore().add(hwbeam.Calibration(serial=serial, **facts, **errors))


def findings(result):
    units = result.to_dict()["units"]
    return {
        one["serial"]: [(each["kind"], each["element"]) for each in one["findings"]]
        for one in units
        if one["outlier"]
    }


def test_one_bad_channel_shows_among_three_units_but_not_two():
    add("A", 1)
    add("B", 2, gain_db=-4 * np.eye(8)[5])
    assert hwbeam.units().outliers == []
    assert "takes 3 units" in str(hwbeam.units())
    add("C", 3)
    result = hwbeam.units()
    assert findings(result) == {"B": [("gain", 5)]}
    assert result.to_dict()["units"][1]["findings"][0]["value"] == pytest.approx(-4, abs=1)
    assert "Outlier B: the gain of element 5 is -" in str(result)


def test_several_outliers_neither_hide_each_other_nor_widen_the_spread():
    for seed in range(12):
        add(f"good {seed}", seed)
    add("flipped", 20, phase_deg=180 * np.eye(8)[0])
    add("raw", 21, phase_deg=np.array([40, -90, 170, 10, -140, 75, -35, 120]))
    add("dead", 22, phase_deg=77 * np.eye(8)[2], dead_elements=[2])
    result = hwbeam.units("ula8")
    assert findings(result) == {"dead": [("dead", 2)], "flipped": [("phase", 0)], "raw": [("phase", None)]}
    (spread,) = result.to_dict()["spread"]
    assert (spread["gain_spread_db"], spread["phase_spread_deg"]) == pytest.approx((0.2, 3), rel=0.25)


def test_the_spread_is_the_sample_standard_deviation():
    values = np.random.default_rng(0).normal(0, 2, (5, 16))
    residuals = values - values.mean(axis=0) - values.mean(axis=1, keepdims=True) + values.mean()
    expected = np.sqrt((residuals**2).sum() / (4 * 15))  # a two-way analysis of variance
    assert spread_of(values, GAIN) == pytest.approx(expected)
    assert spread_of((values + 179 + 180) % 360 - 180, PHASE) == pytest.approx(expected)


@pytest.mark.parametrize("shape", [(3, 4), (3, 8), (4, 8), (8, 64)])
def test_sound_units_are_seldom_outliers(shape):
    rng = np.random.default_rng(1)
    found = [compare_units(rng.normal(0, 0.5, shape), GAIN) for _ in range(100)]
    assert sum(bool(one.odd_units or one.odd_channels) for one in found) <= 3


def test_units_that_are_the_same_or_wholly_random_have_no_outliers():
    for number in range(5):
        add(f"same {number}", 7, gain_db=0.02 * (number == 0) * np.eye(8)[1])
        add(
            f"raw {number}", number, phase_deg=np.random.default_rng(number).uniform(0, 360, 8), board="other"
        )
    assert hwbeam.units().outliers == []


def test_a_unit_that_drifts_stands_out_at_its_temperature():
    for seed, (serial, hot_c) in enumerate({"A": 70, "B": 69.2, "C": 70.9, "D": 70}.items()):
        add(serial, seed, temperature_c=-20)
        add(serial, seed, phase_deg=70 * (serial == "C") * np.eye(8)[6], temperature_c=hot_c)
    hwbeam.CalibrationStore().find("ula8", "A")  # a joined file is no run
    result = hwbeam.units()
    document = result.to_dict()
    assert findings(result) == {"C": [("phase", 6)]}
    assert [(one["temperature_c"], one["units"], one["outliers"]) for one in document["spread"]] == [
        (-20, 4, 0),
        (69.2, 4, 1),
    ]
    assert (document["units"][0]["temperatures_c"], len(document["units"][0]["files"])) == ([-20, 70], 2)


def test_only_a_units_newest_run_counts_and_boards_are_kept_apart():
    add("A", 1, gain_db=-9 * np.eye(8)[5])
    for seed, serial in enumerate("ABC"):
        add(serial, seed)
    add("S", 4, gain_db=-9 * np.eye(8)[1], simulated=True)
    add("X", 5, gain_db=-9 * np.eye(8)[1], board="other", fingerprint="0x00000001")
    assert (hwbeam.units().serials, hwbeam.units().outliers) == (["X", "A", "B", "C", "S"], [])
    assert hwbeam.units("ula8").serials == ["A", "B", "C", "S"]
    assert "No calibrated units of adar16" in str(hwbeam.units("adar16"))


def test_a_damaged_file_is_named_and_the_other_units_are_listed():
    add("A", 1)
    add("B", 2)
    add("B", 3).write_text("gain_db = [")
    result = hwbeam.units()
    assert result.serials == ["A"]
    assert "calibration-002.toml is not valid TOML" in result.warnings[0]


def test_calibrations_of_every_version_are_listed():
    files = sorted(FIXTURES.glob("v*/calibration.toml"))
    serials = {hwbeam.load_calibration(path).serial for path in files}
    for path in files:
        hwbeam.CalibrationStore().add(hwbeam.load_calibration(path))
    assert set(hwbeam.units().serials) == serials


def test_users_text_stays_text(cli):
    add('=1+1,"x"', 1, board="@b\x1b[2J", temperature_c=-20)
    for _ in range(2):  # its own file is replaced
        assert "\x1b" not in cli("units --csv units.csv").out
    (row,) = csv.DictReader(Path("units.csv").read_text().splitlines())
    assert (row["serial"], row["board"], row["lowest_temperature_c"]) == (
        '\'=1+1,"x"',
        "'@b\\x1b[2J",
        "-20.0",
    )
    assert list(row) == (FIXTURES / "v1" / "units.csv").read_text().splitlines()[0].split(",")
    assert cli("units --json").json["units"][0]["serial"] == '=1+1,"x"'
