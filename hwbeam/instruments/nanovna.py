"""S21 from a NanoVNA's serial shell. Source: cmd_scan in the firmware's main.c, and its prompt.

The NanoVNA V2 (S-A-A-2) has a binary protocol instead, and is not covered.
"""

import contextlib

from hwbeam.base.errors import LinkError
from hwbeam.instruments.benchfile import DetectorSpec
from hwbeam.instruments.console import Console
from hwbeam.instruments.detectors import DetectorDriver

_PROMPT = b"ch> "
_POINTS = 11  # the fewest that some firmware takes
_FREQUENCY_AND_S21 = 0b101
_HALF_SPAN_HZ = 500


class NanoVna(DetectorDriver):
    coherent = can_tune = True

    def __init__(self, spec: DetectorSpec, frequency_hz: float) -> None:
        self._console, self._timeout_s = Console("the NanoVNA", str(spec.port), 115200), spec.timeout_s
        self.name, self._hertz = self._console.name, round(frequency_hz)
        try:
            self._console.send("\r")  # ends half a command that somebody left
            for command in ("version", *spec.setup):
                self._ask(command)
        except BaseException:
            self._console.close()
            raise

    def read(self) -> complex:
        command = (
            f"scan {self._hertz - _HALF_SPAN_HZ} {self._hertz + _HALF_SPAN_HZ} {_POINTS} {_FREQUENCY_AND_S21}"
        )
        lines = self._ask(command)
        with contextlib.suppress(ValueError):
            points = [(int(hertz), complex(float(re), float(im))) for hertz, re, im in map(str.split, lines)]
            if len(points) == _POINTS and all(
                abs(hertz - self._hertz) <= 2 * _HALF_SPAN_HZ for hertz, _ in points
            ):
                return sum(value for _, value in points) / _POINTS
        raise LinkError(
            f"{self.name} answered {command!r} with {' '.join(lines)[:80]!r}; "
            "check its frequency range, and that its firmware's scan takes an output mask"
        )

    def tune(self, frequency_hz: float) -> None:
        self._hertz = round(frequency_hz)

    def close(self) -> None:
        with contextlib.suppress(LinkError):
            self._console.send("resume\r")  # a scan pauses its display
        self._console.close()

    def _ask(self, command: str) -> list[str]:
        self._console.send(f"{command}\r")
        # Wait for its echo, past older prompts.
        self._console.expect(f"{command}\r\n".encode(), self._timeout_s, command)
        return [
            line
            for line in self._console.expect(_PROMPT, self._timeout_s, command).splitlines()
            if line.strip()
        ]
