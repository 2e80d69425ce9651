"""What trimming reaches on simulated units, by their true field.

`python -m benchmarks.trimming 50` runs every case on 50 units, which takes about fifteen CPU-minutes.
"""

import resource
import subprocess
import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from benchmarks.units import Bench, coupled, true_figures, true_gains, unit_url

NULLS_DEG = [-25.0, 40.0]


def _trimmed(design, truth, units, readings, nulls_deg=None, options="", offset_deg=0.0) -> np.ndarray:
    """Before and after, then the worst null and the peak sidelobe, then the unit."""
    figures = []
    for seed in range(units):
        url = unit_url(seed, options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
            result = hwbeam.flash(
                None, design, port=Bench(truth, url, offset_deg), trim=readings, measure=False, store=None
            )
        figures.append(
            [true_figures(truth, url, one.table.codes[0], nulls_deg)[:2] for one in (design, result)]
        )
    return np.moveaxis(figures, 0, -1)


def run(units: int | None = None) -> Iterator[Figure]:
    board = hwbeam.load_board("adar16")
    nulled = hwbeam.design(board, "chebyshev", sidelobe_db=30, steer_deg=10, nulls_deg=NULLS_DEG)
    before, after = _trimmed(nulled, board, count := units or 8, 300, NULLS_DEG)
    note = f"median {np.median(before[0]):.1f} to {np.median(after[0]):.1f} dB, worst {after[0].max():.1f}"
    name = f"adar16, 300 readings: % of {count} units with both nulls at -60 dB"
    yield Figure(name, 100 * np.mean(after[0] <= -60), at_least=90, note=note)
    low = hwbeam.design(board, "chebyshev", sidelobe_db=45, steer_deg=13)
    before, after = _trimmed(low, board, count := units or 2, 1000)
    name = f"-45 dB Chebyshev, 1000 readings: median sidelobe of {count} (dB)"
    yield Figure(name, np.median(after[1]), at_most=-40, note=f"from {np.median(before[1]):.1f} dB")
    before, after = _trimmed(nulled, coupled(board), count := units or 4, 300, NULLS_DEG, "drift=1", 0.5)
    name = f"coupling, drift, source 0.5 deg off, {count} units"
    change = after - before
    yield Figure(
        f"{name}: null's change (dB)", change[0].max(), at_most=0, note=f"median {np.median(change[0]):.1f}"
    )
    yield Figure(
        f"{name}: sidelobe's (dB)", change[1].max(), at_most=0.5, note=f"median {np.median(change[1]):.1f}"
    )
    yield from _large()


def _large_trim() -> None:
    """Prints the CPU seconds, the peak memory in MB, and the true null before and after."""
    warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
    board = hwbeam.make_board("16x16", phase_bits=6, atten_bits=6, frequency_hz=10e9)
    aims = {"steer_deg": [(10, 0)], "nulls_deg": [(40, 180)]}
    design = hwbeam.design(board, "chebyshev", sidelobe_db=30, quantizer="round", **aims)
    url = unit_url(0)
    start = time.process_time()
    result = hwbeam.flash(None, design, port=Bench(board, url), trim=4096, measure=False, store=None)
    print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)
    for one in (design, result):
        gains = true_gains(board, url, one.table.codes[0])
        peak, null = np.abs(hwbeam.pattern(board, gains, np.sin(np.radians([10, -40]))))
        print(20 * np.log10(null / peak))


def _large() -> Iterator[Figure]:
    """In a process of its own, for its peak memory."""
    command = [sys.executable, "-c", "from benchmarks.trimming import _large_trim; _large_trim()"]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    seconds, megabytes, before_db, after_db = map(float, printed.split())
    name = "16x16, 4096 readings"
    yield Figure(f"{name}: CPU seconds", seconds, at_most=120)
    yield Figure(f"{name}: peak memory (MB)", megabytes, at_most=1024)
    yield Figure(f"{name}: true null (dB)", after_db, at_most=-60, note=f"from {before_db:.1f} dB")


if __name__ == "__main__":
    for figure in run(int(sys.argv[1])):
        print(figure, flush=True)
