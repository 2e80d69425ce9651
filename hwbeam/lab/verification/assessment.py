"""What a verdict says of one measured beam: its figures and their predictions, and the angles covered."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.lobes import compared_widths
from hwbeam.array.metrics import Metrics
from hwbeam.base.errors import warn
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.nulls import Null
from hwbeam.lab.verification.acceptance import Conditions, Measurement
from hwbeam.lab.verification.figures import (
    NEAR_FLOOR_DB,
    Figure,
    MeasuredFigures,
    MeasuredNull,
    widest_hpbw_deg,
)
from hwbeam.lab.verification.reading_grid import NEAR_HORIZON_DEG
from hwbeam.lab.verification.room_findings import share_db
from hwbeam.lab.verification.scan import WIDEST_STEP_LOBES, Scan

# These sort a figure into "as predicted" or not. They decide no verdict: the tolerances and the user's
# specification do. The first two are the usual engineering allowances.
_POINTING_SHARE = 0.1  # of the beamwidth
_WIDTH_SHARE = 0.1
_SIDELOBE_RISE_DB = 3.0


def measurement_document(measurement: Measurement, beam: Beam) -> dict[str, Any]:
    scan = measurement.scan
    conditions = measurement.conditions
    figures = MeasuredFigures(measurement, measurement.intent or beam)
    angles = np.column_stack([scan.theta_deg, scan.phi_deg]) if scan.array.planar else scan.theta_deg
    return {
        "angles_deg": angles.tolist(),
        "level_db": measurement.level_db.round(3).tolist(),
        "metrics": figures.metrics | _null_metrics(figures),
        "checks": [asdict(check) | {"passed": check.passed} for check in measurement.checks],
        "requirements": [
            asdict(one) | {"passed": one.passed, "marginal": one.is_marginal}
            for one in measurement.requirements
        ],
        "figures": _figures(figures),
        "nulls": [_null_document(conditions.for_nulls, one) for one in figures.nulls],
        "coverage": coverage(scan) | {"judge_deg": measurement.judged_deg and list(measurement.judged_deg)},
        "floor_db": conditions.bench_floor_db,
        "room": _room_document(measurement),
        "looks_mirrored": measurement.looks_mirrored,
        "within_tolerances": measurement.is_within_tolerances,
        "passed": measurement.passed,
    }


def _room_document(measurement: Measurement) -> dict[str, Any]:
    conditions = measurement.conditions
    return conditions.room.document() | {
        "floor_db": share_db(conditions.room_floor),
        "null_floor_db": share_db(conditions.for_nulls.room_floor),
        "may_be_cause": measurement.may_fail_by_room,
    }


def request_document(beam: Beam, array: Array) -> dict[str, Any]:
    """What was asked for. The level is negative, as the figures are."""
    return {
        "kind": beam.kind,
        "steer_deg": beam.aim.angles_deg(array),
        "sidelobe_db": beam.asked_sidelobe_db and -beam.asked_sidelobe_db,
        "nulls": [_null_place(null, array) for null in beam.nulls],
    } | ({"monopulse": beam.monopulse} if beam.monopulse else {})


def _null_place(null: Null, array: Array) -> dict[str, Any]:
    return {"at_deg": null.start.angles_deg(array), "to_deg": null.end and null.end.angles_deg(array)}


def _null_document(conditions: Conditions, found: MeasuredNull) -> dict[str, Any]:
    level = found.level
    return _null_place(found.null, conditions.array) | {
        "measured": level and level.value,
        "uncertainty": level and level.uncertainty,
        "predicted": found.predicted_db,
        "at_floor": level is not None and level.value < conditions.bench_floor_db + NEAR_FLOOR_DB,
    }


def _null_metrics(figures: MeasuredFigures) -> Metrics:
    """Under the names that the prediction has. None where the bench cannot see one."""
    levels = [one.level.value if one.level else None for one in figures.nulls]
    metrics: Metrics = {}
    if figures.intent.kind == "difference":
        metrics["central_null_db"] = levels[-1]
    # The requirement is on the central null too, and the worst null is then its value.
    is_required = any(one.name == "null_db" for one in figures.measurement.requirements)
    counted = levels if is_required else levels[: len(figures.intent.nulls)]
    if counted:
        metrics["null_depth_db"] = None if None in counted else max(one for one in counted if one is not None)
    return metrics


def _figures(figures: MeasuredFigures) -> dict[str, Any]:
    """Pointing, width and sidelobes, each by itself. A shaped beam has none of them."""
    predicted = figures.sampled_prediction
    found = {}
    if figures.intent.kind == "pencil" and figures.pointing is not None:
        error_deg = figures.pointing.value
        expected_error = figures.pointing_error_deg(predicted)
        expected_width = widest_hpbw_deg(predicted)
        allowed = _POINTING_SHARE * (expected_width or 180)
        found["pointing_deg"] = _figure(
            figures.pointing, expected_error, error_deg <= expected_error + allowed
        )
        found["pointing_deg"]["as_asked"] = error_deg <= allowed
        width_deg, compared_deg, width_error = compared_widths(figures.metrics, predicted)
        found["hpbw_deg"] = _figure(figures.width, compared_deg, width_error <= _WIDTH_SHARE)
        found["hpbw_deg"]["measured"] = width_deg
    if figures.intent.kind != "shaped":
        level = figures.sidelobe(figures.metrics["peak_sidelobe_db"])
        expected_db = predicted["peak_sidelobe_db"]
        is_low = level is None or (expected_db is not None and level.value <= expected_db + _SIDELOBE_RISE_DB)
        found["sidelobe_db"] = _figure(level, expected_db, is_low)
    return {name: one for name, one in found.items() if (one["measured"], one["predicted"]) != (None, None)}


def _figure(figure: Figure | None, predicted: float | None, is_close: bool) -> dict[str, Any]:
    return {
        "measured": figure and figure.value,
        "uncertainty": figure and figure.uncertainty,
        "predicted": predicted,
        "as_predicted": bool(is_close),
    }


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
    if high < NEAR_HORIZON_DEG or (low > -NEAR_HORIZON_DEG and not scan.array.planar):
        warn(f"the pattern was measured from {low:g} to {high:g} deg; the angles beyond were not judged")
    if not scan.array.planar and np.diff(scan.u).max(initial=0) * scan.array.lobes_in_u > WIDEST_STEP_LOBES:
        lobe_deg = math.degrees(1 / scan.array.lobes_in_u)
        warn(
            f"the pattern was measured in steps of up to {np.diff(scan.theta_deg).max():g} deg, and a "
            f"sidelobe is about {lobe_deg:.2g} deg wide; lobes between the steps were not judged"
        )
