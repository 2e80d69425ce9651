"""What keeps a difference beam in quadrature with its sum beam, with its null where it is steered.

Once the sum beam S is settled, each condition is linear in the difference beam's field D:

    phase:  |Re(D S* / |S|)| <= tan(limit) |Im(D S* / |S|)|     across the beam
    null:   |Im(D S* / |S|)| <= (its slope) (limit)             in the steering direction

The right sides are those of the ideal difference beam.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hwbeam.array.patterns import pattern
from hwbeam.base.numeric import Complexes, Floats, phasor
from hwbeam.beams.synthesis.discriminator import NEAR_NULL, PHASE_LIMIT_DEG, SumCut, split_axes
from hwbeam.beams.synthesis.nulls import Null

_ALONG = np.array([0.45, 1.0])  # of the way to each half-power point; the errors are smooth between these
_DIAGONAL = math.sqrt(0.5)  # of the way along both axes: the half-power contour between the two cuts
_CHEAP_CHANGE = 0.3  # of the weights: in the fit, this costs as much as one condition at its limit
_EXACT = 1e-5  # of the peak: the tolerance of what the fit must not trade away


class Conditions(NamedTuple):
    """In each direction, |Re(field * phasor)| is at most the tolerance."""

    u: Floats
    v: Floats
    phasors: Complexes
    tolerance: Floats


def turned_to_sum(cut: SumCut, weights: Complexes) -> Complexes:
    """The difference beam, with the common phase at which D / S rises along the imaginary axis."""
    total, difference = pattern(cut.array, np.array([cut.weights, weights]), *cut.points(np.array(cut.span)))
    low, high = difference * total.conj()
    return np.asarray(weights * 1j * phasor(-np.angle(high - low)))


def pair_conditions(cut: SumCut, weights: Complexes) -> Conditions:
    """For a difference beam like `weights`, once turned to the sum beam. The null's condition is last."""
    gap = NEAR_NULL * cut.width
    offsets = np.append([-gap, gap], np.outer(np.subtract(cut.span, cut.centre), _ALONG))
    u, v = cut.points((cut.centre + offsets).clip(*cut.span))
    if len(split_axes(cut.array)) == 2:
        spans = [SumCut(cut.array, cut.weights, cut.aim, axis).span for axis in (0, 1)]
        corner_u, corner_v = np.reshape(np.meshgrid(*spans), (2, -1))
        corner_u = cut.aim.u + _DIAGONAL * (corner_u - cut.aim.u)
        corner_v = cut.aim.v + _DIAGONAL * (corner_v - cut.aim.v)
        is_visible = np.hypot(corner_u, corner_v) < 1
        u = np.append(u, corner_u[is_visible])
        v = np.append(v, corner_v[is_visible])
    u = np.append(u, cut.aim.u)
    v = np.append(v, cut.aim.v)
    total, difference = pattern(cut.array, np.array([cut.weights, weights]), u, v)
    phasors = phasor(-np.angle(total))
    wanted = (difference * phasors).imag
    slope = abs(wanted[1] - wanted[0]) / (2 * gap)
    # The ideal's own null may be off, as with a dead element; what counts is the rise from there.
    tolerance = math.tan(math.radians(PHASE_LIMIT_DEG)) * np.abs(wanted - wanted[-1])
    tolerance[-1] = slope * math.radians(cut.null_limit_deg) * _sines_per_radian(cut)
    phasors[-1] *= -1j
    return Conditions(u, v, phasors, np.maximum(tolerance, _EXACT * np.abs(difference).max()))


def _sines_per_radian(cut: SumCut) -> float:
    """By how much u or v changes, for a step of one radian along the cut."""
    height = max(1 - cut.aim.u**2 - cut.aim.v**2, 0.0)
    return math.sqrt(height / (height + cut.centre**2))


def in_quadrature(cut: SumCut, weights: Complexes, nulls: Sequence[Null]) -> Complexes:
    """The difference beam, changed a little so that it meets the conditions with room to spare.

    Its central null becomes exact, and the other `nulls` stay. Each weight changes in proportion to the root
    of the sum beam's, so that an element which is off stays off.
    """
    array = cut.array
    weights = turned_to_sum(cut, weights)
    conditions = pair_conditions(cut, weights)
    rows = array.steering_vectors(conditions.u, conditions.v)
    rows = rows * (conditions.phasors / conditions.tolerance)[:, None]
    u, v = np.concatenate([null.stretch(array) for null in (Null(cut.aim), *nulls)], axis=1)
    exact = array.steering_vectors(u, v) / (_EXACT**2 * np.abs(weights).sum())
    errors = np.concatenate([rows @ weights, exact @ weights, 1j * exact @ weights]).real
    rows = np.concatenate([rows, exact, 1j * exact])
    is_other_null = np.tile(np.arange(len(exact)) > 0, 2)
    errors[len(conditions.u) :][is_other_null] = 0
    scale = np.sqrt(np.abs(cut.weights))
    scale *= _CHEAP_CHANGE * np.linalg.norm(weights) / math.sqrt(np.mean(scale**2))
    # The least |c|^2 + |errors + A c|^2, for the real and imaginary parts c of the change over `scale`.
    matrix = np.hstack([(rows * scale).real, -(rows * scale).imag])
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    change = -right.T @ (singular / (1 + singular**2) * (left.T @ errors))
    return np.asarray(weights + scale * (change[: len(array)] + 1j * change[len(array) :]))
