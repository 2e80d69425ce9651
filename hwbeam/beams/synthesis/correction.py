"""Weights that make real elements give the pattern that was designed for isotropic ones.

A least-squares fit undoes coupling and unequal elements. Where that leaves sidelobes above the design's, as
an element's roll-off does on a steered beam, it is blended with the weights that have the lowest ones.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import islice

import numpy as np

from hwbeam.array.derivatives import derivative_row, slope_row
from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.metrics import peak_sidelobe_db
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Bools, Complexes, Floats, from_db, phasor, power, to_db
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.ceiling import under_ceiling
from hwbeam.beams.synthesis.lawson import lawson_steps
from hwbeam.beams.synthesis.lobes import lobe_maxima, main_lobe

_RIDGE = 1e-5  # keeps close-spaced arrays from turning superdirective
_MAX_MINIMAX_ELEMENTS = 256
_WIDENINGS = (1.0, 1.02, 1.05, 1.1, 1.17, 1.25, 1.35)
_LAWSON_STEPS = 80
_LEAST_EMPHASIS = 1e-12  # of the mean
_GRATING = 0.5  # of the peak: a higher lobe is a copy of the beam
_GOOD_ENOUGH = 1.01  # 0.09 dB over the design's sidelobes
_WARNED_EXCESS_DB = 0.5
_POWER_ITERATIONS = 12  # the elements are much alike, so their first singular value stands far out
_WEAKEST_ELEMENT = 0.3  # a roll-off deeper than this is not made up for
_FARTHEST_AIMED_U = 0.87  # beyond 60 degrees, undoing the squint would only raise a grating lobe
_MAX_FIT_VALUES = 2**24  # directions times elements; 256 MB for each of the fit's matrices
_COSTLIEST_FIT_DB = 6.0  # a fit that loses more gain than this is fighting elements that are not alike
_LINE_GRID = (24, 401)  # points a lobe, and the fewest on an axis
_PLANE_GRID = (7, 81)
_SHADOW = 1e-6  # of the strongest element's field
_SILENT = 0.05  # of the elements' strongest field


def isotropic_twin(array: Array) -> Array:
    """The array that a method's pattern is meant for: the same positions, seen from the same distance."""
    return array.bare if array.focus_wl is None else replace(array.bare, focus_wl=array.focus_wl)


def in_phase(array: Array, beam: Beam) -> Complexes:
    """The twin's weights, with each element's own phase in the steering direction undone.

    An element that is in shadow there could only add sidelobes, and is switched off.
    """
    real, ideal = (one.steering_vectors(beam.steer.u, beam.steer.v) for one in (array, isotropic_twin(array)))
    is_lit = np.abs(real) >= _SHADOW * np.abs(real).max()
    return np.asarray(beam.weights * is_lit * phasor(np.angle(ideal) - np.angle(real)))


def corrected(array: Array, beam: Beam) -> Beam:
    """`beam` is for the array's isotropic twin."""
    look = array.steering_vectors(beam.steer.u, beam.steer.v)
    plain = in_phase(array, beam)
    if beam.kind != "shaped" and np.abs(look).sum() < _SILENT * array.full_gain_level:
        warn(f"the elements hardly radiate toward {beam.steer.text(array)} degrees, so nothing is corrected")
        return replace(beam, weights=beam.weights * phasor(-np.angle(array.feed_factors)))
    normals = array.orientations[:, :, 2] if array.orientations is not None else np.zeros((1, 3))
    if np.ptp(normals, axis=0).max() > 1e-6:
        # Elements that face different ways share no pattern to fit. Each counts as much as it contributes.
        return replace(beam, weights=_aimed(array, beam, plain * np.abs(look) / np.abs(look).max()))
    if array.subarrays is not None and array.subarrays.shared is None:
        # Nor do unequal subarrays. A taper is meant for the aperture, so a larger one should count for more.
        return replace(beam, weights=_aimed(array, beam, plain))
    grid = _fitted_directions(array, beam)
    if len(grid.u) * len(array) > _MAX_FIT_VALUES:
        return replace(beam, weights=_aimed(array, beam, plain))
    weights = _fitted(array, beam, grid, plain)
    if beam.kind == "pencil" and _gain_db(look, weights) < _gain_db(look, plain) - _COSTLIEST_FIT_DB:
        warn(
            f"the element patterns are too unlike each other to give the designed pattern at "
            f"{beam.steer.text(array)} degrees, so the elements are only brought into phase there"
        )
        weights = plain
    return replace(beam, weights=weights)


def _fitted_directions(array: Array, beam: Beam) -> DirectionGrid:
    """Channels in one row shape only the cut through the beam, even if their subarrays fill a plane."""
    if array.bare.planar:
        return DirectionGrid.over(array, *_PLANE_GRID)
    return replace(DirectionGrid.in_u_and_v(array, *_LINE_GRID), v_axis=np.array([beam.steer.v]))


def _gain_db(look: Complexes, weights: Complexes) -> float:
    return float(to_db(look @ weights / np.linalg.norm(weights)))


def _fitted(array: Array, beam: Beam, grid: DirectionGrid, plain: Complexes) -> Complexes:
    twin = isotropic_twin(array)
    u = np.append(grid.u, beam.steer.u)
    v = np.append(grid.v, beam.steer.v)
    ratios = twin.steering_vectors(u, v)
    ideal = ratios @ beam.weights
    vectors = np.concatenate(
        [array.steering_vectors(u[at : at + 1024], v[at : at + 1024]) for at in range(0, len(u), 1024)]
    )
    common = _common_pattern(np.divide(vectors, ratios, out=ratios))
    if beam.kind == "shaped":  # the shape itself is wanted, so the roll-off under it is divided out
        lit = np.abs(ideal) > 0.5 * np.abs(ideal).max()
        common = common / np.abs(common).clip(max(np.abs(common[lit]).min(), _WEAKEST_ELEMENT))
    wanted = (ideal * common)[:-1]
    look = vectors[-1]
    vectors = vectors[:-1]
    if beam.kind != "pencil":
        null = (
            np.array([look, -1j * look]) if beam.kind == "difference" else np.zeros((0, len(array)), complex)
        )
        return _fit(vectors, wanted, null, 0)
    wanted = wanted / (ideal * common)[-1]
    level = np.abs(ideal[:-1] / ideal[-1])
    aim = _aim(array, beam)
    if not grid.planar:
        weights = _fit(vectors, wanted, aim, 1)
        if len(array) > _MAX_MINIMAX_ELEMENTS:
            return weights
        weights, excess_db = _with_sidelobes_met(array, beam, grid, level, vectors, aim, weights)
    else:
        # A grid half a wavelength apart has weights that radiate nothing; those stay as the taper has them.
        project = _solver(vectors, aim, 1, plain / (look @ plain))
        weights = project(wanted)
        main, top, grating = _lobes(array, beam, grid, level)
        if top is None or _lone_axis(array) is not None:
            return weights
        if not grating.any():
            top = min(top * _GOOD_ENOUGH**4, float(from_db(peak_sidelobe_db(twin, beam.weights, beam.steer))))
        ceiling = np.where(grating, np.abs(vectors[grating] @ weights).max(initial=top), top)
        free = main & (level > top / 2)
        weights, excess_db = under_ceiling(array, grid, vectors, project, weights, free, ceiling)
    if excess_db > _WARNED_EXCESS_DB:
        warn(
            f"with these elements, the sidelobes of the beam at {beam.steer.text(array)} degrees stay "
            f"{excess_db:.1f} dB above the design's"
        )
    return weights


def _common_pattern(patterns: Complexes) -> Complexes:
    """What all the elements share, by power iteration. A constant gain or phase of one is no part of it."""
    common = patterns[:, np.argmax(power(patterns).sum(axis=0))]
    for _ in range(_POWER_ITERATIONS):
        common = patterns @ (common.conj() @ patterns).conj()
        common /= np.abs(common).max()
    return np.asarray(common)


def _aim(array: Array, beam: Beam) -> Complexes:
    """Rows whose real parts are the response where the beam points, its phase, and its slopes."""
    steer = beam.steer
    look = array.steering_vectors(steer.u, steer.v)
    rows = [look, -1j * look]
    if (axis := _lone_axis(array)) is not None:
        if np.hypot(steer.u, steer.v) <= _FARTHEST_AIMED_U and len(array) > 1:
            rows.append(derivative_row(array, steer, 1 - axis, axis))
        return np.array(rows)
    if array.whole_sphere or np.hypot(steer.u, steer.v) <= _FARTHEST_AIMED_U:
        rows.append(slope_row(array, steer, 0))
    if array.planar:
        rows.append(slope_row(array, steer, 1))
    return np.array(rows)


def _lone_axis(array: Array) -> int | None:
    """Of subarrays in one row (0) or one column (1): no weights move their beam along the other axis."""
    if array.subarrays is None or array.has_depth or all(array.extent_wl):
        return None
    return 1 if array.extent_wl[1] else 0


def _aimed(array: Array, beam: Beam, weights: Complexes) -> Complexes:
    """The least change, in proportion to each weight, that makes a pencil beam peak where it is steered.

    A difference beam gets its null there.
    """
    if beam.kind == "shaped":
        return weights
    if beam.kind == "difference":
        look = array.steering_vectors(beam.steer.u, beam.steer.v)
        change = np.abs(weights) * look.conj()
        return np.asarray(weights - change * (look @ weights) / ((look @ change) or 1))
    aim = _aim(array, beam)
    weights = weights / (aim[0] @ weights)
    # w + D C^H Re(C D C^H)^-1 (f - Re(C w)), for D = diag |w| and the constraints Re(C w) = f
    spread = np.abs(weights)[:, None] * aim.conj().T
    lacking = np.eye(len(aim))[0] - (aim @ weights).real
    return np.asarray(weights + spread @ np.linalg.pinv((aim @ spread).real, 1e-6) @ lacking)


def _fit(rows: Complexes, wanted: Complexes, held: Complexes, first_held: float) -> Complexes:
    return _solver(rows, held, first_held, np.zeros(rows.shape[1], complex))(wanted)


def _solver(
    rows: Complexes, held: Complexes, first_held: float, prior: Complexes
) -> Callable[[Complexes], Complexes]:
    """Least squares, with the real part of held @ weights at `first_held` and then zeros."""
    # With no constraints, w0 = M (A^H wanted + ridge prior), for M = (A^H A + ridge I)^-1.
    # The constraints Re(C w) = f add M C^H Re(C M C^H)^-1 (f - Re(C w0)).
    count = rows.shape[1]
    gram = rows.conj().T @ rows
    ridge = _RIDGE * np.trace(gram).real / count
    inverse = np.linalg.inv(gram + ridge * np.eye(count))
    spread = inverse @ held.conj().T
    spread = spread @ np.linalg.pinv((held @ spread).real)

    def solve(wanted: Complexes) -> Complexes:
        free = inverse @ ((wanted.conj() @ rows).conj() + ridge * prior)
        return np.asarray(free + spread @ (first_held * np.eye(len(held), 1)[:, 0] - (held @ free).real))

    return solve


def _lobes(array: Array, beam: Beam, grid: DirectionGrid, level: Floats) -> tuple[Bools, float | None, Bools]:
    """The main lobe, the level of the sidelobes if there are any, and the grating lobes.

    A grating lobe, or its flank, is in the design too. It may stay as the fit left it.
    """
    maxima = lobe_maxima(grid, level)
    main = main_lobe(array.bare, beam, grid, level, maxima)
    lobe_level = level[maxima]
    on_horizon = np.abs(np.hypot(grid.u[maxima], grid.v[maxima]) - 1) < 1e-9
    inner = ~main & (lobe_level < _GRATING) & ~on_horizon
    top = float(lobe_level[inner].max(initial=0))
    return main, top or None, ~main & (lobe_level > top * _GOOD_ENOUGH ** (4 if grid.planar else 1))


def _with_sidelobes_met(
    array: Array,
    beam: Beam,
    grid: DirectionGrid,
    level: Floats,
    vectors: Complexes,
    aim: Complexes,
    fitted: Complexes,
) -> tuple[Complexes, float]:
    """On a line. Also how many dB the sidelobes stay above the design's."""
    main, top, grating = _lobes(array, beam, grid, level)
    if top is None:
        return fitted, 0.0
    ceiling = np.where(grating, np.abs(vectors[grating] @ fitted).max(initial=top), top)
    offset = grid.u - beam.steer.u
    best = fitted
    best_excess = np.inf
    for widening in _WIDENINGS:
        judged = (offset < widening * offset[main].min()) | (offset > widening * offset[main].max())
        rows = vectors[judged] / ceiling[judged, None]
        if len(rows) == 0:
            break
        lowest = fitted if np.abs(rows @ fitted).max() <= _GOOD_ENOUGH else _lowest_peak(rows, aim)
        blends = fitted + np.linspace(0, 1, 51)[:, None] * (lowest - fitted)
        excess = np.abs(blends @ rows.T).max(axis=1)
        if excess.min() <= _GOOD_ENOUGH:
            return np.asarray(blends[np.argmax(excess <= max(1, excess.min()))]), 0.0
        if excess.min() < 0.97 * best_excess:
            best = blends[excess.argmin()]
            best_excess = excess.min()
    return np.asarray(best), float(to_db(best_excess)) if np.isfinite(best_excess) else 0.0


def _lowest_peak(rows: Complexes, aim: Complexes) -> Complexes:
    zeros = np.zeros(len(rows), complex)

    def fit(emphasis: Floats) -> Complexes:
        return _fit(rows * np.sqrt(emphasis)[:, None], zeros, aim, 1)

    steps = islice(lawson_steps(rows, zeros, fit, _LEAST_EMPHASIS), _LAWSON_STEPS)
    return min(steps, key=lambda step: step.errors.max()).solution
