"""A unit that is within its tolerances may still miss what its user needs."""

import os
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from benchmarks.units import true_figures
from tests.support import db, line, plain_sum, sine

FLASH = "flash --board ula8 --method chebyshev --sidelobe 25 --steer 20 --null -40 --quantizer round"
MASK = "from_deg,to_deg,level_db\n-90,-5,{0}\n50,90,{0}\n"


def results(document):
    return {one["name"]: one for one in document["beams"][0]["measured"]["requirements"]}


@pytest.mark.parametrize(
    ("flag", "met", "missed"),
    [
        ("sidelobe", -18, -27),
        ("null", 28, 60),
        ("pointing", 1, 0.001),
        ("hpbw", 19, 14),
        ("mask", "a.csv", "b.csv"),
    ],
)
def test_each_limit_decides_flash_and_verify(cli, flag, met, missed):
    Path("a.csv").write_text(MASK.format(-18))
    Path("b.csv").write_text(MASK.format(-28))
    assert "meets the specification" in cli(FLASH, f"--require-{flag}", met).out
    assert (
        "within its tolerances, but the beam misses"
        in cli("verify", f"--require-{flag}", missed, status=1).out
    )


def test_the_measured_figures_are_the_units_true_ones(cli, ula8):
    found = cli(
        FLASH, "--json", *["--require-null", "20", "--require-sidelobe", "15", "--require-pointing", "2"]
    ).json
    true = true_figures(ula8, os.environ["HWBEAM_PORT"], hwbeam.read().table.codes[0], [-40])
    values = [results(found)[name]["value"] for name in ("null_db", "sidelobe_db", "pointing_deg")]
    assert values == pytest.approx([true.null_db, true.sidelobe_db, abs(true.peak_deg - 20)], abs=0.4)


def test_a_design_file_holds_the_specification(cli):
    Path("mask.csv").write_text(MASK.format(-40))
    beams = '[quantizer]\nname = "round"\n[[beams]]\nmethod = "hamming"\nsteer_deg = 20\n'
    Path("d.toml").write_text(f'format_version = 2\nboard = "ula8"\nrequire_sidelobe_db = -45\n{beams}')
    assert results(cli("flash --design d.toml --json", status=1).json)["sidelobe_db"]["limit"] == -45
    cli("verify --design d.toml", status=1)
    cli("flash --design d.toml --require-sidelobe 20")
    assert "not judged" in cli("flash --design d.toml --no-measure").err
    Path("d.toml").write_text(f'format_version = 2\nboard = "ula8"\nrequire_mask = "mask.csv"\n{beams}')
    cli("design --design d.toml --save-design copy.toml")
    Path("mask.csv").unlink()
    assert not results(cli("flash --design copy.toml --json", status=1).json)["mask_excess_db"]["passed"]


def test_on_another_computer_verify_is_told_the_nulls(cli, monkeypatch):
    cli(FLASH, "--no-measure")
    monkeypatch.setenv("HWBEAM_CALIBRATIONS", "elsewhere")
    assert "--null" in cli("verify --require-null 28", status=2).err
    cli("verify --require-null 28 --null -40")
    cli("verify --require-null 28 --null 15", status=1)
    assert "predicted peak" in cli("verify --require-pointing 1").err
    cli("verify --require-pointing 1 --steer 23", status=1)
    measured = cli("verify --steer 23 --null -40 --json").json["beams"][0]["measured"]
    assert measured["figures"]["pointing_deg"]["measured"] == pytest.approx(3, abs=0.5)
    assert measured["metrics"]["null_depth_db"] < -28


def test_what_cannot_be_measured_never_passes(cli):
    assert "needs a measurement" in cli(FLASH, "--require-sidelobe", 20, "--no-measure", status=2).err
    cli(FLASH, "--require-sidelobe", 20, "--port", "sim://?state=:memory:&detector=0", status=1)
    Path("bench.toml").write_text("format_version = 1\n[positioner]\nreach_deg = 35\n")
    result = cli(FLASH, "--require-null", 20, "--bench", "bench.toml", status=1)
    assert "worst null NOT MEASURED" in result.out and "Judged from -35 to 35 deg" in result.out
    assert "angles beyond were not judged" in result.err
    deep = "flash --board ula8 --method uniform --quantizer round --null 30 --port sim://?unit=ideal"
    assert "cannot confirm" in cli(deep, "--require-null", 90, status=1).out


def test_high_sidelobes_are_told_from_a_beam_that_points_wrong(cli):
    assert "points right" in (dead := cli(FLASH, "--port", "sim://?fault=dead:3", status=1).out)
    assert "SIDELOBES HIGH" in dead
    assert "POINTS WRONG" in (mirrored := cli(FLASH, "--port", "sim://?fault=mirror", status=1).out)
    assert "width right" in mirrored and "sidelobes as predicted" in mirrored


def test_compare_judges_a_uniform_line_by_its_closed_form():
    angles = np.arange(-90, 90.1, 0.25)
    measured, array = (angles, db(plain_sum(line(11), np.ones(11), sine(angles)))), hwbeam.Array.grid(11)
    found = hwbeam.compare(measured, array, require_sidelobe_db=13.5, require_hpbw_deg=9.5)
    values = [(one["value"], one["passed"]) for one in results(found.to_dict()).values()]
    assert values == [(pytest.approx(-13.02, abs=0.05), False), (pytest.approx(9.27, abs=0.05), True)]
    assert not found.passed


def test_a_table_is_measured_without_being_stored(cli, ula8):
    held = hwbeam.flash(ula8, steer_deg=[0, 30], quantizer="round", measure=False).table
    hwbeam.select(1)
    hwbeam.design(ula8, "hann", steer_deg=-20, quantizer="round").table.save("other.hwbt")
    measured = cli("verify --table other.hwbt --json").json["beams"][0]["measured"]
    assert measured["metrics"]["peak_deg"] == pytest.approx(-20, abs=1)
    assert (hwbeam.read().table, hwbeam.read().to_dict()["device"]["active_beam"]) == (held, 1)
    cli("verify --table other.hwbt --port sim://?board=ula6", status=3)


def test_a_mask_that_the_codes_exceed_only_between_the_readings_is_not_shown_to_be_met(cli):
    """Eight equal elements give -8.5 dB at 10 degrees, and -19 dB at 13."""
    Path("b.toml").write_text("format_version = 1\n[positioner]\nstep_deg = 5\n")
    line = "flash --board ula8 --method uniform --quantizer round --bench b.toml --json --require-mask m.csv"
    Path("m.csv").write_text("from_deg,to_deg,level_db\n10.2,90,-11\n")
    found = results(cli(line, status=1).json)["mask_excess_db"]
    assert (found["result"], found["cause"]) == ("not-shown", "unmeasured")
    Path("m.csv").write_text("from_deg,to_deg,level_db\n13,90,-11\n")
    assert results(cli(line).json)["mask_excess_db"]["result"] == "met"
