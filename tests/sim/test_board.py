import json
from pathlib import Path

import numpy as np
import pytest
import serial

import hwbeam
from hwbeam.devices.link.framing import FrameReader, encode_frame
from hwbeam.devices.sim.options import parse_url
from hwbeam.devices.sim.rf import RadioUnit
from tests.support import HWBEAM, db, line, plain_sum, rounded_table, serving, sine

ANGLES = np.arange(-60, 61, 15)


def readings(board, table, options):
    with hwbeam.connect(f"sim://?state=:memory:&{options}", board) as device:
        device.flash(table)
        return np.array([device.turn(angle) or device.detector_db() for angle in ANGLES])


def shape(levels):
    return pytest.approx(levels - levels.max(), abs=0.02)


@pytest.mark.parametrize(
    ("fault", "change"),
    [
        ("", lambda codes: codes),
        ("swap:1,2", lambda codes: codes[[0, 2, 1, 3, 4, 5, 6, 7]]),
        ("mirror", lambda codes: codes[::-1]),
        ("dead:3", lambda codes: codes + np.outer(np.arange(8) == 3, [0, 9999])),
        ("stuck:5,10", lambda codes: codes | np.outer(np.arange(8) == 5, [0, 16])),
        ("stuck:2,5,0", lambda codes: codes & ~np.outer(np.arange(8) == 2, [32, 0])),
    ],
)
def test_an_ideal_unit_radiates_the_codes_that_it_got_and_its_fault(ula8, fault, change):
    table = rounded_table(ula8, 20)
    phase, atten = change(table.codes[0]).T
    found = readings(ula8, table, f"unit=ideal&fault={fault}")
    gains = 10 ** (-atten / 40) * np.exp(-2j * np.pi * phase / 64)
    assert found - found.max() == shape(
        db(np.hypot(np.abs(plain_sum(line(8), gains, sine(ANGLES))), 8 * 10 ** (-70 / 20)))
    )


@pytest.mark.parametrize(("unit", "gain_db", "phase_deg"), [("typical", 0.224, 2.24), ("raw", 1.005, 103.9)])
def test_units_have_the_stated_errors(ula8, unit, gain_db, phase_deg):
    gains = []
    for seed in range(300):
        radio = RadioUnit(ula8, parse_url(f"sim://?unit={unit}&seed={seed}"))
        radio.latch(bytes(16))
        gains.append(radio._gains)
    assert (db(gains).std(), np.angle(gains, deg=True).std()) == pytest.approx((gain_db, phase_deg), rel=0.05)
    assert np.std([radio.detect_db() for _ in range(2000)]) == pytest.approx(0.1, rel=0.05)


def test_a_seed_is_one_unit(ula8):
    table = rounded_table(ula8)
    assert (
        readings(ula8, table, "seed=4").tolist()
        == readings(ula8, table, "seed=4").tolist()
        != readings(ula8, table, "seed=5").tolist()
    )


def test_plain_pyserial_opens_it():
    with serial.serial_for_url("sim://?state=:memory:", timeout=0) as port:
        port.write(encode_frame(b"\x02\x01\x00"))
        data = port.read(port.in_waiting)
    assert b"simulated board" in data
    assert FrameReader().feed(data)[0][:4] == b"\x82\x01\x00\x00"


def test_it_is_served_on_a_loopback_socket(cli):
    with serving(*HWBEAM, "sim", "--board", "ula6", "--tcp", 0, "--port", "sim://?state=:memory:") as (
        port,
        _,
    ):
        assert port.startswith("socket://127.0.0.1:")
        flashed = cli("flash --board ula6 --method hann --json --port", port).json
        assert (flashed["simulated"], flashed["verified"]) == (True, "pattern")
        assert cli("read --json --port", port).json["table"] == flashed["table"]


def test_state_from_a_newer_release_is_left_alone(cli):
    cli("flash --board ula8 --port sim://?state=kept")
    (path,) = Path("kept").glob("9*.json")
    path.write_text(newer := json.dumps({"format_version": 99}))
    assert "newer" in cli("flash --board ula8 --port sim://?state=kept", status=3).err
    assert path.read_text() == newer


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("sed=1", "'seed'"),
        ("unit=rwa", "'raw'"),
        ("fault=dead:8", "0 to 7"),
        ("fault=swap:1", "swap:N,M"),
        ("fault=stuck:1,12", "0 to 11"),
        ("drop=2", "0 to 1"),
        ("seed=1.5", "whole"),
    ],
)
def test_bad_options(cli, query, cause):
    assert cause in cli(f"read --board ula8 --port sim://?state=:memory:&{query}", status=2).err


def test_a_state_folder_that_cannot_be_written_is_named(cli, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    cli("read")
    monkeypatch.setattr("hwbeam.devices.sim.memory.replace_atomically", full)
    assert "state folder is full" in cli("label A", status=3).err
