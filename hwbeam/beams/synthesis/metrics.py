"""A pattern's metrics, with those that only its beam's intent gives meaning to."""

import math

import numpy as np

from hwbeam.array.derivatives import derivative_row
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import Metrics, pattern_metrics
from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.nulls import null_levels


def beam_metrics(array: Array, beam: Beam, weights: Complexes, hardware_scale: bool = False) -> Metrics:
    """Of `weights`, which realise `beam`. With `hardware_scale`, 1 is full gain and the gain is reported."""
    metrics, peak = pattern_metrics(array, weights, beam.steer, beam.kind == "difference")
    if hardware_scale:
        metrics["gain_db"] = float(to_db(peak / array.full_gain_level_for(beam.aim.u, beam.aim.v)))
    if beam.nulls:
        metrics["null_depth_db"] = float(
            to_db(max(null_levels(array.total_field, weights, beam.nulls)) / peak)
        )
    if beam.kind == "difference":
        metrics |= _central_null(array, beam, weights / peak)
    if beam.mask is not None:
        metrics |= against_mask(array, beam.mask, beam.steer.v, weights / peak)
    if beam.mask is not None and beam.mask.lower is not None and beam.goal is None:
        from hwbeam.beams.synthesis.mask_limits import MaskLimits  # few masks have a lower limit

        metrics["mask_excess_db"] = MaskLimits.along_cut(beam.mask, array, beam.steer.v).excess_db(
            array, weights
        )
    if beam.goal is not None:
        full_gain = 1 if hardware_scale else np.abs(weights).max()
        metrics |= beam.goal.metrics(array, beam.steer, weights / full_gain)
    return metrics


def _central_null(array: Array, beam: Beam, unit_weights: Complexes) -> Metrics:
    level = pattern(array.total_field, unit_weights, beam.steer.u, beam.steer.v)
    slopes = [abs(derivative_row(array, beam.steer, 1, 0) @ unit_weights) * array.aperture_wl[0]]
    if array.planar:
        slopes.append(abs(derivative_row(array, beam.steer, 0, 1) @ unit_weights) * array.aperture_wl[1])
    slope = math.hypot(*slopes)
    return {
        "central_null_db": float(to_db(level)),
        "slope_per_u": slope,
        "slope_per_deg": slope * math.radians(1) * math.cos(math.radians(beam.steer.theta_deg)),
    }


def against_mask(array: Array, mask: Mask, v: float, unit_weights: Complexes) -> Metrics:
    """Ripple about the mask where it is high, and the highest level where it is low."""
    u, wanted, _ = mask.grid(1 / (64 * max(array.aperture_wl[0], 4)))
    level = np.abs(pattern(array.total_field, unit_weights, u, v))
    high = wanted >= 0.1 * wanted.max()
    low = wanted <= 0.01 * wanted.max()
    return {
        "ripple_db": float(np.ptp(to_db(level[high] / wanted[high]))),
        "stopband_db": float(to_db(level[low].max())) if low.any() else None,
    }
