"""On a symmetric array, a beam and its mirror image have the same codes in reverse order.

A table that scans both ways then needs only half as many searches.
"""

from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.beams.quantization.rounding import Problem

_PROBES = np.array([[0.137, -0.583, 0.911], [0.291, 0.419, -0.173]])  # u and v, with no symmetry of their own
_DIGITS = 9  # of weights and directions; a beam and its mirror image differ by rounding errors alone


def mirror_image(problem: Problem) -> Problem | None:
    """The same problem steered toward positive u, if it points the other way and the board is symmetric."""
    board = problem.board
    beam = problem.beam
    if (beam.steer.u, beam.steer.v) >= (0, 0) or beam.mask is not None or board.calibration is not None:
        return None
    if board.has_delays:  # gains that mirror each other may hide delays that do not
        return None
    if problem.sum_gains is not None:  # its mirror image has the other sign against the sum beam
        return None
    if beam.goal is not None and not beam.goal.is_relative_to_steer:
        return None
    ahead, behind = (board.array.steering_vectors(*side * _PROBES) * board.element_gains for side in (1, -1))
    if not np.allclose(ahead, behind[:, ::-1], rtol=0, atol=10.0**-_DIGITS):
        return None
    nulls = []
    for null in beam.nulls:  # a sector keeps its ends in rising order
        start = _opposite(null.end or null.start)
        end = null.end and _opposite(null.start)
        nulls.append(replace(null, start=start, end=end))
    weights = beam.weights[::-1].copy()
    return Problem(board, replace(beam, weights=weights, steer=_opposite(beam.steer), nulls=tuple(nulls)))


def identity(problem: Problem) -> Hashable:
    """Equal for problems that have the same solution."""
    beam = problem.beam
    sum_gains = () if problem.sum_gains is None else problem.sum_gains
    numbers = np.concatenate([problem.ideal, [beam.steer.u, beam.steer.v], sum_gains]).round(_DIGITS) + 0.0
    return problem.board, beam.kind, beam.nulls, beam.mask, beam.goal, numbers.tobytes()


def _opposite(direction: Direction) -> Direction:
    return replace(direction, u=-direction.u, v=-direction.v)
