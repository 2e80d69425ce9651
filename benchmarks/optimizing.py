"""What `optimize` reaches on surfaces with random paths, by their true field.

`python -m benchmarks.optimizing 20` runs every case on 20 units. Words after the number choose cases by name.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from tests.lab.surface import Surface

FIRST_SEED = 200  # the search's constants were chosen on lower seeds
TWO_BITS = {"states_deg": (0, 70, 165, 250), "state_error": 0.05}
SIX_BITS = {"states_deg": np.arange(64) * 5.3, "state_error": 0.02}
FIRST_CHECK_SEED = 50_000  # no threshold of the last check was chosen on these
CHECKED_BUDGETS = (8, 16, 50)  # one pair of readings to compare, two, and two after random probes
RUNS_PER_UNIT = 30  # such runs are short
# The surface, the source, and any target for the share of wrong verdicts. The board states 0.1 dB of noise.
CHECKS = {
    "source off": ({"floor_db": -40}, 0, 0.05),
    "noise as stated": ({}, 1, np.inf),
    "noise of 0.5 dB, not stated": ({"noise_db": 0.5}, 1, np.inf),
}


@dataclass(frozen=True)
class Case:
    name: str
    cells: int
    per_cell: float
    surface: dict = field(default_factory=dict)
    drift_db: float = 0.0  # over the whole run
    most_loss_db: float = 0.2  # on nine units of ten, as is the next
    least_depth_db: float | None = 25.0  # None: no null is looked for


CASES = [
    Case("256 cells", 256, 6),
    Case("128 cells, 3 readings a cell", 128, 3, most_loss_db=1.0, least_depth_db=10),
    Case("256 cells, 2 readings a cell, flipped", 256, 2, most_loss_db=4.0, least_depth_db=10),
    Case("16 cells", 16, 6, {"direct": 1}, least_depth_db=15),
    Case("64 cells", 64, 6),
    Case("64 cells, no direct path", 64, 6, {"direct": 0}),
    Case("64 cells, direct path of 20", 64, 6, {"direct": 20}, least_depth_db=None),
    Case("64 cells, floor at -30 dB", 64, 6, {"floor_db": -30}),
    Case("64 cells, drift of 3 dB", 64, 6, drift_db=3),
    Case("64 cells, noise of 0.5 dB", 64, 6, {"noise_db": 0.5}, most_loss_db=0.5),
    Case("64 cells of 2 bits", 64, 6, TWO_BITS),
    Case("64 cells of 6 bits", 64, 6, SIX_BITS),
]


def _optimized(case: Case, seed: int, minimize: bool) -> tuple[float, float]:
    """The loss against the best codes, or the fall from the first ones, in dB; and the CPU seconds."""
    surface = Surface(case.cells, seed, **case.surface)
    readings = round(case.per_cell * case.cells)
    surface.drift_db = case.drift_db / readings
    bits = int(np.log2(surface.fields.shape[1]))
    board = hwbeam.make_board(case.cells, phase_bits=bits, phase_only=True)
    reference_db = surface.level_db if minimize else surface.best_db
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        # As a function, the detector does not tell its noise.
        hwbeam.optimize(
            surface, board=board, detector=surface.read, readings=readings, minimize=minimize, store=None
        )
    return reference_db - surface.level_db, time.process_time() - start


def _wrong_verdicts(keywords: dict, source: float, readings: int, runs: int) -> float:
    """The share of runs that show a gain with the source off, or none with it on."""
    board = hwbeam.make_board(28, phase_bits=1, phase_only=True)
    wrong = 0
    for seed in range(FIRST_CHECK_SEED, FIRST_CHECK_SEED + runs):
        surface = Surface(28, seed, direct=1, **keywords)
        surface.source = source
        improved = False
        with warnings.catch_warnings(), suppress(hwbeam.RequirementError):
            warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
            options = {"readings": readings, "minimize": bool(seed % 2), "store": None}
            improved = hwbeam.optimize(surface, board=board, detector=surface.read, **options).improved
        wrong += improved != bool(source)
    return wrong / runs


def run(units: int = 10, words: str = "") -> Iterator[Figure]:
    seeds = range(FIRST_SEED, FIRST_SEED + units)
    for case in [one for one in CASES if words in one.name]:
        losses, seconds = np.transpose([_optimized(case, seed, False) for seed in seeds])
        note = f"median {np.median(losses):.2f}, worst {losses.max():.2f}, {seconds.max():.1f} s"
        loss = np.quantile(losses, 0.9, method="inverted_cdf")
        yield Figure(f"{case.name}: loss, 9 of 10 (dB)", loss, at_most=case.most_loss_db, note=note)
        if case.least_depth_db is not None:
            depths, more = np.transpose([_optimized(case, seed, True) for seed in seeds])
            note = f"median {np.median(depths):.0f}, worst {depths.min():.0f}, {more.max():.1f} s"
            depth = -np.quantile(-depths, 0.9, method="inverted_cdf")
            yield Figure(f"{case.name}: null, 9 of 10 (dB)", depth, at_least=case.least_depth_db, note=note)
            seconds = np.append(seconds, more)
        if case is CASES[0]:
            yield Figure(f"{case.name}: CPU seconds", seconds.max(), at_most=60)
    for name, (keywords, source, most) in CHECKS.items():
        for readings in CHECKED_BUDGETS if words in name else ():
            share = _wrong_verdicts(keywords, source, readings, RUNS_PER_UNIT * units)
            verdict = "no gain" if source else "a gain"
            yield Figure(f"{name}, {readings} readings: share that show {verdict}", share, at_most=most)


if __name__ == "__main__":
    for figure in run(int(sys.argv[1]), " ".join(sys.argv[2:])):
        print(figure, flush=True)
