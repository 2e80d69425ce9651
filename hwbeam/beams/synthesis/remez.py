"""SciPy's Parks-McClellan design, for filters and uniform lines, and the check of its result."""

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.numeric import Floats

_EQUAL_RIPPLES = 0.98  # of the peak error; SciPy's grid leaves the ripples closer than this
_MAX_EXCHANGES = 100
_GRID_DENSITY = 64  # SciPy's default of 16 leaves ripples that differ by a few percent


def parks_mcclellan(
    count: int, edges: ArrayLike, levels: ArrayLike, weights: ArrayLike, kind: str = "bandpass"
) -> Floats | None:
    """The taps, or None where SciPy fails. The bands' edges are in cycles a sample.

    SciPy can also stop short without a word, so check the taps' error with `is_equiripple`.
    """
    from scipy.signal import remez

    try:
        taps = remez(
            count,
            edges,
            levels,
            weight=weights,
            type=kind,
            maxiter=_MAX_EXCHANGES,
            grid_density=_GRID_DENSITY,
        )
    except ValueError:
        return None
    return np.asarray(taps) if np.isfinite(taps).all() else None


def is_equiripple(errors: Floats, unknowns: int, share: float = _EQUAL_RIPPLES) -> bool:
    """The minimax error reaches its peak, with alternating signs, once more than there are unknowns."""
    signs = np.sign(errors[np.abs(errors) > share * np.abs(errors).max()])
    return bool(np.count_nonzero(np.diff(signs)) >= unknowns)
