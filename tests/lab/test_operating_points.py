"""Calibrating, verifying and selecting over frequency and in both modes."""

import os
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from benchmarks.units import Bench, unit_url
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit

FLASH = "flash --board ula8 --method taylor --quantizer round --json"


@pytest.fixture(autouse=True)
def raw_unit(own_folders, monkeypatch):
    monkeypatch.setenv("HWBEAM_PORT", os.environ["HWBEAM_PORT"] + "&unit=raw")


@pytest.mark.parametrize(("method", "readings"), [("hadamard", 32), ("power", 5 * 32)])
def test_a_raw_unit_passes_between_its_calibrated_frequencies(cli, ula8, method, readings):
    found = cli(
        f"calibrate --board ula8 --frequency 2.33GHz:2.57GHz:60MHz --readings 4 --json --method {method}"
    ).json
    assert found["readings"] == readings and found["interpolation_error_deg"] < 3
    radio, phases = RadioUnit(ula8, parse_url(os.environ["HWBEAM_PORT"])), []
    for hertz in (2.45e9, 2.451e9):
        radio.tune(hertz)
        phases.append(radio.channel_errors)
    delays_ps = -np.angle(phases[1] / phases[0]) / (2 * np.pi * 1e6) * 1e12
    assert found["delay_ps"] == pytest.approx(delays_ps - delays_ps.mean(), abs=50) and delays_ps.std() > 300
    beams = cli(FLASH, "--steer", 20, "--frequency", "2.36GHz:2.54GHz:180MHz").json["beams"]
    assert [beam["measured"]["metrics"]["peak_deg"] for beam in beams] == pytest.approx([20, 20], abs=1)
    cli("verify --beam 1")
    assert "not for receive at 2.6 GHz" in cli(FLASH, "--frequency", "2.5GHz:2.6GHz:100MHz", status=2).err


def test_one_frequency_is_not_enough_for_a_raw_unit(cli):
    cli("calibrate --board ula8 --readings 6 -o one.toml")
    cli(FLASH, "--frequency", "2.54GHz", "--calibration", "one.toml", "--force", status=1)


def test_each_mode_has_its_own_errors(cli):
    flash = "flash --board adar16-tr --method taylor --quantizer round --mode both --json"
    cli("calibrate --board adar16-tr --mode rx --method hadamard --readings 3 -o rx.toml")
    assert "not for transmit" in cli(flash, status=2).err
    Path("wrong.toml").write_text(Path("rx.toml").read_text().replace('mode = "rx"', 'mode = "tx"'))
    cli(flash.replace("both", "tx"), "--calibration", "wrong.toml", status=1)
    found = cli("calibrate --board adar16-tr --mode both --method hadamard --readings 3 --json").json
    assert (found["mode"], found["other_points"][0]["mode"], found["readings"]) == ("rx", "tx", 96)
    cli(flash)
    assert cli("select --mode tx --json").json["device"]["mode"] == "tx"


def test_diagnose_sets_the_transmit_path():
    unit = Bench(board := hwbeam.load_board("adar16-tr"), unit_url(0))
    apply, modes = unit.set_codes, []
    unit.set_transmit_codes = lambda codes: (modes.append("tx"), apply(codes))
    unit.set_codes = lambda codes: modes.append("rx")

    def cancel(stage, done, total):
        if done == 5:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        hwbeam.diagnose(unit, board=board, mode="tx", progress=cancel)
    assert modes[-1] == "rx" and set(modes[:-1]) == {"tx"}
    assert unit.readings == 5


def test_a_bench_that_cannot_tune_is_refused_before_any_reading(ula8):
    unit, several = Bench(ula8, unit_url(0)), {"frequency_hz": [2.4e9, 2.5e9], "board": ula8}
    with pytest.raises(hwbeam.InputError, match="cannot tune"):
        hwbeam.calibrate(unit, **several)
    with pytest.raises(hwbeam.InputError, match="cannot be tuned"):
        hwbeam.flash(port=unit, quantizer="round", **several)
    assert unit.readings == 0 and not hasattr(unit, "applied")


def test_select_by_frequency_and_angle(cli):
    beams = cli(FLASH, "--steer", "-30:30:15", "--frequency", "2.3GHz:2.6GHz:150MHz", "--no-measure").json[
        "beams"
    ]

    def selected(options):
        beam = beams[cli(f"select --json {options}").json["device"]["active_beam"]]
        return beam["frequency_hz"], beam["steer_deg"]

    assert selected("--frequency 2.6GHz --steer -15") == (2.6e9, -15)
    assert selected("--frequency 2.31GHz --angle 27") == (2.3e9, 30)
    for options, cause in (
        ("--frequency 2.45GHz --steer 70", "closest points to"),
        ("--frequency 2.7GHz --steer 0", "none for 2.7 GHz"),
        ("--steer 0", "--frequency"),
        ("--frequency 2.45GHz", "--steer"),
        ("--mode tx", "no transmit beam"),
        ("3 --steer 0", "or else"),
        ("", "number"),
    ):
        assert cause in cli(f"select {options}", status=2).err


@pytest.mark.parametrize("command", ["read", "verify --no-measure"])
def test_an_unused_frequency_draws_a_warning(cli, command):
    cli(FLASH, "--no-measure")
    assert "--frequency has no effect" in cli(f"{command} --frequency 2.4GHz").err
