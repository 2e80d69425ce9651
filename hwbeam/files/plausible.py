"""Checks of meaning: numbers that were read as amplitudes, and look like something else."""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats

MOST_PARTS = 3  # of one beam: an element's number, its magnitude and its phase

_SYMMETRY_TOLERANCE = 0.01  # of the largest value, for numbers that were printed with two or three digits
_STRAIGHT = 0.75  # the mean cosine of a ramp's second difference; with 3-bit phases it is 0.8 or more
_LEAST_RAMP_TURNS = 1 / 8  # from end to end, so that 1, 2, 3 is no phase
_ROUGH_DEG = 60  # the mean step between neighbours; random phases have 120, and a taper of bytes under 60
_LARGEST_SIGNED_BYTE = 128
_SPIKE = 8  # times the next largest value; a slipped decimal point gives 10
_FEWEST_FOR_SPIKE = 4


def is_symmetric(values: Floats) -> bool:
    return bool(np.abs(values - values[::-1]).max() <= _SYMMETRY_TOLERANCE * np.abs(values).max())


def unit_of_steering_phases(beams: Floats, array: Array) -> str | None:
    """deg or rad, if these real vectors are the phase ramps of steered beams and make no sense as tapers."""
    lattice = array.lattice
    if not lattice:
        return None
    grids = np.zeros((len(beams), lattice.rows, lattice.columns))
    grids[:, lattice.row_of, lattice.column_of] = beams
    bends = np.hstack([np.diff(grids, 2, axis).reshape(len(beams), -1) for axis in (1, 2)])
    if bends.shape[1] < 2:
        return None
    for unit, turn in (("deg", 360), ("rad", 2 * np.pi)):
        are_ramps = [np.ptp(beam) > turn * _LEAST_RAMP_TURNS and not is_symmetric(beam) for beam in beams]
        # Among a few vectors, one may be the amplitudes that go with the phases.
        has_taper = len(beams) <= MOST_PARTS and any(
            beam.any() and ((not is_ramp and np.ptp(beam)) or np.abs(beam).max() <= 1)
            for beam, is_ramp in zip(beams, are_ramps, strict=True)
        )
        if has_taper or not any(are_ramps) or np.cos(2 * np.pi * bends / turn).mean() < _STRAIGHT:
            continue
        wraps = np.abs(beams).max() <= 1.001 * turn and np.abs(bends).max() > 0.75 * turn
        # A taper may be one straight ramp, but a set of tapers is not.
        if wraps or (unit == "deg" and sum(are_ramps) > 1 and _are_level(bends, beams)):
            return unit
    return None


def _are_level(bends: Floats, beams: Floats) -> bool:
    """Straight as plain numbers too, which a taper in large units is not."""
    return bool(np.abs(bends.mean(axis=1)).max() * beams.shape[1] ** 2 < np.ptp(beams, axis=1).max())


def fill_a_circle(beams: Floats) -> bool:
    """Whether they jump about within 360, as the phases of a shaped or a focused beam do."""
    fits = _LARGEST_SIGNED_BYTE < np.abs(beams).max() <= 360 and np.ptp(beams) <= 360
    if not fits or beams.shape[1] < _FEWEST_FOR_SPIKE or all(is_symmetric(np.abs(beam)) for beam in beams):
        return False
    steps_deg = np.abs(np.diff(beams)).mean(axis=1)
    has_taper = len(beams) <= MOST_PARTS and steps_deg.min() < _ROUGH_DEG / 4
    return bool(steps_deg.mean() > _ROUGH_DEG and not has_taper)


def warn_of_spike(source: str, beams: Complexes) -> None:
    """One weight far above all the others is a slip more often than a design."""
    if beams.shape[1] < _FEWEST_FOR_SPIKE:
        return
    sizes = np.sort(np.abs(beams), axis=1)
    # A beam of one element has the others off, or at an attenuator's last step.
    is_single = (sizes[:, -2] == 0) | ((sizes[:, -1] <= 1.001) & (sizes[:, -2] < 1.5 * sizes[:, 0]))
    for beam in np.flatnonzero((sizes[:, -1] > _SPIKE * sizes[:, -2]) & ~is_single)[:1]:
        of_beam = f" of beam {beam}" if len(beams) > 1 else ""
        warn(
            f"{source}: element {np.abs(beams[beam]).argmax()}{of_beam}, counted from 0, is "
            f"{sizes[beam, -1] / sizes[beam, -2]:.3g} times as strong as any other; "
            "check for a slipped decimal point or sign"
        )
