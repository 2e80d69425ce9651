"""Monte Carlo beside a loop over phased-array-modeling, and a million trials."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import phased_array

import hwbeam
from benchmarks.measure import HWBEAM, Figure, best_time, run_process
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.studies.checkpoint import Checkpoint
from hwbeam.beams.studies.model import Errors, beam_model
from hwbeam.beams.studies.sweep import Study, run_study
from hwbeam.beams.studies.trials import Evaluator

TRIALS = 1000
STUDY = (
    "study --elements 64 --method chebyshev --sidelobe 35 --steer 22 --gain-error 0.5 --phase-error 4 --json"
)


def _peak_sidelobe_db(field: np.ndarray) -> float:
    level = np.abs(field)
    top = level.argmax()
    low = top - np.argmax(np.diff(level[top::-1]) > 0)
    high = top + np.argmax(np.diff(level[top:]) > 0)
    return float(20 * np.log10(max(level[:low].max(), level[high:].max()) / level[top]))


def run() -> Iterator[Figure]:
    array = hwbeam.Array.grid(64)
    errors = Errors(gain_error_db=0.5, phase_error_deg=4.0)
    beams = hwbeam.design(array, "chebyshev", sidelobe_db=35, steer_deg=22)
    model = beam_model(array, beams.beams[0], None, beams.weights[0] / np.abs(beams.weights).max(), errors)
    weights = model.draw(np.random.default_rng([0, 0]), TRIALS)[0].astype(complex)

    theta = np.arcsin(np.linspace(-1, 1, 4096))
    start = time.perf_counter()
    theirs = [
        _peak_sidelobe_db(
            phased_array.array_factor_vectorized(theta, 0 * theta, array.x, array.y, row, 2 * np.pi)
        )
        for row in weights
    ]
    slow = time.perf_counter() - start
    with tempfile.TemporaryDirectory() as folder:
        # A new seed each time, so that nothing prepared or saved by one run serves the next.
        studies = (
            Study(beams, [None], [None], QuantizerSpec(seed=seed), [errors], TRIALS) for seed in range(99)
        )
        fast = best_time(lambda: run_study([next(studies)], Checkpoint(Path(folder))), 15)
    yield Figure(
        "1000 trials, 64 elements, one core: times faster",
        slow / fast,
        at_least=300,
        note=f"{slow:.1f} s, {1e3 * fast:.1f} ms",
    )
    ours = Evaluator(model).run(0, 0, TRIALS)[:, 0]
    yield Figure(
        "worst peak sidelobe against the peer's (dB)", float(np.abs(ours - theirs).max()), at_most=0.05
    )

    command = [HWBEAM, *STUDY.split(), "--workers", "1", "--trials"]
    (start_up, _), (quarter, _), (whole, megabytes) = (
        run_process([*command, str(count)]) for count in (1, 250_000, 1_000_000)
    )
    yield Figure("a million trials: whole process (MB)", megabytes, at_most=500, note=f"{whole:.1f} s")
    yield Figure(
        "a million trials over a quarter of that, less start-up",
        (whole - start_up) / (quarter - start_up),
        at_most=4.8,
    )
