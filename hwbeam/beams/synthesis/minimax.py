"""The shaped beam with the least peak error."""

from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.beams.synthesis.beam import Beam, Request
from hwbeam.beams.synthesis.lawson import lawson_steps, weighted_fit
from hwbeam.beams.synthesis.masks import Mask
from hwbeam.beams.synthesis.registry import VAN_TREES, method
from hwbeam.beams.synthesis.remez import is_equiripple, parks_mcclellan
from hwbeam.beams.synthesis.shaped import SINGULAR_LIMIT, is_symmetric
from hwbeam.beams.synthesis.shapes import SHAPE_PARAMS, wanted_mask

_POINTS_PER_LOBE = 48
_STEP_WIDTH_LOBES = 1.25  # the transition that a step is given; it leaves ripples near -28 dB
_CLOSE_ENOUGH = 1.002
_MAX_EXCHANGES = 60
_MAX_PROGRAM_ELEMENTS = 128
_NEGLIGIBLE_ERROR = 1e-6
_LAWSON_CLOSE_ENOUGH = 1.01  # 0.09 dB; its gap closes only as one over the number of steps
_MAX_REWEIGHTINGS = 2000  # most masks take under 200
_LEAST_SHARE = 1e-12  # lets a direction come back, and keeps the equations regular
_NOT_CONVERGED = "minimax did not converge; narrow the mask's gaps, or use least-squares"


@method(
    "minimax",
    "Parks-McClellan: equal ripple, the least weighted peak error",
    f"{VAN_TREES}, 3.6",
    params=SHAPE_PARAMS,
    example="--elements 11 --param transition_deg=14",
    inputs=("mask",),
    steers=True,
    max_elements=1024,
)
def minimax(request: Request, **params: Any) -> Beam:
    array = request.array
    mask = _with_transitions(array, wanted_mask(request, params), user_made=request.mask is not None)
    lattice = array.lattice
    shift = request.steer.u
    # At half-wave spacing or more the mask spans a whole period, so steering only shifts the pattern.
    shiftable = lattice is not None and (shift == 0 or lattice.dx_wl >= 0.5)
    weights = _on_uniform_line(array, mask) if shiftable else None
    mask = mask.steered(shift)
    if weights is not None:
        weights = weights * array.steering_vectors(shift).conj()
    else:
        weights = _exchange(array, mask) if array.subarrays is None else _lawson(array, mask)
    return Beam(weights, "shaped", request.steer, mask)


def _with_transitions(array: Array, mask: Mask, user_made: bool) -> Mask:
    """Free the pattern around each step; otherwise the peak error is half the step, everywhere."""
    aperture = array.aperture_wl[0]
    top = mask.level.max()
    swing = np.abs(np.diff(mask.level)[:, 0])
    steep = (swing > 0.1 * top) & (swing > 2 * aperture * top * np.diff(mask.u)[:, 0])
    jumps = mask.touching & (np.abs(mask.level[1:, 0] - mask.level[:-1, 1]) > 0.1 * top)
    steps = [*mask.u[steep].mean(axis=1), *mask.u[:-1, 1][jumps]]
    lit = mask.u[mask.level.max(axis=1) > 0.1 * top]
    width = min(_STEP_WIDTH_LOBES / aperture, float(np.ptp(lit)) / 2)
    if steps and user_made:
        warn(f"the mask has a step with no gap; minimax leaves {width:.3f} in u free around it")
    for step in steps:
        mask = mask.with_band(step - width / 2, step + width / 2, 0.0, 0.0)
    if not mask.level.any():
        raise InputError("the mask's beam is too narrow for this array; widen it or add elements")
    return mask


def _on_uniform_line(array: Array, mask: Mask) -> Complexes | None:
    """SciPy's Parks-McClellan, where it applies: a uniform line and flat, symmetric bands."""
    lattice = array.lattice
    flat = not (np.diff(mask.level).any() or np.diff(mask.weight).any())
    if lattice is None or not (flat and mask.symmetric and is_symmetric(array)):
        return None
    bands = Mask.of(*mask.within(0, 1))
    taps = parks_mcclellan(len(array), bands.u.ravel() * lattice.dx_wl, bands.level[:, 0], bands.weight[:, 0])
    if taps is None:
        return None
    weights = np.asarray(taps, complex)[lattice.column_of]
    u, level, weight = bands.grid(1 / (_POINTS_PER_LOBE * array.aperture_wl[0]))
    error = weight * (pattern(array, weights, u).real - level)
    return weights if is_equiripple(error, (len(array) + 1) // 2) else None


def _sampled(array: Array, mask: Mask) -> tuple[Floats, Floats, Floats]:
    """The mask's u, level and weight, for a solver that takes any geometry."""
    if len(array) > _MAX_PROGRAM_ELEMENTS:
        raise InputError(
            f"minimax did not converge; above {_MAX_PROGRAM_ELEMENTS} elements it needs a uniform line "
            "and flat, symmetric bands with narrow gaps. Use least-squares"
        )
    return mask.grid(1 / (_POINTS_PER_LOBE * max(array.aperture_wl[0], 2)))


def _exchange(array: Array, mask: Mask) -> Complexes:
    """The same optimum for any mask and geometry: linear programs, each adding the last one's error peaks."""
    from scipy.optimize import linprog

    u, level, weight = _sampled(array, mask)
    top = float(level.max())
    weight = weight / weight.max()
    target = level / top * weight
    rows, to_weights = _real_unknowns(array, u, weight)
    first_points = np.linspace(0, len(u) - 1, min(len(u), 2 * len(array) + 2)).astype(int)
    first_turns = np.array([1, -1] if is_symmetric(array) else [1, 1j, -1, -1j], complex)
    points = np.tile(first_points, len(first_turns))
    turns = np.repeat(first_turns, len(first_points))
    for _ in range(_MAX_EXCHANGES):
        # Minimize t, with Re(turn (rows x - target)) <= t: each bounds one component of a complex error.
        solution = linprog(
            np.append(np.zeros(rows.shape[1]), 1),
            A_ub=np.column_stack([(turns[:, None] * rows[points]).real, -np.ones(len(points))]),
            b_ub=(turns * target[points]).real,
            bounds=[(-2, 2)] * rows.shape[1] + [(0, None)],
        )
        if not solution.success:
            break
        error = rows @ solution.x[:-1] - target
        size = np.abs(error)
        if size.max() <= solution.x[-1] * _CLOSE_ENOUGH + _NEGLIGIBLE_ERROR:
            return np.asarray(top * to_weights @ solution.x[:-1])
        padded = np.pad(size, 1)
        peaks = np.flatnonzero((size >= padded[:-2]) & (size >= padded[2:]) & (size > solution.x[-1]))
        points = np.append(points, peaks)
        turns = np.append(turns, error[peaks].conj() / size[peaks])
    raise InputError(_NOT_CONVERGED)


def _lawson(array: Array, mask: Mask) -> Complexes:
    """With subarrays, a few grating lobes set the peak error and leave the other weights free.

    The linear programs then wander, so Lawson's iteration takes their place.
    """
    u, level, weight = _sampled(array, mask)
    weight = weight / weight.max()
    target = level * weight
    left, singular, right = np.linalg.svd(array.steering_vectors(u) * weight[:, None], full_matrices=False)
    keep = singular > singular[0] * SINGULAR_LIMIT
    rows = left[:, keep]
    steps = lawson_steps(rows, target, partial(weighted_fit, rows, target), _LEAST_SHARE * len(u))
    for step in islice(steps, _MAX_REWEIGHTINGS):
        if step.errors.max() <= step.lower_bound * _LAWSON_CLOSE_ENOUGH + _NEGLIGIBLE_ERROR * level.max():
            return np.asarray(right[keep].conj().T @ (step.solution / singular[keep]))
    raise InputError(_NOT_CONVERGED)


def _real_unknowns(array: Array, u: Floats, weight: Floats) -> tuple[Complexes, Complexes]:
    """Well-scaled real unknowns: the weighted pattern of each, and the weights of each."""
    unit = np.eye(len(array))
    if is_symmetric(array):  # conjugate-symmetric weights give a real pattern, and lose nothing
        order = np.argsort(array.x)
        mirror = unit[order[::-1]][np.argsort(order)]
        basis = (unit + mirror) + 1j * (unit - mirror)
    else:
        basis = np.hstack([unit, 1j * unit])
    rows = (array.steering_vectors(u) @ basis) * weight[:, None]
    _, singular, right = np.linalg.svd(np.vstack([rows.real, rows.imag]), full_matrices=False)
    keep = singular > singular[0] * SINGULAR_LIMIT
    scaling = right[keep].T / singular[keep] * np.sqrt(len(u))
    return rows @ scaling, basis @ scaling
