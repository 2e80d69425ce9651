"""The key `discriminator` of a result's JSON: an entry for each monopulse pair."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from hwbeam.beams.synthesis.beam import DIFFERENCE_ROLES
from hwbeam.beams.synthesis.discriminator import Curve
from hwbeam.targets.table.monopulse import Pair

_LISTED_POINTS = 32  # an even number keeps the null itself, where the phase means nothing, off the list


def discriminator_document(pairs: Sequence[Pair]) -> list[dict[str, Any]]:
    return [_of_pair(pair) for pair in pairs]


def _of_pair(pair: Pair) -> dict[str, Any]:
    cut = pair.curves[0].cut
    ranges_deg = (pair.look_up.range_mdeg / 1000).tolist() if pair.look_up else [None] * len(pair.curves)
    return {
        "sum_beam": pair.sum_beam,
        "frequency_hz": pair.point.frequency_hz,
        "mode": pair.point.mode,
        "steer_deg": cut.aim.angles_deg(cut.array),
        "is_measured": False,  # the curves are those of the codes, even beside a verdict
        "axes": [
            {"difference_beam": number, "range_deg": range_deg} | _of_curve(curve)
            for number, (curve, range_deg) in enumerate(
                zip(pair.curves, ranges_deg, strict=True), pair.sum_beam + 1
            )
        ],
    }


def _of_curve(curve: Curve) -> dict[str, Any]:
    angles_deg = np.linspace(*curve.cut.span_deg, _LISTED_POINTS)
    ratios = curve.at(np.sin(np.radians(angles_deg)))
    return {
        "axis": DIFFERENCE_ROLES[curve.cut.axis],
        "null_deg": None if curve.null is None else math.degrees(math.asin(curve.null)),
        "null_error_deg": None if curve.null is None else curve.null_error_deg,
        "phase_error_deg": curve.phase_error_deg,
        "slope_per_deg": curve.slope_per_deg,
        "keeps_limits": not curve.miss,
        "angle_deg": angles_deg.tolist(),
        "ratio": ratios.imag.tolist(),
        "phase_deg": np.angle(ratios, deg=True).tolist(),
    }
