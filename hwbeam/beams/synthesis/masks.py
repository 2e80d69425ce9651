"""A wanted pattern along u: levels and weights over bands, and free elsewhere."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Bools, Floats

_TOUCH = 1e-9
_SHORT_LOBES = 0.05  # over so short a segment the pattern is nearly straight, and two points integrate it


@dataclass(frozen=True, eq=False)
class Mask:
    """Straight segments in order of u. Each array has one [start, end] row a segment."""

    u: Floats
    level: Floats
    weight: Floats
    # The limits that the user stated. Each holds wherever its own weight is above 0.
    lower: "Mask | None" = None
    upper: "Mask | None" = None

    @classmethod
    def of(cls, u: ArrayLike, level: ArrayLike, weight: ArrayLike) -> Self:
        u, level, weight = (np.array(part, float) for part in np.broadcast_arrays(u, level, weight))
        keep = np.flatnonzero((u[:, 1] - u[:, 0] > _TOUCH) & weight.any(axis=1))
        keep = keep[np.argsort(u[keep, 0])]
        if keep.size == 0:
            raise InputError("the mask covers no visible direction with a weight above 0")
        return cls(u[keep], level[keep], weight[keep])

    @classmethod
    def join(cls, *masks: "Mask") -> Self:
        return cls.of(
            *(np.concatenate([getattr(mask, part) for mask in masks]) for part in ("u", "level", "weight"))
        )

    @classmethod
    def curve(cls, u: Floats, level: ArrayLike, weight: ArrayLike) -> Self:
        """Straight lines through samples."""
        return cls.of(
            *(np.column_stack([part[:-1], part[1:]]) for part in np.broadcast_arrays(u, level, weight))
        )

    def _with_limits_of(self, source: "Mask", change: Callable[["Mask"], "Mask"]) -> "Mask":
        """With the limits of `source` changed in the same way. One with nothing left is dropped."""

        def changed(limit: Mask | None) -> Mask | None:
            try:
                return limit and change(limit)
            except InputError:
                return None

        return replace(self, lower=changed(source.lower), upper=changed(source.upper))

    def at(self, u: Floats) -> tuple[Floats, Floats]:
        """Level and weight; both are 0 where the pattern is free."""
        row = (np.searchsorted(self.u[:, 0], u + _TOUCH) - 1).clip(0)
        start, end = self.u[row].T
        inside = (u >= start - _TOUCH) & (u <= end + _TOUCH)
        share = ((u - start) / (end - start)).clip(0, 1)
        level, weight = (
            part[row, 0] + share * (part[row, 1] - part[row, 0]) for part in (self.level, self.weight)
        )
        return level * inside, weight * inside

    def within(self, low: float, high: float) -> tuple[Floats, Floats, Floats]:
        """The segments cut to a range; those outside it get no length."""
        u = self.u.clip(low, high)
        share = ((u - self.u[:, :1]) / np.diff(self.u)).clip(0, 1)
        return (
            u,
            self.level[:, :1] + share * np.diff(self.level),
            self.weight[:, :1] + share * np.diff(self.weight),
        )

    def with_band(self, low: float, high: float, level: float, weight: float) -> "Mask":
        """With one range replaced. A weight of 0 frees it."""
        band = ([[low, high]], [[level, level]], [[weight, weight]])
        parts = zip(self.within(-math.inf, low), band, self.within(high, math.inf), strict=True)
        changed = Mask.of(*(np.concatenate(part) for part in parts))
        return changed._with_limits_of(self, lambda limit: limit.with_band(low, high, 0.0, 0.0))

    def mirrored(self) -> "Mask":
        """The side at u >= 0, and its mirror image."""
        right = Mask.of(*self.within(0, 1))
        both = Mask.join(right, Mask(-right.u[:, ::-1], right.level[:, ::-1], right.weight[:, ::-1]))
        return both._with_limits_of(self, Mask.mirrored)

    def steered(self, shift: float) -> "Mask":
        """Moved along u. A band that reached the horizon still does."""
        if shift == 0:
            return self
        moved = self._moved(shift)
        if moved is None or moved.level.max() < 0.1 * self.level.max():
            raise InputError("steering moves the shape past the horizon; steer less")
        lower, upper = (limit and limit._moved(shift) for limit in (self.lower, self.upper))
        return replace(moved, lower=lower, upper=upper)

    def _moved(self, shift: float) -> "Mask | None":
        u = self.u + shift
        if self.u[0, 0] <= -1 + _TOUCH:
            u[0, 0] = min(u[0, 0], -1)
        if self.u[-1, 1] >= 1 - _TOUCH:
            u[-1, 1] = max(u[-1, 1], 1)
        u, level, weight = Mask(u, self.level, self.weight).within(-1, 1)
        return Mask.of(u, level, weight) if (u[:, 1] - u[:, 0] > _TOUCH).any() else None

    @property
    def symmetric(self) -> bool:
        flipped = (-self.u[::-1, ::-1], self.level[::-1, ::-1], self.weight[::-1, ::-1])
        return all(
            np.allclose(own, other, rtol=1e-6, atol=1e-9)
            for own, other in zip((self.u, self.level, self.weight), flipped, strict=True)
        )

    @property
    def touching(self) -> Bools:
        """For each segment but the last, whether the next starts where it ends."""
        return self.u[1:, 0] - self.u[:-1, 1] <= _TOUCH

    def grid(self, step: float) -> tuple[Floats, Floats, Floats]:
        """Points at most `step` apart, with every segment's ends: u, level and weight."""
        counts = np.ceil(np.diff(self.u)[:, 0] / step).astype(int)
        rows = np.repeat(np.arange(len(counts)), counts + 1)
        share = np.concatenate([np.linspace(0, 1, count + 1) for count in counts])
        u, level, weight = (
            part[rows, 0] + share * np.diff(part)[rows, 0] for part in (self.u, self.level, self.weight)
        )
        return u, level, weight

    def quadrature(self, aperture_wl: float, over_angle: bool = False) -> tuple[Floats, Floats, Floats]:
        """Gauss-Legendre points for integrals of patterns: u, level, and weight times measure."""
        ends = np.arcsin(self.u.clip(-1, 1)) if over_angle else self.u
        lengths = np.diff(ends)[:, 0]
        pieces = np.ceil(lengths * (aperture_wl + 1)).astype(int)
        nodes, shares = np.polynomial.legendre.leggauss(
            10 if lengths.max() * aperture_wl > _SHORT_LOBES else 2
        )
        widths = np.repeat(lengths / pieces, pieces)
        starts = np.repeat(ends[:, 0], pieces) + widths * np.concatenate([np.arange(n) for n in pieces])
        points = (starts[:, None] + widths[:, None] * (nodes + 1) / 2).ravel()
        u = np.sin(points) if over_angle else points
        level, weight = self.at(u)
        return u, level, weight * np.outer(widths, shares / 2).ravel()

    def filled(self, ramps: bool) -> "Mask":
        """With no gaps between bands: each is bridged by a ramp, or by a step at its middle."""
        u = np.column_stack([self.u[:-1, 1], self.u[1:, 0]])
        level = np.column_stack([self.level[:-1, 1], self.level[1:, 0]])
        if not ramps:
            middle = u.mean(axis=1)
            u = np.concatenate([np.column_stack([u[:, 0], middle]), np.column_stack([middle, u[:, 1]])])
            level = np.repeat(level.T.reshape(-1, 1), 2, axis=1)
        return Mask.of(np.concatenate([self.u, u]), np.concatenate([self.level, level]), 1.0)
