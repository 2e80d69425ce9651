"""Simulated lab instruments take bytes and give bytes, and look at the simulated array.

The two with a serial shell are here. They follow cmd_scan and cmd_sweep in each firmware's main.c.
"""

from abc import ABC, abstractmethod

import numpy as np

from hwbeam.devices.sim.rf import RadioUnit

NOTHING_DBM = -120.0
_SAME_READING_HZ = 2000  # a narrow sweep is one reading, so that the board file's noise is that of one sweep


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
    highest_hz: int
    most_points: int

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
                or len(arguments) not in ((4,), range(4))[command == "sweep"]
            ):
                return [f"usage: {command} {{start(Hz)}} {{stop(Hz)}} [points]"]
            return (self._scan if command == "scan" else self._set_sweep)(*map(int, arguments))
        self.is_paused &= command != "resume"
        known = {"version": [self.version], "info": ["SIMULATED"]}
        return [] if command in ("", "resume", "bandwidth", "rbw") else known.get(command, [f"{command}?"])

    def _set_sweep(self, *values: int) -> list[str]:
        self.sweep[: len(values)] = map(min, values, (self.highest_hz, self.highest_hz, self.most_points))
        return [] if values else [" ".join(map(str, self.sweep))]

    def _scan(self, start: int, stop: int, points: int, mask: int) -> list[str]:
        """It takes any frequency, even one that it cannot reach."""
        if not 0 < start <= stop:
            return ["frequency range is invalid"]
        if not 2 <= points <= self.most_points:
            return [f"sweep points exceeds range {self.most_points}"]
        self.is_paused = True
        return [
            (f"{start + (stop - start) * index // (points - 1)} " if mask & 1 else "")
            + "".join(text for bit, text in zip((2, 4), columns, strict=True) if mask & bit)
            for index, columns in enumerate(self._columns(start, stop, points))
        ]

    @abstractmethod
    def _columns(self, start: int, stop: int, points: int) -> list[tuple[str, str]]: ...


class NanoVnaShell(_Shell):
    """Its range is wider than a real one's, so that it serves every shipped board."""

    version = "SIMULATED"
    highest_hz = 26_500_000_000
    most_points = 101

    def _columns(self, start: int, stop: int, points: int) -> list[tuple[str, str]]:
        self.sweep[2] = points
        if stop > self.highest_hz:
            trace = list(np.random.default_rng(self.sweep[2]).normal(0, 1e-4, (points, 2)) @ [1, 1j])
        else:
            trace = s21_trace(self._radio, start, stop, points)
        return [("0.100000 0.000000 ", f"{s21.real:.9f} {s21.imag:.9f} ") for s21 in trace]


class TinySaShell(_Shell):
    version = "tinySA4_SIMULATED"
    highest_hz = 12_000_000_000
    most_points = 290

    def _columns(self, start: int, stop: int, points: int) -> list[tuple[str, str]]:
        """The live trace and the stored one, in dBm."""
        floor = "-:.000000e+01 0.000000000 "  # -100, as its printf rounds it
        columns = [(floor, floor)] * points
        if stop <= self.highest_hz and self._radio.is_tuned((start + stop) / 2):
            columns[points // 2] = (f"{self._radio.detect_db():.6e} 0.000000000 ", floor)
        return columns
