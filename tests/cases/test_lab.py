"""A calibration that is killed, and two that run at once."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import hwbeam

KILLED = """
import os, hwbeam
hwbeam.calibrate(None, board="ula8", progress=lambda stage, done, total: done == 20 and os._exit(9))
"""


def test_calibrate_kill9_beam(cli):
    cli("flash --board ula8 --steer 0:20:10 --quantizer round --no-measure")
    cli("select 2")
    assert subprocess.run([sys.executable, "-c", KILLED], capture_output=True, check=False).returncode == 9
    assert cli("read --json").json["device"]["active_beam"] is None
    found = cli("calibrate --json").json
    assert found["resumed_readings"] > 20 and found["device"]["active_beam"] == 2


def test_calibrate_two_at_once(ula8):
    first_port, second_port, refused = "sim://?state=first", "sim://?state=second", []
    for port in (first_port, second_port):  # two links to what the store takes for one unit
        hwbeam.label("U2", port, board=ula8)

    def start_another(stage, done, total):
        if (stage, done) == ("Measuring", 10):
            with pytest.raises(hwbeam.InputError, match="another command is measuring unit U2"):
                hwbeam.calibrate(second_port, board=ula8)
            refused.append(True)

    found = hwbeam.calibrate(first_port, board=ula8, progress=start_another)
    (readings,) = Path(os.environ["HWBEAM_CALIBRATIONS"]).rglob("*.csv")
    lines = readings.read_text().splitlines()
    assert refused and "format_version" in lines[0] and len(lines) == 2 + found.readings
