"""Derivatives of the steering vector g. Such a row times the weights is that derivative of the pattern.

Real elements have no closed form, so these are central differences with the step h:

    g' = (g(+h) - g(-h)) / 2h        g'' = (g(+h) - 2 g(0) + g(-h)) / h^2
"""

import numpy as np

from hwbeam.array.cuts import great_circle
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.steering import steering_vectors
from hwbeam.base.numeric import Complexes

_STEP_LOBES = 1e-3  # the differences are then good to about 1e-6, and far above rounding noise
_OFFSETS = _STEP_LOBES * np.array([-1, 0, 1])
_STENCILS = np.array([[0, 1, 0], [-0.5, 0, 0.5], [1, -2, 1]]) / _STEP_LOBES ** np.arange(3)[:, None]


def derivative_row(array: Array, direction: Direction, u_order: int, v_order: int) -> Complexes:
    """A partial derivative by u and v, each counted in lobe widths of 1 / aperture."""
    width_wl, height_wl = array.aperture_wl
    if array.is_ideal:
        by_u = 2j * np.pi * array.x / width_wl
        by_v = 2j * np.pi * array.y / height_wl
        return np.asarray(array.steering_vectors(direction.u, direction.v) * by_u**u_order * by_v**v_order)
    u = direction.u + _OFFSETS[:, None] / width_wl
    v = direction.v + _OFFSETS / height_wl
    return np.asarray(_STENCILS[u_order] @ (_STENCILS[v_order] @ array.steering_vectors(u, v)))


def slope_row(array: Array, direction: Direction, axis: int) -> Complexes:
    """The first derivative per radian: along theta (axis 0), or at right angles to that.

    Unlike one by u or v, it keeps its meaning at the horizon and behind it.
    """
    aperture_wl = max(array.aperture_wl)
    around = steering_vectors(array, great_circle(direction, axis, _OFFSETS / aperture_wl))
    return np.asarray(_STENCILS[1] @ around * aperture_wl)
