"""Calibration from few readings, over frequency, of the states, and from measured patterns."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import hwbeam
from benchmarks.measure import Figure
from benchmarks.units import Bench, left_over, noisy_nec_patterns, prediction_error, true_figures, unit_url

NEC_DIPOLES = Path(__file__).resolve().parents[2] / "shared" / "data" / "nec-dipoles8"


def _left_deg(board: hwbeam.Board, seed: int, **how) -> tuple[float, int]:
    """A refused fit counts as a miss."""
    url = unit_url(seed, "unit=raw")
    try:
        found = hwbeam.calibrate(Bench(board, url), board=board, store=None, **how)
    except hwbeam.RequirementError:
        return 180.0, 0
    return left_over(board, url, found.gains)[0], found.readings


def _few_readings() -> Iterator[Figure]:
    for name, readings, units, target in (("ula8", 4, 100, 2), ("adar16", 4, 40, 2), ("ula8", 3, 60, np.inf)):
        left = [_left_deg(hwbeam.load_board(name), seed, readings=readings)[0] for seed in range(units)]
        name = f"{name}, {readings} power readings an element: rms deg in 95% of {units}"
        yield Figure(name, np.quantile(left, 0.95), at_most=target)
    left, taken = np.transpose(
        [_left_deg(hwbeam.load_board("ula8"), seed, accuracy_deg=1) for seed in range(40)]
    )
    note = f"median {np.median(taken):.0f} readings"
    yield Figure(
        "ula8, --accuracy 1: % of 40 units within 1 deg", 100 * np.mean(left <= 1), at_least=90, note=note
    )


def _between_frequencies() -> Iterator[Figure]:
    board = hwbeam.load_board("ula8")
    passed = []
    measured_hz = board.frequency_hz * np.linspace(0.95, 1.05, 5)
    for seed in range(10):
        with hwbeam.connect(unit_url(seed, "unit=raw"), board) as device:
            found = hwbeam.calibrate(device, "hadamard", frequency_hz=measured_hz, store=None)
            between = {
                "frequency_hz": (measured_hz[1:] + measured_hz[:-1]) / 2,
                "calibration": found,
                "store": None,
            }
            result = hwbeam.flash(board, "taylor", steer_deg=20, quantizer="round", port=device, **between)
        passed += [beam["measured"]["passed"] for beam in result.to_dict()["beams"]]
    yield Figure(
        "raw ula8, 5 frequencies over 10%: % of 40 beams between that pass",
        100 * np.mean(passed),
        at_least=100,
    )


def _states() -> Iterator[Figure]:
    """Against three readings for every state, which an unreachable accuracy asks for."""
    board = hwbeam.load_board("adar8")
    levels = []
    readings = 0
    for seed in range(2):
        url = unit_url(seed, "unit=raw")
        for how in ({}, {"accuracy_deg": 0.05}):
            found = hwbeam.calibrate(Bench(board, url), board=board, states=True, store=None, **how)
            readings = readings or found.readings
            table = hwbeam.design(
                board.calibrated(found), "chebyshev", sidelobe_db=30, steer_deg="-30:30:12", effort=0.3
            ).table
            levels.append(np.mean([true_figures(board, url, codes).sidelobe_db for codes in table.codes]))
    few, every = np.reshape(levels, (-1, 2)).mean(axis=0)
    yield Figure("adar8, --states: readings", readings, at_most=1500)
    note = f"{few:.1f} and {every:.1f} dB"
    yield Figure(
        "-30 dB Chebyshev with those, over every state measured (dB)", few - every, at_most=1, note=note
    )


def _patterns() -> Iterator[Figure]:
    board = hwbeam.make_board(8, phase_bits=6, atten_bits=6, frequency_hz=299.8e6)
    steered = hwbeam.design(
        board, "hamming", steer_deg=[*range(-40, 41, 10), 15], quantizer="round"
    ).table.codes
    for name, codes in (
        ("steered beams", steered),
        ("random codes", np.random.default_rng(0).integers(0, (64, 12), (10, 8, 2))),
    ):
        ratios = []
        for seed in range(4):
            angles_deg, true, level_db, _ = noisy_nec_patterns(NEC_DIPOLES, board, codes, seed)
            found = hwbeam.fit([(angles_deg, one) for one in level_db[:9]], board, codes=codes[:9])
            nominal = np.abs(hwbeam.pattern(board, board.gains(codes[9]), np.sin(np.radians(angles_deg))))
            fitted = 10 ** (found.predict(codes[9], angles_deg) / 20)
            ratios.append(prediction_error(true[9], fitted) / prediction_error(true[9], nominal))
        yield Figure(
            f"NEC dipoles, nine {name}: tenth's error over nominal",
            max(ratios),
            at_most=0.5,
            note="worst of 4",
        )


def run() -> Iterator[Figure]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
        for part in (_few_readings, _between_frequencies, _states, *[_patterns] * NEC_DIPOLES.exists()):
            yield from part()
