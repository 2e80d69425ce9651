"""Network and spectrum analysers, through PyVISA.

The commands follow open drivers, not makers' manuals: scikit-rf's for the Keysight PNA, published scripts for
the ENA and its likes, and Lab::Measurement's for spectrum analysers. A bench file can replace them.
"""

import contextlib
import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from hwbeam.base.errors import InputError, LinkError
from hwbeam.instruments.benchfile import DetectorSpec
from hwbeam.instruments.detectors import DetectorDriver

_VNA_SPAN_HZ = 1000  # as good as none, which some analysers refuse
_INVALID = 9e37  # SCPI's stand-in for infinity and for not-a-number


@dataclass(frozen=True)
class _Dialect:
    frequency: str
    setup: Sequence[str]
    trigger: Sequence[str]
    query: str
    restore: Sequence[str]
    before_query: Sequence[str] = ()


_VNA_SETUP = (f":SENS1:FREQ:SPAN {_VNA_SPAN_HZ}", ":SENS1:SWE:POIN 11", ":FORM:DATA ASC")
_DIALECTS = {
    "pna": _Dialect(
        ":SENS1:FREQ:CENT",
        (*_VNA_SETUP, ":INIT1:CONT OFF"),
        [":INIT1:IMM"],
        ":CALC1:DATA? SDATA",
        [":INIT1:CONT ON"],
    ),
    "ena": _Dialect(
        ":SENS1:FREQ:CENT",
        (*_VNA_SETUP, ":TRIG:SOUR BUS", ":INIT1:CONT ON"),
        [":TRIG:SING"],
        ":CALC1:DATA:SDAT?",
        [":TRIG:SOUR INT"],
    ),
    "spectrum": _Dialect(
        ":SENS:FREQ:CENT",
        (":UNIT:POW DBM", ":INIT:CONT OFF", ":CALC:MARK1:STAT ON"),
        [":INIT:IMM"],
        ":CALC:MARK1:Y?",
        [":INIT:CONT ON"],
        [":CALC:MARK1:MAX"],
    ),
}


class ScpiAnalyser(DetectorDriver):
    def __init__(self, spec: DetectorSpec, frequency_hz: float) -> None:
        self.coherent = self.can_tune = spec.kind == "scpi-vna"
        self._spec, self._dialect = spec, _DIALECTS[spec.dialect if self.coherent else "spectrum"]
        self.name, self._is_up = f"the analyser at {spec.resource}", True
        self._open()
        try:
            self.name = f"{','.join(self._ask('*IDN?').split(',')[:2])[:80]} at {spec.resource}"
            self._send("*CLS")
            span = [] if self.coherent else [f":SENS:FREQ:SPAN {spec.span_hz:.0f}"]
            tune = f"{self._dialect.frequency} {frequency_hz:.0f}"
            for command in (*span, *self._dialect.setup, tune, *spec.setup):
                self._send(command)
                self._check(command)
            (tuned_hz,) = self._numbers(f"{self._dialect.frequency}?", 1)[:1]
            if abs(tuned_hz - frequency_hz) > _VNA_SPAN_HZ:
                raise LinkError(f"{self.name} went to {tuned_hz:g} Hz, not {frequency_hz:g}; check its range")
        except BaseException:
            self.close()
            raise

    def read(self) -> complex:
        spec, dialect = self._spec, self._dialect
        for command in dialect.trigger if spec.trigger is None else spec.trigger:
            self._send(command)
        self._ask("*OPC?")
        for command in dialect.before_query if spec.query is None else ():
            self._send(command)
        values = self._numbers(spec.query or dialect.query, 1 + self.coherent)
        self._check("a reading")
        if self.coherent:
            return complex(np.mean(values[0::2]), np.mean(values[1::2]))
        return complex(10 ** (min(values[0], 1000) / 20))

    def tune(self, frequency_hz: float) -> None:
        self._send(f"{self._dialect.frequency} {frequency_hz:.0f}")

    def close(self) -> None:
        with contextlib.suppress(LinkError):
            for command in self._dialect.restore if self._is_up else ():
                self._send(command)
        with contextlib.suppress(LinkError), self._talking("close"):
            self._instrument.close()

    def _open(self) -> None:
        try:
            import pyvisa
        except ImportError as error:
            raise InputError("SCPI instruments need PyVISA; install hwbeam with its 'lab' extra") from error
        timeout_ms = math.ceil(1000 * self._spec.timeout_s)
        with self._talking("open"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            self._instrument: Any = pyvisa.ResourceManager().open_resource(
                str(self._spec.resource),
                open_timeout=timeout_ms,
                timeout=timeout_ms,
                read_termination="\n",
                write_termination="\n",
            )

    def _send(self, command: str) -> None:
        with self._talking(command):
            self._instrument.write(command)

    def _ask(self, query: str) -> str:
        with self._talking(query):
            return str(self._instrument.query(query)).strip()

    def _numbers(self, query: str, multiple: int) -> list[float]:
        reply = self._ask(query)
        with contextlib.suppress(ValueError):
            values = [float(item) for item in reply.split(",")]
            if len(values) % multiple == 0 and all(abs(value) < _INVALID for value in values):
                return values
        raise LinkError(f"{self.name} answered {query} with {reply[:60]!r}, which is no reading")

    def _check(self, after: str) -> None:
        reply = self._ask(":SYST:ERR?")
        if reply.partition(",")[0].strip("+0 "):
            raise LinkError(f"{self.name} reports an error after {after}: {reply[:120]}")

    @contextlib.contextmanager
    def _talking(self, what: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # PyVISA's back ends raise all kinds, bare Exception among them
            self._is_up = False
            if "VI_ERROR_TMO" in str(error):
                raise LinkError(
                    f"{self.name} did not answer {what} in {self._spec.timeout_s:g} s; check its trace and "
                    "the dialect, or raise timeout_s"
                ) from error
            raise LinkError(
                f"cannot reach {self.name} ({what}: {' '.join(str(error).split())[:160]})"
            ) from error
