"""Polarization: the Ludwig 3 basis, and the one component that a pattern is computed for.

A polarized field is two numbers on its last axis: its x and y components by Ludwig's third definition
(IEEE Trans. Antennas Propag. 21, 1973). Unlike E-theta and E-phi, they are continuous through broadside.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwbeam.base.numeric import Complexes, Floats, power

POLARIZATIONS = ("x", "y", "theta", "phi", "rhcp", "lhcp")
# Under exp(+jwt), by the IEEE's sense of rotation.
_FIXED = {"x": (1, 0), "y": (0, 1), "rhcp": (1, -1j), "lhcp": (1, 1j)}
_TIE_BREAK = 1e-9  # far above rounding noise, and far below any real cross-polar level


def to_ludwig3(e_theta: Complexes, e_phi: Complexes, phi_rad: Floats) -> Complexes:
    """The arguments broadcast, and the result has x and y on a new last axis."""
    cos = np.cos(phi_rad)
    sin = np.sin(phi_rad)
    return np.stack([e_theta * cos - e_phi * sin, e_theta * sin + e_phi * cos], axis=-1)


def ludwig3_basis(directions: Floats) -> Floats:
    """The Cartesian unit vectors of the x and y components, with shape (..., 2, 3)."""
    x = directions[..., 0]
    y = directions[..., 1]
    z = directions[..., 2]
    # This is `to_cartesian` of (1, 0) and (0, 1), with the work that they share done once.
    sine_squared = x * x + y * y
    curvature = (1 - z) / np.maximum(sine_squared, 1e-300)
    bend_x = x * curvature
    bend_y = y * curvature
    basis = np.empty((*x.shape, 2, 3))
    basis[..., 0, 0] = np.where((sine_squared == 0) & (z < 0), -1.0, 1.0) - bend_x * x
    basis[..., 0, 1] = 0 - bend_x * y
    basis[..., 0, 2] = -x
    basis[..., 1, 0] = 0 - bend_y * x
    basis[..., 1, 1] = 1 - bend_y * y
    basis[..., 1, 2] = -y
    return basis


def to_cartesian(fields: NDArray[Any], directions: Floats) -> NDArray[Any]:
    """Ludwig 3 components, real or complex, as vectors in space. Straight behind, phi counts as 0."""
    x, y, z = np.moveaxis(directions, -1, 0)
    along_x = fields[..., 0]
    along_y = fields[..., 1]
    radial = along_x * x + along_y * y
    # (1 - z) / (x^2 + y^2) is 1 / (1 + z), in the form that does not cancel behind the array.
    sine_squared = x * x + y * y
    bend = radial * ((1 - z) / np.maximum(sine_squared, 1e-300))
    along_x = np.where((sine_squared == 0) & (z < 0), -along_x, along_x)
    return np.stack([along_x - bend * x, along_y - bend * y, -radial], axis=-1)


def polarization_vector(name: str, directions: Floats) -> Complexes:
    """One of POLARIZATIONS as a unit vector in the Ludwig 3 basis, for each direction."""
    if name in _FIXED:
        vector = np.array(_FIXED[name], complex)
        return np.broadcast_to(vector / math.hypot(*np.abs(vector)), (*directions.shape[:-1], 2))
    phi = np.arctan2(directions[..., 1], directions[..., 0]) + (np.pi / 2 if name == "phi" else 0)
    return np.stack([np.cos(phi), np.sin(phi)], axis=-1).astype(complex)


def orthogonal(vectors: Complexes) -> Complexes:
    return np.stack([-vectors[..., 1].conj(), vectors[..., 0].conj()], axis=-1)


def component(fields: Complexes, vectors: Complexes) -> Complexes:
    """Fields (directions, elements, 2) along one polarization vector for each direction."""
    wanted = vectors.conj()
    return np.asarray(fields[..., 0] * wanted[:, :1] + fields[..., 1] * wanted[:, 1:])


def matched_polarization(fields: Complexes, reference: Complexes) -> Complexes:
    """The polarization that the elements share in each direction, in phase with `reference`.

    This is one step of power iteration on their coherency matrix. Where all elements are polarized alike it
    gives that polarization, and so the total field. Where they have none in common it gives `reference`.
    """
    start = reference + _TIE_BREAK * orthogonal(reference)
    vectors = (component(fields, start).conj()[:, None, :] @ fields)[:, 0]
    size = np.sqrt(power(vectors).sum(axis=1, keepdims=True))
    return np.where(size > 0, vectors / np.where(size > 0, size, 1), reference)


def strongest_polarization(fields: Complexes, directions: Floats) -> str:
    """The one of POLARIZATIONS that holds the most power. Of equal ones, the first."""
    shares = np.array(
        [power(component(fields, polarization_vector(name, directions))).sum() for name in POLARIZATIONS]
    )
    return POLARIZATIONS[int(np.argmax(shares >= 0.999 * shares.max()))]
