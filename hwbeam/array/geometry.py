"""Where the elements are, and what each one radiates."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Protocol, Self

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.array import steering
from hwbeam.array.elements import ONE_FREQUENCY, CutModel, ElementModel
from hwbeam.array.elements import ElementPatterns as ElementPatterns
from hwbeam.array.feeds import Coupling, Feed, Subarrays
from hwbeam.array.lattice import Lattice, find_lattice
from hwbeam.array.polarization import strongest_polarization
from hwbeam.array.vectors import coarse_sphere, unit_vectors
from hwbeam.base.arguments import explaining_arguments
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats, phasor

MAX_ELEMENTS = 16384
MAX_LINE_WL = 8192
MAX_PLANE_WL = 128
SPEED_OF_LIGHT = 299_792_458.0
MAX_SOLID_WL = 40  # with depth, patterns are sampled evenly in angle, which takes up to ten times the points

# An array at least this deep for its width has no front: a hemisphere (0.5) has none, a curved panel has.
_SOLID_DEPTH = 0.4
_AT_FOCUS_LOBES = 0.1  # a beam that is steered this close to the focus is aimed at it
_SIDEWAYS_COSINE = 0.1  # an element that faces over 84 degrees from +z radiates behind the array too


@dataclass(frozen=True)
class Band:
    """Of an array with an FIR filter behind each element."""

    frequency_hz: float  # at which the positions are in wavelengths
    low_hz: float
    high_hz: float
    sample_rate_hz: float
    taps: int

    def frequencies(self, per_octave: int) -> Floats:
        steps = math.ceil(per_octave * math.log2(self.high_hz / self.low_hz) - 1e-6)
        return np.geomspace(self.low_hz, self.high_hz, max(1, steps) + 1).round(6)

    def tap_responses(self, frequencies_hz: Floats) -> Complexes:
        """Of each tap, on the last axis, without the delay of the filter's middle."""
        delays = np.arange(self.taps) - (self.taps - 1) / 2
        return phasor(-2 * np.pi * frequencies_hz[..., None] / self.sample_rate_hz * delays)


@dataclass(frozen=True, eq=False)
class Array:
    """The elements of an array: where they are, and what each one radiates.

    Attributes
    ----------
    positions_wl : ndarray, shape (elements, 2) or (elements, 3)
        Each element's x and y, in wavelengths from the array's centre, and z if they are not in one plane.
        It is read-only: `from_positions` makes an array with other positions. With subarrays, there is a row
        for each channel: the centre of its radiators.

    Methods
    -------
    grid, from_positions

    Examples
    --------
    >>> len(hwbeam.Array.grid(4, 2))
    8
    """

    positions_wl: Floats
    element_patterns: ElementPatterns | ElementModel | None = None
    band: Band | None = None
    orientations: Floats | None = None  # (elements, 3, 3); the columns are each element's own x, y and z axes
    polarization: str | None = None  # None follows the elements' own polarization, for the total field
    coupling: Coupling | None = None
    feed: Feed | None = None
    focus_wl: Floats | None = None  # patterns are then taken on the sphere through this point
    up: Literal["y", "z"] | None = None  # the vertical axis, about which azimuth turns
    judges_back: bool | None = None  # overrides the default of `whole_sphere`
    wave_speed_m_s: float | None = None  # None where the array was given only in wavelengths
    centre_wl: Floats | None = None  # the centroid, as [x, y, z] in the coordinates that the positions had
    adds_polarizations: bool = False  # see `total_field`
    # For element patterns from files: their checksums, and how they were read. The model itself is fitted in
    # single precision, and so differs between processors.
    pattern_files: tuple[object, ...] | None = None
    # With these, the positions and the feed's lines are by channel. The element patterns, the orientations
    # and the coupling are by radiator.
    subarrays: Subarrays | None = None

    @classmethod
    @explaining_arguments
    def grid(cls, columns: int, rows: int = 1, spacing_wl: float | Sequence[float] = 0.5) -> Self:
        """Make a uniform line or rectangle. Elements are numbered along x first.

        Parameters
        ----------
        columns : int
            The number of elements along x.
        rows : int, optional
            The number of elements along y.
        spacing_wl : float or pair of float, optional
            In wavelengths: one for both axes, or one for x and one for y.

        Returns
        -------
        Array

        Examples
        --------
        >>> hwbeam.Array.grid(3).positions_wl[:, 0]
        array([-0.5,  0. ,  0.5])
        """
        if min(columns, rows) < 1:
            raise InputError(f"the number of elements must be at least 1, not {min(columns, rows)}")
        require_range("the number of elements", columns * rows, 1, MAX_ELEMENTS)
        dx, dy = np.broadcast_to(np.asarray(spacing_wl, float), 2)
        for spacing in (dx, dy):
            require_range("the spacing, in wavelengths,", float(spacing), 0.01, 100)
        x, y = np.meshgrid(
            (np.arange(columns) - (columns - 1) / 2) * dx, (np.arange(rows) - (rows - 1) / 2) * dy
        )
        return cls(np.column_stack([x.ravel(), y.ravel()]), up="y")

    @classmethod
    def from_positions(cls, positions_wl: ArrayLike) -> Self:
        """Make an array of any shape. The origin moves to the centroid of the elements.

        Parameters
        ----------
        positions_wl : array_like
            In wavelengths: x values, [x, y] rows or [x, y, z] rows. Channels may share a place.

        Returns
        -------
        Array

        Examples
        --------
        >>> hwbeam.Array.from_positions([0, 0.5, 2.5]).positions_wl[:, 0]
        array([-1. , -0.5,  1.5])
        """
        given = np.asarray(positions_wl, float)
        if given.ndim == 1:
            given = np.column_stack([given, np.zeros_like(given)])
        if given.ndim != 2 or given.shape[1] not in (2, 3) or not np.isfinite(given).all():
            raise InputError("positions must be finite x values, [x, y] pairs or [x, y, z] triples")
        require_range("the number of elements", len(given), 1, MAX_ELEMENTS)
        centred = np.where(np.ptp(given, axis=0) > 1e-9, given - given.mean(axis=0), 0.0)
        _, first, inverse = np.unique(centred.round(6) + 0.0, axis=0, return_index=True, return_inverse=True)
        twins = np.flatnonzero(first[inverse.ravel()] != np.arange(len(given)))
        if twins.size:
            shared = f"elements {first[inverse.ravel()[twins[0]]]} and {twins[0]} are in the same place"
            if len(first) == 1:
                raise InputError(f"{shared}, and no element is anywhere else")
            warn(
                f"{shared}: {len(given)} channels have {len(first)} places, as in a MIMO radar's virtual "
                "array. Each channel gets a weight of its own, so a shared place radiates their sum"
            )
        centre = np.pad(given.mean(axis=0), (0, 3 - given.shape[1]))
        return cls(centred if centred[:, 2:].any() else centred[:, :2], centre_wl=centre)

    def __post_init__(self) -> None:
        # A read-only copy, as much that follows from the positions is cached.
        positions_wl = np.array(self.positions_wl, float)
        positions_wl.flags.writeable = False
        object.__setattr__(self, "positions_wl", positions_wl)
        limit = MAX_SOLID_WL if self.has_depth else MAX_PLANE_WL if self.planar else MAX_LINE_WL
        if (size := max(*self.extent_wl, self.depth_wl)) > limit:
            raise InputError(
                f"the array is {size:g} wavelengths across and the limit is {limit}; "
                "check the spacing and its unit"
            )

    def __len__(self) -> int:
        return len(self.positions_wl)

    @property
    def radiators(self) -> "Array":
        """The whole aperture, as if each radiator had a channel. Its weights are `radiator_weights`."""
        return self if self.subarrays is None else self._radiators

    @cached_property
    def _radiators(self) -> "Array":
        assert self.subarrays is not None
        places = self.positions_wl[self.subarrays.channel_of] + self.subarrays.offsets_wl
        feed = self.subarrays.feed_of_radiators(self.feed)
        return replace(self, positions_wl=places, feed=feed, subarrays=None)

    def has_positions_of(self, other: "Array") -> bool:
        """Those of the channels, and of the radiators that they feed."""
        pairs = ((self, other), (self.radiators, other.radiators))
        return all(len(a) == len(b) and np.allclose(a.xyz_wl, b.xyz_wl) for a, b in pairs)

    def radiator_weights(self, weights: Complexes) -> Complexes:
        """Each radiator has the weight of its channel. Both are on the last axis."""
        return weights if self.subarrays is None else weights[..., self.subarrays.channel_of]

    def aperture_weights(self, weights: Complexes) -> Complexes:
        """As `radiator_weights`, times the taper inside the subarrays."""
        return weights if self.subarrays is None else self.radiator_weights(weights) * self.subarrays.taper

    def channel_sums(self, values: Complexes) -> Complexes:
        """Over each channel's radiators, which are on the last axis."""
        return values if self.subarrays is None else self.subarrays.summed(values)

    @cached_property
    def shared_subarray(self) -> "Array | None":
        """The radiators of one subarray about the origin, if all the subarrays have the same pattern."""
        shared = self.subarrays and self.subarrays.shared
        is_lit = self.feed is not None and self.feed.is_wave
        if shared is None or is_lit or self.coupling is not None or not self.sees_elements_alike:
            return None
        return replace(self, positions_wl=np.zeros((1, 2)), feed=None, subarrays=shared).radiators

    @property
    def sees_elements_alike(self) -> bool:
        """Whether the radiators lie in a plane, share one pattern, and are seen from the far field."""
        model = self.element_model
        are_alike = model is None or (model.is_shared and self.orientations is None)
        return are_alike and not self.has_depth and self.focus_wl is None

    @property
    def x(self) -> Floats:
        return self.positions_wl[:, 0]

    @property
    def y(self) -> Floats:
        return self.positions_wl[:, 1]

    @cached_property
    def extent_wl(self) -> tuple[float, float]:
        """Of the channels' positions."""
        return float(np.ptp(self.x)), float(np.ptp(self.y))

    @cached_property
    def xyz_wl(self) -> Floats:
        return np.pad(self.positions_wl, ((0, 0), (0, 3 - self.positions_wl.shape[1])))

    @cached_property
    def depth_wl(self) -> float:
        return float(np.ptp(self.positions_wl[:, 2])) if self.positions_wl.shape[1] == 3 else 0.0

    @property
    def has_depth(self) -> bool:
        return self.depth_wl > 0

    @cached_property
    def diameter_wl(self) -> float:
        """Of the sphere about the centre that holds every element."""
        return 2 * float(np.linalg.norm(self.radiators.positions_wl, axis=1).max())

    @property
    def planar(self) -> bool:
        """Whether a direction takes two angles: true of every array but a line along x."""
        return self.radiators.extent_wl[1] > 0 or self.has_depth

    @property
    def axes(self) -> int:
        """The number of axes that a pattern varies along: u, and off a line also v."""
        return 2 if self.planar else 1

    @cached_property
    def whole_sphere(self) -> bool:
        """Whether beams and sidelobes behind the x-y plane count. A flat array only mirrors its front."""
        if self.subarrays is not None:
            return self.radiators.whole_sphere
        if not self.has_depth or self.judges_back is not None:
            return self.has_depth and bool(self.judges_back)
        faces_sideways = self.orientations is not None and self.orientations[:, 2, 2].min() < _SIDEWAYS_COSINE
        return bool(faces_sideways or self.depth_wl >= _SOLID_DEPTH * max(self.extent_wl))

    @cached_property
    def is_ideal(self) -> bool:
        """Whether the steering vector is just exp(j 2 pi (x u + y v)), as closed forms assume."""
        return not (self.has_real_elements or self.has_depth or self.feed or self.focus_wl is not None)

    @property
    def has_real_elements(self) -> bool:
        """Whether there is an element model, a subarray or mutual coupling."""
        return self.element_patterns is not None or self.coupling is not None or self.subarrays is not None

    @property
    def has_sampled_elements(self) -> bool:
        return self.element_model is not None and self.element_model.is_sampled

    @cached_property
    def total_field(self) -> "Array":
        """The array whose patterns give the figures. It differs if the elements are not polarized alike.

        No one component then holds the whole field, so its pattern is the magnitude of both, without a phase.
        """
        model = self.element_model
        if model is None or self.polarization is not None or self.adds_polarizations:
            return self
        are_alike = model.is_shared and self.orientations is None and self.focus_wl is None
        is_scalar = model.fields(np.array([[[0.0, 0.0, 1.0]]])).shape[-1] == 1
        return self if are_alike or is_scalar else replace(self, adds_polarizations=True)

    @cached_property
    def bare(self) -> "Array":
        """Isotropic elements at the same positions, seen from the far field."""
        if self.is_ideal and self.band is None:
            return self
        return Array(self.positions_wl, up=self.up, judges_back=self.whole_sphere)

    @cached_property
    def aperture_wl(self) -> tuple[float, float]:
        """The extent plus one spacing, on each axis. A sidelobe is about 1 / aperture wide in u."""
        if self.subarrays is not None:
            return self.radiators.aperture_wl
        spacings = (self.lattice.dx_wl, self.lattice.dy_wl) if self.lattice else (0.5, 0.5)
        x, y = (max(extent, self.depth_wl) for extent in self.extent_wl)
        return x + spacings[0], y + spacings[1]

    @property
    def lobes_in_u(self) -> float:
        """The aperture that shapes the beam.

        A broadband array uses all of its length only at its lowest frequency.
        """
        return self.aperture_wl[0] * (self.band.low_hz / self.band.frequency_hz if self.band else 1)

    @cached_property
    def lattice(self) -> Lattice | None:
        """Of x and y alone, so that a curved panel still takes a separable taper."""
        return find_lattice(self.x, self.y)

    @cached_property
    def element_model(self) -> ElementModel | None:
        patterns = self.element_patterns
        return CutModel(patterns, self.radiators.x) if isinstance(patterns, ElementPatterns) else patterns

    @cached_property
    def co_polarization(self) -> str:
        """The chosen polarization, or else the one in which the elements radiate most."""
        if self.polarization is not None:
            return self.polarization
        directions = coarse_sphere(15)
        directions = directions if self.whole_sphere else directions[directions[:, 2] > 0]
        fields = steering.element_fields(self.radiators, directions[:, None], directions)
        return "x" if fields.shape[-1] == 1 else strongest_polarization(fields, directions)

    @cached_property
    def feed_factors(self) -> Complexes:
        return steering.feed_factors(self)

    @cached_property
    def strongest_steering_vector(self) -> Complexes:
        """At the focus, or else in the direction where the elements can give the most field."""
        if self.focus_wl is not None:
            direction = self.focus_wl / np.linalg.norm(self.focus_wl)
        else:
            direction = self._strongest_direction
        return np.array(steering.steering_vectors(self, direction[None])[0])

    @cached_property
    def _strongest_direction(self) -> Floats:
        """The unit vector toward which the elements can give the most far field."""
        if not self.has_real_elements:
            directions = unit_vectors([0.0], 0.0)
        elif self.planar:
            directions = coarse_sphere(3 if len(self) <= 256 else 10)
            directions = directions if self.whole_sphere else directions[directions[:, 2] > 0]
        else:
            sampled = self.element_patterns
            angles = sampled.angles_deg if isinstance(sampled, ElementPatterns) else np.arange(-90, 90.1, 0.5)
            directions = unit_vectors(np.sin(np.radians(angles)), 0.0)
        far = self if self.focus_wl is None else replace(self, focus_wl=None)
        levels = np.abs(steering.steering_vectors(far, directions)).sum(axis=1)
        return np.asarray(directions[levels.argmax()])

    @property
    def full_gain_level(self) -> float:
        """The highest field that weights of magnitude 1 can give, with one for each radiator."""
        if self.subarrays is not None:
            return self.radiators.full_gain_level
        return len(self) if self.is_ideal else float(np.abs(self.strongest_steering_vector).sum())

    def full_gain_level_for(self, u: float, v: float) -> float:
        """For a beam that is steered there. Away from a focus, only the focus's distance counts."""
        if self.subarrays is not None:
            return self.radiators.full_gain_level_for(u, v)
        if self.focus_wl is None:
            return self.full_gain_level
        offset = self.unit_vectors(u, v) - self.focus_wl / np.linalg.norm(self.focus_wl)
        if np.linalg.norm(offset if self.planar else offset[:1]) * max(self.aperture_wl) < _AT_FOCUS_LOBES:
            return self.full_gain_level
        return float(np.abs(steering.steering_vectors(self, self._strongest_direction[None])).sum())

    def scaled(self, ratio: float) -> "Array":
        """The same hardware at `ratio` times the frequency."""
        if ratio == 1:
            return self
        if isinstance(self.element_patterns, ElementPatterns):
            raise InputError(ONE_FREQUENCY)
        return replace(
            self,
            positions_wl=self.positions_wl * ratio,
            element_patterns=self.element_patterns and self.element_patterns.scaled(ratio),
            band=self.band and replace(self.band, frequency_hz=self.band.frequency_hz * ratio),
            coupling=self.coupling and self.coupling.scaled(ratio),
            feed=self.feed and self.feed.scaled(ratio),
            subarrays=self.subarrays and self.subarrays.scaled(ratio),
            focus_wl=None if self.focus_wl is None else self.focus_wl * ratio,
            centre_wl=None if self.centre_wl is None else self.centre_wl * ratio,
        )

    def unit_vectors(self, u: ArrayLike, v: ArrayLike = 0.0) -> Floats:
        return unit_vectors(u, v, self.whole_sphere)

    def steering_vectors(self, u: ArrayLike, v: ArrayLike = 0.0) -> Complexes:
        """g[n](u, v), with the elements on the last axis. The pattern of weights w is g @ w."""
        u, v = np.broadcast_arrays(np.asarray(u, float), np.asarray(v, float))
        if self.is_ideal:
            return phasor(2 * np.pi * (u[..., None] * self.x + v[..., None] * self.y))
        vectors = steering.steering_vectors(self, self.unit_vectors(u.ravel(), v.ravel()))
        return vectors.reshape(*u.shape, len(self))

    @property
    def signature(self) -> tuple[Floats | Complexes, ...]:
        """Numbers that differ between arrays whose patterns differ, for the key of a stored result."""
        if self.is_ideal:
            return (self.positions_wl,)
        return self.positions_wl, steering.steering_vectors(self, coarse_sphere(15)).round(9) + 0.0

    def cut_patterns(self) -> ElementPatterns:
        """The steering vectors of a linear array in the x-z plane, every quarter of a degree."""
        if self.planar:
            raise InputError("a cut describes only a line of elements, and this array is not one")
        angles_deg = np.linspace(-90, 90, 721)
        return ElementPatterns(angles_deg, self.steering_vectors(np.sin(np.radians(angles_deg))))


class HasArray(Protocol):
    @property
    def array(self) -> Array: ...


def array_of(target: Array | HasArray) -> Array:
    return target if isinstance(target, Array) else target.array
