"""The steering vector: the field that a unit weight on each element gives in a direction or at a point.

    g = ((element field) (path factor)) @ (coupling) * (feed)

The path factor is exp(+j 2 pi p.r) in the far field. On a sphere of radius R about the array's centre it is
(R / d) exp(-j 2 pi (d - R)), for the distance d from the element, which tends to the same as R grows.
Where a channel feeds a subarray, its g is the sum of those of its radiators.
"""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from hwbeam.array.elements import ElementModel
from hwbeam.array.feeds import Coupling, Feed, Subarrays
from hwbeam.array.polarization import (
    component,
    ludwig3_basis,
    matched_polarization,
    polarization_vector,
    to_cartesian,
)
from hwbeam.base.numeric import Complexes, Floats, phasor

_NEAREST_WL = 0.5  # closer to an element than this, its far-field pattern and 1/d no longer hold
# On a cylinder's axis every patch is at its horizon, and all would radiate there and nowhere beside it.
_OFF_AXIS = np.array([1e-10, 0, 0])
# On a dipole's axis the far field has no polarization, so that of the directions beside it holds.
_TOWARD_BROADSIDE = np.array([0, 0, 1e-6])
_BLOCK_VALUES = 2**18  # directions times radiators, for each temporary array


class Radiators(Protocol):
    """What a steering vector depends on. `geometry.Array` has these, and describes them."""

    @property
    def xyz_wl(self) -> Floats: ...
    @property
    def orientations(self) -> Floats | None: ...
    @property
    def element_model(self) -> ElementModel | None: ...
    @property
    def polarization(self) -> str | None: ...
    @property
    def co_polarization(self) -> str: ...
    @property
    def coupling(self) -> Coupling | None: ...
    @property
    def feed(self) -> Feed | None: ...
    @property
    def feed_factors(self) -> Complexes: ...
    @property
    def focus_wl(self) -> Floats | None: ...
    @property
    def subarrays(self) -> Subarrays | None: ...
    @property
    def radiators(self) -> "Radiators": ...
    @property
    def shared_subarray(self) -> "Radiators | None": ...


def steering_vectors(array: Radiators, directions: Floats) -> Complexes:
    """For unit vectors (M, 3), with shape (M, elements). Of polarized elements, one component."""
    if array.subarrays is not None:
        return _of_subarrays(steering_vectors, array, directions)
    paths, seen = _paths(array, directions)
    if array.element_model is not None:
        paths *= probed_component(array, element_fields(array, seen, directions), directions)
    return _at_channels(array, paths)


def polarized_steering_vectors(array: Radiators, directions: Floats) -> Complexes:
    """With shape (1 or 2, M, elements): a scalar field, or the Ludwig 3 x and y components."""
    if array.subarrays is not None:
        return _of_subarrays(polarized_steering_vectors, array, directions)
    paths, seen = _paths(array, directions)
    return _at_channels(array, paths * np.moveaxis(element_fields(array, seen, directions), -1, 0))


def _of_subarrays(
    vectors: Callable[[Radiators, Floats], Complexes], array: Radiators, directions: Floats
) -> Complexes:
    """The sum over each channel's radiators. Subarrays that are alike need it only once."""
    assert array.subarrays is not None
    if array.shared_subarray is not None:
        pattern = vectors(array.shared_subarray, directions).sum(axis=-1, keepdims=True)
        return np.asarray(pattern * path_factors(array, directions))
    count = 1 + len(directions) * len(array.radiators.xyz_wl) // _BLOCK_VALUES
    blocks = np.array_split(directions, count)
    return np.concatenate([array.subarrays.summed(vectors(array.radiators, one)) for one in blocks], axis=-2)


def element_fields(array: Radiators, seen: Floats, directions: Floats, whole: bool = False) -> Complexes:
    """The model's fields along each element's own ray, `seen`, in the Ludwig 3 basis of `directions`.

    A probe misses the part of a field that lies along its own direction. With `whole`, no part is lost.
    Of an array with subarrays, pass its `radiators`.
    """
    model = array.element_model
    if model is None:
        return np.ones((len(directions), 1, 1), complex)
    turns = array.orientations if model.is_shared else None
    local = seen
    if turns is not None:
        is_on_axis = np.abs(seen[..., :2]).max(axis=-1, keepdims=True) < _OFF_AXIS[0]
        local = ((seen + is_on_axis * _OFF_AXIS).swapaxes(0, 1) @ turns).swapaxes(0, 1)
    fields = model.fields(local)
    if fields.shape[-1] == 1 or (turns is None and seen.shape[1] == 1):
        return fields
    cartesian = to_cartesian(fields if fields.imag.any() else fields.real, local)  # real is twice as fast
    if turns is not None:
        cartesian = (cartesian.swapaxes(0, 1) @ turns.swapaxes(1, 2)).swapaxes(0, 1)
    if whole:
        # The rotation that takes the ray r to the direction d takes E to E - (E . d) (r + d) / (1 + r . d).
        toward = directions[:, None]
        along = (cartesian * toward).sum(axis=-1, keepdims=True)
        cosines = (seen * toward).sum(axis=-1, keepdims=True)
        cartesian = cartesian - along * (seen + toward) / (1 + cosines).clip(1e-12)
    return np.asarray(cartesian @ ludwig3_basis(directions).swapaxes(1, 2), complex)


def one_component(array: Radiators, fields: Complexes, directions: Floats) -> Complexes:
    """The array's chosen polarization, or else the one that its elements share in each direction."""
    if fields.shape[-1] == 1:
        return fields[..., 0]
    reference = polarization_vector(array.co_polarization, directions)
    return component(fields, reference if array.polarization else matched_polarization(fields, reference))


def probed_component(array: Radiators, fields: Complexes, directions: Floats) -> Complexes:
    """As `one_component`, but elements that are alike keep the polarization of their far field at any range.

    From close by, their slanted rays bring a cross-polar field, which toward the horizon is the stronger one.
    A source antenna does not turn to follow it.
    """
    model = array.element_model
    are_alike = model is not None and model.is_shared and array.orientations is None
    is_far = fields.shape[1] == 1  # one field then serves all elements
    if is_far or not are_alike or array.polarization or fields.shape[-1] == 1:
        return one_component(array, fields, directions)
    beside = _unit(directions + _TOWARD_BROADSIDE)
    far = element_fields(array, beside[:, None], beside)
    reference = polarization_vector(array.co_polarization, directions)
    return component(fields, matched_polarization(far, reference))


def path_factors(array: Radiators, directions: Floats) -> Complexes:
    """The steering vectors that the same geometry and feed would have with isotropic, uncoupled elements."""
    paths = _paths(array, directions)[0]
    return paths if array.feed is None else paths * array.feed_factors


def feed_factors(array: Radiators) -> Complexes:
    """What each element's weight is multiplied by. The strongest illumination is 1."""
    factors = np.ones(len(array.xyz_wl), complex)
    feed = array.feed
    places = array.xyz_wl
    if feed is None:
        return factors
    if feed.point_wl is not None:
        rays = feed.point_wl - places
        distances = np.linalg.norm(rays, axis=1)
        rays = rays / distances[:, None]
        axis = feed.point_wl / np.linalg.norm(feed.point_wl)
        spread = (rays @ axis).clip(0) ** (feed.exponent / 2) / distances
        factors = spread * phasor(-2 * np.pi * (distances - np.linalg.norm(feed.point_wl)))
        factors *= _reception(array, rays, axis)
    elif feed.incident is not None:
        factors = phasor(2 * np.pi * (places @ feed.incident))
        factors *= _reception(array, feed.incident[None], feed.incident)
    factors /= np.abs(factors).max() or 1.0
    if feed.line_gains is not None:
        factors *= feed.line_gains
    if feed.line_lengths_wl is not None:
        factors *= phasor(-2 * np.pi * feed.line_lengths_wl)
    return factors


def _reception(array: Radiators, rays: Floats, axis: Floats) -> Complexes:
    """An element of a surface receives the feed's wave through the pattern that it radiates with.

    That wave is transverse to each ray, with the polarization that it has on the feed's `axis`.
    A subarray's channel has only the wave at its centre, and the rest is left to its radiators.
    """
    if array.subarrays is not None:
        return np.ones(1, complex)
    fields = element_fields(array, rays[None], axis[None], whole=True)
    return np.asarray(one_component(array, fields, axis[None])[0])


def _paths(array: Radiators, directions: Floats) -> tuple[Complexes, Floats]:
    """The path factors, and the unit vectors along which the elements see each direction or point."""
    places = array.xyz_wl
    along = directions @ places.T
    if array.focus_wl is None:
        return phasor(2 * np.pi * along), _unit(directions)[:, None]
    radius = float(np.linalg.norm(array.focus_wl))
    rays = radius * directions[:, None] - places
    distances = np.sqrt(np.einsum("mnk,mnk->mn", rays, rays)).clip(1e-12)
    # d - R, in a form that does not cancel when R is large
    extra = ((places**2).sum(axis=1) - 2 * radius * along) / (distances + radius)
    return phasor(-2 * np.pi * extra) * (radius / distances.clip(_NEAREST_WL)), rays / distances[..., None]


def _unit(directions: Floats) -> Floats:
    """In the invisible region the array factor goes on, and the elements keep their value at the horizon."""
    return np.asarray(directions / np.linalg.norm(directions, axis=-1, keepdims=True))


def _at_channels(array: Radiators, vectors: Complexes) -> Complexes:
    if array.coupling is not None and array.coupling.drive is not None:
        vectors = vectors @ array.coupling.drive
    return vectors if array.feed is None else vectors * array.feed_factors
