"""Holds a document's monopulse pairs against the model."""

import numpy as np

from tests.combinations import checks

_RATIO_ERROR = 0.01  # files have few digits, and the model takes the polarization that the sum beam has
_PHASE_LIMIT_DEG = 5.5
_NEAR_NULL = 0.06  # of the half-power width


def sum_beams_of(findings, case, unit, document):
    """Checks the pairs, and gives the document with their sum beams alone, which are pencil beams."""
    if "cases" in document:
        return document | {"cases": [one for one in document["cases"] if one["name"].endswith("sum")]}
    beams = document.get("beams", [])
    roles = [beam.get("request", {}).get("monopulse") for beam in beams]
    if not any(roles) or "comparison" in document:
        return document
    pairs = document.get("discriminator", [])
    pattern = ["sum", "x"] if case.antenna.is_line else ["sum", "x", "y"]
    findings.require(roles == pattern * len(pairs), f"{len(pairs)} pairs have the beams {roles}")
    for pair in pairs:
        for axis in pair["axes"]:
            _check_curve(findings, case, unit, beams[pair["sum_beam"]], beams[axis["difference_beam"]], axis)
    if "ideal" in beams[0] and not all(axis["keeps_limits"] for pair in pairs for axis in pair["axes"]):
        findings.require(any("poor monopulse" in one for one in document["warnings"]), "a pair misses unsaid")
    sums = [beams[pair["sum_beam"]] | {"number": pair["sum_beam"]} for pair in pairs]
    return document | {
        "beams": sums,
        "differences": [one for one in beams if one["request"]["kind"] != "pencil"],
    }


def _check_curve(findings, case, unit, total, difference, axis):
    ratio = checks.ratio_of(total)
    weights = np.array([checks.weights_of(beam["quantized"]) for beam in (total, difference)])
    checks.check_gains(findings, case, unit, checks.codes_of(difference), weights[1], ratio, total["mode"])
    findings.require(difference["request"]["kind"] == "difference", "a difference beam lost its kind")
    angles_deg = np.array(axis["angle_deg"])
    sines = np.tile(checks.toward(*np.atleast_1d(total["request"]["steer_deg"]))[:2], (len(angles_deg), 1))
    sines[:, "xy".index(axis["axis"])] = np.sin(np.radians(angles_deg))
    directions = np.column_stack([sines, np.sqrt((1 - (sines**2).sum(axis=1)).clip(0))])
    sums, differences = np.moveaxis(case.antenna.fields(directions, ratio) @ weights.T, -1, 0)
    ratios = (differences * sums.conj()).sum(axis=1) / (np.abs(sums) ** 2).sum(axis=1)
    findings.compare("the error of the ratio", np.abs(ratios.imag - axis["ratio"]).max(), 0, _RATIO_ERROR)
    if axis["keeps_limits"]:
        offsets = angles_deg - axis["null_deg"]
        away = np.abs(offsets) > _NEAR_NULL * np.ptp(angles_deg)
        phases_deg = np.angle(ratios * -1j * np.sign(offsets), deg=True)[away]
        findings.compare("the pair's phase error", np.abs(phases_deg).max(), 0, _PHASE_LIMIT_DEG)
