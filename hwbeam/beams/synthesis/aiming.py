"""Carries a beam that was designed for isotropic elements in the x-y plane over to the real array."""

from dataclasses import replace

import numpy as np

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.geometry import Array
from hwbeam.array.steering import path_factors
from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, phasor, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.correction import corrected, in_phase, isotropic_twin
from hwbeam.beams.synthesis.registry import Method

_OUT_OF_PHASE_DB = -1.0  # coupling costs a plain phase slope a few tenths; more means unequal element phases
_WEAKEST_FEED = 0.1  # a feed's loss is made up for down to this share of the strongest element's field


def on_real_array(array: Array, beam: Beam, method: Method, correct: bool | None) -> Beam:
    """Uniform and given weights name the weights, not a pattern, so by default they are not corrected."""
    if array.is_ideal or (method.name == "weights" and not correct):
        return beam
    if method.name != "weights":
        if _uses_steering_vectors(array, method):
            return beam
        flat = phasor(2 * np.pi * (array.x * beam.steer.u + array.y * beam.steer.v))
        beam = replace(beam, weights=beam.weights * flat * steering_phases(isotropic_twin(array), beam.steer))
    wants_correction = method.name != "uniform" if correct is None else correct
    if wants_correction and array.has_real_elements:
        return corrected(array, beam)
    feed = array.feed_factors
    weights = beam.weights * phasor(-np.angle(feed))
    if wants_correction:
        weights = weights / np.abs(feed).clip(_WEAKEST_FEED * np.abs(feed).max())
    elif correct is None and array.has_real_elements:
        terms = array.steering_vectors(beam.steer.u, beam.steer.v) * weights
        loss_db = float(to_db(terms.sum()) - to_db(np.abs(terms).sum()))
        if loss_db < _OUT_OF_PHASE_DB and array.orientations is None:
            warn(
                f"a plain phase slope would lose over {-_OUT_OF_PHASE_DB:g} dB with these elements, "
                f"so their own phases are undone; {argument('correct', False)} keeps the slope"
            )
        if loss_db < _OUT_OF_PHASE_DB or array.orientations is not None:
            weights = np.asarray(in_phase(array, beam))
    return replace(beam, weights=weights)


def steering_phases(array: Array, steer: Direction) -> Complexes:
    """The unit weights that undo the path lengths toward `steer`, and the feed."""
    return phasor(-np.angle(path_factors(array, array.unit_vectors([steer.u], steer.v))[0]))


def moved_from_broadside(array: Array, weights: Complexes, steer: Direction) -> Complexes:
    return np.asarray(weights * steering_phases(array, steer) / steering_phases(array, BROADSIDE))


def _uses_steering_vectors(array: Array, method: Method) -> bool:
    """Other methods work on ideal lines, one for each axis."""
    return method.steers and (method.whole_array or not (method.uniform_only or array.planar))
