"""Carries a beam that was designed for isotropic elements in the x-y plane over to the real array."""

from dataclasses import replace

import numpy as np

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak
from hwbeam.array.steering import path_factors
from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Bools, Complexes, phasor, power, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.registry import Method

_OUT_OF_PHASE_DB = -1.0  # coupling costs a plain phase slope a few tenths; more means unequal element phases
_REAL_SHARE = 0.999  # phases within 1.3 degrees rms of 0 or 180
_CLEARLY_MORE_POWER = 1.05  # 0.2 dB; with less, the feed makes no difference that matters
_AS_STRONG = 0.7  # 3 dB: more than a lobe loses between the samples around broadside
_WEAKEST_FEED = 0.1  # a feed's loss is made up for down to this share of the strongest element's field


def on_real_array(array: Array, beam: Beam, method: Method, correct: bool | None) -> Beam:
    """Uniform and given weights name the weights, not a pattern, so by default they are not corrected."""
    if array.is_ideal or (method.is_given and not correct):
        return beam
    from hwbeam.beams.synthesis.correction import corrected, in_phase, isotropic_twin  # seldom needed

    if not method.is_given:
        if _uses_steering_vectors(array, method):
            return beam
        flat = phasor(2 * np.pi * (array.x * beam.steer.u + array.y * beam.steer.v))
        beam = replace(beam, weights=beam.weights * flat * steering_phases(isotropic_twin(array), beam.steer))
    wants_correction = not method.names_weights if correct is None else correct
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


def weights_behind_feed(array: Array, weights: Complexes, is_steered: bool) -> tuple[Complexes, Bools]:
    """Given weights, one row a beam, and which leave out the feed. To steer those, its phases are undone."""
    feed_phases = phasor(np.angle(array.feed_factors))
    lacks_feed = np.array([_leaves_out(array, one, feed_phases) for one in weights])
    if not lacks_feed.any():
        return weights, lacks_feed
    if not is_steered:
        warn(
            "the weights seem to leave out the phases of the feed, and stand as they are; "
            f"{argument('correct', True)} undoes those phases"
        )
        return weights, lacks_feed
    warn(
        "the weights leave out the phases of the feed, so these are undone to steer the beam; "
        f"{argument('correct', False)} keeps the weights as they are"
    )
    return np.where(lacks_feed[:, None], weights / feed_phases, weights), lacks_feed


def _leaves_out(array: Array, weights: Complexes, feed_phases: Complexes) -> bool:
    """Whether the weights make a beam at broadside without the feed, rather than through it."""
    through_feed = weights * feed_phases
    magnitudes = np.abs(weights)
    is_taper = _is_real(weights) and not np.allclose(magnitudes, magnitudes.max())
    if is_taper and not _is_real(through_feed):
        return True
    # A difference beam has its power beside broadside, so a lobe's width to each side counts too.
    u, v = np.meshgrid(*(np.linspace(-1, 1, 5) / size for size in array.aperture_wl))
    paths = phasor(2 * np.pi * (np.outer(u, array.x) + np.outer(v, array.y)))
    fields = paths @ weights
    # Weights that were made for the feed, even with one bit, give a far stronger beam through it.
    if not weights.any() or np.abs(fields).max() < _AS_STRONG * find_peak(array.bare, through_feed)[1]:
        return False
    if _is_real(weights) != _is_real(through_feed):
        return _is_real(weights)
    return bool(power(fields).sum() > _CLEARLY_MORE_POWER * power(paths @ through_feed).sum())


def _is_real(weights: Complexes) -> bool:
    """But for a common phase: |sum(w^2)| = sum(|w|^2) only then."""
    return bool(abs((weights**2).sum()) >= _REAL_SHARE * power(weights).sum())


def steering_phases(array: Array, steer: Direction) -> Complexes:
    """The unit weights that undo the path lengths toward `steer`, and the feed."""
    return phasor(-np.angle(path_factors(array, array.unit_vectors([steer.u], steer.v))[0]))


def moved_from_broadside(array: Array, weights: Complexes, steer: Direction) -> Complexes:
    return np.asarray(weights * steering_phases(array, steer) / steering_phases(array, BROADSIDE))


def _uses_steering_vectors(array: Array, method: Method) -> bool:
    """Other methods work on ideal lines, one for each axis."""
    if method.isotropic:
        return False
    return method.steers and (method.whole_array or not (method.uniform_only or array.planar))
