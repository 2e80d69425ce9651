"""Mutual coupling from an array's S-matrix."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from hwbeam.array.feeds import COUPLING_MODELS as COUPLING_MODELS
from hwbeam.array.feeds import Coupling
from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.overrule import overruled

_PASSIVE = 1.05  # the largest singular value of a passive network is 1; the rest allows for measurement


def with_coupling(array: Array, path: Path, frequency_hz: float | None, model: str) -> Array:
    from hwbeam.base.touchstone import read_touchstone  # slow to import, and seldom needed

    embedded = array.element_model is not None and not array.element_model.is_shared
    with overruled(path) as file:
        coupling = Coupling(read_touchstone(file), frequency_hz, None if embedded else model)
    if array.subarrays is not None and len(coupling.s) != len(array.radiators):
        raise InputError(
            f"{path} couples {len(coupling.s)} elements; with subarrays it needs a port for each of the "
            f"{len(array.radiators)} radiators"
        )
    if len(coupling.s) != len(array.radiators):
        raise InputError(f"{path} couples {len(coupling.s)} elements; this array has {len(array)}")
    if np.linalg.norm(coupling.s, 2) > _PASSIVE:
        warn(f"{path} gives out more power than it takes in; check that it is the array's own S-matrix")
    if embedded:
        warn(
            f"patterns of each element already hold the coupling, so {path} gives only the active reflection"
        )
    return replace(array, coupling=coupling)
