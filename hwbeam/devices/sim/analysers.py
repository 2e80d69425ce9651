"""Simulated SCPI analysers. Each knows only its own commands.

A trace changes only with a sweep. Averaging and max hold keep earlier sweeps, as on the real instruments.
"""

from contextlib import suppress
from typing import ClassVar

import numpy as np

from hwbeam.devices.sim.instruments import NOTHING_DBM, s21_trace
from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.devices.sim.scpi import Handler, Refusal, ScpiInstrument

_MOST_POINTS = 1601
_REFLECTION = 0.1 + 0j


class _Vna(ScpiInstrument):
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
            raise Refusal('-213,"Init ignored"')
        if self.settings.get("TRIG:SOUR", "IMM") in ("IMM", "INT"):
            self._start(self._sweep)

    def _selected(self) -> str:
        if self.selected is None:
            raise Refusal('+103,"CALC measurement selection set to none"')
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
            raise Refusal('-224,"Illegal parameter value"')
        self.selected = name

    def _numbered_traces(self) -> dict[str, Handler]:
        def commands(index: int, suffix: str) -> dict[str, Handler]:
            return {
                f"CALC:PAR{suffix}:DEF?": lambda _: list(self.traces.values())[index],
                f"CALC:PAR{suffix}:SEL": lambda _: self._select(list(self.traces)[index]),
            }

        return {"CALC:PAR:COUN?": lambda _: f"{len(self.traces):+d}", **commands(0, ""), **commands(1, "2")}


class _NamedTraces(_Vna):
    quote = '"'
    catalog = "CALC:PAR:CAT:EXT?"
    defaults: ClassVar = {
        **{"INIT:CONT": "1", "TRIG:SOUR": "IMM", "FORM": "ASC,+0", "SENS:BAND": "1000", "SOUR:POW": "0"},
        **{"SENS:SWE:POIN": "201", "SENS:SWE:TYPE": "LIN", "SENS:AVER": "0", "SENS:AVER:COUN": "16"},
    }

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


class Pna(_NamedTraces):
    """No measurement is selected for a program until it selects one, whatever the screen shows.

    As Keysight's "Initiate Commands" says, INIT:CONT only chooses between two of the trigger's sources.
    """

    identity = "Keysight Technologies,N5222B SIMULATED,0,1"
    defaults: ClassVar = {
        **{name: value for name, value in _NamedTraces.defaults.items() if name != "INIT:CONT"},
        "SENS:SWE:MODE": "CONT",
    }

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.traces = {"CH1_S11_1": "S11", "CH1_S21_2": "S21"}
        self.selected = None

    def _commands(self) -> dict[str, Handler]:
        return super()._commands() | {
            "INIT:CONT": self._set_continuous,
            "INIT:CONT?": lambda _: str(int(self.settings["TRIG:SOUR"] == "IMM")),
            "SENS:SWE:MODE": self._set_mode,
        }

    def _set_continuous(self, value: str) -> None:
        self.settings["TRIG:SOUR"] = "IMM" if value.upper() in ("ON", "1") else "MAN"

    def _set_mode(self, value: str) -> None:
        """In single mode the channel takes one trigger, and then holds."""
        self.settings["SENS:SWE:MODE"] = value.upper()
        if value.upper() == "SING" and self.settings["TRIG:SOUR"] == "IMM":
            self._start(self._sweep)
            self.settings["SENS:SWE:MODE"] = "HOLD"

    def _trigger(self, _: str) -> None:
        if self.settings["TRIG:SOUR"] != "MAN":
            raise Refusal('-213,"Init ignored"')
        self._start(self._sweep)


class RohdeSchwarz(_NamedTraces):
    identity = "Rohde-Schwarz,ZNB8-2Port SIMULATED,0,1"
    quote = "'"
    catalog = "CALC:PAR:CAT?"
    defaults: ClassVar = _NamedTraces.defaults | {"SENS:SWE:COUN": "1"}

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.traces = {"Trc1": "S11", "Trc2": "S21"}
        self.selected = "Trc1"


class Ena(_Vna):
    identity = "Agilent Technologies,E5071C SIMULATED,0,1"
    defaults: ClassVar = _NamedTraces.defaults | {"TRIG:SOUR": "INT", "FORM": "ASC"}

    def _commands(self) -> dict[str, Handler]:
        return (super()._commands() | self._numbered_traces()) | {
            "TRIG:SING": self._bus_trigger,
            "CALC:DATA:SDAT?": self._data,
            "SERV:CHAN:TRAC:ACT?": lambda _: f"+{self.selected}",
        }

    def _bus_trigger(self, _: str) -> None:
        if (self.settings["TRIG:SOUR"], self.settings["INIT:CONT"]) != ("BUS", "1"):
            raise Refusal('-211,"Trigger ignored"')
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
    """It has no error queue, answers a bad query with ERROR, and prints frequencies to six digits.

    It follows vna.cpp of version 1.6.2. A single sweep goes on running until the point after its last, and
    until then another request for one is dropped.
    """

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
        self.is_running = True
        self.lines_per_point = 0  # how many commands it takes in the time of one point
        self._lines_until_stop: int | None = None

    def state(self) -> dict[str, object]:
        return super().state() | {"is_running": self.is_running}

    def answer(self, line: str) -> str:
        if self._lines_until_stop == 0:
            self._stop("")
        elif self._lines_until_stop is not None:
            self._lines_until_stop -= 1
        return super().answer(line) or ("ERROR\n" if "?" in line else "")

    def _commands(self) -> dict[str, Handler]:
        known = {name: one for name, one in super()._commands().items() if name != "SYST:ERR?"}
        return known | {
            "*OPC?": lambda _: "1",
            "*ESR?": self._event_status,
            "VNA:ACQ:SINGLE": self._single,
            "VNA:ACQ:RUN": self._run,
            "VNA:ACQ:RUN?": lambda _: str(self.is_running).upper(),
            "VNA:ACQ:STOP": self._stop,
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
        was_single = self.settings["VNA:ACQ:SINGLE"] == "TRUE"
        self.settings["VNA:ACQ:SINGLE"] = value.upper()
        if value.upper() != "TRUE":
            self._lines_until_stop = None
        elif not (was_single and self.is_running):
            self._run("")

    def _run(self, _: str) -> None:
        self.is_running = True
        self._lines_until_stop = None
        self._start(self._sweep)

    def _stop(self, _: str) -> None:
        self.is_running = False
        self._lines_until_stop = None

    def _sweep(self) -> None:
        super()._sweep()
        if self.settings["VNA:ACQ:SINGLE"] == "TRUE":
            self._lines_until_stop = self.lines_per_point

    def _averages(self) -> int:
        return int(self.settings["VNA:ACQ:AVG"])

    def _points(self) -> int:
        return min(max(int(self.settings["VNA:ACQ:POINTS"]), 1), _MOST_POINTS)

    def _data(self, name: str) -> str:
        self._select(name)
        frequencies = self.centre_hz + self.span_hz * np.linspace(-0.5, 0.5, len(self._s21))
        points = zip(frequencies, self._trace(name), strict=True)
        return ",".join(f"[{hertz:g},{value.real:g},{value.imag:g}]" for hertz, value in points)


class SpectrumAnalyser(ScpiInstrument):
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
        mode = self.settings.get("TRAC:MODE") or self.settings["TRAC:TYPE"]
        if mode == "MAXH":
            level_dbm = max(level_dbm, self._peak_dbm)
        elif mode not in ("WRIT", "CLRW") or self.settings.get("SENS:AVER") == "1":
            level_dbm = self._peak_dbm + (level_dbm - self._peak_dbm) / 16
        self._peak_dbm = level_dbm

    def _move_marker(self, _: str) -> None:
        self._marker_dbm = self._peak_dbm


class FieldFoxSpectrum(SpectrumAnalyser):
    identity = FieldFox.identity
    peak_search = "CALC:MARK:FUNC:MAX"
    defaults: ClassVar = {"INIT:CONT": "1", "SENS:AMPL:UNIT": "DBM", "TRAC:TYPE": "CLRW", "FORM": "ASC,0"}

    def _commands(self) -> dict[str, Handler]:
        return super()._commands() | {"TRAC:DATA?": self._data}

    def _data(self, _: str) -> str:
        levels = np.array([NOTHING_DBM, self._peak_dbm, NOTHING_DBM])
        if self.settings["SENS:AMPL:UNIT"] == "W":
            levels = 10 ** (levels / 10 - 3)
        return ",".join(f"{level:.6E}" for level in levels)


class Rigol(SpectrumAnalyser):
    """Its *OPC? does not wait for a sweep, which is the worst that open drivers allow for."""

    identity = "Rigol Technologies,DSA875 SIMULATED,0,1"
    peak_search = "CALC:MARK:MAX:MAX"
    defaults: ClassVar = {
        **{name: value for name, value in SpectrumAnalyser.defaults.items() if name != "SENS:AVER"},
        "SENS:SWE:COUN": "1",
    }

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.busy_polls = 1

    def _commands(self) -> dict[str, Handler]:
        return super()._commands() | {
            "*OPC?": lambda _: "1",
            "SENS:SWE:COUN:CURR?": lambda _: str(int(self._has_finished())),
        }


# By the name of the dialect that each speaks.
ANALYSERS: dict[str, type[ScpiInstrument]] = {
    "pna": Pna,
    "ena": Ena,
    "rohde-schwarz": RohdeSchwarz,
    "copper-mountain": CopperMountain,
    "fieldfox": FieldFox,
    "librevna": LibreVna,
    "spectrum": SpectrumAnalyser,
    "fieldfox-spectrum": FieldFoxSpectrum,
    "rigol": Rigol,
}
