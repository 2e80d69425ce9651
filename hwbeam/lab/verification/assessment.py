"""What a verdict says of one measured beam: its figures and their predictions, and the angles covered."""

import math
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import warn
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.scan import Scan
from hwbeam.lab.verification.specification import (
    measured_metrics,
    pointing_error_deg,
    resolves_main_lobe,
    widest_hpbw_deg,
)

# These sort a figure into "as predicted" or not. They decide no verdict: the tolerances and the user's
# specification do. The first two are the usual engineering allowances.
_POINTING_SHARE = 0.1  # of the beamwidth
_WIDTH_SHARE = 0.1
_SIDELOBE_RISE_DB = 3.0
_NEAR_HORIZON_DEG = 85.0  # beyond it lies less than 0.4% of the range of u
_WIDEST_STEP_LOBES = 0.5  # a wider step can miss a sidelobe by more than 3 dB


def measurement_document(measurement: Measurement, beam: Beam) -> dict[str, Any]:
    scan = measurement.scan
    beam = measurement.intent or beam
    angles = np.column_stack([scan.theta_deg, scan.phi_deg]) if scan.array.planar else scan.theta_deg
    metrics = measured_metrics(scan, measurement.level_db, beam)
    if measurement.null_db is not None and np.isfinite(measurement.null_db).all():
        metrics["null_depth_db"] = float(measurement.null_db.max())
    return {
        "angles_deg": angles.tolist(),
        "level_db": measurement.level_db.round(3).tolist(),
        "metrics": metrics,
        **{
            key: [
                {"name": one.name, "value": one.value, "limit": one.limit, "passed": one.passed}
                for one in results
            ]
            for key, results in (("checks", measurement.checks), ("requirements", measurement.requirements))
        },
        "figures": _figures(measurement, beam, metrics),
        "coverage": coverage(scan),
        "looks_mirrored": measurement.looks_mirrored,
        "passed": measurement.passed,
    }


def _figures(measurement: Measurement, beam: Beam, metrics: dict[str, Any]) -> dict[str, Any]:
    """Pointing, width and sidelobes, each by itself. A shaped beam has none of them."""
    scan = measurement.scan
    figures = {}
    predicted = measured_metrics(scan, measurement.predicted_db, beam)

    def add(name: str, value: float | None, expected: float | None, is_close: bool) -> None:
        if value is not None or expected is not None:
            figures[name] = {"measured": value, "predicted": expected, "as_predicted": bool(is_close)}

    if beam.kind == "pencil" and resolves_main_lobe(scan, beam):
        width = widest_hpbw_deg(metrics)
        expected_width = widest_hpbw_deg(predicted)
        error, expected_error = (pointing_error_deg(scan, one, beam) for one in (metrics, predicted))
        allowed = _POINTING_SHARE * (expected_width or 180)
        add("pointing_deg", error, expected_error, error <= expected_error + allowed)
        add(
            "hpbw_deg", width, expected_width, abs((width or 0) / (expected_width or 360) - 1) <= _WIDTH_SHARE
        )
    if beam.kind != "shaped":
        level = metrics["peak_sidelobe_db"]
        expected_level = predicted["peak_sidelobe_db"]
        is_low = level is None or (expected_level is not None and level <= expected_level + _SIDELOBE_RISE_DB)
        add("sidelobe_db", level, expected_level, is_low)
    return figures


def coverage(scan: Scan) -> dict[str, Any]:
    """Signed angles on a cut. Over a plane they are theta, for every phi, and there is no single step."""
    is_cut = not scan.array.planar
    return {
        "from_deg": float(scan.theta_deg.min()),
        "to_deg": float(scan.theta_deg.max()),
        "widest_step_deg": float(np.diff(scan.theta_deg).max(initial=0)) if is_cut else None,
        "cut_phi_deg": scan.plane_phi_deg if is_cut else None,
    }


def warn_of_unjudged_angles(scan: Scan, array: Array) -> None:
    """On a planar array, the scan may be one cut."""
    low = float(scan.theta_deg.min())
    high = float(scan.theta_deg.max())
    if array.planar and not scan.array.planar:
        warn(f"only the cut at phi = {scan.plane_phi_deg:g} deg of this planar array was measured and judged")
    if array.whole_sphere:
        warn("the pattern was measured in front of the x-y plane; theta beyond 90 deg was not judged")
    if high < _NEAR_HORIZON_DEG or (low > -_NEAR_HORIZON_DEG and not scan.array.planar):
        warn(f"the pattern was measured from {low:g} to {high:g} deg; the angles beyond were not judged")
    if not scan.array.planar and np.diff(scan.u).max(initial=0) * scan.array.lobes_in_u > _WIDEST_STEP_LOBES:
        lobe_deg = math.degrees(1 / scan.array.lobes_in_u)
        warn(
            f"the pattern was measured in steps of up to {np.diff(scan.theta_deg).max():g} deg, and a "
            f"sidelobe is about {lobe_deg:.2g} deg wide; lobes between the steps were not judged"
        )
