"""The warning for a beam that does not peak where it was steered, with the likely cause."""

from collections.abc import Iterable

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.metrics import find_peak
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, to_db
from hwbeam.hardware.board import Board
from hwbeam.synthesis.beam import Beam

_OUTSIDE_THE_BEAM_DB = -3.0  # the steering direction lies outside the half-power width


def warn_if_mispointed(realised: Iterable[tuple[Array, Board | None, Beam, Complexes]]) -> None:
    """Each beam comes with the weights or gains that realise it."""
    missed = []
    for array, board, beam, weights in realised:
        if beam.kind != "pencil" or beam.method == "weights" or not weights.any():
            continue
        level = abs(array.steering_vectors(beam.steer.u, beam.steer.v) @ weights)
        bound = np.abs(weights).max() * array.full_gain_level if not array.is_ideal else np.abs(weights).sum()
        if to_db(level / bound) > _OUTSIDE_THE_BEAM_DB:  # no direction can be much stronger
            continue
        peak, peak_level = find_peak(array, weights, beam.steer)
        if (loss_db := float(to_db(level / peak_level))) < _OUTSIDE_THE_BEAM_DB:
            missed.append(
                f"the beam steered to {beam.steer.text(array.planar)} degrees "
                f"peaks at {peak.text(array.planar)}, "
                f"and is {-loss_db:.1f} dB lower where it was steered; {_likely_cause(array, board, beam)}"
            )
    if missed:
        warn(missed[0] + f" ({len(missed) - 1} more beams miss too)" * (len(missed) > 1))


def _likely_cause(array: Array, board: Board | None, beam: Beam) -> str:
    shifters = [part for part in board.parts if part.kind != "attenuator"] if board else []
    if board is not None and not shifters and board.exact != "phase":
        return "the board has no phase shifter"
    if array.has_real_elements:
        return "the elements radiate little that way, or their patterns are in the wrong order"
    if beam.nulls:
        return "a null lies too close to it"
    if shifters and shifters[0].step_deg and abs(shifters[0].step_deg) * shifters[0].listed < 330:
        return f"{shifters[0].name} does not reach every phase"
    return "the hardware is too coarse for it" if board else "the method cannot steer this array so far"
