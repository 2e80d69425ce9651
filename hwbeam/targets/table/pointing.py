"""The warning for a beam that does not peak where it was steered, with the likely cause."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from hwbeam.array.cuts import great_circle
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak, grating_lobe
from hwbeam.array.patterns import field_toward
from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, to_db
from hwbeam.beams.quantization.rounding import Problem, has_one_phase_bit
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board

_MISSED_DB = -1.0  # where it was steered, of a beam that is off by 30% of its half-power width
_SQUINT_DB = -0.03  # where it was steered, of a beam that is off by 5% of its half-power width
_SQUINT_DEG = 0.5
_EVERY_PHASE_DEG = 330  # a shifter that spans less leaves a gap of over a step of 4 bits
_PROBE_LOBES = 0.07  # a beam that is lower this far to each side peaks within half of that


def warn_if_mispointed(realised: Iterable[tuple[Array, Board | None, Beam, Complexes]]) -> None:
    """Each beam comes with the weights or gains that realise it."""
    missed: list[str] = []
    mirror = None
    for array, board, beam, weights in realised:
        if mirror is None and board is not None and beam.kind == "pencil" and beam.method != "weights":
            mirror = mirror_beam_notice(array, board, beam.steer, weights)
        if beam.kind == "pencil" and beam.method != "weights" and weights.any():
            missed += filter(None, [miss_notice(array, board, beam, weights) or _squint(array, beam)])
        elif beam.kind == "pencil" and beam.asked_steer is not None and weights.any():
            missed += filter(
                None, [miss_notice(array, board, replace(beam, steer=beam.asked_steer), weights)]
            )
    if missed:
        others = f" ({len(missed) - 1} more beams miss too)" if len(missed) > 1 else ""
        warn(missed[0] + others)
    if mirror is not None:
        warn(mirror)


def mirror_beam_notice(array: Array, board: Board, steer: Direction, gains: Complexes) -> str | None:
    if not has_one_phase_bit(board):
        return None
    from hwbeam.beams.quantization import one_bit  # few boards have one phase bit

    return one_bit.mirror_beam_notice(array, board, steer, gains)


def miss_notice(array: Array, board: Board | None, beam: Beam, weights: Complexes) -> str | None:
    level = abs(array.steering_vectors(beam.steer.u, beam.steer.v) @ weights)
    bound = np.abs(weights).sum() if array.is_ideal else np.abs(weights).max() * array.full_gain_level
    if to_db(level / bound) > _MISSED_DB:  # no direction can be much stronger
        return None
    peak, peak_level = find_peak(array, weights, beam.steer)
    if (loss_db := float(to_db(level / peak_level))) >= _MISSED_DB:
        return None
    drop = f"is {-loss_db:.1f} dB lower" if loss_db > -100 else "has a null"
    return (
        f"the beam steered to {beam.steer.text(array)} degrees peaks at {peak.text(array)}, "
        f"and {drop} where it was steered; {_likely_cause(array, board, beam, weights, peak)}"
    )


def _squint(array: Array, beam: Beam) -> str | None:
    """The element pattern's slope pulls the ideal beam aside."""
    if not array.has_real_elements or beam.taps is not None:
        return None
    step = _PROBE_LOBES / max(array.aperture_wl)
    angles = np.array([0, -step, step])
    around = np.concatenate([great_circle(beam.steer, axis, angles) for axis in range(array.axes)])
    levels = np.abs(field_toward(array, beam.weights[None], around)[0])
    if levels[0] >= levels.max():
        return None
    peak, peak_level = find_peak(array, beam.weights, beam.steer)
    if to_db(levels[0] / peak_level) > _SQUINT_DB or peak.degrees_to(beam.steer) < _SQUINT_DEG:
        return None
    can_aim = beam.method == "uniform" and (array.whole_sphere or beam.steer.theta_deg <= 60)
    remedy = f"; {argument('correct', True)} aims it" if can_aim else ""
    return (
        f"the beam steered to {beam.steer.text(array)} degrees peaks at {peak.text(array)}, "
        f"as the elements radiate more strongly that way{remedy}"
    )


def _likely_cause(array: Array, board: Board | None, beam: Beam, weights: Complexes, peak: Direction) -> str:
    """The hardware is the cause only if the ideal weights keep the direction."""
    if beam.method == "weights":
        feed = "" if array.feed is None else ", or leave out the feed"
        return f"the given weights hold a phase slope of their own{feed}"
    ideal_level = abs(array.steering_vectors(beam.steer.u, beam.steer.v) @ beam.weights)
    if board is not None and to_db(ideal_level / find_peak(array, beam.weights, beam.steer)[1]) >= _MISSED_DB:
        if has_one_phase_bit(board):
            from hwbeam.beams.quantization.one_bit import cause_of_miss

            return cause_of_miss(Problem(board, beam), weights, peak) or _hardware_cause(board)
        return _hardware_cause(board)
    if beam.goal is not None and beam.goal.off_peak_cause:
        return beam.goal.off_peak_cause
    if array.focus_wl is not None and not array.has_real_elements:
        return "the focus is so close that the field beside the elements is stronger"
    lobe = grating_lobe(array, beam.steer)
    if lobe and math.hypot(lobe.u - peak.u, lobe.v - peak.v) * min(array.aperture_wl[: array.axes]) < 1:
        return "that is a grating lobe, toward which the elements radiate more strongly"
    if array.subarrays is not None:
        return "the subarrays radiate little that way, and only their channels are steered"
    if beam.nulls and not array.has_real_elements:
        return "a null lies too close to it"
    if array.element_model is not None and array.element_model.is_shared:
        return "the elements radiate little that way"
    if array.has_real_elements:
        return "the elements radiate little that way, or their patterns are in the wrong order"
    return "the method cannot steer this array so far"


def _hardware_cause(board: Board) -> str:
    shifters = [part for part in board.parts if part.kind != "attenuator"]
    if not shifters and board.exact != "phase":
        return "the board has no phase shifter"
    if [part.kind for part in shifters] == ["delay"]:
        return "the delays are too short or too coarse for it"
    if (
        shifters
        and shifters[0].step_deg
        and abs(shifters[0].step_deg) * shifters[0].listed < _EVERY_PHASE_DEG
    ):
        return f"{shifters[0].name} does not reach every phase"
    return "the hardware is too coarse for it"
