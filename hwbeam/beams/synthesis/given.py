"""Beams that the user gives outright: by their weights, or by their zeros."""

from dataclasses import replace
from typing import cast

import numpy as np

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak, peak_sidelobe_db
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes
from hwbeam.beams.synthesis.aiming import moved_from_broadside
from hwbeam.beams.synthesis.beam import Beam, Kind, Request
from hwbeam.beams.synthesis.nulls import constraint_basis, project_onto_null_space
from hwbeam.beams.synthesis.registry import VAN_TREES, Param, method


@method(
    "weights",
    "Your own weights, as numbers or from a file",
    "the file",
    params={
        "kind": Param("auto", "what the search keeps", choices=("auto", "pencil", "shaped", "difference")),
    },
    example="--board ula8 --weights examples/weights.csv",
    inputs=("weights",),
    steers=True,
    whole_array=True,
    names_weights=True,
)
def given_weights(request: Request, kind: str) -> list[Beam]:
    if request.weights is None:
        raise InputError(f"the weights method needs {argument('weights')}")
    array = request.array
    steer = request.steer
    steered = moved_from_broadside(array, request.weights, steer)
    # Weights that are not steered ask for no direction but their own.
    asked = None if steer == BROADSIDE else steer
    return [replace(_as_found(array, weights, steer, kind), asked_steer=asked) for weights in steered]


@method(
    "schelkunoff",
    "Weights from null directions; spare zeros are placed for the most gain",
    f"{VAN_TREES}, 3.2",
    example="--board ula8 --null=-40 --null 25 --null 50",
    steers=True,
    whole_array=True,
    places_nulls=True,
)
def schelkunoff(request: Request) -> Beam:
    array = request.array
    steer = request.steer
    if not request.nulls:
        raise InputError(
            f"schelkunoff needs the nulls: give {argument('nulls_deg')} up to {len(array) - 1} times"
        )
    uniform = array.steering_vectors(steer.u, steer.v).conj()
    basis = constraint_basis(array, request.nulls, uniform, float(np.vdot(uniform, uniform).real))
    weights = project_onto_null_space(basis, uniform)
    if np.linalg.norm(weights) < 1e-3 * np.linalg.norm(uniform):
        # A zero in the steering direction: take the direction that the other zeros leave strongest.
        options = project_onto_null_space(basis, array.steering_vectors(np.linspace(-1, 1, 129)).conj().T)
        weights = options[:, np.argmax(np.linalg.norm(options, axis=0))]
    # Again, to clear what rounding left.
    weights = project_onto_null_space(basis, weights / np.linalg.norm(weights))
    beam = _as_found(array, weights / find_peak(array, weights, steer)[1], steer, "auto")
    return replace(beam, asked_steer=steer)


def _as_found(array: Array, weights: Complexes, steer: Direction, kind: str) -> Beam:
    """A beam whose intent is read off its pattern."""
    if kind == "auto":
        kind = "pencil" if peak_sidelobe_db(array, weights, steer) < -3 else "shaped"
    aim = steer if kind == "difference" else find_peak(array, weights, steer)[0]
    return Beam(weights, cast(Kind, kind), aim)
