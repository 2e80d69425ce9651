"""Steering on the controller: instructions in QEMU's Cortex-M4, sizes, and beams beside the host's."""

import os
import subprocess
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path
from unittest import mock

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from tests.steering import machines, true_field
from tests.steering.units import UNITS

_REQUESTS = 20


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for unit, label, most in (
            ("ku64 at one point", "64 ADAR1000 channels, one point", 5000),
            ("ku64", "64 ADAR1000 channels, 5 x 3 points", 5000),
            ("64 shifters", "64 shifters with attenuators, 3 x 3 points", 5000),
            ("words", "64 I/Q words, 3 x 3 points", np.inf),
            ("measured parts", "6 channels of measured parts, 3 points", np.inf),
        ):
            counts = _instructions(unit, folder)
            note = f"the most of {_REQUESTS}; median {np.median(counts):.0f}"
            yield Figure(f"{label}: instructions a beam", max(counts), at_most=most, note=note)
            sizes = subprocess.check_output(["arm-none-eabi-size", folder / "hwb_steer.o"], text=True)
            yield Figure(f"{label}: code (bytes)", int(sizes.splitlines()[1].split()[3]), at_most=4096)
            limit = 2048 if unit == "ku64 at one point" else np.inf
            yield Figure(f"{label}: data (bytes)", len(UNITS[unit].steering.data), at_most=limit)
    yield from _by_the_true_field()


def _by_the_true_field() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)  # of grating lobes at the top of the band
        with mock.patch.dict(os.environ, XDG_STATE_HOME=folder, HWBEAM_CALIBRATIONS=f"{folder}/store"):
            controller, host = true_field.compare(true_field.calibrated_on_the_bench(), 200)
    sidelobes_db, pointing_deg = np.abs(controller - host)
    note = f"medians {np.median(controller[0]):.2f} and {np.median(host[0]):.2f}"
    yield Figure(
        "ku64: sidelobes from the host's, median (dB)", np.median(sidelobes_db), at_most=0.5, note=note
    )
    note = f"medians {np.median(controller[1]):.3f} and {np.median(host[1]):.3f}"
    yield Figure(
        "ku64: pointing from the host's, worst (degrees)", pointing_deg.max(), at_most=0.15, note=note
    )


def _instructions(name: str, folder: Path) -> list[int]:
    """Of each call. QEMU logs one line for each instruction, which ends with its function's name."""
    unit = UNITS[name]
    request = unit.requests(_REQUESTS)
    log = folder / "trace"
    tracing = ["-singlestep", "-d", "exec,nochain", "-D", log]
    found = machines.run_on_arm(folder, unit.steering, request, "cortex-m4", tracing)
    if found != machines.modelled(unit.steering, request):
        raise RuntimeError("the routine and its model disagree")
    counts: list[int] = []
    is_inside = False
    for line in log.read_text().splitlines():
        function = line.split()[-1]
        if function == "hwb_steer_codes" and not is_inside:
            counts.append(0)
        is_inside = function == "hwb_steer_codes" or (is_inside and function != "main")
        if is_inside:
            counts[-1] += 1
    return counts
