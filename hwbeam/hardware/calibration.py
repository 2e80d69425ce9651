"""What was measured of one unit, at one or more operating points, as a versioned TOML file."""

import json
import os
import zlib
from collections.abc import Sequence
from typing import Any, Self

from pydantic import Field, model_validator

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument, explaining_arguments
from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import (
    ROOM_TEMPERATURE_C,
    TEMPERATURE_STEPS_PER_C,
    Mode,
    OperatingPoint,
    checked_temperature,
    is_same_frequency,
)
from hwbeam.base.paths import user_path
from hwbeam.base.tomlfile import dump_toml, load_toml
from hwbeam.base.writing import write_new
from hwbeam.hardware.array_record import ArrayRecord
from hwbeam.hardware.channel_errors import (
    ChannelErrors,
    StateTable,
    delayed_to,
    delays_s,
    interpolate,
    rms_difference_deg,
    rounded,
)
from hwbeam.hardware.scope import Scope, Sweeps
from hwbeam.hardware.thermal import interpolate_temperature

__all__ = ["CALIBRATION_FORMAT_VERSION", "Calibration", "StateTable", "load_calibration"]

CALIBRATION_FORMAT_VERSION = 5
# Each is written wherever it suffices.
_VERSION_WITHOUT_DELAYS = 4
_VERSION_WITHOUT_TEMPERATURE = 3
_MAX_CHECKED_FREQUENCIES = 16  # of a fine sweep, for the error of interpolation
_IDS = 2**32 - 1  # an id has 32 bits, and is never 0


class Calibration(ChannelErrors):
    """Each channel's measured error, relative to the mean of all channels. `Board.calibrated` applies it.

    A calibration may hold several frequencies, both modes and several temperatures. Its attributes are those
    of its main point.

    Attributes
    ----------
    serial : str
        The unit that was measured.
    frequency_hz : float
        The frequency at which it was measured: the middle one, if there are several.
    mode : str
        "rx" or "tx".
    temperature_c : float or None
        The unit's temperature in degrees Celsius, if it was stated.
    temperatures_c : list of float
        Every temperature that was measured, rising. Empty if none was stated.
    points : list
        Every operating point that was measured, each with `frequency_hz`, `mode` and `temperature_c`.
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

    format_version: int = _VERSION_WITHOUT_TEMPERATURE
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

    @model_validator(mode="before")
    @classmethod
    def _lowest_version_that_suffices(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        others = keys.get("other_points")
        has_other_delays = isinstance(others, list) and any(getattr(one, "delay_ps", None) for one in others)
        has_subarrays = getattr(keys.get("array"), "subarrays", None) is not None
        if keys.get("delay_ps") is not None or has_other_delays or has_subarrays:
            return {"format_version": CALIBRATION_FORMAT_VERSION} | keys
        if keys.get("temperature_c") is not None:
            return {"format_version": _VERSION_WITHOUT_DELAYS} | keys
        return keys

    @model_validator(mode="after")
    def _points_agree(self) -> Self:
        if any(len(one.gain_db) != len(self.gain_db) for one in self.other_points):
            raise ValueError(f"each of other_points needs {len(self.gain_db)} elements")
        if len({one.temperature_c is None for one in self.measured}) > 1:
            raise ValueError("either all of its points need a temperature_c, or none")
        if len(set(self.points)) < len(self.points):
            raise ValueError("two of its points have the same frequency and mode, at one temperature")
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
        if self.temperature_c is not None:
            numbers.append([one.temperature_c for one in self.measured])
        if any(one.delay_ps for one in self.measured):
            numbers.append([[one.frequency_hz, one.delay_ps] for one in self.measured])
        return zlib.crc32(json.dumps(numbers, separators=(",", ":")).encode()) or 1

    def id_at(self, temperature_c: float | None) -> int:
        """What a table for one temperature records. `temperature_in` reads the temperature back."""
        measured_c = self.temperatures_c
        if temperature_c is None or len(measured_c) < 2:
            return self.id
        above_c = min(max(temperature_c, measured_c[0]), measured_c[-1]) - measured_c[0]
        return (self.id + round(above_c * TEMPERATURE_STEPS_PER_C)) % _IDS + 1

    def made(self, table_id: int) -> bool:
        """Whether a table that records this id was made with this calibration."""
        return table_id == self.id or temperature_in(table_id, self.id, self.temperatures_c) is not None

    def temperature_of(self, table_id: int) -> float | None:
        """The temperature that such a table was made for. None if none was stated."""
        measured_c = self.temperatures_c
        return measured_c[0] if len(measured_c) == 1 else temperature_in(table_id, self.id, measured_c)

    @property
    def measured(self) -> list[ChannelErrors]:
        """Receive before transmit, then by rising temperature and frequency."""
        every = [self, *self.other_points]
        return sorted(every, key=lambda one: one.point.rank)

    @property
    def temperatures_c(self) -> list[float]:
        return sorted({one.temperature_c for one in self.measured if one.temperature_c is not None})

    @property
    def points(self) -> list[OperatingPoint]:
        return [one.point for one in self.measured]

    def sweep(self, mode: Mode, temperature_c: float | None = None) -> list[ChannelErrors]:
        """At one measured temperature: the nearest to that given, or else to the main point's."""
        in_mode = [one for one in self.measured if one.mode == mode]
        if self.temperature_c is None or not in_mode:
            return in_mode
        wanted_c = self.temperature_c if temperature_c is None else temperature_c
        nearest = min(in_mode, key=lambda one: abs((one.temperature_c or 0) - wanted_c))
        return [one for one in in_mode if one.temperature_c == nearest.temperature_c]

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
        """Each channel's delay relative to the mean: as stated, or else from two or more frequencies."""
        sweep = self.sweep(mode)
        if sweep and all(one.delay_ps for one in sweep):
            return sweep[0].delay_ps
        return rounded(1e12 * delays_s(sweep, self.dead_elements), 2) if len(sweep) > 1 else None

    @property
    def scope(self) -> Scope:
        measured = self.measured
        by_temperature = [
            (celsius, _sweeps([one for one in measured if one.temperature_c == celsius]))
            for celsius in self.temperatures_c
        ]
        shared = {
            name: getattr(self, name) for name in Scope.model_fields if name in Calibration.model_fields
        }
        return Scope.model_construct(
            **shared,
            has_delays=all(one.delay_ps for one in measured),
            frequencies_hz=_sweeps(measured),
            by_temperature=by_temperature,
        )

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
        """Where the point is not covered, as after `force`, the nearest one is taken.

        With no temperature stated, that is the one nearest to room temperature.
        """
        mode = point.mode if self.sweep(point.mode) else self.mode
        if self.temperature_c is None:
            return self._in_sweep(self.sweep(mode), point)
        measured_c = self.scope.temperatures_at(point) or sorted(
            {one.temperature_c or 0.0 for one in self.measured if one.mode == mode}
        )
        wanted_c = ROOM_TEMPERATURE_C if point.temperature_c is None else point.temperature_c
        wanted_c = min(max(wanted_c, measured_c[0]), measured_c[-1])
        if wanted_c in measured_c:
            return self._in_sweep(self.sweep(mode, wanted_c), point)
        series = [self._in_sweep(self.sweep(mode, celsius), point) for celsius in measured_c]
        return interpolate_temperature(series, wanted_c, self.dead_elements)

    def _in_sweep(self, sweep: Sequence[ChannelErrors], point: OperatingPoint) -> ChannelErrors:
        frequency_hz = point.frequency_hz or 0.0
        nearest = min(sweep, key=lambda one: abs(one.frequency_hz - frequency_hz))
        if nearest.delay_ps and frequency_hz and frequency_hz != nearest.frequency_hz:
            return delayed_to(nearest, frequency_hz, self.dead_elements)
        is_inside = (
            nearest.mode == point.mode and sweep[0].frequency_hz < frequency_hz < sweep[-1].frequency_hz
        )
        if is_same_frequency(nearest.frequency_hz, frequency_hz) or not (self.interpolate and is_inside):
            return nearest
        return interpolate(sweep, frequency_hz, self.dead_elements)

    def at(
        self, frequency_hz: float | None = None, mode: Mode | None = None, temperature_c: float | None = None
    ) -> "Calibration":
        """Give the calibration at one operating point.

        Between two measured frequencies, gains are interpolated in dB, and phases by each channel's delay.
        Between two measured temperatures, both are interpolated linearly.

        Parameters
        ----------
        frequency_hz : float, optional
        mode : str, optional
            "rx" or "tx".
        temperature_c : float, optional
            In degrees Celsius. All three default to those of the main point.

        Returns
        -------
        Calibration

        Examples
        --------
        >>> sweep = hwbeam.calibrate("sim://?unit=raw", board="ula8", frequency_hz=[2.4e9, 2.5e9])
        >>> sweep.at(2.45e9).frequency_hz
        2450000000.0
        """
        celsius = self.temperature_c if temperature_c is None else checked_temperature(temperature_c)
        point = OperatingPoint(frequency_hz or self.frequency_hz, mode or self.mode, celsius)
        if not self.covers(point):
            raise InputError(
                f"the calibration is only for {self.scope.coverage_near(point)}, not for {point}"
            )
        return self.with_points([self.errors_at(point)])

    def with_points(self, errors: Sequence[ChannelErrors], **changes: Any) -> "Calibration":
        """The same unit with other numbers. The first becomes the main point."""
        keys: dict[str, Any] = dict(self) | errors[0].as_keys()
        del keys["format_version"]  # an older file's may not suffice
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

    @explaining_arguments
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the calibration as TOML. An existing file is never replaced.

        Parameters
        ----------
        path : str or path

        Examples
        --------
        >>> hwbeam.calibrate("sim://", board="ula8").save("unit.toml")
        """
        write_new(user_path(path), self.as_toml())


def temperature_in(table_id: int, calibration_id: int, temperatures_c: Sequence[float]) -> float | None:
    """The temperature in a table's id, if it stems from that calibration of several temperatures.

    Released firmware accepts no other header, so the temperature shares the 32 bits of the id:

        table_id = (calibration_id + steps above the lowest temperature) mod (2^32 - 1) + 1

    Another calibration over 100 C is mistaken for the table's once in 430,000 times.
    """
    if len(temperatures_c) < 2 or not table_id:
        return None
    steps = (table_id - 1 - calibration_id) % _IDS + round(temperatures_c[0] * TEMPERATURE_STEPS_PER_C)
    temperature_c = steps / TEMPERATURE_STEPS_PER_C
    return temperature_c if temperature_c <= temperatures_c[-1] else None


def _sweeps(measured: Sequence[ChannelErrors]) -> Sweeps:
    modes = dict.fromkeys(one.mode for one in measured)
    return {mode: sorted({one.frequency_hz for one in measured if one.mode == mode}) for mode in modes}


@explaining_arguments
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
    return load_toml(user_path(path), Calibration, CALIBRATION_FORMAT_VERSION)
