"""The requests that a unit's steering data accepts, and ways to spread samples over them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Floats
from hwbeam.base.operating import OperatingPoint
from hwbeam.hardware.board import Board
from hwbeam.lab.verification.specification import Specification
from hwbeam.targets.steering.data import UNSTATED_FREQUENCY_HZ, Steering

_BAND_DIGITS = 3  # of the band's width, to which frequencies inside it are rounded
_EDGE_STEP_DEG = 15  # in phi. It meets the axes and diagonals of square and triangular grids
# Steps of 1 / p and 1 / p^2, where p^3 = p + 1, fill a square evenly however many are taken.
_PLASTIC_NUMBER = 1.324717957244746


@dataclass(frozen=True)
class SteeringRequest:
    direction: Direction
    point: OperatingPoint


@dataclass(frozen=True, eq=False)
class SteeringRange:
    board: Board
    steering: Steering
    is_cut: bool = False  # of a plane, only the directions at phi = 0 and 180 degrees

    def frequencies_hz(self, count: int) -> list[float | None]:
        """Evenly spaced, with both ends of the band."""
        stored_hz = self.steering.frequencies_hz
        if stored_hz == [UNSTATED_FREQUENCY_HZ]:
            return [None]
        low_hz = float(stored_hz[0])
        high_hz = float(stored_hz[-1])
        digits = min(0, _BAND_DIGITS - len(str(stored_hz[-1] - stored_hz[0])))
        inner_hz = np.linspace(low_hz, high_hz, count)[1:-1].round(digits).clip(low_hz, high_hz)
        return list(dict.fromkeys([low_hz, *inner_hz.tolist(), high_hz]))

    def temperatures_c(self, count: int) -> list[float | None]:
        stored_c = self.steering.temperatures_c
        if not stored_c:
            return [None]
        return list(dict.fromkeys(np.linspace(stored_c[0], stored_c[-1], count).round(2).tolist()))

    def edge(self, limit_deg: float = 180) -> list[Direction]:
        """The directions at the ends of the range, brought within `limit_deg` of broadside."""
        phis_deg = [0]
        if self.steering.planar:
            phis_deg = list(range(0, 360, 180 if self.is_cut else _EDGE_STEP_DEG))
        ends_deg = np.clip(self.steering.theta_deg, -limit_deg, limit_deg).tolist()
        found = [Direction.from_angles(theta, phi, True) for theta in ends_deg for phi in phis_deg]
        return list(dict.fromkeys(found))

    def nearest(self, direction: Direction) -> Direction:
        """The direction itself, if it is within the range."""
        is_planar = self.steering.planar
        theta_deg = direction.theta_deg if is_planar else direction.angle_deg
        within_deg = float(np.clip(round(theta_deg, 3), *self.steering.theta_deg))
        return Direction.from_angles(within_deg, round(direction.phi_deg, 3) if is_planar else 0.0, True)

    def spread(self, first: int, count: int) -> list[Direction]:
        """Part of an endless sequence of directions that fills the range evenly."""
        numbers = np.arange(first, first + count) + 0.5
        along = numbers / _PLASTIC_NUMBER % 1
        around = numbers / _PLASTIC_NUMBER**2 % 1
        low_deg, high_deg = self.steering.theta_deg
        theta_deg: Floats = low_deg + along * (high_deg - low_deg)
        phi_deg: Floats = np.zeros(count)
        if self.steering.planar and self.is_cut:
            phi_deg = 180.0 * around.round()
        elif self.steering.planar:  # equal solid angles get equally many
            high, low = (math.cos(math.radians(one)) for one in (low_deg, high_deg))
            theta_deg = np.degrees(np.arccos(low + along * (high - low)))
            phi_deg = 360 * around
        angles_deg = zip(theta_deg.round(2).clip(low_deg, high_deg), phi_deg.round(1), strict=True)
        return [Direction.from_angles(theta, phi, True) for theta, phi in angles_deg]

    def board_at(self, point: OperatingPoint) -> Board:
        """Without a calibration, the board is the same at any temperature."""
        if self.board.calibration is None:
            point = replace(point, temperature_c=None)
        return self.board.at(point)


def check_specification(specification: Specification) -> None:
    if specification.mask is not None:
        raise InputError(
            f"{argument('require_mask')} holds at fixed angles, and a steered beam moves across them; "
            f"use {argument('require_sidelobe_db')}"
        )
