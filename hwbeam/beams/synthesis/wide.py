"""Beams for the most gain: toward one direction, or at the weakest point of a sector."""

import math
from collections.abc import Sequence

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, from_db, phasor, power
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.descent import AmplitudeRange, descend, soft_maximum
from hwbeam.beams.synthesis.goals import MaxGain, MaxMinGain
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.nulls import Null
from hwbeam.beams.synthesis.registry import Param, method
from hwbeam.beams.synthesis.steering_matrix import MAX_DENSE_VALUES, is_separable, steering_matrix

NULL_DEPTH_DB = 35.0  # under the sector, unless one is given: about what channel errors of 1 degree leave

# Directions for each lobe width, on a line and each way on a plane. They misjudge the usual ripple
# by under 0.05 dB and 0.2 dB, and the dense directions by a tenth of that.
_COARSE_PER_LOBE = {1: 10, 2: 5}
_DENSE_STEPS = 3  # in each coarse one
_STARTS = (9, 192)  # the least and most; on a plane, only one start in 50 may find the best optimum
_START_WORK = 4e6  # starts times directions times elements: about a second
# The soft minimum's sharpness on ln(power), the iterations, and the share of the starts that go on. The
# first stages are so soft (a mean of amplitudes) that a zero of the pattern can still leave the sector.
_EXPLORING = ((-0.4, 40, 1.0), (0.3, 60, 0.7), (1.0, 40, 0.4))
_REFINING = ((3.0, 50, 0.5), (12.0, 80, 0.6), (50.0, 100, 1.0), (250.0, 120, 1.0))
_SPREADS = (0.4, 1.3)  # of a start's sweep in angle, over the sector's width
_LARGEST_JITTER = 2.0  # radians rms, added to a start's phases to reach other local optima


@method(
    "max-gain",
    "The most gain in the steering direction that the hardware can give; exact",
    "the Minkowski sum of the channels' states; see docs/methods.md",
    example="--elements 16 --phase-bits 2 --phase-only --steer 20",
    steers=True,
    whole_array=True,
)
def max_gain(request: Request) -> Beam:
    weights = co_phased(request.array, request.steer)
    return Beam(weights, steer=request.steer, goal=None if request.nulls else MaxGain())


def co_phased(array: Array, steer: Direction) -> Complexes:
    """Unit weights whose fields all add in phase toward `steer`."""
    vector = array.steering_vectors(steer.u, steer.v)
    if np.abs(vector).sum() < 1e-6 * array.full_gain_level:
        raise InputError(f"the elements do not radiate toward {steer.text(array)} degrees")
    return phasor(-np.angle(vector))


@method(
    "wide",
    "The highest minimum gain over a sector, with every element at full amplitude",
    "descent on a soft minimum from quadratic-phase starts; see docs/methods.md",
    params={
        "from_deg": Param(-30.0, "where the sector starts", -90, 90),
        "to_deg": Param(30.0, "where it ends", -90, 90),
        "y_from_deg": Param(None, "on a plane, its sine is the sector's least v (0)", -90, 90),
        "y_to_deg": Param(None, "and its sine the greatest v (0)", -90, 90),
    },
    example="--elements 16 --phase-bits 6 --phase-only --param from_deg=-30 --param to_deg=30",
    steers=True,
    whole_array=True,
    places_nulls=True,
    max_elements=4096,
)
def wide(
    request: Request, from_deg: float, to_deg: float, y_from_deg: float | None, y_to_deg: float | None
) -> Beam:
    array = request.array
    steer = request.steer
    if (y_from_deg is None) != (y_to_deg is None):
        raise InputError("give both y_from_deg and y_to_deg, or neither")
    for prefix, start, end in (("", from_deg, to_deg), ("y_", y_from_deg or 0.0, y_to_deg or 0.0)):
        if start > end:
            raise InputError(f"{prefix}from_deg ({start:g}) must not be above {prefix}to_deg ({end:g})")
    u_ends = steer.u + np.sin(np.radians([from_deg, to_deg]))
    v_ends = steer.v + np.sin(np.radians([y_from_deg or 0.0, y_to_deg or 0.0]))
    u, v, coarse = _sector_directions(array, u_ends, v_ends)
    for null in request.nulls:
        if any(
            u_ends[0] <= null_u <= u_ends[1] and v_ends[0] - 1e-9 <= null_v <= v_ends[1] + 1e-9
            for null_u, null_v in zip(*null.points(array), strict=True)
        ):
            raise InputError(f"the null at {null.text(array)} degrees lies in the sector")
    return wide_beam(array, u, v, coarse, request.nulls)


def wide_beam(array: Array, u: Floats, v: Floats, coarse: int, nulls: Sequence[Null] = ()) -> Beam:
    """The beam with the highest minimum gain over any directions, of which the first `coarse` guide it."""
    values = coarse * len(array)
    if values > MAX_DENSE_VALUES and not is_separable(array):
        raise InputError(
            "this sector holds too many beamwidths for an array that is not on a grid; narrow it"
        )
    count = int(np.clip(_START_WORK / values, *_STARTS))
    starts = spoiled_starts(array, u[:coarse], v[:coarse], np.ones(coarse), count)
    amplitudes = AmplitudeRange.fixed(np.ones(len(array)))
    found = raise_minimum(array, u[:coarse], v[:coarse], nulls, starts, amplitudes, explores=True)
    level = np.abs(steering_matrix(array, u[:coarse], v[:coarse]).fields(found[0]))
    if level.min() < 1e-4 * array.full_gain_level:
        weakest = Direction(float(u[level.argmin()]), float(v[level.argmin()]))
        raise InputError(
            f"the elements do not radiate toward {weakest.text(array)} degrees; narrow the sector"
        )
    centre = Direction(*(float(part.min() + part.max()) / 2 for part in (u, v)))
    mask = None if array.planar or np.ptp(u) < 1e-6 else Mask.of([[u.min(), u.max()]], 1.0, 1.0)
    return Beam(found[0] / level.mean(), "shaped", centre, mask, goal=MaxMinGain(u, v, coarse, found))


def raise_minimum(
    array: Array,
    u: Floats,
    v: Floats,
    nulls: Sequence[Null],
    starts: Complexes,
    amplitudes: AmplitudeRange,
    explores: bool = False,
) -> Complexes:
    """Local optima of the lowest gain over the directions, one a row and the best first."""
    null_u, null_v, depths = null_directions(array, nulls, NULL_DEPTH_DB)
    scale = np.append(np.ones(len(u)), 1 / depths) / len(array)
    matrix = steering_matrix(array, np.append(u, null_u), np.append(v, null_v), scale)
    stages = (*_EXPLORING, *_REFINING) if explores else _REFINING
    for sharpness, iterations, share in stages:

        def cost(powers: Floats, sharpness: float = sharpness) -> tuple[Floats, Floats]:
            sector = powers[:, : len(u)]
            in_nulls = powers[:, len(u) :]
            lowest, shares = soft_maximum(-np.log(sector), sharpness)
            # Each null's power, over what it may have, counts ever more from stage to stage.
            weight = 1e-3 * abs(sharpness) * np.exp(lowest)[:, None] * np.ones_like(in_nulls)
            penalty = (weight * in_nulls).sum(axis=1, keepdims=True)
            return lowest + penalty[:, 0], np.hstack([-(1 + penalty) * shares / sector, weight])

        starts, costs = descend(matrix, cost, starts, amplitudes, iterations)
        starts = starts[np.argsort(costs, kind="stable")[: math.ceil(share * len(starts))]]
    return starts


def null_directions(
    array: Array, nulls: Sequence[Null], default_depth_db: float
) -> tuple[Floats, Floats, Floats]:
    """u and v of the directions that stand for the nulls, and the amplitude that each may have."""
    parts = [np.zeros((3, 0))]
    for null in nulls:
        u, v = null.stretch(array)
        parts.append(np.array([u, v, np.full_like(u, from_db(-(null.depth_db or default_depth_db)))]))
    u, v, depths = np.hstack(parts)
    return u, v, depths


def spoiled_starts(array: Array, u: Floats, v: Floats, level: Floats, count: int) -> Complexes:
    """Unit weights that spread a beam about as `level` does: half by a rule, and half at random."""
    rng = np.random.default_rng(0)
    half = count // 2
    fields = (level * phasor(rng.uniform(0, 2 * np.pi, (half, len(u))))).astype(np.complex64)
    at_random = phasor(-np.angle(steering_matrix(array, u, v).transposed(fields)))
    return np.vstack([_by_stationary_phase(array, u, v, level, count - half, rng), at_random])


def _by_stationary_phase(
    array: Array, u: Floats, v: Floats, level: Floats, count: int, rng: np.random.Generator
) -> Complexes:
    """Each strip of the aperture points at the direction that has the same share of the power before it.

    For a flat sector that is a quadratic phase. The starts differ in their spread, sense and jitter.
    """
    shares = power(level) / power(level).sum()
    nearest = np.argmin(np.hypot(u - shares @ u, v - shares @ v))
    centre = Direction(float(u[nearest]), float(v[nearest]))
    phase = -np.angle(array.steering_vectors(centre.u, centre.v)) + np.zeros((count, 1))
    for place, offset in ((array.x, u - centre.u), (array.y, v - centre.v)):
        if np.ptp(place) == 0 or np.ptp(offset) == 0:
            continue
        order = np.argsort(offset)
        along = np.linspace(place.min(), place.max(), 256)
        before = np.searchsorted(np.sort(place), along) / len(place)
        senses = rng.choice([-1, 1], count)
        spreads = rng.uniform(*_SPREADS, count)
        for row, (sense, spread) in enumerate(zip(senses, spreads, strict=True)):
            aims = np.interp(0.5 + sense * (before - 0.5), np.cumsum(shares[order]), offset[order])
            slopes = shares @ offset + spread * (aims - shares @ offset)
            phase[row] -= 2 * np.pi * np.interp(place, along, np.cumsum(slopes) * (along[1] - along[0]))
    jitter = np.geomspace(0.02, _LARGEST_JITTER, count)[:, None]
    return phasor(phase + jitter * rng.standard_normal(phase.shape))


def _sector_directions(array: Array, u_ends: Floats, v_ends: Floats) -> tuple[Floats, Floats, int]:
    """The visible part of a rectangle in u and v, edges included, with the coarse directions first."""
    per_lobe = _COARSE_PER_LOBE[array.axes]
    between = _DENSE_STEPS
    axes = []
    is_coarse = []
    for ends, aperture in zip((u_ends, v_ends), array.aperture_wl, strict=True):
        if ends[0] > 1 or ends[1] < -1:
            raise InputError("steering moves the sector past the horizon; steer less")
        ends = ends.clip(-1, 1)
        steps = max(math.ceil(np.ptp(ends) * aperture * per_lobe), 4) * between if np.ptp(ends) else 0
        axes.append(np.linspace(ends[0], ends[1], steps + 1))
        is_coarse.append(np.arange(steps + 1) % between == 0)
    u, v = (part.ravel() for part in np.meshgrid(*axes))
    coarse = np.outer(is_coarse[1], is_coarse[0]).ravel()
    visible = np.hypot(u, v) <= 1 + 1e-9
    if not (coarse & visible).any():
        raise InputError("the sector lies past the horizon: its u and v must fit in the unit circle")
    order = np.append(np.flatnonzero(coarse & visible), np.flatnonzero(~coarse & visible))
    return u[order], v[order], int(np.count_nonzero(coarse & visible))
