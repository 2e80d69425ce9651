"""Which directions are a beam's main lobe."""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.array.lobes import MOST_RIPPLE, ridge_axis, twin_of
from hwbeam.array.maxima import LocalMaxima
from hwbeam.base.numeric import Bools, Floats, Ints
from hwbeam.beams.synthesis.beam import Beam

_LIT = 0.4  # of the peak: a lobe this high belongs to a shaped beam
_IN_THE_SHAPE = 0.1  # of a mask's top: a lobe where it asks for more belongs to the shape too
_EQUAL = 0.9  # of the peak: a grid's samples of two equal lobes differ by less
_NO_DIP = 0.995  # of a lobe's top: what a grid's staircase can lose along a ridge
_FLOOR = 1e-11  # of the peak: rounding noise


def lobe_scale(array: Array) -> Floats:
    """The matrix that takes differences of unit vectors to lobe widths: 1 at a uniform beam's first null.

    It is the square root of 12 times the covariance of the positions, as a uniform aperture of length L has
    a variance of L^2 / 12.
    """
    values, vectors = np.linalg.eigh(12 * np.cov(array.xyz_wl.T, bias=True))
    return np.asarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)


def lobe_maxima(grid: DirectionGrid, level: Floats) -> Ints:
    """For each point, its lobe's local maximum, with rounding noise flattened so that it makes no lobes."""
    return grid.local_maxima(np.maximum(level, _FLOOR * level.max()))


def main_lobe(array: Array, beam: Beam, grid: DirectionGrid, level: Floats, maxima: Ints) -> Bools:
    """A pencil beam's one lobe, a difference beam's two, or every lobe of a shaped beam's shape.

    `level` is that of the beam's weights on the grid. The lobes are those of `array.lobes`.
    """
    tops = np.unique(maxima)
    if beam.kind == "shaped":
        is_lit = level[tops] >= _LIT * level.max()
        if beam.mask is not None and not grid.planar:
            is_lit |= beam.mask.at(grid.u[tops])[0] > _IN_THE_SHAPE * beam.mask.level.max()
        chosen = tops[is_lit]
    elif beam.kind == "difference":
        chosen = _twin_tops(array, beam, grid, level, tops)
    else:
        chosen = maxima[[grid.nearest(beam.steer)]]
    main = np.isin(maxima, chosen)
    if array.has_sampled_elements and beam.kind != "shaped":
        for top in chosen:
            main |= _with_ripple(LocalMaxima(array, beam.weights), grid, level, maxima, top)
    if not grid.planar:
        return main
    if beam.kind == "difference" and (along := ridge_axis(array)) is not None:
        # Both ridges are taken whole, up to the horizon, where their tops fall between the grid's rows.
        places = array.unit_vectors(grid.u, grid.v)[:, : len(along)] @ along
        main = (places >= places[main].min()) & (places <= places[main].max())
    # On a ridge, or along the horizon, one lobe can have several maxima with no real dip between them.
    for _ in tops:
        inner_level = np.where(main, level, 0)[grid.neighbours].max(axis=0)
        rim = _rim(grid, main) & (np.minimum(level, inner_level) >= _NO_DIP * level[maxima])
        if not rim.any():
            break
        main |= np.isin(maxima, maxima[rim])
    return main


def _twin_tops(array: Array, beam: Beam, grid: DirectionGrid, level: Floats, tops: Ints) -> Ints:
    """The peak, which of equal lobes is the nearest to the null, and its twin."""
    highest = tops[level[tops] >= _EQUAL * level.max()]
    peak = highest[np.hypot(grid.u[highest] - beam.steer.u, grid.v[highest] - beam.steer.v).argmin()]
    twin = twin_of(array, grid.direction(peak), beam.steer, grid.u[tops], grid.v[tops], level[tops])
    return np.array([peak] if twin is None else [peak, tops[twin]])


def _with_ripple(lobes: LocalMaxima, grid: DirectionGrid, level: Floats, maxima: Ints, top: int) -> Bools:
    """The lobe around one maximum, with the neighbours that only the elements' ripple parts from it."""
    lobe = maxima == top
    judged = {top}
    while True:
        shallow = _rim(grid, lobe) & (level[maxima] ** 2 <= MOST_RIPPLE * level**2)
        candidates = sorted(set(maxima[shallow].tolist()) - judged, key=lambda point: -level[point])
        if not candidates:
            return np.asarray(lobe)
        for candidate in candidates:
            judged.add(candidate)
            if not lobes.are_apart(grid.direction(top), grid.direction(candidate)):
                lobe |= maxima == candidate
                top = max(top, candidate, key=lambda point: level[point])


def _rim(grid: DirectionGrid, region: Bools) -> Bools:
    """The points just outside a region."""
    return np.asarray(region[grid.neighbours].any(axis=0) & ~region)
