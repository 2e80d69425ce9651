"""Weights that make real elements give the pattern that was designed for isotropic ones.

A least-squares fit undoes coupling and unequal elements. Where that leaves sidelobes above the design's, as
an element's roll-off does on a steered beam, it is blended with the weights that have the lowest ones.
"""

from dataclasses import replace

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, to_db
from hwbeam.synthesis.beam import Beam
from hwbeam.synthesis.lobes import lobe_maxima, main_lobe

_RIDGE = 1e-5  # keeps close-spaced arrays from turning superdirective
_MAX_MINIMAX_ELEMENTS = 256
_WIDENINGS = (1.0, 1.02, 1.05, 1.1, 1.17, 1.25, 1.35)
_LAWSON_STEPS = 80
_GRATING = 0.5
_GOOD_ENOUGH = 1.01
_WEAKEST_ELEMENT = 0.3  # a roll-off deeper than this is not made up for
_FARTHEST_AIMED_U = 0.87  # beyond 60 degrees, undoing the squint would only raise a grating lobe


def corrected(array: Array, beam: Beam) -> Beam:
    isotropic = Array(array.positions_wl)
    sky = DirectionGrid.over(isotropic, 24, 401)
    bare, responses = isotropic.steering_vectors(sky.u), array.steering_vectors(sky.u)
    ideal = bare @ beam.weights
    # What all the elements share; a constant gain or phase of one of them is no part of it.
    common = np.linalg.svd(responses / bare, full_matrices=False)[0][:, 0]
    common = common / np.abs(common).max()
    aimed = sky.nearest(beam.steer)
    if beam.kind == "shaped":  # the shape itself is wanted, so the roll-off under it is divided out
        lit = np.abs(ideal) > 0.5 * np.abs(ideal).max()
        common = common / np.abs(common).clip(max(np.abs(common[lit]).min(), _WEAKEST_ELEMENT))
    elif abs(common[aimed]) < 0.05:
        warn(f"the elements hardly radiate toward {beam.steer.text(False)} degrees, so nothing is corrected")
        return beam
    wanted = ideal * common
    if beam.kind != "pencil":
        null = array.steering_vectors(np.array([beam.steer.u] * (beam.kind == "difference")))
        return replace(beam, weights=_fit(responses, wanted, np.vstack([null, -1j * null]), 0))
    aim = _aim(array, beam)
    weights = _fit(responses, wanted / wanted[aimed], aim, 1)
    if len(array) <= _MAX_MINIMAX_ELEMENTS:
        weights = _with_sidelobes_met(beam, sky, np.abs(ideal / ideal[aimed]), responses, aim, weights)
    return replace(beam, weights=weights)


def _aim(array: Array, beam: Beam) -> Complexes:
    """Rows whose real parts are the response where the beam points, its phase, and its slope."""
    u, step = beam.steer.u, 1e-3 / array.aperture_wl[0]
    rows = [array.steering_vectors(u), -1j * array.steering_vectors(u)]
    if abs(u) <= _FARTHEST_AIMED_U:
        rows.append((array.steering_vectors(u + step) - array.steering_vectors(u - step)) / (2 * step))
    return np.array(rows)


def _fit(rows: Complexes, wanted: Complexes, held: Complexes, first_held: float) -> Complexes:
    """Least squares, with the real part of held @ weights at `first_held` and then zeros."""
    count = rows.shape[1]
    gram = rows.conj().T @ rows
    gram += _RIDGE * np.trace(gram).real / count * np.eye(count)
    solved = np.linalg.solve(gram, np.column_stack([rows.conj().T @ wanted, held.conj().T]))
    free, spread = solved[:, 0], solved[:, 1:]
    lacking = first_held * np.eye(len(held), 1)[:, 0] - (held @ free).real
    return np.asarray(free + spread @ np.linalg.pinv((held @ spread).real) @ lacking)


def _with_sidelobes_met(
    beam: Beam, sky: DirectionGrid, level: Floats, responses: Complexes, aim: Complexes, fitted: Complexes
) -> Complexes:
    summits = lobe_maxima(sky, level)
    main, lobe_level = main_lobe(beam, sky, level, summits), level[summits]
    inner = ~main & (lobe_level < _GRATING) & (np.abs(sky.u[summits]) < 1)
    if not inner.any():
        return fitted
    # A grating lobe, or its flank, is in the design too. It may stay as the fit left it.
    top = float(lobe_level[inner].max())
    grating = ~main & (lobe_level > top * _GOOD_ENOUGH)
    ceiling = np.where(grating, np.abs(responses[grating] @ fitted).max(initial=top), top)
    offset = sky.u - beam.steer.u
    best, best_excess = fitted, np.inf
    for widening in _WIDENINGS:
        judged = (offset < widening * offset[main].min()) | (offset > widening * offset[main].max())
        rows = responses[judged] / ceiling[judged, None]
        if len(rows) == 0:
            break
        lowest = fitted if np.abs(rows @ fitted).max() <= _GOOD_ENOUGH else _lowest_peak(rows, aim)
        blends = fitted + np.linspace(0, 1, 51)[:, None] * (lowest - fitted)
        excess = np.abs(blends @ rows.T).max(axis=1)
        if excess.min() <= _GOOD_ENOUGH:
            return np.asarray(blends[np.argmax(excess <= max(1, excess.min()))])
        if excess.min() < 0.97 * best_excess:
            best, best_excess = blends[excess.argmin()], excess.min()
    if np.isfinite(best_excess) and to_db(best_excess) > 0.5:
        warn(
            f"with these elements, the sidelobes of the beam at {beam.steer.text(False)} degrees stay "
            f"{to_db(best_excess):.1f} dB above the design's"
        )
    return np.asarray(best)


def _lowest_peak(rows: Complexes, aim: Complexes) -> Complexes:
    """Lawson's iteration: least squares, with ever more emphasis where the level stays high."""
    emphasis, best, best_peak = np.ones(len(rows)), aim[0], np.inf
    for _ in range(_LAWSON_STEPS):
        weights = _fit(rows * np.sqrt(emphasis)[:, None], np.zeros(len(rows), complex), aim, 1)
        size = np.abs(rows @ weights)
        if size.max() < best_peak:
            best, best_peak = weights, size.max()
        emphasis = emphasis * size + 1e-12
        emphasis /= emphasis.mean()
    return np.asarray(best)
