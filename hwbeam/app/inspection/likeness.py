"""What a table's numbers look like, where its header does not say. This only orders the guesses."""

import numpy as np

from hwbeam.base.numeric import Complexes, Floats
from hwbeam.files.cuts import FEWEST_POINTS

_NARROWEST_SWEEP = 20  # degrees, for a column that no header calls an angle
_LARGEST_ANGLE = 720  # degrees; a turntable's cable allows no more
_FEWEST_STATES = 8  # three bits; fewer rows fit too much by chance
_STEP_ERROR = 0.15  # of a phase shifter's mean step
_FLAT_DB = 3  # a phase shifter's loss varies by less, and a taper by more
_FLAT_RATIO = 1.4  # the same, for linear values
_LARGEST_STEP_DB = 4  # of an attenuator with three bits or more
_RADIUS_ERROR = 0.01  # as from rounding to three digits
_LARGEST_LEVEL_DB = 60  # a column that goes past it, with both signs, is no gain of a weight


def is_sweep(values: Complexes) -> bool:
    """Angles in even steps, and in order."""
    angles = np.unique(values.real)
    if values.imag.any() or len(angles) < FEWEST_POINTS or np.abs(angles).max() > _LARGEST_ANGLE:
        return False
    steps = np.diff(angles)
    is_even = np.mean(np.abs(steps / np.median(steps) - 1) < 0.1) > 0.8
    in_order = max(np.mean(np.diff(values.real) >= 0), np.mean(np.diff(values.real) <= 0)) > 0.8
    return bool(is_even and in_order and (angles[0] < 0 or np.ptp(angles) > _NARROWEST_SWEEP))


def are_states(columns: list[Floats]) -> bool:
    """In 2^n rows, a phase goes once round the circle at a steady gain, or a loss rises evenly."""
    count = len(columns[0])
    if count < _FEWEST_STATES or count.bit_count() != 1 or len(columns) > 2:
        return False
    others = [values for values in columns if not _goes_round(values)]
    if len(others) < len(columns):
        return all(map(_is_flat, others))
    steps = np.diff(columns[0]) * np.sign(columns[0][-1] - columns[0][0])
    is_even = np.abs(steps - steps.mean()).max() < steps.mean() / 2
    return bool(len(columns) == 1 and is_even and steps.mean() <= _LARGEST_STEP_DB)


def _goes_round(values: Floats) -> bool:
    for circle in (360, 2 * np.pi):
        steps = np.diff(np.unwrap(values, period=circle)) * len(values) / circle
        if abs(abs(steps.mean()) - 1) < _STEP_ERROR and steps.std() < 1:
            return True
    return False


def _is_flat(values: Floats) -> bool:
    if values.min() > 0:
        return bool(values.max() < _FLAT_RATIO * values.min())
    return bool(np.ptp(values) < _FLAT_DB)


def are_positions(columns: list[Floats]) -> bool:
    """Two or three axes that form a lattice or a ring, or of which none could be a weight's magnitude."""
    varying = [values for values in columns if np.ptp(values) > 0]
    if len(columns) > 3 or len(varying) < 2:
        return False
    count = len(columns[0])
    places = len(np.unique(np.column_stack(columns), axis=0))
    # A triangular lattice fills every other point of its grid.
    grid_points = np.prod([len(np.unique(values)) for values in varying])
    if places == count and count > 3 and grid_points <= 2 * count:
        return True
    ring = varying[0] + 1j * varying[1]
    radii = np.abs(ring)
    # Real and imaginary parts of phases alone lie on a ring too, but its radius is 1.
    is_round = radii.std() < _RADIUS_ERROR * radii.mean() and abs(radii.mean() - 1) > _RADIUS_ERROR
    if count > 3 and is_round and _goes_round(np.angle(ring, deg=True)):
        return True
    has_fractions = any((values % 1).any() for values in varying)  # whole numbers may be I and Q
    return has_fractions and all(one.min() < 0 and one.max() > _LARGEST_LEVEL_DB for one in varying)
