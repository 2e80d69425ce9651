"""What trimming reaches on simulated units, by their true field.

`python -m benchmarks.trimming 50` runs every case on 50 units, which takes about fifteen CPU-minutes.
"""

import sys
import warnings
from collections.abc import Iterator

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from benchmarks.units import Bench, coupled, true_figures, unit_url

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


if __name__ == "__main__":
    for figure in run(int(sys.argv[1])):
        print(figure, flush=True)
