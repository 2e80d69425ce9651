"""Element patterns at several frequencies."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hwbeam.array.elements import ElementModel
from hwbeam.array.vectors import coarse_sphere
from hwbeam.base.numeric import Complexes, Floats, phasor, power


@dataclass(frozen=True, eq=False)
class TunableModel(ElementModel):
    """The patterns at one frequency, and the means to get them at another."""

    model: ElementModel
    frequency_hz: float
    at_frequency: Callable[[float], ElementModel]

    def fields(self, directions: Floats) -> Complexes:
        return self.model.fields(directions)

    @property
    def is_shared(self) -> bool:
        return self.model.is_shared

    @property
    def gain_scale(self) -> float | None:
        return self.model.gain_scale

    @property
    def steepest_slope(self) -> float:
        return self.model.steepest_slope

    @property
    def all_round(self) -> ElementModel:
        return self.model.all_round

    def scaled(self, ratio: float) -> ElementModel:
        hertz = self.frequency_hz * ratio
        return TunableModel(self.at_frequency(hertz), hertz, self.at_frequency)


@dataclass(frozen=True, eq=False)
class BlendedModel(ElementModel):
    """Between two frequencies. Each element's phase and the shape of its pattern both change evenly.

    A plain mean would lose level wherever a feed line turns the phase between the two.
    """

    low: ElementModel
    high: ElementModel
    low_factors: Complexes
    high_factors: Complexes
    likeness: float  # of the two models: 1 where they differ only by each element's level and phase

    @classmethod
    def between(cls, low: ElementModel, high: ElementModel, share: float) -> Self:
        """`share` is 0 at `low` and 1 at `high`."""
        directions = coarse_sphere(10)[:, None]
        below = low.fields(directions)
        above = high.fields(directions)
        products = (below.conj() * above).sum(axis=(0, 2))
        sizes = np.sqrt(power(below).sum(axis=(0, 2)) * power(above).sum(axis=(0, 2)))
        common = np.angle(products.sum())
        turns = common + np.angle(products * np.exp(-1j * common))
        rescale = np.sqrt(high.gain_scale / low.gain_scale) if low.gain_scale and high.gain_scale else 1
        factors = (1 - share) * phasor(share * turns), share * rescale * phasor((share - 1) * turns)
        return cls(low, high, *factors, float(np.abs(products).sum() / sizes.sum()))

    def fields(self, directions: Floats) -> Complexes:
        below = self.low.fields(directions)
        above = self.high.fields(directions)
        return np.asarray(below * self.low_factors[:, None] + above * self.high_factors[:, None])

    @property
    def is_shared(self) -> bool:
        return self.low.is_shared

    @property
    def gain_scale(self) -> float | None:
        return self.high.gain_scale and self.low.gain_scale

    @property
    def steepest_slope(self) -> float:
        return max(self.low.steepest_slope, self.high.steepest_slope)

    @property
    def all_round(self) -> ElementModel:
        return replace(self, low=self.low.all_round, high=self.high.all_round)
