"""Simulated lab instruments take bytes and give bytes, and look at the simulated array.

Those with a serial shell are here. They follow cmd_scan and cmd_sweep in each firmware's main.c.
"""

import cmath
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from hwbeam.devices.sim.rf import RadioUnit

NOTHING_DBM = -120.0
_SAME_READING_HZ = 2000  # a narrow sweep is one reading, so that the board file's noise is that of one sweep
_SOURCE_MATCH = 0.2  # chosen
# By the name that sets each: the name that it prints, where 0x1D is its font's micro sign, and its value.
_TINYSA_UNITS: dict[str, tuple[str, Callable[[float], float]]] = {
    "dBm": ("dBm", lambda dbm: dbm),
    "dBuV": ("dB\x1dV", lambda dbm: dbm + 107),
    "V": ("Vrms", lambda dbm: (50 * 10 ** (dbm / 10 - 3)) ** 0.5),
    "W": ("W", lambda dbm: 10 ** (dbm / 10 - 3)),
}


def s21_trace(radio: RadioUnit, start_hz: float, stop_hz: float, points: int) -> list[complex]:
    if stop_hz - start_hz <= _SAME_READING_HZ:
        return [radio.detect_field((start_hz + stop_hz) / 2)] * points
    return [radio.detect_field(float(hertz)) for hertz in np.linspace(start_hz, stop_hz, points)]


class LineInstrument(ABC):
    ending = b"\n"

    def __init__(self, radio: RadioUnit) -> None:
        self._radio = radio
        self._unfinished = b""

    def exchange(self, data: bytes) -> bytes:
        *lines, unfinished = (self._unfinished + data).split(self.ending)
        self._unfinished = unfinished[-1024:]
        return "".join(self.answer(line.decode("ascii", errors="replace").strip()) for line in lines).encode()

    @abstractmethod
    def answer(self, line: str) -> str: ...


class _Shell(LineInstrument):
    ending = b"\r"
    version: str
    model = "SIMULATED"
    highest_hz: int
    most_points: int
    least_points = 2
    scan_arguments = 4

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.sweep = [50_000, 900_000_000, self.most_points]
        self.is_paused = False

    def answer(self, line: str) -> str:
        return "".join(f"{row}\r\n" for row in (line, *self._rows(*line.split() or [""]))) + "ch> "

    def _rows(self, command: str, *arguments: str) -> list[str]:
        if command in ("scan", "sweep"):
            if (
                not all(map(str.isdigit, arguments))
                or len(arguments) not in ((self.scan_arguments,), range(4))[command == "sweep"]
            ):
                return [f"usage: {command} {{start(Hz)}} {{stop(Hz)}} [points]"]
            return (self._scan if command == "scan" else self._set_sweep)(*map(int, arguments))
        self.is_paused &= command != "resume"
        known = {"version": [self.version], "info": [self.model]}
        return [] if command in ("", "resume", "bandwidth", "rbw") else known.get(command, [f"{command}?"])

    def _set_sweep(self, *values: int) -> list[str]:
        self.sweep[: len(values)] = map(min, values, (self.highest_hz, self.highest_hz, self.most_points))
        return [] if values else [" ".join(map(str, self.sweep))]

    def _scan(self, start: int, stop: int, points: int, mask: int = 0) -> list[str]:
        """It takes any frequency, even one that it cannot reach."""
        if not 0 < start <= stop:
            return ["frequency range is invalid"]
        if not self.least_points <= points <= self.most_points:
            return [f"sweep points exceeds range {self.most_points}"]
        self.is_paused = True
        measured = self._columns(start, stop, points, mask)
        return [
            (f"{start + (stop - start) * index // (points - 1)} " if mask & 1 else "")
            + "".join(text for bit, text in zip((2, 4), columns, strict=True) if mask & bit)
            for index, columns in enumerate(measured)
            if mask
        ]

    @abstractmethod
    def _columns(self, start: int, stop: int, points: int, mask: int) -> list[tuple[str, str]]: ...


class NanoVnaShell(_Shell):
    """Its range is wider than a real one's, so that it serves every shipped board."""

    version = "SIMULATED"
    highest_hz = 26_500_000_000
    most_points = 101
    has_enhanced_response = False  # a kind of calibration, which corrects S21 with S11

    def _columns(self, start: int, stop: int, points: int, mask: int) -> list[tuple[str, str]]:
        self.sweep[2] = points
        if stop > self.highest_hz:
            trace = list(np.random.default_rng(self.sweep[2]).normal(0, 1e-4, (points, 2)) @ [1, 1j])
        else:
            trace = s21_trace(self._radio, start, stop, points)
        if self.has_enhanced_response and not mask & 2:
            # S11 was not measured, so the correction takes whatever the stack holds.
            trace = [s21 * (1 - _SOURCE_MATCH * cmath.rect(1, 1e6 * abs(s21))) for s21 in trace]
        return [("0.100000 0.000000 ", f"{s21.real:.9f} {s21.imag:.9f} ") for s21 in trace]


class Sv4401aShell(NanoVnaShell):
    """As nanovna-saver drives it: a scan takes no mask, and other commands give its results."""

    model = "SV4401A SIMULATED"
    least_points = 101
    most_points = 1001
    scan_arguments = 3

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self._results: dict[str, list[str]] = {}

    def _rows(self, command: str, *arguments: str) -> list[str]:
        return self._results.get(" ".join((command, *arguments))) or super()._rows(command, *arguments)

    def _columns(self, start: int, stop: int, points: int, mask: int) -> list[tuple[str, str]]:
        columns = super()._columns(start, stop, points, mask)
        self._results = {
            "frequencies": [f"{hertz:.0f}" for hertz in np.linspace(start, stop, points)],
            "data 0": [s11 for s11, _ in columns],
            "data 1": [s21 for _, s21 in columns],
        }
        return columns


class TinySaShell(_Shell):
    version = "tinySA4_SIMULATED"
    highest_hz = 12_000_000_000
    most_points = 290
    unit = "dBm"

    def _rows(self, command: str, *arguments: str) -> list[str]:
        if command != "trace":
            return super()._rows(command, *arguments)
        if not arguments:
            return [f"1: {_TINYSA_UNITS[self.unit][0]} -10.000000 10.000000 "]
        if arguments[0] not in _TINYSA_UNITS:
            return [f"trace {{{'|'.join(_TINYSA_UNITS)}}}"]
        self.unit = arguments[0]
        return []

    def _columns(self, start: int, stop: int, points: int, mask: int) -> list[tuple[str, str]]:
        """The live trace and the stored one, in the display's unit."""
        in_unit = _TINYSA_UNITS[self.unit][1]
        # Its printf rounds -100 so.
        floor = f"{in_unit(-100):.6e} 0.000000000 ".replace("-1.000000e+02", "-:.000000e+01")
        columns = [(floor, floor)] * points
        if stop <= self.highest_hz and self._radio.is_tuned((start + stop) / 2):
            columns[points // 2] = (f"{in_unit(self._radio.detect_db()):.6e} 0.000000000 ", floor)
        return columns
