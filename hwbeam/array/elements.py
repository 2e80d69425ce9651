"""What an element radiates: the interface of element models, and the model that is sampled on one cut."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats, phasor

ONE_FREQUENCY = "element patterns hold at one frequency only; leave out the other frequency"


class ElementModel(ABC):
    """The far field of each element, with its phase referred to that element's own position."""

    @abstractmethod
    def fields(self, directions: Floats) -> Complexes:
        """The field toward unit vectors of shape (M, 1, 3), or (M, elements, 3) if each element has its own.

        The result has shape (M, 1 or elements, 1 or 2). The last axis holds one scalar, or the Ludwig 3 x and
        y components. It must be finite over the whole sphere: zero where nothing is radiated or known.
        """

    @property
    def is_shared(self) -> bool:
        """Whether one pattern serves every element. It then turns with each element's orientation."""
        return True

    @property
    def gain_scale(self) -> float | None:
        """The realized gain, as a power ratio, at a field of magnitude 1. None if it is not known."""
        return None

    @property
    def is_sampled(self) -> bool:
        """Whether it comes from samples, which may hold ripple and noise."""
        return True

    @property
    def steepest_slope(self) -> float:
        """Of the field over its peak, per radian: about 1 / HPBW. It may be 0 above a width of 13 degrees."""
        return 0.0

    @property
    def all_round(self) -> "ElementModel":
        """The model whose power is integrated for the directivity. That of a cut may know more directions."""
        return self

    def scaled(self, ratio: float) -> "ElementModel":
        """The same elements at `ratio` times the frequency."""
        raise InputError(ONE_FREQUENCY)


@dataclass(frozen=True, eq=False)
class ElementPatterns:
    """Each element's complex response along the cut of a linear array, position phase included."""

    angles_deg: Floats
    fields: Complexes  # angle by element


@dataclass(frozen=True, eq=False)
class CutModel(ElementModel):
    """Patterns that were sampled in the x-z plane, and are taken to hold all round the x axis."""

    patterns: ElementPatterns
    x_wl: Floats

    @property
    def is_shared(self) -> bool:
        return False

    def fields(self, directions: Floats) -> Complexes:
        angles = self.patterns.angles_deg
        wanted = np.degrees(np.arcsin(directions[..., 0].clip(-1, 1))).clip(angles[0], angles[-1])
        if wanted.shape[1] == 1:
            return np.asarray(self._spline(wanted[:, 0])[..., None])
        piece = (np.searchsorted(angles, wanted, "right") - 1).clip(0, len(angles) - 2)
        offset = wanted - angles[piece]
        terms = self._spline.c[:, piece, np.arange(wanted.shape[1])]
        return np.asarray(
            (((terms[0] * offset + terms[1]) * offset + terms[2]) * offset + terms[3])[..., None]
        )

    @cached_property
    def _spline(self) -> Any:
        """Of the patterns without their position phase, which turns too fast to interpolate."""
        from scipy.interpolate import CubicSpline

        angles = self.patterns.angles_deg
        position_phase = phasor(2 * np.pi * np.outer(np.sin(np.radians(angles)), self.x_wl))
        return CubicSpline(angles, self.patterns.fields / position_phase)
