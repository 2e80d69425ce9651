"""SciPy's Parks-McClellan design, for filters and uniform lines, and the check of its result."""

from functools import cache
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.numeric import Floats

_EQUAL_RIPPLES = 0.98  # of the peak error; SciPy's grid leaves the ripples closer than this
_KINDS = {"bandpass": 1, "differentiator": 2, "hilbert": 3}  # as SciPy's compiled routine numbers them
_KNOWN_SCIPY = ("1.13.", "1.14.", "1.15.", "1.16.", "1.17.")  # whose `remez` calls that routine alike
_MAX_EXCHANGES = 100
_GRID_DENSITY = 64  # SciPy's default of 16 leaves ripples that differ by a few percent


def parks_mcclellan(
    count: int, edges: ArrayLike, levels: ArrayLike, weights: ArrayLike, kind: str = "bandpass"
) -> Floats | None:
    """The taps, or None where SciPy fails. The bands' edges are in cycles a sample.

    SciPy can also stop short without a word, so check the taps' error with `is_equiripple`.
    """
    try:
        taps = _remez(count, np.array(edges, float), levels, weights, kind)
    except ValueError:
        return None
    return np.asarray(taps) if np.isfinite(taps).all() else None


def _remez(count: int, edges: Floats, levels: ArrayLike, weights: ArrayLike, kind: str) -> Floats:
    """Importing all of scipy.signal takes 0.7 s, longer than a filter's design and search.

    So the compiled routine behind its `remez` is loaded alone. That is no public part of SciPy, and another
    version could give its arguments another meaning, so there `remez` itself serves.
    """
    try:
        routine = _compiled_module()._remez
        taps = routine(count, edges, levels, weights, _KINDS[kind], 1.0, _MAX_EXCHANGES, _GRID_DENSITY)
    except (ImportError, AttributeError, TypeError):
        from scipy.signal import remez

        taps = remez(
            count,
            edges,
            levels,
            weight=weights,
            type=kind,
            maxiter=_MAX_EXCHANGES,
            grid_density=_GRID_DENSITY,
        )
    return np.asarray(taps)


@cache
def _compiled_module() -> ModuleType:
    import scipy

    if not scipy.__version__.startswith(_KNOWN_SCIPY):
        raise ImportError("this SciPy's _sigtools is unknown")
    folders = [f"{folder}/signal" for folder in scipy.__path__]
    spec = PathFinder.find_spec("scipy.signal._sigtools", folders)
    if spec is None or spec.loader is None:
        raise ImportError("SciPy has no _sigtools")
    module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def is_equiripple(errors: Floats, unknowns: int, share: float = _EQUAL_RIPPLES) -> bool:
    """The minimax error reaches its peak, with alternating signs, once more than there are unknowns."""
    signs = np.sign(errors[np.abs(errors) > share * np.abs(errors).max()])
    return bool(np.count_nonzero(np.diff(signs)) >= unknowns)
