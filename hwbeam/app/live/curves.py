"""The numbers that the page draws for one beam: a cut, a u-v map, and each element's gain and phase."""

from typing import Any

import numpy as np

import hwbeam
from hwbeam.base.numeric import Complexes, Floats, to_db

Document = dict[str, Any]
_FLOOR_DB = -100.0
_CUT_POINTS = (721, 4001)  # the fewest and the most
_POINTS_PER_WAVELENGTH = 24  # of aperture; about 8 on each lobe
_MAP_SIDE = 101
_NEAR_CUT_LOBES = 0.05  # how far a planar reading may lie from the cut and still be drawn on it


def beam_view(array: hwbeam.Array, beam: Document, phi_deg: float) -> Document:
    """`beam` is one of the beams in a design's JSON. Each pattern is in dB below its own peak."""
    stages = {stage: np.array(beam[stage]["weights"]) @ [1, 1j] for stage in ("ideal", "quantized")}
    weights = np.array(list(stages.values()))
    count = np.clip(_POINTS_PER_WAVELENGTH * _aperture_wl(array), *_CUT_POINTS)
    angles = np.linspace(-90, 90, int(count) | 1)
    sines = np.sin(np.radians(angles))
    phi = np.radians(phi_deg)
    cuts = np.abs(hwbeam.pattern(array, weights, sines * np.cos(phi), sines * np.sin(phi)))
    peaks = cuts.max(axis=1)
    view = Document()
    if array.planar:
        u, v = np.meshgrid(*[np.linspace(-1, 1, _MAP_SIDE)] * 2)
        visible = u**2 + v**2 <= 1
        maps = np.abs(hwbeam.pattern(array, weights, u[visible], v[visible]))
        peaks = np.maximum(peaks, maps.max(axis=1))
        levels = np.full(u.shape, None)
        levels[visible] = _levels_db(maps[1], peaks[1])
        view["map_db"] = levels.tolist()
    view["cut"] = {"phi_deg": phi_deg, "angles_deg": angles.round(3).tolist()}
    for stage, cut, peak in zip(stages, cuts, peaks, strict=True):
        view["cut"][stage] = _levels_db(cut, peak)
    return view | {
        "elements": {stage: _gains_and_phases(one) for stage, one in stages.items()},
        "codes": beam["quantized"]["codes"],
        "metrics": {stage: beam[stage]["metrics"] for stage in stages},
    }


def measured_view(array: hwbeam.Array, measured: Document, phi_deg: float) -> Document:
    """`measured` is that key of a beam in a verdict's JSON."""
    angles = np.array(measured["angles_deg"], float)
    levels = np.array(measured["level_db"], float)
    levels = np.nan_to_num(levels, nan=_FLOOR_DB).clip(_FLOOR_DB)
    view: Document = {"metrics": measured["metrics"], "passed": measured["passed"]}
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
