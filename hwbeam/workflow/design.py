"""The design call."""

import os
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array, HasArray, array_of
from hwbeam.base.numeric import pairs
from hwbeam.base.tomlfile import validate
from hwbeam.files.beams import BeamEntry
from hwbeam.synthesis.designer import Design, design_all
from hwbeam.synthesis.spec import plain_angles
from hwbeam.synthesis.weights import fit_weights


def design(
    target: Array | HasArray,
    method: str | None = None,
    *,
    steer_deg: Any = 0.0,
    sidelobe_db: float | None = None,
    nulls_deg: Any = None,
    null_order: int = 0,
    null_depth_db: float | None = None,
    mask: str | os.PathLike[str] | None = None,
    weights: Any = None,
    correct: bool | None = None,
    **params: Any,
) -> Design:
    """Synthesize beams for a board or an array; `params` are the method's own.

    `steer_deg` and `nulls_deg` take an angle, a (theta, phi) pair on a planar array, text in the command
    line's syntax, or a list of those. `mask` is a CSV file; `weights` is a file or the numbers themselves.
    `correct=False` leaves the weights as for isotropic elements, on an array that has element patterns.
    """
    array = array_of(target)
    if isinstance(weights, str | os.PathLike):
        weights = os.fspath(weights)
    elif weights is not None:
        weights = [pairs(beam) for beam in fit_weights(np.asarray(weights, complex), array)]
    given = {
        "method": method,
        "steer_deg": plain_angles(steer_deg),
        "sidelobe_db": plain_angles(sidelobe_db),
        "nulls_deg": plain_angles(nulls_deg),
        "null_order": null_order,
        "null_depth_db": plain_angles(null_depth_db),
        "mask": mask and os.fspath(mask),
        "weights": weights,
        "correct": correct,
        "params": {
            name: value.item() if isinstance(value, np.generic) else value for name, value in params.items()
        },
    }
    return design_all(array, [validate(BeamEntry, given).read(array)])
