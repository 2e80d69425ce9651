"""Arrays for sound, and ranges of angles."""

from pathlib import Path

import numpy as np
import pytest

from tests.support import weights_of

TRANSDUCERS = "design --positions line.csv --frequency 40kHz --steer 20"


@pytest.fixture(autouse=True)
def line_of_transducers(own_folders):
    Path("line.csv").write_text("x_mm\n" + "".join(f"{10 * n}\n" for n in range(8)))


@pytest.mark.parametrize(
    ("speed", "m_s"), [("air", 343), ("AIR", 343), ("343", 343), ("346m/s", 346), ("water", 1500)]
)
def test_sound_array_uses_light_speed(cli, speed, m_s):
    weights = weights_of(cli(f"{TRANSDUCERS} --wave-speed {speed} --json").json["beams"][0]["ideal"])
    step_deg = 360 * 0.010 * 40000 / m_s * np.sin(np.radians(20))
    assert np.angle(weights[1:] / weights[:-1], deg=True) == pytest.approx(-step_deg)


@pytest.mark.parametrize(
    "command",
    [
        TRANSDUCERS,
        "design --elements 8 --spacing 10mm --frequency 40kHz",
        "design --elements 6 --layout ring --radius 40mm --frequency 4kHz --steer 20,0",
    ],
)
def test_sound_at_the_speed_of_light_is_refused(cli, command):
    error = cli(command, status=2).err
    assert "--wave-speed air" in error and "wave_speed_m_s" in error


def test_an_array_too_small_for_a_beam_gets_a_warning(cli):
    assert "0.093 wavelengths across" in cli("design --positions line.csv --frequency 400MHz").err
    assert "0.01m" in cli("design --elements 8 --spacing 0.01 --frequency 40kHz").err


def steered(cli, text):
    result = cli(f"design --elements 8 --steer={text} --json")
    return [beam["steer_deg"] for beam in result.json["beams"]], result.err


def test_steer_matlab_range(cli):
    assert "write 0:45:5" in cli("design --elements 8 --steer 0:5:45", status=2).err
    assert "write 30:-30:-10" in steered(cli, "30:-10:-30")[1]
    assert "write -30:30:10" in steered(cli, "-30:10:30")[1]
    assert steered(cli, "0:45:5") == (list(range(0, 46, 5)), "")
    assert steered(cli, "0:50:15") == ([0, 15, 30, 45], "")


def test_angles_take_units(cli):
    assert steered(cli, "20deg")[0] == [20]
    assert steered(cli, "-10deg:10deg:10deg")[0] == [-10, 0, 10]
    assert steered(cli, "0:0.5:0.25rad")[0] == pytest.approx(np.degrees([0, 0.25, 0.5]))
    assert "takes deg" in cli("design --elements 8 --steer 20mm", status=2).err
