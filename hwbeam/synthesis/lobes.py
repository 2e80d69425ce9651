"""Which part of the sky is a beam's main lobe."""

import numpy as np

from hwbeam.array.grid import DirectionGrid
from hwbeam.base.numeric import Bools, Floats, Ints
from hwbeam.synthesis.beam import Beam

_LIT = 0.4  # of the peak: a lobe this high belongs to a shaped beam
_FLOOR = 1e-11


def lobe_maxima(sky: DirectionGrid, level: Floats) -> Ints:
    """As DirectionGrid.summits, with rounding noise flattened so that it makes no lobes of its own."""
    return sky.summits(np.maximum(level, _FLOOR * level.max()))


def main_lobe(beam: Beam, sky: DirectionGrid, level: Floats, summits: Ints) -> Bools:
    """A pencil beam's one lobe, a difference beam's two, or every lobe of a shaped beam's shape."""
    tops = np.unique(summits)
    distance = np.hypot(sky.u[tops] - beam.steer.u, sky.v[tops] - beam.steer.v)
    high = level[tops] >= _LIT * level.max()
    if beam.kind == "shaped":
        if beam.mask is not None and not sky.planar:
            high |= beam.mask.at(sky.u[tops])[0] > 0.1 * beam.mask.level.max()
        chosen = tops[high]
    elif beam.kind == "difference":
        chosen = tops[high][np.argsort(distance[high], kind="stable")[:2]]
    else:
        chosen = summits[[sky.nearest(beam.steer)]]
    # On a ridge, or along the horizon, one lobe can have several summits with no real dip between them.
    main = np.isin(summits, chosen)
    for _ in range(len(tops) if sky.planar else 0):
        rim = main[sky.neighbours].any(axis=0) & ~main & (level >= 0.995 * level[summits])
        if not rim.any():
            break
        main |= np.isin(summits, summits[rim])
    return main
