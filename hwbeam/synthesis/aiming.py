"""Carries a beam that was designed for isotropic elements in the x-y plane over to the real array."""

from dataclasses import replace

import numpy as np

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.geometry import Array
from hwbeam.array.steering import path_factors
from hwbeam.base.numeric import Complexes, phasor
from hwbeam.synthesis.beam import Beam
from hwbeam.synthesis.correction import corrected
from hwbeam.synthesis.registry import Method


def on_real_array(array: Array, beam: Beam, method: Method, correct: bool | None) -> Beam:
    """Uniform and given weights name the weights, not a pattern, so by default they are not corrected."""
    if array.is_ideal:
        return beam
    if method.name == "weights":
        return corrected(array, beam) if correct else beam
    if method.steers and (method.planar or not (method.uniform_only or array.planar)):
        return beam  # the method used the array's own steering vectors
    flat = phasor(2 * np.pi * (array.x * beam.steer.u + array.y * beam.steer.v))
    beam = replace(beam, weights=beam.weights * flat * steering_phases(array, beam.steer))
    wants_correction = method.name != "uniform" if correct is None else correct
    return corrected(array, beam) if wants_correction and array.has_real_elements else beam


def steering_phases(array: Array, steer: Direction) -> Complexes:
    """The unit weights that undo the path lengths toward `steer`, and the feed."""
    return phasor(-np.angle(path_factors(array, array.unit_vectors([steer.u], steer.v))[0]))


def moved_from_broadside(array: Array, weights: Complexes, steer: Direction) -> Complexes:
    return np.asarray(weights * steering_phases(array, steer) / steering_phases(array, BROADSIDE))
