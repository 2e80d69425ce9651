"""A request for beams: one [[beams]] table of a design file, or the command line's beam options."""

from collections.abc import Iterable
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.array.directions import Direction, parse_directions
from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Complexes, pairs
from hwbeam.base.tomlfile import Section
from hwbeam.synthesis.maskfile import MaskTable, read_mask
from hwbeam.synthesis.nulls import MAX_NULLS, Null, parse_nulls
from hwbeam.synthesis.registry import Value
from hwbeam.synthesis.weightfile import checked_weights, fit_weights, read_weights

MAX_SIDELOBE_DB = 200

Angles = float | str | list[float | str | list[float]]


class BeamSpec(Section):
    name: str | None = None
    method: str | None = None
    steer_deg: Angles = 0.0
    sidelobe_db: float | None = None
    nulls_deg: Angles | None = None
    null_order: int = 0
    null_depth_db: float | None = None
    params: dict[str, Value] | None = None
    mask: str | MaskTable | None = None
    weights: str | list[list[list[float]]] | None = None  # inline: beam, element, [re, im]

    def self_contained(self, array: Array, folder: Path) -> "BeamSpec":
        """With the files that it names read in, so that it holds no paths."""
        files: dict[str, Any] = {}
        if isinstance(self.mask, str):
            files["mask"] = read_mask(folder / self.mask)
        if isinstance(self.weights, str):
            files["weights"] = [
                pairs(beam) for beam in fit_weights(read_weights(folder / self.weights), array)
            ]
        return self.model_copy(update=files)

    def directions(self, planar: bool) -> list[Direction]:
        texts = _angle_texts(self.steer_deg, planar)
        if not texts:
            raise InputError("steer_deg is empty; give at least one direction")
        return [direction for text in texts for direction in parse_directions(text, planar, "steer")]

    def nulls(self, planar: bool) -> tuple[Null, ...]:
        depth = None if self.null_depth_db is None else level_below_peak("the null depth", self.null_depth_db)
        texts = [] if self.nulls_deg is None else _angle_texts(self.nulls_deg, planar)
        nulls = [null for text in texts for null in parse_nulls(text, planar, self.null_order, depth)]
        require_range("the number of nulls", len(nulls), 0, MAX_NULLS)
        return tuple(nulls)

    def given_weights(self, array: Array) -> Complexes | None:
        if not isinstance(self.weights, list):
            return None
        if {len(beam) for beam in self.weights} != {len(array)} or any(
            len(pair) != 2 for beam in self.weights for pair in beam
        ):
            raise InputError(f"inline weights are a list of beams, each of {len(array)} [re, im] pairs")
        return checked_weights(np.array(self.weights) @ np.array([1, 1j]))


def level_below_peak(what: str, level_db: float) -> float:
    """30 and -30 mean the same."""
    require_range(f"{what}, in dB of either sign,", abs(level_db), 1, MAX_SIDELOBE_DB)
    return abs(level_db)


def plain_angles(value: Any) -> Any:
    """Tuples, ranges and NumPy values as the lists and floats that a BeamSpec holds."""
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return [plain_angles(item) for item in value]
    return value


def _angle_texts(angles: Angles, planar: bool) -> list[str]:
    """In the command line's syntax. On a planar array, a pair of numbers is one THETA,PHI."""
    if not isinstance(angles, list):
        return [str(angles)]
    if planar and len(angles) == 2 and all(isinstance(angle, float) for angle in angles):
        return [f"{angles[0]},{angles[1]}"]
    return [",".join(map(str, item)) if isinstance(item, list) else str(item) for item in angles]
