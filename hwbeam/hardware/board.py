"""A board: an array with its channels, wiring and tolerances, at one operating point."""

import json
import os
import zlib
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from hwbeam.array.geometry import Array
from hwbeam.array.spec import MAX_FREQUENCY_HZ, MIN_FREQUENCY_HZ
from hwbeam.base.arguments import ArgumentError, argument, explaining_arguments
from hwbeam.base.errors import InputError, require_range, warn
from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.base.operating import Mode, OperatingPoint, checked_temperature
from hwbeam.base.paths import with_home
from hwbeam.base.resources import data_folder
from hwbeam.base.text import frequency_text
from hwbeam.base.tomlfile import load_toml
from hwbeam.hardware.boardfile import BOARD_FORMAT_VERSION as BOARD_FORMAT_VERSION
from hwbeam.hardware.boardfile import GENERIC_REGISTER as GENERIC_REGISTER
from hwbeam.hardware.boardfile import BoardDetectorSpec as BoardDetectorSpec
from hwbeam.hardware.boardfile import BoardFile, board_fields
from hwbeam.hardware.boardfile import Storage as Storage
from hwbeam.hardware.boardfile import Tolerances as Tolerances
from hwbeam.hardware.bus import Bus, BusSpec
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channel_errors import ChannelErrors
from hwbeam.hardware.channels import Channel
from hwbeam.hardware.chips import Chip
from hwbeam.hardware.controller import Firmware
from hwbeam.hardware.converters import Converter
from hwbeam.hardware.datapath import DataPath, DataPathSpec
from hwbeam.hardware.partfile import AnyPart
from hwbeam.hardware.parts import Part, find_file, shipped_files, warn_of_bands
from hwbeam.hardware.scope import Scope
from hwbeam.hardware.staged import build_channel
from hwbeam.hardware.wiring import build_bus

_MAX_FREQUENCY_RATIO = 100  # further from the board's own frequency, the unit was surely mistyped


@dataclass(frozen=True, eq=False, repr=False)
class Board:
    """An array and the hardware behind it. Get one from `load_board` or `make_board`.

    Attributes
    ----------
    name : str
    array : Array
    frequency_hz : float or None
        The frequency at which the array's positions are in wavelengths.
    mode : str
        "rx" or "tx": the direction that its gains and its calibration are for.
    temperature_c : float or None
        The temperature at which its calibration is taken, in degrees Celsius, if one was stated.
    fingerprint : int
        A CRC-32 of the fields, word layout and wiring, which firmware and tables must share.
    datapath : DataPath or None
        The bit-true arithmetic of a digital board.

    Methods
    -------
    gains, at_frequency, in_mode, calibrated

    Examples
    --------
    >>> hwbeam.load_board("ula8")
    <Board ula8: 8 elements, 2.45 GHz, MAPS-010164 + PE4312>
    """

    name: str
    array: Array
    parts: tuple[Part, ...]
    frequency_hz: float | None = None
    description: str = ""
    marked_dead: tuple[int, ...] = ()  # by its file or by an option; a calibration may add more
    exact: str | None = None  # "amplitude" or "phase", where options gave no part for it
    bus_spec: BusSpec = field(default_factory=BusSpec)
    tolerances: Tolerances = field(default_factory=Tolerances)
    detector: BoardDetectorSpec = field(default_factory=BoardDetectorSpec)
    storage: Storage = field(default_factory=Storage)
    datapath_spec: DataPathSpec = field(default_factory=DataPathSpec)
    firmware: Firmware = field(default_factory=Firmware)
    chip: Chip | None = None  # where `parts` are the stages of a beamformer chip
    registers: tuple[Converter, ...] = ()  # shift registers and DACs
    calibration: Calibration | None = None
    calibration_is_forced: bool = False  # it is then used at any operating point, and for any unit
    mode: Mode = "rx"
    nominal_hz: float | None = None  # the frequency that it was described at, once it is at another
    source: str | None = None  # its shipped name or its file, for as long as that describes it
    temperature_c: float | None = None

    def __post_init__(self) -> None:
        for element in self.dead_elements:
            require_range("a dead element's number", element, 0, len(self.array) - 1)
        if len(set(self.dead_elements)) == len(self.array):
            raise InputError("every element is marked dead")
        if (band := self.array.band) is not None:
            require_range("the frequency, in Hz,", round(band.frequency_hz, 3), band.low_hz, band.high_hz)
        _ = self.bus  # checks the parts and the wiring now, not at first use

    def __repr__(self) -> str:
        facts = [
            f"{len(self.array)} elements",
            self.frequency_hz and frequency_text(self.frequency_hz),
            " + ".join(part.name for part in ([self.chip] if self.chip else self.parts)),
            self.calibration and f"calibrated for unit {self.calibration.serial}",
        ]
        return f"<Board {self.name}: {', '.join(str(fact) for fact in facts if fact)}>"

    @property
    def dead_elements(self) -> tuple[int, ...]:
        """Those that are marked dead, and those that its calibration left out."""
        if self.calibration is None:
            return self.marked_dead
        return tuple(sorted({*self.marked_dead, *self.calibration.dead_elements}))

    def with_dead(self, elements: Iterable[int]) -> "Board":
        """With these elements marked dead as well."""
        dead = tuple(sorted({*self.marked_dead, *elements}))
        return self if dead == self.marked_dead else replace(self, marked_dead=dead)

    @cached_property
    def channel(self) -> Channel:
        return build_channel(
            self.parts, self.array, self.channel_errors.states if self.channel_errors else {}
        )

    @property
    def has_delays(self) -> bool:
        return any(part.kind == "delay" for part in self.parts)

    @cached_property
    def channel_delays_ps(self) -> Floats:
        """Each channel's own delay, where the calibration shows it, and else 0."""
        delays_ps = self.calibration.delays_ps(self.mode) if self.calibration else None
        return np.array(delays_ps or np.zeros(len(self.array)))

    @cached_property
    def bus(self) -> Bus:
        return build_bus(self.bus_spec, self.channel.parts, self.chip, len(self.array))

    @property
    def datapath(self) -> DataPath | None:
        """The arithmetic of a digital board.

        By default its output has room for every element at full gain, twice; on transmit, for every beam.
        """
        if not (part := self.parts[0]).is_digital:
            return None
        fpga = self.firmware.fpga
        count = fpga.simultaneous_beams if fpga.transmit else len(self.array)
        return self.datapath_spec.build(
            part.bits, count * len(self.channel.fields), part.bits + (count - 1).bit_length()
        )

    @property
    def components(self) -> tuple[AnyPart, ...]:
        """The parts as the board file names them."""
        return (*([self.chip] if self.chip else self.parts), *self.registers)

    @cached_property
    def channel_errors(self) -> ChannelErrors | None:
        """What the calibration says about this operating point."""
        return self.calibration.errors_at(self.point) if self.calibration else None

    @cached_property
    def element_gains(self) -> Complexes:
        """Each element's own factor on its channel's gain."""
        gains = self.channel_errors.gains if self.channel_errors else np.ones(len(self.array), complex)
        gains[list(self.dead_elements)] = 0
        return gains

    @cached_property
    def fingerprint(self) -> int:
        """A CRC-32 of what firmware depends on: fields, word layout and wiring. Stored tables hold it."""
        facts: list[Any] = [
            self.bus_spec.kind,
            [[one.name, one.bits] for one in self.channel.fields],
            *self.bus.facts(),
            *filter(None, (part.sent_words() for part in self.channel.parts)),
        ]
        if self.chip is not None:
            facts.append(self.chip.facts())
        return zlib.crc32(json.dumps(facts, separators=(",", ":")).encode())

    def gains(self, codes: Ints) -> Complexes:
        """Compute the complex gains that codes give.

        Parameters
        ----------
        codes : ndarray of int, shape (..., elements, fields)

        Returns
        -------
        ndarray of complex, shape (..., elements)
            On a scale where full gain is 1.

        Examples
        --------
        >>> board = hwbeam.make_board(2, phase_bits=2, phase_only=True)
        >>> np.angle(board.gains(np.array([[0], [1]])), deg=True)
        array([ 0., 90.])
        """
        return self.channel.gains(codes) * self.element_gains

    @explaining_arguments
    def calibrated(self, calibration: Calibration | None, force: bool = False) -> "Board":
        """Replace the board's nominal numbers with measured ones.

        Parameters
        ----------
        calibration : Calibration or None
            None removes the board's calibration, and with it the dead elements that it brought.
        force : bool, optional
            Take a calibration that was made for other wiring, another array or another frequency.
            The board and its tables then keep it at any frequency, and for a unit of any serial.

        Returns
        -------
        Board

        Examples
        --------
        >>> board = hwbeam.load_board("ula8")
        >>> board = board.calibrated(hwbeam.calibrate("sim://?unit=raw", board=board))
        """
        if calibration is None:
            return replace(self, calibration=None, calibration_is_forced=False) if self.calibration else self
        if len(calibration.gain_db) != len(self.array):
            raise InputError(
                f"the calibration has {len(calibration.gain_db)} elements, and {self.name} {len(self.array)}"
            )
        if not force:
            self._check_calibration(calibration)
        unknown = sorted(calibration.states.keys() - {one.name for one in self.channel.fields})
        if unknown:
            raise InputError(f"the calibration has states for {unknown[0]!r}, which {self.name} lacks")
        board = replace(self, calibration=calibration, calibration_is_forced=force)
        unmeasured = sorted(set(calibration.unmeasured_elements) - set(board.dead_elements))
        if unmeasured:
            warn(
                f"the calibration was made without element {', '.join(map(str, unmeasured))}, which is taken "
                f"to have no error; calibrate again, or give {argument('dead_elements', unmeasured[0])}"
            )
        return board

    def _check_calibration(self, calibration: Calibration) -> None:
        scope = calibration.scope
        mismatch = self.mismatch_with(scope)
        if mismatch is None and not self._is_covered(calibration):
            mismatch = f"is only for {scope.coverage_near(self.point)}, not for {self.point}"
        if mismatch is not None:
            raise InputError(
                f"the calibration {mismatch}; calibrate again, "
                f"or give {argument('force', True)} to use it anyway"
            )
        if calibration.positions_wl is None and calibration.board != self.name:
            warn(
                f"the calibration was made as board {calibration.board}, and does not record its geometry; "
                f"calibrate again unless {self.name} has the same"
            )
        if not self.array.is_ideal and (model := scope.unrecorded_model(self.array, calibration.source)):
            warn(
                f"the calibration does not record its {model}. If it was made without that of {self.name}, "
                "that is now corrected twice; calibrate again"
            )

    def _is_covered(self, calibration: Calibration) -> bool:
        """A broadband beam spans frequencies that were never measured, and takes the nearest for those."""
        if self.array.band is None:
            return calibration.covers(self.point)
        in_mode = [one.point for one in calibration.measured if one.mode == self.mode]
        return any(calibration.covers(replace(one, temperature_c=self.temperature_c)) for one in in_mode)

    def mismatch_with(self, scope: Scope) -> str | None:
        """Why a calibration is not of this wiring and array, as the rest of a sentence about it."""
        if int(scope.fingerprint, 16) != self.fingerprint:
            return f"is for another board, {scope.board}"
        if not scope.has_positions_of(self.array, self.frequency_hz):
            return f"was made for the geometry of {scope.board}, and {self.name} now has another"
        if model := scope.other_model(self.array, self.frequency_hz):
            return f"was made with another {model} than {self.name} now has, which would spoil the beam"
        return None

    @property
    def point(self) -> OperatingPoint:
        return OperatingPoint(self.frequency_hz, self.mode, self.temperature_c)

    @property
    def calibration_id(self) -> int:
        """What its tables record of its calibration and its temperature. 0 without a calibration."""
        return self.calibration.id_at(self.temperature_c) if self.calibration else 0

    def at(self, point: OperatingPoint) -> "Board":
        """The array, the parts' states and the calibration together, at an operating point.

        Where the point states no frequency or no temperature, the board keeps its own.
        """
        board = self._in_mode(point.mode)._at_frequency(point.frequency_hz)
        if point.temperature_c not in (None, board.temperature_c):
            board = replace(board, temperature_c=checked_temperature(point.temperature_c or 0.0))
        if board is not self:
            board.check_calibration_holds()
        return board

    def check_calibration_holds(self) -> None:
        if gap := self._calibration_gap():
            raise InputError(f"{gap}; calibrate there, or use none with {argument('calibration', False)}")

    def warn_if_out_of_band(self, frequencies_hz: Iterable[float | None] = ()) -> None:
        """At these frequencies, or else at its own."""
        used_hz = [hertz for hertz in set(frequencies_hz) or [self.frequency_hz] if hertz]
        warn_of_bands(self.name, self.components, used_hz)

    def _calibration_gap(self) -> str | None:
        """Says so if the calibration does not hold at this operating point, and was not forced."""
        if self.calibration is None or self.calibration_is_forced or self._is_covered(self.calibration):
            return None
        coverage = self.calibration.scope.coverage_near(self.point)
        return f"the board's calibration is only for {coverage}, not for {self.point}"

    def in_mode(self, mode: Mode) -> "Board":
        """Give the same hardware on receive or on transmit.

        Parameters
        ----------
        mode : str
            "rx" or "tx".

        Returns
        -------
        Board

        Raises
        ------
        InputError
            If the board file does not allow transmit, or the board's calibration does not hold in that mode.

        Examples
        --------
        >>> hwbeam.load_board("ula8").in_mode("rx").mode
        'rx'
        """
        return self.at(OperatingPoint(None, mode))

    def _in_mode(self, mode: Mode) -> "Board":
        if mode == self.mode:
            return self
        if mode not in ("rx", "tx"):
            raise InputError(f'a board\'s mode is "rx" or "tx", not {mode!r}')
        if mode == "tx":
            self.bus.require_transmit(self.name)
        return replace(self, mode=mode)

    def at_frequency(self, frequency_hz: float | None) -> "Board":
        """Give the same hardware at another frequency. Its spacings in wavelengths change.

        So do the states of parts that were measured over frequency. Where the board's calibration does not
        reach, its nearest frequency is used, with a warning.

        Parameters
        ----------
        frequency_hz : float or None
            None keeps the board's frequency.

        Returns
        -------
        Board

        Examples
        --------
        >>> board = hwbeam.make_board(2, frequency_hz=2e9, phase_bits=6).at_frequency(3e9)
        >>> board.array.positions_wl[:, 0]
        array([-0.375,  0.375])
        """
        board = self._at_frequency(frequency_hz)
        if board is not self and (gap := board._calibration_gap()):
            warn(
                f"{gap}, and its nearest frequency is used there; `calibrated(calibration, force=True)` "
                "accepts that, and `calibrated(None)` uses none"
            )
        return board

    def _at_frequency(self, frequency_hz: float | None) -> "Board":
        if frequency_hz is None or (self.frequency_hz and abs(frequency_hz - self.frequency_hz) < 1):
            return self
        require_range("the frequency, in Hz,", frequency_hz, MIN_FREQUENCY_HZ, MAX_FREQUENCY_HZ)
        ratio = frequency_hz / (self.frequency_hz or frequency_hz)
        if not 1 / _MAX_FREQUENCY_RATIO <= ratio <= _MAX_FREQUENCY_RATIO:
            raise InputError(
                f"{frequency_hz:g} Hz is far from the board's {self.frequency_hz:g} Hz; check the unit"
            )
        return replace(
            self,
            array=self.array.scaled(ratio),
            parts=tuple(part.at_frequency(frequency_hz) for part in self.parts),
            frequency_hz=frequency_hz,
            nominal_hz=self.nominal_hz or self.frequency_hz,
        )


def shipped_boards() -> dict[str, Path]:
    return shipped_files(data_folder("boards"))


@explaining_arguments
def load_board(name: str | os.PathLike[str]) -> Board:
    """Load a shipped board or a board file.

    Parameters
    ----------
    name : str or path
        A name that `boards` lists, or the path of a TOML file.

    Returns
    -------
    Board

    Examples
    --------
    >>> len(hwbeam.load_board("ula8").array)
    8
    """
    if not isinstance(name, str | os.PathLike):
        raise ArgumentError(f"a board is loaded by its name or its file, not from {name!r}")
    return find_board(with_home(os.fspath(name)), Path())


def find_board(name: str, folder: Path) -> Board:
    path = find_file(name, shipped_boards(), folder, "board")
    file = load_toml(path, BoardFile, BOARD_FORMAT_VERSION)
    try:
        return _build(file, path.parent, name.lower() if name.lower() in shipped_boards() else str(path))
    except InputError as error:
        raise InputError(f"{path}: {error}") from error


def _build(file: BoardFile, folder: Path, source: str) -> Board:
    board = Board(**board_fields(file, folder), source=source)
    board.bus.check_chains()
    _ = board.datapath  # checks it now
    for part in board.components:
        if part.max_clock_hz is not None and file.firmware.spi_clock_hz > part.max_clock_hz:
            raise InputError(
                f"firmware.spi_clock_hz is over the {part.max_clock_hz:g} Hz that {part.name} takes"
            )
    return board
