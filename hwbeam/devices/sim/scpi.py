"""What simulated SCPI instruments have in common. They share nothing with the dialect files."""

import re
from collections.abc import Callable
from typing import ClassVar

from hwbeam.devices.sim.instruments import LineInstrument
from hwbeam.devices.sim.rf import RadioUnit

_BOOLEANS = {"ON": "1", "OFF": "0"}

Handler = Callable[[str], str | None]


class Refusal(Exception):
    """Its text goes into the error queue."""


class ScpiInstrument(LineInstrument):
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
        except (Refusal, ValueError) as error:
            self.errors.append(str(error) if isinstance(error, Refusal) else '-104,"Data type error"')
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
        raise Refusal('-113,"Undefined header"')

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
