"""Trimming is judged by the simulated unit's true field, which the host never sees."""

import os
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from benchmarks.units import Bench, coupled, true_figures, true_gains, unit_url
from hwbeam.lab.trimming.beam import BeamTrimmer

NULLS = {
    "method": "chebyshev",
    "sidelobe_db": 25,
    "steer_deg": 10,
    "nulls_deg": [-25, 40],
    "quantizer": "round",
}
FLASH = "flash --board ula8 --method chebyshev --sidelobe 25 --steer 10 --null -25 --quantizer round --json"


def trimmed(board, truth, url, readings, design=NULLS, **bench):
    """The true worst null and peak sidelobe, before and after."""
    unit, first = Bench(truth, url, **bench), hwbeam.design(board, **design)
    result = hwbeam.flash(board, first, port=unit, trim=readings, measure=False, store=None)
    assert unit.readings == result.to_dict()["trim"]["readings"] <= readings
    assert np.array_equal(unit.applied, result.table.codes[0])
    tables = (first.table, result.table)
    return *(true_figures(truth, url, one.codes[0], design.get("nulls_deg")) for one in tables), result


def test_two_nulls_reach_60_db_from_300_power_readings():
    board = hwbeam.load_board("adar16")
    before, after, _ = trimmed(board, board, unit_url(1), 300, NULLS | {"sidelobe_db": 30})
    assert before.null_db > -45 and after.null_db < -60
    assert after.sidelobe_db < before.sidelobe_db + 0.5


def test_low_sidelobes_from_s21(ula8):
    design = {"method": "chebyshev", "sidelobe_db": 40, "steer_deg": 13, "quantizer": "round"}
    before, after, _ = trimmed(ula8, ula8, unit_url(2), 70, design, coherent=True)
    assert after.sidelobe_db < min(before.sidelobe_db - 3, -34)
    assert after.peak_deg == pytest.approx(13, abs=0.6)


def test_an_mvdr_beam_is_trimmed_for_its_sinr(ula8):
    """One unit's SINR is largely luck, with a spread of 2.3 dB about 4 dB, so the mean of ten is judged."""
    design = hwbeam.design(ula8, "mvdr", steer_deg=10, interferers=["-33:45", "52:35"], effort=0.3)

    def true_sinr_db(url, table):
        gains = true_gains(ula8, url, table.codes[0])
        signal, first, second = np.abs(hwbeam.pattern(ula8, gains, np.sin(np.radians([10, -33, 52])))) ** 2
        return 10 * np.log10(signal / (10**4.5 * first + 10**3.5 * second + np.sum(np.abs(gains) ** 2)))

    before, after = [], []
    for url in map(unit_url, range(10)):
        result = hwbeam.flash(ula8, design, port=Bench(ula8, url), trim=80, measure=False, store=None)
        before.append(true_sinr_db(url, design.table))
        after.append(true_sinr_db(url, result.table))
    assert np.mean(after) > np.mean(before) + 6
    assert np.mean(after) > 1  # it is -0.7 dB if no reading is aimed at the interferers


def test_it_helps_with_unstated_coupling_drift_and_a_source_that_is_off(ula8):
    truth, gains_db = coupled(ula8), []
    for seed in range(4):
        before, after, _ = trimmed(ula8, truth, unit_url(seed, "drift=1"), 100, offset_deg=0.5)
        assert after.null_db < before.null_db and after.sidelobe_db < before.sidelobe_db + 0.7
        gains_db.append(before.null_db - after.null_db)
    assert np.mean(gains_db) > 6


def test_raw_units_are_calibrated_within_the_budget(ula8):
    """The budget is what the manual advises: 4 readings an element to calibrate, and 20 for the nulls."""
    units = [trimmed(ula8, ula8, unit_url(seed, "unit=raw"), 24 * 8)[1] for seed in range(5)]
    assert np.mean([unit.null_db for unit in units]) < -49
    assert np.mean([unit.sidelobe_db for unit in units]) < -21
    assert max(unit.null_db for unit in units) < -42


def test_a_raw_unit_is_left_as_it_was_if_the_budget_is_too_small(ula8):
    before, after, result = trimmed(ula8, ula8, unit_url(0, "unit=raw"), 30)
    assert before == after
    assert any("run `hwbeam calibrate` first" in text for text in result.warnings)


def test_a_faulty_unit_keeps_its_codes_and_gets_no_calibration(cli):
    found = cli(FLASH, "--trim", 60, "--port", "sim://?fault=dead:3", status=1).json
    assert any("not trimmed" in text and "diagnose" in text for text in found["warnings"])
    assert found["calibration"] is None and hwbeam.CalibrationStore().calibrations() == []


def test_a_cancelled_trim_leaves_the_beam_and_resumes(ula8, cli):
    first = hwbeam.flash(ula8, steer_deg=[0, 20], quantizer="round", measure=False).table
    hwbeam.select(1)

    def cancel(stage, done, total):
        if (stage, done) == ("Trimming", 33):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hwbeam.flash(ula8, **NULLS | {"nulls_deg": -25}, trim=60, require_null_db=45, progress=cancel)
    held = hwbeam.read()
    assert held.table == first and held.to_dict()["device"]["active_beam"] == 1
    found = cli(FLASH, "--trim", 60, "--require-null", 45).json
    assert (found["trim"]["resumed_readings"], found["calibration"]["method"]) == (33, "trim")

    # What it learned predicts the trimmed table, and gives the next beam a better start.
    verified = cli("verify --require-null 45 --json").json
    assert verified["calibration"]["id"] == found["calibration"]["id"]
    assert verified["beams"][0]["quantized"]["weights"] == found["beams"][0]["quantized"]["weights"]
    later = hwbeam.flash(ula8, "hamming", steer_deg=-30, quantizer="round", measure=False)
    truth, codes = true_gains(ula8, os.environ["HWBEAM_PORT"], later.table.codes[0]), later.table.codes[0]
    learned = ula8.calibrated(hwbeam.load_calibration(found["calibration"]["file"]))
    nominal_error, learned_error = (np.std(truth / board.gains(codes)) for board in (ula8, learned))
    assert learned_error < 0.8 * nominal_error


@pytest.mark.parametrize(
    ("positioner", "warning"), [('kind = "none"', "no positioner"), ("reach_deg = 20", "cannot see -25 deg")]
)
def test_it_says_when_the_bench_cannot_see_a_null(cli, positioner, warning):
    Path("bench.toml").write_text(f"format_version = 1\n[positioner]\n{positioner}\n")
    found = cli(FLASH, "--trim", 40, "--bench", "bench.toml", "--no-measure").json
    assert any(warning in text for text in found["warnings"])


def test_refusals_come_before_anything_is_written(cli):
    before = cli("read --board ula8 --save-table t.hwbt --json").json["table"]
    assert "from 20" in cli(FLASH, "--trim", 5, status=2).err
    assert "design" in cli("flash --table t.hwbt --trim 40", status=2).err
    assert (
        "no detector"
        in cli(FLASH, "--trim", 40, "--port", os.environ["HWBEAM_PORT"] + "&detector=0", status=3).err
    )
    assert cli("read --json").json["table"] == before


def test_new_codes_that_measure_worse_are_not_kept(ula8, monkeypatch):
    """The unit changes just before the last comparison, so the model still prefers the new codes."""
    first = hwbeam.design(ula8, **NULLS)
    unit = Bench(ula8, unit_url(1))
    assert hwbeam.flash(ula8, first, port=unit, trim=100, measure=False, store=None).table != first.table
    unit = Bench(ula8, unit_url(1))
    compare = BeamTrimmer._compare_with_start
    set_codes = unit.set_codes

    def with_a_weak_element(codes):
        is_first = np.array_equal(codes, first.table.codes[0])
        set_codes(codes if is_first else codes + np.outer(np.arange(8) == 3, [0, 3]))

    def compare_after_a_change(trimmer, checks):
        unit.set_codes = with_a_weak_element
        return compare(trimmer, checks)

    monkeypatch.setattr(BeamTrimmer, "_compare_with_start", compare_after_a_change)
    result = hwbeam.flash(ula8, first, port=unit, trim=100, measure=False, store=None)
    assert np.array_equal(result.table.codes, first.table.codes)
