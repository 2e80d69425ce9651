"""Where the generated files say that each beam points, and the look-up of the nearest beam in C."""

import csv
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest

import hwbeam
from tests.support import STRICT, need_tool

ASKER = r"""
#include <stdio.h>
#include "t.h"
int main(void)
{
    long theta, phi;
    unsigned long long hertz;
    int is_transmit;
    while (scanf("%ld %ld %llu %d", &theta, &phi, &hertz, &is_transmit) == 4) {
        const int32_t beam = t_nearest_beam((int32_t)theta, (int32_t)phi, hertz, is_transmit);
        const int32_t shown = beam < 0 ? 0 : beam;
        printf("%ld %ld %ld %llu %d\n", (long)beam, (long)t_steer_mdeg[shown][0],
               (long)t_steer_mdeg[shown][1], (unsigned long long)t_frequency_hz[shown],
               t_is_transmit[shown]);
    }
    return 0;
}
"""
ROUNDED = {"folder": "out", "name": "t", "quantizer": "round"}


def nearest(requests):
    """For each (theta_deg, phi_deg, hertz, is_transmit): the beam's number, and its own four values."""
    need_tool("gcc")
    Path("main.c").write_text(ASKER)
    checks = ["-fsanitize=undefined", "-fno-sanitize-recover", "-Wconversion"]
    subprocess.run(
        ["gcc", "-std=c99", *STRICT, *checks, "-Iout", "main.c", "out/t.c", "-o", "ask"], check=True
    )
    lines = [
        f"{1000 * theta:.0f} {1000 * phi:.0f} {hertz:.0f} {mode:.0f}" for theta, phi, hertz, mode in requests
    ]
    printed = subprocess.check_output(["./ask"], input="\n".join(lines), text=True)
    return np.loadtxt(printed.splitlines(), ndmin=2) / [1, 1000, 1000, 1, 1]


def vectors(theta_deg, phi_deg):
    theta = np.radians(theta_deg)
    phi = np.radians(phi_deg)
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)


def degrees_between(first, second):
    return np.degrees(np.arccos((first * second).sum(axis=-1).clip(-1, 1)))


def rows():
    return list(csv.DictReader(Path("out/t.csv").read_text().splitlines()))


def test_the_nearest_beam_on_a_sphere_is_that_of_floating_point():
    rng = np.random.default_rng(5)
    steers = rng.uniform([1, 0], [179, 360], (60, 2)).round(2)
    hwbeam.generate(elements=(6, 2), layout="cylinder", word_bits=8, steer_deg=steers.tolist(), **ROUNDED)
    asked = np.vstack([rng.uniform([-180, -720], [180, 720], (3000, 2)).round(3), steers])
    extreme = [[2147483.647, -2147483.648]]
    asked = np.vstack([asked, extreme])
    found = nearest([(*one, 0, 0) for one in asked])
    assert found[:, 1:3] == pytest.approx(steers[found[:, 0].astype(int)])
    assert found[-61:-1, 0].tolist() == list(range(60))
    best_deg = degrees_between(vectors(*asked.T)[:, None], vectors(*steers.T)).min(axis=1)
    assert (degrees_between(vectors(*asked.T), vectors(*found[:, 1:3].T)) - best_deg).max() < 0.01


def test_a_line_is_looked_up_as_select_does_by_frequency_mode_and_angle():
    beams = {
        "board": "adar16-tr",
        "steer_deg": [-40, 5, 31.5],
        "frequency_hz": [10.5e9, 9.5e9],
        "mode": "both",
    }
    hwbeam.generate(**beams, **ROUNDED)
    hwbeam.flash(**beams, quantizer="round", measure=False)
    served = [
        (-39, 9.5e9, "rx"),
        (6, 9.9e9, "tx"),
        (30, 10.1e9, "tx"),
        (31, 10.5005e9, "rx"),
        (5, 9.4995e9, "rx"),
    ]
    found = nearest([(angle, 0, hertz, mode == "tx") for angle, hertz, mode in served])
    chosen = [hwbeam.select(steer_deg=angle, frequency_hz=hertz, mode=mode) for angle, hertz, mode in served]
    assert found[:, 0].tolist() == [one.active_beam for one in chosen]
    assert found[2, 1:].tolist() == [31.5, 0, 10.5e9, 1]
    others = nearest([(40, 180, 9.5e9, 0), (5, 0, 9.49e9, 0), (5, 0, 10.51e9, 0), (5, 0, 0, 0)])
    assert others[:, 0].tolist() == [3, -1, -1, -1]


def test_a_difference_beam_comes_last_and_a_missing_mode_has_no_beam():
    hwbeam.generate("ula8", method=["difference", "hann"], steer_deg=[12, -30], **ROUNDED)
    assert nearest([(12, 0, 0, 0), (-80, 0, 2.45e9, 0), (12, 0, 0, 1), (12, 0, 2.45e9, 1)])[
        :, 0
    ].tolist() == [2, 3, -1, -1]


def test_the_look_up_builds_for_a_16_bit_int():
    need_tool("avr-gcc")
    hwbeam.generate(elements=(3, 2), phase_bits=6, steer_deg=["20,200", "50,10"], **ROUNDED)
    subprocess.run(
        ["avr-gcc", "-std=c99", "-mmcu=atmega328p", "-Os", *STRICT, "-Wconversion", "-c", "out/t.c"],
        check=True,
    )


def test_a_broadband_table_has_the_look_up_too():
    hwbeam.generate("nested29", steer_deg=[25, -10], **ROUNDED)
    assert nearest([(-3, 0, 0, 0)])[0, :2].tolist() == [1, -10]


def test_csv_appends_its_columns():
    hwbeam.generate(
        elements=(4, 3), phase_bits=6, frequency_hz=9e9, steer_deg=["20,200"], format="csv", **ROUNDED
    )
    first = rows()[0]
    assert list(first)[:7] == ["hwbeam_table_format", "beam", "name", "element", "phase", "re", "im"]
    assert list(first.values())[7:] == ["9000000000", "rx", "20.0", "200.0", "pencil", ""]


def test_a_saved_table_has_its_directions_as_asked_or_predicted_or_not_at_all():
    calibration = hwbeam.calibrate("sim://?unit=raw", board="ula8", readings=4, output="unit.toml")
    hwbeam.generate("ula8", steer_deg=17.25, calibration=calibration, format="image", **ROUNDED)
    saved = {"table": "out/t.hwbt", "folder": "out", "name": "t", "format": "c,csv"}
    hwbeam.generate(**saved)
    assert rows()[0]["theta_deg"] == "17.25"
    shutil.rmtree(hwbeam.CalibrationStore().folder)
    hwbeam.generate(**saved, calibration="unit.toml")
    assert float(rows()[0]["theta_deg"]) == pytest.approx(17.25, abs=0.3)
    assert any("directions are unknown" in text for text in hwbeam.generate(**saved).warnings)
    assert rows()[0]["theta_deg"] == ""
    assert nearest([(17, 0, 0, 0)])[0, 0] == -1


def test_a_template_sees_the_calibration_at_each_beam():
    for celsius in (0, 60):
        port = f"sim://?unit=raw&temperature={celsius}"
        hwbeam.calibrate(port, board="ula8", readings=4, frequency_hz=[2.4e9, 2.5e9], temperature_c=celsius)
    calibration = hwbeam.CalibrationStore().find("ula8", hwbeam.label(port=port).serial)
    Path("own.txt.j2").write_text(
        "{% if calibration %}{{ calibration.serial }} {{ calibration.temperature_c }} "
        "{{ calibration.points | length }} {{ beams[1].calibration.phase_deg[3] }} {% endif %}"
        "{{ beams[1].steer_deg }}"
    )
    beams = {"steer_deg": -7, "frequency_hz": [2.41e9, 2.48e9], "template": "own.txt.j2", "format": "c"}
    hwbeam.generate("ula8", calibration=calibration, temperature_c=12.5, **beams, **ROUNDED)
    phase_deg = calibration.at(2.48e9, "rx", 12.5).phase_deg[3]
    assert Path("out/own.txt").read_text() == f"{calibration.serial} 12.5 4 {phase_deg} -7.0"
    assert "#define T_TEMPERATURE_MC (12500L)" in Path("out/t.h").read_text()
    hwbeam.generate("ula8", **beams, **ROUNDED)
    assert Path("out/own.txt").read_text() == "-7.0"


def test_the_csv_of_one_frequency_still_serves_as_codes_at_another():
    table = hwbeam.generate("ula8", steer_deg=20, format="csv", **ROUNDED).table
    again = hwbeam.design("ula8", codes="out/t.csv", frequency_hz=2.4e9)
    assert (again.table.codes.tolist(), again.table.frequency_hz) == (table.codes.tolist(), 2.4e9)
    assert any("was made for receive at 2.45 GHz" in text for text in again.warnings)
