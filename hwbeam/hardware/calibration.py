"""What was measured of one unit, at one or more operating points, as a versioned TOML file."""

import json
import os
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import Mode, OperatingPoint
from hwbeam.base.tomlfile import dump_toml, load_toml
from hwbeam.base.writing import write_new
from hwbeam.hardware.array_record import ArrayRecord
from hwbeam.hardware.channel_errors import (
    ChannelErrors,
    StateTable,
    delays_s,
    interpolate,
    rms_difference_deg,
    rounded,
)
from hwbeam.hardware.scope import Scope

__all__ = ["CALIBRATION_FORMAT_VERSION", "Calibration", "StateTable", "load_calibration"]

CALIBRATION_FORMAT_VERSION = 3
_MAX_CHECKED_FREQUENCIES = 16  # of a fine sweep, for the error of interpolation


class Calibration(ChannelErrors):
    """Each channel's measured error, relative to the mean of all channels. `Board.calibrated` applies it.

    A calibration may hold several frequencies and both modes. Its attributes are those of its main point.

    Attributes
    ----------
    serial : str
        The unit that was measured.
    frequency_hz : float
        The frequency at which it was measured: the middle one, if there are several.
    mode : str
        "rx" or "tx".
    points : list
        Every operating point that was measured, each with `frequency_hz` and `mode`.
    gain_db, phase_deg : list of float
        The error of each channel, in dB and in degrees.
    gain_uncertainty_db, phase_uncertainty_deg : list of float or None
        One standard deviation of each of those.
    gains : ndarray of complex
        The errors as complex factors.

    Methods
    -------
    at, save

    Examples
    --------
    >>> calibration = hwbeam.calibrate("sim://?unit=raw", board="ula8")
    >>> len(calibration.phase_deg), calibration.frequency_hz
    (8, 2450000000.0)
    """

    format_version: int = CALIBRATION_FORMAT_VERSION
    board: str
    fingerprint: str = Field(pattern="^0x[0-9a-fA-F]{8}$")
    serial: str = Field(min_length=1)
    # The geometry that the fit assumed, as an error in it becomes a phase error. Version 1 lacks it.
    positions_wl: list[list[float]] | None = None
    array: ArrayRecord | None = None  # the rest of what it assumed. Versions 1 and 2 lack it
    method: str
    simulated: bool = False
    source_deg: float | list[float] = 0.0  # assumed, as it cannot be told from a phase slope
    readings: int = Field(default=0, ge=0)
    dead_elements: list[int] = Field(default_factory=list)
    unmeasured_elements: list[int] = Field(default_factory=list)  # not known to be dead; taken as nominal
    interpolate: bool = False  # whether it also holds between its frequencies
    other_points: list[ChannelErrors] = Field(default_factory=list)

    @model_validator(mode="after")
    def _points_agree(self) -> Self:
        if any(len(one.gain_db) != len(self.gain_db) for one in self.other_points):
            raise ValueError(f"each of other_points needs {len(self.gain_db)} elements")
        if len(set(self.points)) < len(self.points):
            raise ValueError("two of its points have the same frequency and mode")
        if not set(self.dead_elements) < set(range(len(self.gain_db))):
            raise ValueError(f"dead_elements must be some, not all, of 0 to {len(self.gain_db) - 1}")
        if self.array is not None and not self.array.has_size(len(self.gain_db)):
            raise ValueError(f"the lists of [array] must be for {len(self.gain_db)} elements")
        if isinstance(self.source_deg, list) and not 1 <= len(self.source_deg) <= 2:
            raise ValueError("source_deg is an angle, or [theta, phi]")
        return self

    def __eq__(self, other: object) -> bool:
        """By the measured numbers alone, so that the result of `calibrate` equals its file."""
        return isinstance(other, Calibration) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return self.id

    @property
    def id(self) -> int:
        """What a table records: a CRC-32 of the numbers that change its codes, and never 0."""

        def states(errors: ChannelErrors) -> list[Any]:
            return [[name, *table.columns] for name, table in sorted(errors.states.items())]

        numbers: list[Any] = [self.gain_db, self.phase_deg, self.dead_elements, states(self)]
        if self.other_points or self.mode != "rx":
            numbers += [
                [one.frequency_hz, one.mode, one.gain_db, one.phase_deg, states(one)] for one in self.measured
            ]
        return zlib.crc32(json.dumps(numbers, separators=(",", ":")).encode()) or 1

    @property
    def measured(self) -> list[ChannelErrors]:
        """Receive before transmit, and by rising frequency."""
        return sorted([self, *self.other_points], key=lambda one: (one.mode, one.frequency_hz))

    @property
    def points(self) -> list[OperatingPoint]:
        return [one.point for one in self.measured]

    def sweep(self, mode: Mode) -> list[ChannelErrors]:
        return [one for one in self.measured if one.mode == mode]

    @property
    def interpolation_error_deg(self) -> float | None:
        """The worst rms error when an inner frequency is predicted from the others. None without one."""
        errors_deg = []
        for sweep in (self.sweep("rx"), self.sweep("tx")):
            stride = 1 + len(sweep) // _MAX_CHECKED_FREQUENCIES
            for index in range(1, len(sweep) - 1, stride):
                others = sweep[:index] + sweep[index + 1 :]
                predicted = interpolate(others, sweep[index].frequency_hz, self.dead_elements)
                errors_deg.append(rms_difference_deg(sweep[index], predicted, self.dead_elements))
        return round(max(errors_deg), 2) if errors_deg else None

    def delays_ps(self, mode: Mode) -> list[float] | None:
        """Each channel's delay relative to the mean. None with fewer than two frequencies."""
        sweep = self.sweep(mode)
        return rounded(1e12 * delays_s(sweep, self.dead_elements), 2) if len(sweep) > 1 else None

    @property
    def scope(self) -> Scope:
        frequencies_hz: dict[Mode, list[float]] = {}
        for one in self.measured:
            frequencies_hz.setdefault(one.mode, []).append(one.frequency_hz)
        shared = {name: getattr(self, name) for name in Scope.model_fields if name != "frequencies_hz"}
        return Scope.model_construct(**shared, frequencies_hz=frequencies_hz)

    @property
    def source(self) -> Direction:
        """Where the source was taken to be."""
        theta_deg, *phi_deg = self.source_deg if isinstance(self.source_deg, list) else [self.source_deg]
        return Direction.from_angles(theta_deg, phi_deg[0] if phi_deg else 0.0, whole_sphere=True)

    def covers(self, point: OperatingPoint) -> bool:
        return self.scope.covers(point)

    @property
    def coverage(self) -> str:
        return self.scope.coverage

    def errors_at(self, point: OperatingPoint) -> ChannelErrors:
        """Where the point is not covered, as after `force`, the nearest one is taken."""
        sweep = self.sweep(point.mode) or self.measured
        frequency_hz = point.frequency_hz or 0.0
        nearest = min(sweep, key=lambda one: abs(one.frequency_hz - frequency_hz))
        if nearest.is_for(point) or not self.covers(point):
            return nearest
        return interpolate(sweep, frequency_hz, self.dead_elements)

    def at(self, frequency_hz: float | None = None, mode: Mode | None = None) -> "Calibration":
        """Give the calibration at one operating point.

        Between two measured frequencies, gains are interpolated in dB, and phases by each channel's delay.

        Parameters
        ----------
        frequency_hz : float, optional
        mode : str, optional
            "rx" or "tx". Both default to those of the main point.

        Returns
        -------
        Calibration

        Examples
        --------
        >>> sweep = hwbeam.calibrate("sim://?unit=raw", board="ula8", frequency_hz=[2.4e9, 2.5e9])
        >>> sweep.at(2.45e9).frequency_hz
        2450000000.0
        """
        point = OperatingPoint(frequency_hz or self.frequency_hz, mode or self.mode)
        if not self.covers(point):
            raise InputError(f"the calibration is only for {self.coverage}, not for {point}")
        return self.with_points([self.errors_at(point)])

    def with_points(self, errors: Sequence[ChannelErrors], **changes: Any) -> "Calibration":
        """The same unit with other numbers. The first becomes the main point."""
        keys: dict[str, Any] = (
            dict(self) | errors[0].as_keys() | {"format_version": CALIBRATION_FORMAT_VERSION}
        )
        keys["positions_wl"] = self.scope.positions_at(errors[0].frequency_hz)
        keys["other_points"] = [ChannelErrors(**one.as_keys()) for one in errors[1:]]
        return Calibration(**keys | changes)

    def check_unit(self, serial: str | None, simulated: bool, what: str, is_forced: bool = False) -> None:
        """Refuse to correct one unit for the errors of another. A forced calibration draws a warning."""
        if self.serial != serial:
            this_one = f"is {serial}" if serial else "has no serial"
            mismatch = f"{what} is for unit {self.serial}, and this one {this_one}"
            if not is_forced:
                raise InputError(f"{mismatch}; {argument('force', True)} uses it anyway")
            warn(f"{mismatch}; it is used, as it was applied with {argument('force', True)}")
        if self.simulated and not simulated:
            raise InputError(
                f"{what} is of a simulated board; calibrate this one, "
                f"or give {argument('calibration', False)}"
            )

    def as_toml(self) -> str:
        heading = "# An hwbeam calibration: each channel's measured error. Tables are corrected for it.\n"
        keys = self.model_dump(exclude_defaults=True) | {"format_version": self.format_version}
        keys |= self.model_dump(include={"mode", "simulated", "source_deg", "readings", "dead_elements"})
        if self.format_version == 1:
            del keys["mode"]
        first = ("format_version", "board", "fingerprint", "serial", "method", "frequency_hz")
        return heading + dump_toml({name: keys[name] for name in first} | keys)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibration as TOML. An existing file is never replaced.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> hwbeam.calibrate("sim://", board="ula8").save("unit.toml")
        """
        write_new(Path(path), self.as_toml())


def load_calibration(path: str | os.PathLike[str]) -> Calibration:
    """Read a calibration file.

    Parameters
    ----------
    path : str or path

    Returns
    -------
    Calibration

    Examples
    --------
    >>> hwbeam.calibrate("sim://", board="ula8").save("unit.toml")
    >>> hwbeam.load_calibration("unit.toml").board
    'ula8'
    """
    return load_toml(Path(path), Calibration, CALIBRATION_FORMAT_VERSION)
