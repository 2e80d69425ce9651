"""A table's request and array reach `select` and `verify`, whichever way the table reaches the board."""

import numpy as np
import pytest

import hwbeam

PORT = "sim://?unit=ideal"
LIT = {"incident_deg": 20, "steer_deg": [-40, -20, 0, 20, 40], "quantizer": "round"}


def peak_deg(codes, incident_deg):
    angles = np.linspace(-90, 90, 1801)
    sines = np.sin(np.radians(angles)) + np.sin(np.radians(incident_deg))
    gains = hwbeam.load_board("ula8").gains(codes)
    return angles[np.abs(np.exp(1j * np.pi * np.outer(sines, np.arange(8))) @ gains).argmax()]


def test_a_table_that_a_program_sends_keeps_its_incident_wave():
    table = hwbeam.design("ula8", **LIT).table
    with hwbeam.connect(PORT, "ula8") as device:
        device.flash(table)
    chosen = hwbeam.select(port=PORT, steer_deg=20).active_beam
    assert peak_deg(table.codes[chosen], 20) == pytest.approx(20, abs=1)


def test_a_saved_table_keeps_its_incident_wave(tmp_path):
    design = hwbeam.design("ula8", **LIT)
    design.write(table=tmp_path / "lit.hwbt")
    with hwbeam.connect(PORT, "ula8") as device:
        device.flash(hwbeam.load_table(tmp_path / "lit.hwbt"))
    chosen = hwbeam.select(port=PORT, steer_deg=20).active_beam
    assert peak_deg(design.table.codes[chosen], 20) == pytest.approx(20, abs=1)


@pytest.mark.filterwarnings("ignore::hwbeam.HwbeamWarning")
def test_a_saved_table_is_judged_against_the_direction_that_was_asked_for(tmp_path):
    sloped = np.exp(-1j * np.pi * np.arange(8) * np.sin(np.radians(10)))
    design = hwbeam.design("ula8", weights=sloped, steer_deg=20, quantizer="round")
    design.write(table=tmp_path / "sloped.hwbt")
    assert peak_deg(design.table.codes[0], 0) > 30
    result = hwbeam.flash("ula8", table=tmp_path / "sloped.hwbt", require_pointing_deg=2, port=PORT)
    assert not result.passed
