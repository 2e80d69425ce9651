"""Simulated SCPI analysers. They share nothing with the dialect files, and each knows only its own commands.

A trace changes only with a sweep. Averaging and max hold keep earlier sweeps, as on the real instruments.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from typing import ClassVar

import numpy as np

from hwbeam.devices.sim.instruments import NOTHING_DBM, LineInstrument, s21_trace
from hwbeam.devices.sim.rf import RadioUnit

_BOOLEANS = {"ON": "1", "OFF": "0"}
_MOST_POINTS = 1601
_REFLECTION = 0.1 + 0j

Handler = Callable[[str], str | None]


class _Refusal(Exception):
    """Its text goes into the error queue."""


class _Scpi(LineInstrument):
    identity: str
    defaults: ClassVar[dict[str, str]]
    frequency_root = "SENS:FREQ"

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.errors: list[str] = []
        self.settings = dict(self.defaults)
        self.centre_hz = 4.5e9
        self.span_hz = 8e9
        self.highest_hz = 26.5e9
        self.sweeps = 0
        self.busy_polls = 0  # some answer *OPC? with 0 until a sweep is over
        self._polls_left = 0
        self._pending: Callable[[], None] | None = None
        self._handlers = self._commands()

    def state(self) -> dict[str, object]:
        """What its user would see changed."""
        return {**self.settings, "centre_hz": self.centre_hz, "span_hz": self.span_hz}

    def answer(self, line: str) -> str:
        header, _, value = line.lstrip(":").partition(" ")
        try:
            reply = self._execute(self._short(header.upper()), value.strip()) if header else None
        except (_Refusal, ValueError) as error:
            self.errors.append(str(error) if isinstance(error, _Refusal) else '-104,"Data type error"')
            reply = None
        return "" if reply is None else f"{reply}\n"

    def _short(self, header: str) -> str:
        """Without the suffix 1, which is the default, and the optional nodes."""
        header = re.sub(r"(?<=[A-Z])1(?=[:?]|$)", "", header)
        return re.sub(r"(?<=AVER):STAT|(?<=FORM):DATA|(?<=INIT):IMM", "", header)

    def _execute(self, header: str, value: str) -> str | None:
        if header in self._handlers:
            return self._handlers[header](value)
        if header.endswith("?") and header[:-1] in self.settings:
            return self.settings[header[:-1]]
        if header in self.settings and value:
            self.settings[header] = _BOOLEANS.get(value.upper(), value.upper())
            return None
        raise _Refusal('-113,"Undefined header"')

    def _commands(self) -> dict[str, Handler]:
        root = self.frequency_root
        return {
            "*IDN?": lambda _: self.identity,
            "*CLS": lambda _: self.errors.clear(),
            "*OPC?": lambda _: "+1" if self._has_finished() else "0",
            "SYST:ERR?": lambda _: self.errors.pop(0) if self.errors else '+0,"No error"',
            f"{root}:CENT": self._set_centre,
            f"{root}:SPAN": self._set_span,
            f"{root}:CENT?": lambda _: f"{self.centre_hz:+.11E}",
            f"{root}:SPAN?": lambda _: f"{self.span_hz:+.11E}",
        }

    def _set_centre(self, value: str) -> None:
        """Both are clipped to its range, with no error."""
        self.centre_hz = min(max(float(value), self.span_hz / 2), self.highest_hz - self.span_hz / 2)

    def _set_span(self, value: str) -> None:
        self.span_hz = max(0, min(float(value), 2 * self.centre_hz, 2 * (self.highest_hz - self.centre_hz)))

    def _start(self, sweep: Callable[[], None]) -> None:
        self.sweeps += 1
        self._pending = sweep
        self._polls_left = self.busy_polls

    def _has_finished(self) -> bool:
        self._polls_left -= 1
        if self._polls_left < 0 and self._pending is not None:
            self._pending()
            self._pending = None
        return self._pending is None


class _Vna(_Scpi):
    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.traces = {"1": "S11", "2": "S21"}
        self.selected: str | None = "1"
        self._s21 = np.zeros(1, complex)

    def state(self) -> dict[str, object]:
        return super().state() | {"traces": dict(self.traces)}

    def _averages(self) -> int:
        return int(self.settings["SENS:AVER:COUN"]) if self.settings.get("SENS:AVER", "1") == "1" else 1

    def _sweep(self) -> None:
        points = self._points()
        half = self.span_hz / 2
        is_linear = (
            self.settings.get("SENS:SWE:TYPE", "LIN") == "LIN"
        )  # the others have their own frequencies
        ends = (self.centre_hz - half, self.centre_hz + half) if is_linear else (1e9, 1e9)
        fresh = np.array(s21_trace(self._radio, *ends, points))
        self._s21 = fresh if len(self._s21) != points else self._s21 + (fresh - self._s21) / self._averages()

    def _points(self) -> int:
        with suppress(ValueError):
            return min(max(int(self.settings["SENS:SWE:POIN"]), 1), _MOST_POINTS)
        return 1

    def _trigger(self, _: str) -> None:
        if self.settings["INIT:CONT"] == "1":
            raise _Refusal('-213,"Init ignored"')
        if self.settings.get("TRIG:SOUR", "IMM") in ("IMM", "INT"):
            self._start(self._sweep)

    def _selected(self) -> str:
        if self.selected is None:
            raise _Refusal('+103,"CALC measurement selection set to none"')
        return self.selected

    def _trace(self, name: str) -> list[complex]:
        parameter = self.traces[name]
        return [value if parameter[1] != parameter[2] else _REFLECTION for value in self._s21.tolist()]

    def _data(self, _: str) -> str:
        if not self.settings["FORM"].startswith("ASC"):
            return "#18\x7f\x01\x02\x03\x04\x05\x06\x07"
        return ",".join(f"{value.real:+.9E},{value.imag:+.9E}" for value in self._trace(self._selected()))

    def _select(self, name: str) -> None:
        if name not in self.traces:
            raise _Refusal('-224,"Illegal parameter value"')
        self.selected = name

    def _numbered_traces(self) -> dict[str, Handler]:
        def commands(index: int, suffix: str) -> dict[str, Handler]:
            return {
                f"CALC:PAR{suffix}:DEF?": lambda _: list(self.traces.values())[index],
                f"CALC:PAR{suffix}:SEL": lambda _: self._select(list(self.traces)[index]),
            }

        return {"CALC:PAR:COUN?": lambda _: f"{len(self.traces):+d}", **commands(0, ""), **commands(1, "2")}


class Pna(_Vna):
    """No measurement is selected for a program until it selects one, whatever the screen shows."""

    identity = "Keysight Technologies,N5222B SIMULATED,0,1"
    quote = '"'
    catalog = "CALC:PAR:CAT:EXT?"
    defaults: ClassVar = {
        **{"INIT:CONT": "1", "TRIG:SOUR": "IMM", "FORM": "ASC,+0", "SENS:BAND": "1000", "SOUR:POW": "0"},
        **{"SENS:SWE:POIN": "201", "SENS:SWE:TYPE": "LIN", "SENS:AVER": "0", "SENS:AVER:COUN": "16"},
    }

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.traces = {"CH1_S11_1": "S11", "CH1_S21_2": "S21"}
        self.selected = None

    def _commands(self) -> dict[str, Handler]:
        def quoted(text: str) -> str:
            return f"{self.quote}{text}{self.quote}"

        return super()._commands() | {
            "INIT": self._trigger,
            "CALC:DATA?": self._data,
            self.catalog: lambda _: quoted(",".join(map(",".join, self.traces.items()))),
            "CALC:PAR:SEL": lambda name: self._select(name.strip("\"'")),
            "CALC:PAR:SEL?": lambda _: quoted(self.selected or ""),
            "CALC:PAR:MNUM": lambda number: self._select(
                dict(enumerate(self.traces, 1)).get(int(number), "")
            ),
        }


class RohdeSchwarz(Pna):
    identity = "Rohde-Schwarz,ZNB8-2Port SIMULATED,0,1"
    quote = "'"
    catalog = "CALC:PAR:CAT?"
    defaults: ClassVar = Pna.defaults | {"SENS:SWE:COUN": "1"}

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.traces = {"Trc1": "S11", "Trc2": "S21"}
        self.selected = "Trc1"


class Ena(_Vna):
    identity = "Agilent Technologies,E5071C SIMULATED,0,1"
    defaults: ClassVar = Pna.defaults | {"TRIG:SOUR": "INT", "FORM": "ASC"}

    def _commands(self) -> dict[str, Handler]:
        return (super()._commands() | self._numbered_traces()) | {
            "TRIG:SING": self._bus_trigger,
            "CALC:DATA:SDAT?": self._data,
            "SERV:CHAN:TRAC:ACT?": lambda _: f"+{self.selected}",
        }

    def _bus_trigger(self, _: str) -> None:
        if (self.settings["TRIG:SOUR"], self.settings["INIT:CONT"]) != ("BUS", "1"):
            raise _Refusal('-211,"Trigger ignored"')
        self._start(self._sweep)


class CopperMountain(Ena):
    identity = "CMT, C1209 SIMULATED, 0, 1"


class FieldFox(_Vna):
    identity = "Keysight Technologies,N9918A SIMULATED,0,1"
    defaults: ClassVar = {"INIT:CONT": "1", "FORM": "ASC,0", "SENS:SWE:POIN": "201", "SENS:AVER:COUN": "1"}

    def _commands(self) -> dict[str, Handler]:
        return (
            super()._commands()
            | self._numbered_traces()
            | {"INIT": self._trigger, "CALC:DATA:SDATA?": self._data}
        )


class LibreVna(_Vna):
    """It has no error queue, answers a bad query with ERROR, and prints frequencies to six digits."""

    identity = "LibreVNA,LibreVNA-GUI SIMULATED,0,1"
    frequency_root = "VNA:FREQ"
    defaults: ClassVar = {
        **{"DEV:MODE": "VNA", "VNA:SWEEP": "FREQUENCY", "VNA:SWEEPTYPE": "LIN", "VNA:ACQ:IFBW": "1000"},
        **{"VNA:ACQ:SINGLE": "FALSE", "VNA:ACQ:AVG": "1", "VNA:ACQ:POINTS": "501"},
    }

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.traces = {name: name for name in ("S11", "S12", "S21", "S22")}
        self.busy_polls = 1

    def answer(self, line: str) -> str:
        return super().answer(line) or ("ERROR\n" if "?" in line else "")

    def _commands(self) -> dict[str, Handler]:
        known = {name: one for name, one in super()._commands().items() if name != "SYST:ERR?"}
        return known | {
            "*OPC?": lambda _: "1",
            "*ESR?": self._event_status,
            "VNA:ACQ:SINGLE": self._single,
            "VNA:ACQ:FIN?": lambda _: str(self._has_finished()).upper(),
            "VNA:TRAC:LIST?": lambda _: ",".join(self.traces),
            "VNA:TRAC:PARAM?": lambda name: self.traces.get(name),
            "VNA:TRAC:TYPE?": lambda _: "OVERWRITE",
            "VNA:TRAC:DATA?": self._data,
        }

    def _event_status(self, _: str) -> str:
        status = 32 * bool(self.errors)
        self.errors = []
        return str(status)

    def _single(self, value: str) -> None:
        self.settings["VNA:ACQ:SINGLE"] = value.upper()
        self._start(self._sweep)

    def _averages(self) -> int:
        return int(self.settings["VNA:ACQ:AVG"])

    def _points(self) -> int:
        return min(max(int(self.settings["VNA:ACQ:POINTS"]), 1), _MOST_POINTS)

    def _data(self, name: str) -> str:
        self._select(name)
        frequencies = self.centre_hz + self.span_hz * np.linspace(-0.5, 0.5, len(self._s21))
        points = zip(frequencies, self._trace(name), strict=True)
        return ",".join(f"[{hertz:g},{value.real:g},{value.imag:g}]" for hertz, value in points)


class SpectrumAnalyser(_Scpi):
    identity = "hwbeam,SIMULATED spectrum analyser,0,1"
    peak_search = "CALC:MARK:MAX"
    defaults: ClassVar = {
        **{"INIT:CONT": "1", "UNIT:POW": "DBM", "CALC:MARK:STAT": "0"},
        **{"TRAC:MODE": "WRIT", "SENS:AVER": "0", "SENS:BAND": "1000000"},
    }

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self._peak_dbm = self._marker_dbm = NOTHING_DBM

    def _commands(self) -> dict[str, Handler]:
        return super()._commands() | {
            "INIT": lambda _: self._start(self._sweep),
            self.peak_search: self._move_marker,
            "CALC:MARK:Y?": lambda _: f"{self._marker_dbm:.3f}",
        }

    def _sweep(self) -> None:
        level_dbm = self._radio.detect_db() if self._radio.is_tuned(self.centre_hz) else NOTHING_DBM
        if self.settings["TRAC:MODE"] == "MAXH":
            level_dbm = max(level_dbm, self._peak_dbm)
        elif self.settings["TRAC:MODE"] != "WRIT" or self.settings.get("SENS:AVER") == "1":
            level_dbm = self._peak_dbm + (level_dbm - self._peak_dbm) / 16
        self._peak_dbm = level_dbm

    def _move_marker(self, _: str) -> None:
        self._marker_dbm = self._peak_dbm


class Rigol(SpectrumAnalyser):
    identity = "Rigol Technologies,DSA875 SIMULATED,0,1"
    peak_search = "CALC:MARK:MAX:MAX"
    defaults: ClassVar = {
        **{name: value for name, value in SpectrumAnalyser.defaults.items() if name != "SENS:AVER"},
        "SENS:SWE:COUN": "1",
    }

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.busy_polls = 1


# By the name of the dialect that each speaks.
ANALYSERS: dict[str, type[_Scpi]] = {
    "pna": Pna,
    "ena": Ena,
    "rohde-schwarz": RohdeSchwarz,
    "copper-mountain": CopperMountain,
    "fieldfox": FieldFox,
    "librevna": LibreVna,
    "spectrum": SpectrumAnalyser,
    "rigol": Rigol,
}
