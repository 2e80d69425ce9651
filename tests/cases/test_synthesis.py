"""Requests that once gave a wrong beam and exit 0."""

from pathlib import Path

import numpy as np

from tests.support import db, weights_of

CASES = Path(__file__).parent


def test_a_correction_on_phase_only_hardware_keeps_the_beam(cli):
    file = CASES / "phase-only-correct-misses" / "elements.csv"
    options = "--elements 8 --steer 21 --phase-bits 2 --phase-only --correct --json"
    table = np.loadtxt(file, delimiter=",", skiprows=1)
    angles, vectors = table[:, 0], table[:, 1:].copy().view(complex)
    for quantizer in ("search", "round"):
        result = cli(f"design {options} --quantizer {quantizer} --element-patterns", file)
        level = np.abs(vectors @ weights_of(result.json["beams"][0]["quantized"]))
        assert abs(angles[level.argmax()] - 21) <= 3
        assert db(level[angles == 21] / np.abs(vectors[angles == 21]).sum()) >= -0.45
