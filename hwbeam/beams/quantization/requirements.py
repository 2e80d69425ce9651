"""The user's requirements on a beam, as the search sees them."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Protocol

import numpy as np

from hwbeam.array.directions import BROADSIDE, Direction
from hwbeam.array.geometry import Array
from hwbeam.base.numeric import Bools, Floats, from_db
from hwbeam.beams.synthesis.beam import Beam

if TYPE_CHECKING:
    from hwbeam.beams.synthesis.mask_limits import MaskLimits


class BeamRequirements(Protocol):
    """Upper limits, each None if it is not stated. Levels are in dB of the peak, and negative."""

    @property
    def pointing_deg(self) -> float | None: ...

    @property
    def hpbw_deg(self) -> float | None: ...

    @property
    def null_db(self) -> float | None: ...

    def judges(self, array: Array, u: Floats, v: Floats) -> Bools:
        """Whether the limits on the level are meant in these directions."""

    def ceiling_db(self, array: Array, beam: Beam, u: Floats, v: Floats) -> Floats:
        """The highest level that a sidelobe may have in each direction."""

    def mask_limits(self, array: Array, beam: Beam) -> "MaskLimits | None":
        """Those of a mask with a lower limit, in the directions where they are meant."""


@dataclass(frozen=True, eq=False)
class SearchBounds:
    """What one search keeps beside the design's own limits. `compliance` derives it from the requirements."""

    aim: Direction = BROADSIDE
    pointing_deg: float = math.inf
    hpbw_deg: float = math.inf
    null_db: float = math.inf
    ceiling_db: Callable[[Floats, Floats], Floats] | None = None  # of the sidelobes, by u and v
    excludes_rounding: bool = False  # the rounded codes miss a requirement, so they are no result to beat
    mask: "MaskLimits | None" = None  # which only the search of a shaped beam with free phase holds

    def null_tolerance(self, own: Floats) -> Floats:
        return np.minimum(own, from_db(self.null_db))

    def sidelobe_tolerance(self, u: Floats, v: Floats, own: Floats) -> Floats:
        return own if self.ceiling_db is None else np.minimum(own, from_db(self.ceiling_db(u, v)))


NO_BOUNDS = SearchBounds()
