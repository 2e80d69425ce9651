"""Which directions are a beam's main lobe."""

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.grid import DirectionGrid
from hwbeam.base.numeric import Bools, Floats, Ints
from hwbeam.beams.synthesis.beam import Beam

_LIT = 0.4  # of the peak: a lobe this high belongs to a shaped beam
_FLOOR = 1e-11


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


def main_lobe(beam: Beam, grid: DirectionGrid, level: Floats, maxima: Ints) -> Bools:
    """A pencil beam's one lobe, a difference beam's two, or every lobe of a shaped beam's shape."""
    tops = np.unique(maxima)
    distance = np.hypot(grid.u[tops] - beam.steer.u, grid.v[tops] - beam.steer.v)
    high = level[tops] >= _LIT * level.max()
    if beam.kind == "shaped":
        if beam.mask is not None and not grid.planar:
            high |= beam.mask.at(grid.u[tops])[0] > 0.1 * beam.mask.level.max()
        chosen = tops[high]
    elif beam.kind == "difference":
        chosen = tops[high][np.argsort(distance[high], kind="stable")[:2]]
    else:
        chosen = maxima[[grid.nearest(beam.steer)]]
    # On a ridge, or along the horizon, one lobe can have several maxima with no real dip between them.
    main = np.isin(maxima, chosen)
    if not grid.planar:
        return main
    for _ in tops:
        rim = main[grid.neighbours].any(axis=0) & ~main & (level >= 0.995 * level[maxima])
        if not rim.any():
            break
        main |= np.isin(maxima, maxima[rim])
    return main
