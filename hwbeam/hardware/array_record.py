"""What a stored table or calibration records of its array, besides the positions.

The steering vector is g[n] = e[n] p[n] f[n]: the element's response with its coupling, the path factor, and
the feed's factor (see `array.steering`). The feed and the focus are a few numbers, so they are recorded whole
and can be put back on an array. Element patterns and coupling come from files, so e[n] is only sampled, which
is enough to tell whether an array has the same. A subarray's pattern is part of e[n], and its grouping is
recorded whole as well.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from hwbeam.array.directions import Direction
from hwbeam.array.feeds import Feed, Subarrays
from hwbeam.array.geometry import Array
from hwbeam.base.errors import InputError, ignoring_warnings
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.tomlfile import Section

# Rms and relative: 1.1 degrees or 0.17 dB, which is about what a calibration can resolve.
_SAME_RESPONSE = 0.02
_SAME_FOCUS = 1e-3  # of its distance
_SAME_SUBARRAY = 2e-3  # in wavelengths, which is under a degree of phase; and in amplitude
_DIGITS = 9
_RADIATOR_FIELDS = ("element_patterns", "orientations", "polarization", "coupling")  # of an Array

Pair = Annotated[list[float], Field(min_length=2, max_length=2)]
Vector = Annotated[list[float], Field(min_length=3, max_length=3)]


class SubarraysRecord(Section):
    """The fields of `Subarrays`, each by radiator."""

    channels: list[int] = Field(min_length=1)
    offsets_wl: list[Pair] | list[Vector]
    taper: list[float]
    line_lengths_wl: list[float]

    @model_validator(mode="after")
    def _has_each_radiator(self) -> Self:
        if not len(self.channels) == len(self.offsets_wl) == len(self.taper) == len(self.line_lengths_wl):
            raise ValueError("each list of the subarrays has one entry for each radiator")
        return self

    @classmethod
    def of(cls, subarrays: Subarrays) -> Self:
        return cls(
            channels=subarrays.channel_of.tolist(),
            offsets_wl=_listed(subarrays.offsets_wl),
            taper=_listed(subarrays.taper),
            line_lengths_wl=_listed(subarrays.line_lengths_wl),
        )

    def build(self) -> Subarrays:
        return Subarrays(
            np.array(self.channels),
            np.array(self.offsets_wl),
            np.array(self.taper),
            np.array(self.line_lengths_wl),
        )


class ArrayRecord(Section):
    frequency_hz: float = Field(default=0.0, ge=0)  # at which lengths are in wavelengths; 0: none was stated
    feed_wl: Vector | None = None
    feed_exponent: float = Field(default=0.0, ge=0)
    incident: Vector | None = None  # the unit vector toward the source of a plane wave
    line_gains: list[Pair] | None = None  # [re, im] by element
    line_lengths_wl: list[float] | None = None
    focus_wl: Vector | None = None
    directions: list[Pair] = Field(default_factory=list)  # [u, v] at which e[n] was sampled
    element_responses: list[Pair] | None = None  # [re, im] by direction, then element; None: all are 1
    subarrays: SubarraysRecord | None = None

    @classmethod
    def of(cls, array: Array, frequency_hz: float | None, directions: Sequence[Direction]) -> Self:
        feed = array.feed or Feed()
        cosines = [[float(one.u), float(one.v)] for one in directions]
        has_responses = array.has_real_elements and bool(cosines)
        record = cls(
            frequency_hz=float(frequency_hz or 0),
            feed_wl=_listed(feed.point_wl),
            feed_exponent=float(feed.exponent),
            incident=_listed(feed.incident),
            line_gains=_listed(feed.line_gains),
            line_lengths_wl=_listed(feed.line_lengths_wl),
            focus_wl=_listed(array.focus_wl),
            directions=cosines,
            element_responses=_listed(_element_responses(array, cosines).ravel()) if has_responses else None,
        )
        if array.subarrays is None:  # the key is left unset, as releases without it refuse it
            return record
        return record.model_copy(update={"subarrays": SubarraysRecord.of(array.subarrays)})

    def has_size(self, elements: int) -> bool:
        """Whether each of its lists is for so many elements."""
        sizes = [
            (self.line_gains, elements),
            (self.line_lengths_wl, elements),
            (self.element_responses, elements * len(self.directions)),
        ]
        return all(values is None or len(values) == size for values, size in sizes)

    def feed_at(self, frequency_hz: float | None) -> Feed:
        feed = Feed(
            point_wl=_floats(self.feed_wl),
            exponent=self.feed_exponent,
            incident=_floats(self.incident),
            line_gains=None if self.line_gains is None else _complexes(self.line_gains),
            line_lengths_wl=_floats(self.line_lengths_wl),
        )
        return feed.scaled(self._ratio_to(frequency_hz))

    def focus_at(self, frequency_hz: float | None) -> Floats | None:
        return None if self.focus_wl is None else np.array(self.focus_wl) * self._ratio_to(frequency_hz)

    def has_feed_of(self, array: Array, frequency_hz: float | None, ignored: Sequence[int] = ()) -> bool:
        """Whether f[n] is the same, but for a common factor and for the `ignored` elements."""
        recorded = _feed_factors(array, self.feed_at(frequency_hz))
        return _are_alike(recorded, _feed_factors(array, array.feed), ignored)

    def has_focus_of(self, array: Array, frequency_hz: float | None) -> bool:
        recorded = self.focus_at(frequency_hz)
        if recorded is None or array.focus_wl is None:
            return recorded is None and array.focus_wl is None
        return bool(np.linalg.norm(recorded - array.focus_wl) <= _SAME_FOCUS * np.linalg.norm(recorded))

    def has_subarrays_of(self, array: Array, frequency_hz: float | None) -> bool:
        if self.subarrays is None or array.subarrays is None:
            return self.subarrays is None and array.subarrays is None
        recorded = self.subarrays.build().scaled(self._ratio_to(frequency_hz)).numbers
        own = array.subarrays.numbers
        return recorded.shape == own.shape and bool(np.abs(recorded - own).max() <= _SAME_SUBARRAY)

    def has_elements_of(self, array: Array, frequency_hz: float | None, ignored: Sequence[int] = ()) -> bool:
        """Whether the samples of e[n] are the same, but for a common factor and the `ignored` elements."""
        if not self.directions:
            return True
        if self.element_responses is None:
            recorded = np.ones((len(self.directions), len(array)), complex)
        else:
            recorded = _complexes(self.element_responses).reshape(len(self.directions), -1)
            try:
                with ignoring_warnings():
                    array = array.scaled(1 / self._ratio_to(frequency_hz))
            except InputError:  # its patterns or its S-matrix do not reach the recorded frequency
                return False
        return _are_alike(recorded, _element_responses(array, self.directions), ignored)

    def _ratio_to(self, frequency_hz: float | None) -> float:
        if not (frequency_hz and self.frequency_hz) or abs(frequency_hz - self.frequency_hz) < 1:
            return 1.0
        return frequency_hz / self.frequency_hz


def completed(array: Array, other: Array) -> Array:
    """`array`, with whatever it lacks of the other's feed, focus, subarrays, element model and coupling."""
    feed = array.feed or Feed()
    other_feed = other.feed or Feed()
    if feed.point_wl is None and feed.incident is None:
        feed = replace(
            feed, point_wl=other_feed.point_wl, exponent=other_feed.exponent, incident=other_feed.incident
        )
    if feed.line_gains is None and feed.line_lengths_wl is None:
        feed = replace(feed, line_gains=other_feed.line_gains, line_lengths_wl=other_feed.line_lengths_wl)
    feed_parts = (feed.point_wl, feed.incident, feed.line_gains, feed.line_lengths_wl)
    has_feed = any(one is not None for one in feed_parts)
    if not array.has_real_elements and array.positions_wl.shape == other.positions_wl.shape:
        array = replace(array, subarrays=other.subarrays)
    names = ("focus_wl", *_RADIATOR_FIELDS) if len(array.radiators) == len(other.radiators) else ("focus_wl",)
    lacking = {name: getattr(other, name) for name in names if getattr(array, name) is None}
    return replace(array, feed=feed if has_feed else None, **lacking)


def _element_responses(array: Array, cosines: Sequence[Sequence[float]]) -> Complexes:
    """e[n], with one row a direction."""
    if not array.has_real_elements:
        return np.ones((len(cosines), len(array)), complex)
    u, v = np.transpose(cosines)
    unfed = replace(array, feed=None, focus_wl=None)
    responses = unfed.steering_vectors(u, v) / array.bare.steering_vectors(u, v)
    # The elements of a surface also receive the feed's wave through their patterns.
    isotropic = _feed_factors(array, array.feed)
    reception = np.divide(array.feed_factors, isotropic, out=np.ones_like(isotropic), where=isotropic != 0)
    return np.asarray(responses * reception)


def _feed_factors(array: Array, feed: Feed | None) -> Complexes:
    """f[n] of isotropic elements, so that it does not depend on e[n]."""
    return np.ones(len(array), complex) if feed is None else replace(array.bare, feed=feed).feed_factors


def _are_alike(first: Complexes, second: Complexes, ignored: Sequence[int]) -> bool:
    """The elements are on the last axis."""
    a = np.delete(first, list(ignored), axis=-1).ravel()
    b = np.delete(second, list(ignored), axis=-1).ravel()
    # The least of |a - c b|^2 / |a|^2 over the common factor c is 1 - |b^H a|^2 / (|a|^2 |b|^2).
    powers = np.vdot(a, a).real * np.vdot(b, b).real
    return bool(abs(np.vdot(b, a)) ** 2 >= (1 - _SAME_RESPONSE**2) * powers)


def _listed(values: Floats | Complexes | None) -> Any:
    if values is None:
        return None
    if np.iscomplexobj(values):
        values = np.stack([values.real, values.imag], axis=-1)
    return (np.round(values, _DIGITS) + 0.0).tolist()


def _floats(values: list[float] | None) -> Floats | None:
    return None if values is None else np.array(values)


def _complexes(pairs: list[list[float]]) -> Complexes:
    return np.asarray(np.array(pairs) @ np.array([1, 1j]))
