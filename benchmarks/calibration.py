"""What a calibration leaves of a raw simulated unit's errors, and how often diagnose is right."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from benchmarks.units import left_over, unit_url
from hwbeam.hardware.generic import HardwareSpec


def _url(seed: int, more: str = "") -> str:
    return unit_url(seed, f"unit=raw&{more}")


def _left_over(board: hwbeam.Board, method: str, seed: int) -> tuple[float, float]:
    with hwbeam.connect(_url(seed), board) as device:
        gains = hwbeam.calibrate(device, method).gains
    return left_over(board, _url(seed), gains)


def _faults(board: hwbeam.Board, seed: int, fault: str) -> list[str]:
    with hwbeam.connect(_url(seed, f"fault={fault}"), board) as device:
        found = hwbeam.diagnose(device).faults
    numbers = [
        () if one.kind == "mirror" else [number for number in (*one.elements, one.bit) if number is not None]
        for one in found
    ]
    return [
        f"{one.kind}:{','.join(map(str, some))}".rstrip(":") for one, some in zip(found, numbers, strict=True)
    ]


def run() -> Iterator[Figure]:
    ula8 = hwbeam.load_board("ula8")
    long = HardwareSpec(phase_bits=6, atten_bits=6).apply(hwbeam.Array.grid(64), 2.45e9, None)
    cases = [(ula8, "power", 100), (long, "power", 20), (ula8, "hadamard", 100), (ula8, "rev", 100)]
    with (
        tempfile.TemporaryDirectory() as folder,
        patch.dict(os.environ, HWBEAM_CALIBRATIONS=folder),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        for board, method, units in cases:
            left = np.quantile([_left_over(board, method, seed) for seed in range(units)], 0.95, axis=0)
            for unit, value, target in zip(("degrees", "dB"), left, (0.7, 0.12), strict=True):
                name = f"{method}, {len(board.array)} elements: rms {unit} left in 95% of {units} units"
                yield Figure(name, value, at_most=target if method == "power" else np.inf)
    yield Figure(
        "healthy units of 100 with a fault named",
        sum(bool(_faults(ula8, seed, "")) for seed in range(100)),
        at_most=0,
    )
    faults = [f"stuck:{element},{bit}" for element in range(8) for bit in range(12)] + ["mirror"]
    faults += [f"dead:{one}" for one in range(8)] + [
        f"swap:{one},{other}" for other in range(8) for one in range(other)
    ]
    wrong = sum(_faults(ula8, seed, fault) != [fault] for seed, fault in enumerate(faults))
    yield Figure(f"of all {len(faults)} single faults, those not named exactly", wrong, at_most=0)
