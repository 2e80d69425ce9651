"""Element patterns from an array's S-matrix."""

from pathlib import Path

import numpy as np

from hwbeam.array.geometry import Array, ElementPatterns
from hwbeam.base.errors import InputError, warn
from hwbeam.base.touchstone import read_touchstone

COUPLING_MODELS = ("current", "voltage")
_ANGLES_DEG = np.linspace(-90, 90, 721)


def with_coupling(array: Array, path: Path, frequency_hz: float | None, model: str) -> Array:
    """An element radiates by its port's current (I - S: wires) or voltage (I + S: slots, patches)."""
    s = read_touchstone(path).at(frequency_hz)
    if array.planar or len(s) != len(array):
        raise InputError(
            f"{path} couples a line of {len(s)} elements; this array "
            + ("is planar" if array.planar else f"has {len(array)}")
        )
    if np.linalg.norm(s, 2) > 1.05:
        warn(f"{path} gives out more power than it takes in; check that it is the array's own S-matrix")
    drive = np.eye(len(s)) + (-s if model == "current" else s)
    responses = array.steering_vectors(np.sin(np.radians(_ANGLES_DEG))) @ drive
    return Array(array.positions_wl, ElementPatterns(_ANGLES_DEG, responses))
