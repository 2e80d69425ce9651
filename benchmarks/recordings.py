"""Calibration from a recording: its accuracy, and the time and memory that a long file takes."""

import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hwbeam
from benchmarks.measure import HWBEAM, Figure, run_process
from tests.recordings.signals import FIVE, encoded, misses, received

_RECORDINGS = 100
_LONG_FILE_BYTES = 2**28


def run() -> Iterator[Figure]:
    rng = np.random.default_rng(0)
    for kind in ("tone", "noise", "modulated"):
        errors = []
        stated = []
        for _ in range(_RECORDINGS):
            found = hwbeam.import_recording(received(rng, kind), "S", splitter=True, store=None, **FIVE)
            errors.append(misses(found))
            stated.append([found.gain_uncertainty_db, found.phase_uncertainty_deg])
        worst_db, worst_deg = np.abs(errors).max(axis=(0, 2))
        score = float(np.sqrt(np.mean(np.divide(errors, stated) ** 2)))
        yield Figure(f"{kind}, 20 dB SNR, 4096 samples: worst error, dB", worst_db, at_most=0.05)
        yield Figure("  in degrees", worst_deg, at_most=0.5)
        yield Figure("  rms error over the stated uncertainty", score, 0.8, 1.2)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "long.cu8"
        piece = encoded(received(rng, count=2**20) / 6, "u1")
        with path.open("wb") as file:
            for _ in range(_LONG_FILE_BYTES // len(piece) + 1):
                file.write(piece)
        array = ["--elements", "5", "--word-bits", "12"]
        commands = {
            "import recording": ["import", "recording", str(path), "--serial", "S", *array],
            "design --samples": ["design", "--samples", str(path), *array],
        }
        for name, words in commands.items():
            seconds, megabytes = run_process(["env", f"HWBEAM_CALIBRATIONS={folder}", HWBEAM, *words])
            yield Figure(f"{name} of 260 MiB of cu8: seconds", seconds)
            yield Figure("  peak memory, MB", megabytes, at_most=500)
