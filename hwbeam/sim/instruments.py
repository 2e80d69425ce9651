"""Stand-ins for lab instruments. Each takes bytes and gives bytes, and looks at the simulated array."""

import re
from abc import ABC, abstractmethod

from hwbeam.sim.rf import RadioUnit

_SCPI_SETTINGS = (
    "SENS1:FREQ:SPAN",
    "SENS:FREQ:SPAN",
    "SENS1:SWE:POIN",
    "FORM:DATA",
    "INIT1:CONT",
    "INIT:CONT",
    "TRIG:SOUR",
    "UNIT:POW",
    "CALC:MARK1:STAT",
    "SENS1:BAND",
    "SOUR1:POW",
)
_HIGHEST_HZ = 26.5e9
_NOTHING_DBM = -120.0


class LineInstrument(ABC):
    ending = b"\n"

    def __init__(self, radio: RadioUnit) -> None:
        self._radio, self._unfinished = radio, b""

    def exchange(self, data: bytes) -> bytes:
        *lines, unfinished = (self._unfinished + data).split(self.ending)
        self._unfinished = unfinished[-1024:]
        return "".join(self.answer(line.decode("ascii", errors="replace").strip()) for line in lines).encode()

    @abstractmethod
    def answer(self, line: str) -> str: ...


class Analyser(LineInstrument):
    """A network analyser and a spectrum analyser in one. Its trace changes only when it is triggered."""

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.errors: list[str] = []
        self.settings = {"SENS1:SWE:POIN": "201", "SENS1:FREQ:SPAN": "1e9"}
        self._centre_hz, self._field, self._peak_dbm, self._marker_dbm = 1e9, 0j, _NOTHING_DBM, _NOTHING_DBM

    def answer(self, line: str) -> str:
        header, _, value = line.upper().lstrip(":").partition(" ")
        if header.endswith("?"):
            reply = self._query(header, value)
            return "" if reply is None else f"{reply}\n"
        if header in ("SENS1:FREQ:CENT", "SENS:FREQ:CENT") and re.fullmatch(r"\d+", value):
            self._centre_hz = min(float(value), _HIGHEST_HZ)
        elif header in _SCPI_SETTINGS and value:
            self.settings[header] = value
        elif header in ("INIT1:IMM", "TRIG:SING"):
            self._field = self._radio.detect_field() * self._radio.is_tuned(self._centre_hz)
        elif header == "INIT:IMM":
            self._peak_dbm = (
                self._radio.detect_db() if self._radio.is_tuned(self._centre_hz) else _NOTHING_DBM
            )
        elif header == "CALC:MARK1:MAX":
            self._marker_dbm = self._peak_dbm
        elif header == "*CLS":
            self.errors.clear()
        elif header:
            self.errors.append('-113,"Undefined header"')
        return ""

    def _query(self, header: str, value: str) -> str | None:
        if (header, value) in (("CALC1:DATA?", "SDATA"), ("CALC1:DATA:SDAT?", "")):
            points = self.settings["SENS1:SWE:POIN"]
            return ",".join(
                [f"{self._field.real:+.9E},{self._field.imag:+.9E}"]
                * (int(points[:4]) if points.isdigit() else 1)
            )
        if header == "SYST:ERR?":
            return self.errors.pop(0) if self.errors else '+0,"No error"'
        replies = {
            "*IDN?": "hwbeam,SIMULATED analyser,0,1",
            "*OPC?": "+1",
            "CALC:MARK1:Y?": f"{self._marker_dbm:.3f}",
        }
        replies |= dict.fromkeys(("SENS1:FREQ:CENT?", "SENS:FREQ:CENT?"), f"{self._centre_hz:+.11E}")
        if header not in replies:
            self.errors.append('-113,"Undefined header"')
        return replies.get(header)


class NanoVnaShell(LineInstrument):
    ending = b"\r"

    def answer(self, line: str) -> str:
        return "".join(f"{row}\r\n" for row in (line, *self._rows(*line.split() or [""]))) + "ch> "

    def _rows(self, command: str, *arguments: str) -> list[str]:
        if command != "scan":
            return {"": [], "resume": [], "bandwidth": [], "version": ["SIMULATED"]}.get(
                command, [f"{command}?"]
            )
        if len(arguments) != 4 or not all(map(str.isdigit, arguments)):
            return ["usage: scan {start(Hz)} {stop(Hz)} [points] [outmask]"]
        start, stop, points, mask = map(int, arguments)
        if not 0 < start <= stop < 2**32:
            return ["frequency range is invalid"]
        if not 2 <= points <= 101:
            return ["sweep points exceeds range 101"]
        s21 = self._radio.detect_field() * self._radio.is_tuned(start)
        columns = [(2, "0.100000 0.000000"), (4, f"{s21.real:.9f} {s21.imag:.9f}")]
        values = " ".join(text for bit, text in columns if mask & bit)
        return [f"{start + (stop - start) * n // (points - 1)} " * (mask & 1) + values for n in range(points)]


class GrblTurntable(LineInstrument):
    """X is theta and Y is phi, in degrees. A move is only planned at first, and is over once a dwell is."""

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.is_locked, self.planned = False, {"X": 0.0, "Y": 0.0}

    def answer(self, line: str) -> str:
        line = line.upper().replace(" ", "")
        if line in ("", "$H", "$X"):
            self.is_locked = self.is_locked and not line
            return "ok\r\n"
        words = re.findall(r"([GXYFP])([-+]?\d+\.?\d*)", line)
        if self.is_locked or "".join(map("".join, words)) != line:
            return f"error:{9 if self.is_locked else 20}\r\n"
        target = {axis: float(value) for axis, value in words if axis in self.planned}
        if abs(target.get("X", 0)) > 90:
            self.is_locked = True
            return "ALARM:2\r\n"
        self.planned |= target
        if ("G", "4") in words:
            self._radio.turn(self.planned["X"], self.planned["Y"])
        return "ok\r\n"
