"""Simulated power meters, from Keysight's N1911A programming guide and R&S's NRP manuals and examples.

A sensor hears every frequency. Its noise adds to the power, so a weak signal can read below zero watts.
"""

import math
from collections import deque
from typing import ClassVar

import numpy as np

from hwbeam.devices.sim.rf import RadioUnit
from hwbeam.devices.sim.scpi import Handler, Refusal, ScpiInstrument

# SCPI's numbers for these.
_INFINITY = 9.9e37
_NOT_A_NUMBER = 9.91e37
_FILTER_LENGTH = 4
_MEASURING = 16  # of the operation status register
_RESPONSE_DB_PER_GHZ = -0.1  # chosen: what the sensor's stored correction makes up for


class _Meter(ScpiInstrument):
    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.centre_hz = 50e6  # that of the correction
        self.span_hz = 0.0
        self.noise_w = 1e-12  # chosen to match the simulated boards' floor; a real sensor has more
        self.zero_error_w = 0.0
        self.highest_w = 0.2
        self._noise = np.random.default_rng(0)
        self._filter: deque[float] = deque(maxlen=_FILTER_LENGTH)
        self._result_w: float | None = None

    def _commands(self) -> dict[str, Handler]:
        common = {name: one for name, one in super()._commands().items() if ":FREQ:" not in name}
        return common | {
            "SENS:FREQ": self._set_frequency,
            "SENS:FREQ?": lambda _: f"{self.centre_hz:+.8E}",
            "INIT": self._initiate,
            "FETC?": self._fetch,
            "FETCH?": self._fetch,
        }

    def _set_frequency(self, value: str) -> None:
        if not 0 < float(value) <= self.highest_hz:
            raise Refusal('-222,"Data out of range"')
        self.centre_hz = float(value)

    def _initiate(self, _: str) -> None:
        if self.settings["INIT:CONT"] == "1":
            raise Refusal('-213,"Init ignored"')
        if self.settings["TRIG:SOUR"] == "IMM":
            self._start(self._measure)

    def _refills_filter(self) -> bool:
        """Otherwise a result is a moving average, which holds earlier beams."""
        return self.settings.get("TRIG:DEL:AUTO") == "1" or self.settings.get("SENS:AVER:TCON") == "REP"

    def _measure(self) -> None:
        if self._refills_filter():
            self._filter.clear()
        level_dbm = self._radio.detect_db() - _RESPONSE_DB_PER_GHZ * self.centre_hz / 1e9
        self._filter.append(10 ** (level_dbm / 10 - 3) + self._noise.normal(self.zero_error_w, self.noise_w))
        self._result_w = sum(self._filter) / len(self._filter)

    def _fetch(self, _: str) -> str:
        if self._result_w is None:
            raise Refusal('-230,"Data corrupt or stale"')
        if not self.settings["FORM"].startswith("ASC"):
            return "#14\x7f\x01\x02\x03"
        if self._result_w > self.highest_w:
            return f"{self._overloaded():+.8E}"
        if self.settings.get("UNIT:POW", "W") == "W":
            return f"{self._result_w:+.8E}"
        if self._result_w <= 0:
            return f"{self._without_logarithm():+.8E}"
        return f"{10 * math.log10(self._result_w) + 30:+.8E}"

    def _overloaded(self) -> float:
        return _INFINITY

    def _without_logarithm(self) -> float:
        return -_INFINITY


class KeysightMeter(_Meter):
    identity = "Keysight Technologies,N1911A SIMULATED,0,1"
    defaults: ClassVar = {
        **{"INIT:CONT": "1", "TRIG:SOUR": "IMM", "TRIG:DEL:AUTO": "1"},
        **{"UNIT:POW": "DBM", "FORM": "ASC", "SENS:AVER:COUN": "4"},
    }

    def _commands(self) -> dict[str, Handler]:
        return super()._commands() | {"READ?": self._read}

    def _read(self, _: str) -> str:
        if self.settings["TRIG:SOUR"] != "IMM":
            raise Refusal('-214,"Trigger deadlock"')
        self._initiate("")
        while not self._has_finished():
            pass
        return self._fetch("")

    def _overloaded(self) -> float:
        """It gives a number all the same."""
        self.errors.append('-231,"Data questionable;Input Overload"')
        return self.highest_w

    def _without_logarithm(self) -> float:
        self.errors.append('-231,"Data questionable;Upper window log error"')
        return _NOT_A_NUMBER


class NrpSensor(_Meter):
    """Until a measurement is over, FETCH? gives the one before."""

    identity = "ROHDE&SCHWARZ,NRP18S SIMULATED,0,1"
    defaults: ClassVar = {
        **{"INIT:CONT": "0", "TRIG:SOUR": "IMM", "SENS:FUNC": '"POW:AVG"', "SENS:AVER:TCON": "MOV"},
        **{"UNIT:POW": "W", "FORM": "ASC,0", "SENS:AVER:COUN": "4"},
    }

    def __init__(self, radio: RadioUnit) -> None:
        super().__init__(radio)
        self.busy_polls = 1

    def _commands(self) -> dict[str, Handler]:
        return super()._commands() | {
            "STAT:OPER:COND?": lambda _: str(0 if self._has_finished() else _MEASURING)
        }


class NrpZSensor(NrpSensor):
    """It reads only watts. It takes a choice as a word, and gives it as a number."""

    identity = "ROHDE&SCHWARZ,NRP-Z21 SIMULATED,0,1"
    defaults: ClassVar = {
        **{"INIT:CONT": "0", "TRIG:SOUR": "IMM", "SENS:FUNC": '"POW:AVG"', "SENS:AVER:TCON": "MOV"},
        **{"SENS:AVER": "1", "FORM": "ASC"},
    }
    _choices: ClassVar = {
        **dict.fromkeys(("INIT:CONT", "SENS:AVER"), ("OFF", "ON")),
        "SENS:AVER:TCON": ("MOV", "REP"),
        "TRIG:SOUR": ("HOLD", "IMM", "INT", "BUS", "EXT"),
        "SENS:FUNC": ('"POW:AVG"',),
    }

    def _execute(self, header: str, value: str) -> str | None:
        if header in self._choices and value.upper() not in self._choices[header]:
            raise Refusal('-141,"Invalid character data"')
        reply = super()._execute(header, value)
        if reply is None or (choices := self._choices.get(header.removesuffix("?"))) is None:
            return reply
        return str(2 ** (int(reply) if reply.isdigit() else choices.index(reply)))


# By the name of the dialect that each speaks.
METERS: dict[str, type[ScpiInstrument]] = {
    "keysight-power": KeysightMeter,
    "nrp": NrpSensor,
    "nrp-z": NrpZSensor,
}
