"""Which way each element faces, and which way is up."""

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats

_ROUND = 0.02  # of the radius: positions this close to a circle or a sphere lie on it


def orientations(normals: ArrayLike, rotation_deg: ArrayLike, up: str | None) -> Floats:
    """Each element's own axes. Its z is its normal, and before the rotation its y points up."""
    z = np.asarray(normals, float)
    lengths = np.linalg.norm(z, axis=1, keepdims=True)
    if not (np.isfinite(lengths).all() and lengths.all()):
        raise InputError("each element's normal must be a finite vector that is not zero")
    z = z / lengths
    is_upright = up == "z" or np.abs(z[:, 2]).max() < 1e-6
    x = np.cross([0, 0, 1] if is_upright else [0, 1, 0], z)
    x[np.linalg.norm(x, axis=1) < 1e-9] = 1, 0, 0  # these face straight up or down
    x /= np.linalg.norm(x, axis=1, keepdims=True)
    y = np.cross(z, x)
    turn = np.radians(np.asarray(rotation_deg, float)).reshape(-1, 1)
    return np.stack([x * np.cos(turn) + y * np.sin(turn), y * np.cos(turn) - x * np.sin(turn), z], axis=-1)


def outward_normals(array: Array) -> Floats:
    """Away from the axis of a ring, an arc or a cylinder, or from the centre of a sphere."""
    for axes in ((0, 1), (0, 2), (1, 2), (0, 1, 2)):
        if (radial := _from_centre(array.xyz_wl[:, axes])) is not None:
            normals = np.zeros((len(array), 3))
            normals[:, axes] = radial
            return normals
    raise InputError(
        "these elements lie on no ring, cylinder or sphere, so outward has no meaning; "
        "give each one's normal, in the columns nx, ny and nz of the positions file"
    )


def likely_up(array: Array) -> str:
    """A ring or a cylinder stands on the x-y plane. A panel stands upright and faces +z."""
    if array.up is not None:
        return array.up
    rim = array.xyz_wl[np.hypot(array.x, array.y) > 0.1 * max(array.extent_wl), :2]  # not a centre element
    is_ring = array.lattice is None and _from_centre(rim) is not None
    return "z" if is_ring or array.whole_sphere else "y"


def _from_centre(points: Floats) -> Floats | None:
    """The points relative to the centre of their circle or sphere; None if they lie on none."""
    rows = np.column_stack([2 * points, np.ones(len(points))])
    solution, _, rank, _ = np.linalg.lstsq(rows, (points**2).sum(axis=1), rcond=1e-6)
    if rank < rows.shape[1]:
        return None
    radial = points - solution[:-1]
    radii = np.linalg.norm(radial, axis=1)
    return np.asarray(radial) if np.ptp(radii) < _ROUND * radii.mean() else None
