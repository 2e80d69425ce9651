"""The goal of a shaped beam with free phase: to stay between its limits."""

from dataclasses import dataclass

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.array.metrics import Metrics
from hwbeam.base.numeric import Complexes, Floats, to_db
from hwbeam.beams.synthesis.goals import Goal
from hwbeam.beams.synthesis.mask_limits import MaskLimits

MISSED_DB = 0.02  # a smaller miss may be that of the directions' sampling


@dataclass(frozen=True, eq=False)
class HoldMask(Goal):
    """The lowest stop band with the shape between its limits; or, with no `ripple_db`, the widest margin."""

    limits: MaskLimits
    ripple_db: float | None
    stated: MaskLimits | None  # the user's own limits, if the stop band has any
    prefers_gain: bool
    alternatives: Complexes  # other weights with nearly the same pattern, one a row

    def wanted_rows(self, array: Array, steer: Direction) -> None:
        return None

    def weight_cost(self, weights: Complexes) -> Floats:
        return most_gain(weights) if self.prefers_gain else least_range(weights)

    def metrics(self, array: Array, steer: Direction, weights: Complexes) -> Metrics:
        points, level = self.limits.levels(array, weights)
        shape = points.is_shape
        middle = np.sqrt(points.lower * points.upper)
        figures: Metrics = {
            "ripple_db": float(np.ptp(to_db(level[shape] / middle[shape]))),
            "stopband_db": None,
        }
        is_stop = points.is_stop & (points.upper <= self.limits.stop_level * (1 + 1e-9))
        if is_stop.any():
            figures["stopband_db"] = float(to_db(level[is_stop].max() / level.max()))
        if self.stated is not None:
            figures["mask_excess_db"] = self.stated.excess_db(array, weights)
        return figures

    def miss(self, array: Array, weights: Complexes) -> str:
        """In words, by how much the weights miss the ripple and the stated limits; or empty."""
        parts = []
        points, level = self.limits.levels(array, weights)
        if (across := self.limits.across) is not None and across.is_fan:
            # An element pattern pulls the peak off the cut, and that is no ripple.
            is_on_cut = points.v == across.middle
            points = points[is_on_cut]
            level = level[is_on_cut]
        shape_db = float(points.excess_of(level).shape_db)
        if self.ripple_db is not None and shape_db > MISSED_DB:
            parts.append(f"the ripple is {self.ripple_db + shape_db:.2f} dB, not {self.ripple_db:g}")
        if self.stated is not None:
            points, level = self.stated.levels(array, weights)
            excess = points.excess_of(level)
            is_worth_naming = excess.shape_db > (MISSED_DB if excess.stop_db > 0 else 0)
            if is_worth_naming and not (parts and self.stated is self.limits):
                parts.append(f"the shape is up to {excess.shape_db:.2f} dB outside its limits")
            if excess.stop_db > 0:
                parts.append(f"the stop band is up to {excess.stop_db:.2f} dB over its limit")
        return ", and ".join(parts)

    def shape_miss(self, array: Array, weights: Complexes) -> str:
        return self.miss(array, weights)

    @property
    def facts(self) -> tuple[object, ...]:
        masks = [one for one in (self.limits.lower, self.limits.upper) if one is not None]
        parts = (part for mask in masks for part in (mask.u, mask.level))
        return *parts, self.limits.across, self.ripple_db, self.prefers_gain


def most_gain(weights: Complexes) -> Floats:
    """For one pattern, the gain is highest where the largest weight is least."""
    return np.asarray(np.abs(weights).max(axis=-1))


def least_range(weights: Complexes) -> Floats:
    amplitudes = np.abs(weights)
    return np.asarray(amplitudes.max(axis=-1) / amplitudes.min(axis=-1).clip(1e-30))
