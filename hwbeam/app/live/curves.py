"""The numbers that the page draws for one beam: a cut, a u-v map, and each element's gain and phase."""

import math
from numbers import Real
from typing import Any

import numpy as np

import hwbeam
from hwbeam.app.job.evaluation import EvaluatedBeam
from hwbeam.array.metrics import warn_of_impossible_figures
from hwbeam.base.numeric import Bools, Complexes, Floats, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.metrics import beam_metrics

Document = dict[str, Any]
_FLOOR_DB = -100.0
_CUT_POINTS = (721, 4001)  # the fewest and the most
_POINTS_PER_WAVELENGTH = 24  # of aperture; about 8 on each lobe
_MAP_SIDE = 101
_NEAR_CUT_LOBES = 0.05  # how far a planar reading may lie from the cut and still be drawn on it


def beam_view(beam: EvaluatedBeam, intent: Beam | None, phi_deg: float) -> Document:
    """Each pattern is in dB below its own peak. `intent` is for a beam that has no ideal weights."""
    array = beam.array
    stages = {"ideal": beam.ideal.weights} if beam.ideal else {}
    stages["quantized"] = beam.weights
    angles, cuts = _cuts(array, np.array(list(stages.values())), phi_deg)
    peaks = cuts.max(axis=1)
    view = Document()
    if array.planar:
        visible, maps = _maps(array, np.array(list(stages.values())))
        peaks = np.maximum(peaks, maps.max(axis=1))
        levels = np.full(visible.shape, None)
        levels[visible] = _levels_db(maps[-1], peaks[-1])
        view["map_db"] = levels.tolist()
    view["cut"] = {"phi_deg": phi_deg, "angles_deg": angles.round(3).tolist()}
    for stage, cut, peak in zip(stages, cuts, peaks, strict=True):
        view["cut"][stage] = _levels_db(cut, peak)
    asked = beam.ideal or intent
    assert asked is not None
    metrics = {
        stage: beam_metrics(array, asked, weights, hardware_scale=stage == "quantized")
        for stage, weights in stages.items()
        if weights.any()
    }
    warn_of_impossible_figures(array, list(metrics.values()))
    return view | {
        "elements": {stage: _gains_and_phases(one) for stage, one in stages.items()},
        "metrics": {stage: _finite(one) for stage, one in metrics.items()},
    }


def cut_view(array: hwbeam.Array, gains: Complexes, phi_deg: float) -> Document:
    """One pattern's cut, in dB below its peak, which on a plane may lie beside the cut."""
    angles, (cut,) = _cuts(array, gains[np.newaxis], phi_deg)
    peak = max(cut.max(), _maps(array, gains[np.newaxis])[1].max()) if array.planar else cut.max()
    return {"angles_deg": angles.round(3).tolist(), "level_db": _levels_db(cut, peak)}


def _cuts(array: hwbeam.Array, weights: Complexes, phi_deg: float) -> tuple[Floats, Floats]:
    """The angles, and the amplitudes there for each row of weights."""
    count = np.clip(_POINTS_PER_WAVELENGTH * _aperture_wl(array), *_CUT_POINTS)
    angles = np.linspace(-90, 90, int(count) | 1)
    sines = np.sin(np.radians(angles))
    phi = np.radians(phi_deg)
    return angles, np.abs(hwbeam.pattern(array, weights, sines * np.cos(phi), sines * np.sin(phi)))


def _maps(array: hwbeam.Array, weights: Complexes) -> tuple[Bools, Floats]:
    """Which points of the square of u and v are directions, and the amplitudes there."""
    u, v = np.meshgrid(*[np.linspace(-1, 1, _MAP_SIDE)] * 2)
    visible = u**2 + v**2 <= 1
    return visible, np.abs(hwbeam.pattern(array, weights, u[visible], v[visible]))


def _finite(metrics: Document) -> Document:
    """JSON has no NaN or infinity."""
    return {name: float(one) for name, one in metrics.items() if isinstance(one, Real) and math.isfinite(one)}


def measured_view(array: hwbeam.Array, measured: Document, phi_deg: float) -> Document:
    """`measured` is that key of a beam in a verdict's JSON."""
    angles = np.array(measured["angles_deg"], float)
    levels = np.array(measured["level_db"], float)
    levels = np.nan_to_num(levels, nan=_FLOOR_DB).clip(_FLOOR_DB)
    view: Document = {"metrics": measured["metrics"], "passed": measured["passed"], "phi_deg": phi_deg}
    if angles.ndim == 2:
        sines = np.sin(np.radians(angles[:, 0]))
        phi = np.radians(angles[:, 1])
        view["map"] = np.column_stack([sines * np.cos(phi), sines * np.sin(phi), levels]).round(3).tolist()
        turn = phi - np.radians(phi_deg)
        near = np.abs(sines * np.sin(turn)) * _aperture_wl(array) < _NEAR_CUT_LOBES
        angles = np.degrees(np.arcsin(sines * np.cos(turn)))[near]
        levels = levels[near]
    return view | {"angles_deg": angles.tolist(), "level_db": levels.tolist()}


def _aperture_wl(array: hwbeam.Array) -> float:
    return float(np.linalg.norm(np.ptp(array.radiators.positions_wl, axis=0)))


def _levels_db(amplitudes: Floats, peak: float) -> list[float]:
    levels: list[float] = to_db(amplitudes / (peak or 1.0)).clip(_FLOOR_DB).round(2).tolist()
    return levels


def _gains_and_phases(weights: Complexes) -> Document:
    return {
        "gain_db": _levels_db(np.abs(weights), float(np.abs(weights).max())),
        "phase_deg": np.angle(weights, deg=True).round(1).tolist(),
    }
