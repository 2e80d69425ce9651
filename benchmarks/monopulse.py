"""Monopulse pairs over +-45 degrees: the worst phase and null, by a sum over the elements of its own."""

import warnings
from collections.abc import Iterator

import numpy as np

import hwbeam
from benchmarks.measure import Figure

ATTENUATOR = {"atten_bits": 5, "atten_step_db": 1}
# Each with its step in degrees.
CASES = {
    "16 elements, 4 phase bits, exact amplitudes": ({"elements": 16, "phase_bits": 4}, 1),
    "16 elements, 4 phase bits, 1 dB steps": ({"elements": 16, "phase_bits": 4, **ATTENUATOR}, 2.5),
    "16 elements, 4 phase bits alone": ({"elements": 16, "phase_bits": 4, "phase_only": True}, 9),
    "16 elements, 3 phase bits, 1 dB steps": ({"elements": 16, "phase_bits": 3, **ATTENUATOR}, 9),
    "32 elements, 4 phase bits, 1 dB steps": ({"elements": 32, "phase_bits": 4, **ATTENUATOR}, 9),
    "8 elements, 4 phase bits, 1 dB steps": ({"elements": 8, "phase_bits": 4, **ATTENUATOR}, 9),
}
PHASE_LIMIT_DEG = 5
NULL_LIMIT_DEG = 0.1


def errors_deg(x, beams, steer_deg):
    """Of the phase over the sum beam's half-power width, away from the null; and of the null."""
    angles_deg = steer_deg + np.linspace(-20, 20, 20001)
    weights = np.array([beam["quantized"]["weights"] for beam in beams]) @ [1, 1j]
    total, difference = weights @ np.exp(2j * np.pi * np.outer(x, np.sin(np.radians(angles_deg))))
    inside = np.abs(total) >= np.abs(total).max() / np.sqrt(2)
    ratios = (difference / total)[inside]
    null_deg = angles_deg[inside][np.abs(ratios).argmin()]
    offsets = angles_deg[inside] - null_deg
    phases_deg = np.angle(ratios * -1j * np.sign(offsets), deg=True)[np.abs(offsets) > np.ptp(offsets) / 20]
    return np.abs(phases_deg).max(), abs(null_deg - steer_deg)


def run() -> Iterator[Figure]:
    for name, (request, step_deg) in CASES.items():
        angles_deg = np.arange(-45, 45.01, step_deg)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", hwbeam.HwbeamWarning)
            document = hwbeam.design(method="monopulse", steer_deg=angles_deg.tolist(), **request).to_dict()
        x = np.array(document["positions_wl"])[:, 0]
        beams = document["beams"]
        errors = np.array([errors_deg(x, beams[2 * n : 2 * n + 2], one) for n, one in enumerate(angles_deg)])
        misses = (errors > [PHASE_LIMIT_DEG, NULL_LIMIT_DEG]).any(axis=1).sum()
        levels_db = [beam["quantized"]["metrics"]["peak_sidelobe_db"] for beam in beams]
        sidelobes = (
            f"median sidelobes {np.median(levels_db[::2]):.1f} and {np.median(levels_db[1::2]):.1f} dB"
        )
        has_target = request["elements"] >= 16 and request["phase_bits"] >= 4
        limits = (PHASE_LIMIT_DEG, NULL_LIMIT_DEG) if has_target else (np.inf, np.inf)
        yield Figure(f"{name}: phase (deg)", errors[:, 0].max(), at_most=limits[0], note=sidelobes)
        note = f"{misses} of {len(errors)} pairs miss a limit"
        yield Figure(f"{name}: null (deg)", errors[:, 1].max(), at_most=limits[1], note=note)
