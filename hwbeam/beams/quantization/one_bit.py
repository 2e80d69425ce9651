"""Channels with two phase states, as on a reflecting surface.

Their gains are real but for a common factor and offset, so they hold the wanted weights conj(g) and their
conjugate g equally, where g is the steering vector. The beam of g is the mirror beam. That of the offset is
the specular lobe.
"""

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak
from hwbeam.base.arguments import argument
from hwbeam.base.numeric import Complexes, phasor, to_db
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.hardware.board import Board

_MIRROR_DB = -6.0  # against the beam; a mirror beam that a feed has spread out is lower
_EQUAL_DB = 0.5  # two levels this close are called equal
_HALF_POWER_DB = -3.0
_SAMPLES_BETWEEN = 33  # enough to find a null between two lobes
_COMMON_PHASES = 8  # steps of 45 degrees, of which one is within 0.7 dB of the best phase


def with_strong_common_phase(problem: Problem) -> Problem:
    """The same beam, turned as a whole if its rounded codes would otherwise lose half of its power.

    Where the mirror beam overlaps the beam, the common phase decides whether the two add or cancel.
    """
    steer = problem.beam.steer
    toward_beam = problem.board.array.steering_vectors(steer.u, steer.v).ravel()
    turns = phasor(2 * np.pi * np.arange(_COMMON_PHASES) / _COMMON_PHASES)
    turned = [problem.with_weights(problem.beam.weights * turn) for turn in turns]
    levels_db = to_db(np.array([one.gains(one.rounded) for one in turned]) @ toward_beam)
    if levels_db[0] - levels_db.max() > _HALF_POWER_DB:
        return problem
    return turned[int(levels_db.round(6).argmax())]  # the first of equals, on every processor


def mirror_beam_notice(array: Array, board: Board, steer: Direction, gains: Complexes) -> str | None:
    """None unless the mirror beam is strong, and is a lobe apart from the beam."""
    toward_beam = array.steering_vectors(steer.u, steer.v).ravel()
    if not toward_beam @ gains:
        return None
    mirror = find_peak(array, toward_beam, steer)[0]
    u = np.linspace(steer.u, mirror.u, _SAMPLES_BETWEEN)
    v = np.linspace(steer.v, mirror.v, _SAMPLES_BETWEEN)
    levels_db = to_db(array.steering_vectors(u, v) @ gains)
    level_db = float(levels_db[-1] - levels_db[0])
    dip_db = levels_db.min() - min(levels_db[0], levels_db[-1])
    if dip_db > _HALF_POWER_DB or level_db < _MIRROR_DB:
        return None
    strength = "as strong" if abs(level_db) < _EQUAL_DB else f"at {level_db:+.1f} dB against it"
    return (
        f"with one phase bit, the beam steered to {steer.text(array)} degrees has a mirror beam "
        f"toward {mirror.text(array, 1)}, {strength}{_mirror_advice(array, board)}"
    )


def _mirror_advice(array: Array, board: Board) -> str:
    feed = array.feed
    if feed is not None and feed.point_wl is not None:
        return "; a feed closer to the surface spreads it out"
    nearby = f"a feed close to the surface, given as {argument('feed_m')} X,Y,Z, spreads it out"
    if feed is not None and feed.incident is not None:
        return f"; {nearby}"
    if not board.bus_spec.is_open_source_ris:
        return ""
    return (
        ". The surface is taken to be lit by a plane wave from straight ahead, and with any other wave "
        f"the beam points elsewhere. Give a distant source as {argument('incident_deg')} THETA,PHI; {nearby}"
    )


def cause_of_miss(problem: Problem, gains: Complexes, peak: Direction) -> str | None:
    """Why these gains peak elsewhere than the beam was steered, if the two states explain it."""
    array = problem.board.array
    steer = problem.beam.steer
    toward_beam, toward_peak = array.steering_vectors([steer.u, peak.u], [steer.v, peak.v])
    if to_db(toward_peak.sum()) - to_db(np.abs(toward_peak).sum()) > _HALF_POWER_DB:
        is_surface = array.feed is not None or problem.board.bus_spec.is_open_source_ris
        lobe = "the specular lobe" if is_surface else "the lobe of equal phases"
        return f"that is {lobe}, and one phase bit is too coarse to suppress it for this beam"
    strong = with_strong_common_phase(problem)
    if to_db(toward_beam @ gains) - to_db(toward_beam @ strong.gains(strong.rounded)) < _HALF_POWER_DB:
        return (
            "with one phase bit its mirror beam overlaps it, and rounded codes let the two cancel; "
            f"a listed beam with {argument('quantizer', 'search')} avoids that"
        )
    return None
