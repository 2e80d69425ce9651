"""Whole commands with a full store of calibrations, against the same with only the one that they use."""

import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import hwbeam
from benchmarks.measure import HWBEAM, Figure, process_cpu_seconds
from hwbeam.hardware.channel_errors import StateTable

STORED = 500
STORED_TRIMS = 20
REPEATS = 5
PORT = "sim://?unit=raw"
COMMANDS = (
    "flash --board ula8 --method kaiser --quantizer round",
    "verify",
    "read",
    "select --steer 0",
    "calibrate --board ula8 --method hadamard --readings 4",  # last, as it adds to the store
)

Variant = Callable[[hwbeam.Calibration, int], hwbeam.Calibration]


def at_another_frequency(calibration: hwbeam.Calibration, number: int) -> hwbeam.Calibration:
    errors = calibration.model_copy(update={"frequency_hz": 2.5e9 + 1e6 * number})
    return calibration.with_points([errors], phase_deg=_changed(calibration.phase_deg, number))


def of_another_unit(calibration: hwbeam.Calibration, number: int) -> hwbeam.Calibration:
    changes = {"serial": f"SN-{number}", "phase_deg": _changed(calibration.phase_deg, number)}
    return calibration.model_copy(update=changes)


def trimmed_elsewhere(calibration: hwbeam.Calibration, number: int) -> hwbeam.Calibration:
    rows = [[0.123 * code for code in range(64)]] * len(calibration.gain_db)
    table = StateTable(gain_db=rows, phase_deg=rows, uncertainty=rows)
    states = {"phase": table, "atten": table}
    return at_another_frequency(calibration.model_copy(update={"states": states}), number)


def _changed(phases_deg: list[float], number: int) -> list[float]:
    return [phases_deg[0] + 0.01 * (number + 1), *phases_deg[1:]]


def cpu_seconds(command: str, folder: Path, store: str) -> float:
    own = {"HWBEAM_PORT": PORT, "XDG_STATE_HOME": str(folder), "HWBEAM_CALIBRATIONS": str(folder / store)}
    return process_cpu_seconds([HWBEAM, *command.split()], os.environ | own)


def slowdowns(board: str, variant: Variant, count: int, commands: tuple[str, ...]) -> Iterator[Figure]:
    """The calibration that is used is the oldest, so a search passes over all the others."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        cpu_seconds(f"calibrate --board {board} --method hadamard --readings 4", folder, "one")
        (used,) = hwbeam.CalibrationStore(folder / "one").calibrations()
        full = hwbeam.CalibrationStore(folder / "full")
        full.add(used)
        for number in range(count - 1):
            full.add(variant(used, number))
        for command in commands:
            pairs = [
                [cpu_seconds(command, folder, store) for store in ("one", "full")] for _ in range(REPEATS)
            ]
            alone, among_many = (min(times) for times in zip(*pairs, strict=True))
            yield Figure(
                f"{command.split()[0]} on {board}: CPU with {count} {variant.__name__.replace('_', ' ')}",
                among_many / alone,
                at_most=1.2,
                note=f"{among_many:.2f} s, {alone:.2f} s",
            )


def run() -> Iterator[Figure]:
    yield from slowdowns("ula8", at_another_frequency, STORED, COMMANDS)
    yield from slowdowns("ula8", of_another_unit, STORED, COMMANDS)
    flash = "flash --board ura16x16 --quantizer round --no-measure"
    yield from slowdowns("ura16x16", trimmed_elsewhere, STORED_TRIMS, (flash,))
