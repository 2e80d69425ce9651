"""What was measured of one unit at one frequency, as a versioned TOML file."""

import json
import os
import zlib
from pathlib import Path
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, from_db, phasor
from hwbeam.base.tomlfile import Section, dump_toml, load_toml
from hwbeam.base.writing import write_new

CALIBRATION_FORMAT_VERSION = 2
_SAME_FREQUENCY = 1e-4  # relative

Decibels = Annotated[float, Field(ge=-300, le=100)]


class StateTable(Section):
    """One row an element, and one entry for each code of a field."""

    gain_db: list[list[Decibels]]
    phase_deg: list[list[float]]


class Calibration(Section):
    """Each channel's measured error, relative to the mean of all channels. `Board.calibrated` applies it.

    Attributes
    ----------
    serial : str
        The unit that was measured.
    frequency_hz : float
        The frequency at which it was measured.
    gain_db, phase_deg : list of float
        The error of each channel, in dB and in degrees.
    gain_uncertainty_db, phase_uncertainty_deg : list of float or None
        One standard deviation of each of those.
    gains : ndarray of complex
        The errors as complex factors.

    Methods
    -------
    save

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
    frequency_hz: float = Field(ge=0)  # 0: the board states none
    # The geometry that the fit assumed, as an error in it becomes a phase error. Version 1 lacks it.
    positions_wl: list[list[float]] | None = None
    method: str
    simulated: bool = False
    source_deg: float | list[float] = 0.0  # assumed, as it cannot be told from a phase slope
    readings: int = Field(default=0, ge=0)
    misfit: float | None = None  # the fit's residual over what the board's tolerances explain
    drift_db: float | None = None
    dead_elements: list[int] = Field(default_factory=list)
    gain_db: list[Decibels] = Field(min_length=1)
    phase_deg: list[float]
    gain_uncertainty_db: list[float] | None = None  # one standard deviation
    phase_uncertainty_deg: list[float] | None = None
    state_uncertainty_db: float | None = None
    state_uncertainty_deg: float | None = None
    states: dict[str, StateTable] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _has_one_entry_an_element(self) -> Self:
        tables = [rows for table in self.states.values() for rows in (table.gain_db, table.phase_deg)]
        for values in (self.phase_deg, self.gain_uncertainty_db, self.phase_uncertainty_deg, *tables):
            if values is not None and len(values) != len(self.gain_db):
                raise ValueError(f"every list needs one entry for each of the {len(self.gain_db)} elements")
        for name, table in self.states.items():
            if len({len(row) for row in table.gain_db + table.phase_deg}) > 1:
                raise ValueError(f"the rows of states.{name} differ in length")
        return self

    def __eq__(self, other: object) -> bool:
        """By the measured numbers alone, so that the result of `calibrate` equals its file."""
        return isinstance(other, Calibration) and dict(self) == dict(other)

    def __hash__(self) -> int:
        return self.id

    @property
    def gains(self) -> Complexes:
        return from_db(self.gain_db) * phasor(np.radians(self.phase_deg))

    @property
    def id(self) -> int:
        """What a table records: a CRC-32 of the numbers that change its codes, and never 0."""
        states = [[name, table.gain_db, table.phase_deg] for name, table in sorted(self.states.items())]
        numbers = [self.gain_db, self.phase_deg, self.dead_elements, states]
        return zlib.crc32(json.dumps(numbers, separators=(",", ":")).encode()) or 1

    def is_for_frequency(self, frequency_hz: float | None) -> bool:
        return abs(self.frequency_hz - (frequency_hz or 0)) <= _SAME_FREQUENCY * self.frequency_hz

    def check_unit(self, serial: str | None, simulated: bool, what: str) -> None:
        """Refuse to correct one unit for the errors of another."""
        if self.serial != serial:
            raise InputError(
                f"{what} is for unit {self.serial}, and this one "
                f"{f'is {serial}' if serial else 'has no serial'}; {argument('force', True)} uses it anyway"
            )
        if self.simulated and not simulated:
            raise InputError(
                f"{what} is of a simulated board; calibrate this one, "
                f"or give {argument('calibration', False)}"
            )

    def as_toml(self) -> str:
        heading = "# An hwbeam calibration: each channel's measured error. Tables are corrected for it.\n"
        return heading + dump_toml(
            self.model_dump(exclude_none=True, exclude=set() if self.states else {"states"})
        )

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
