"""The NanoVNA and the tinySA, whose firmware has the same serial shell.

Sources: cmd_scan, cmd_sweep and set_sweep_frequency in each firmware's main.c, the tinySA's cmd_trace, and
nanovna-saver for the SV4401A and SV6301A. The NanoVNA V2 (S-A-A-2) has a binary protocol, and is not covered.
"""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from hwbeam.base.errors import LinkError, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.text import frequency_text
from hwbeam.devices.instruments.benchfile import DetectorSpec
from hwbeam.devices.instruments.closing import warn_on_closing
from hwbeam.devices.instruments.console import Console
from hwbeam.devices.instruments.detectors import MAX_READING_DB, DetectorDriver
from hwbeam.devices.instruments.sweeps import LEAST_POINTS, Sweep, read_frequencies

_PROMPT = b"ch> "
# With an Enhanced Response calibration S11 corrects S21, and it is measured only if it is asked for.
_FREQUENCY_S11_AND_S21 = 0b111
_FREQUENCY_AND_LEVEL = 0b011
_NANOVNA_POINTS = 101  # the most that every model takes
_MASKLESS_MODELS = re.compile("SV4401A|SV6301A")
_MASKLESS_POINTS = (101, 1001)  # the fewest and the most that they take
# What a tinySA prints for each unit, and the word that sets it. Its micro sign is a character of its own.
_TINYSA_UNITS = {"dBm": "dBm", "dBmV": "dBmV", "dBV": "dBV", "dB.+V": "dBuV", "V(rms)?": "V"}
_TINYSA_UNITS |= {"Vpp": "Vpp", "W": "W", "RAW": "RAW"}
_TINYSA_POINTS = 51  # the fewest in its menu; a scan cannot have more than the display's sweep
_NANOVNA_H_RATED_HZ = 1.5e9  # its firmware goes higher, on weak harmonics


class _Shell(DetectorDriver):
    def __init__(self, spec: DetectorSpec, frequency_hz: float, title: str) -> None:
        self._console = Console(title, str(spec.port), 115200)
        self._spec = spec
        self.name = self._console.name
        self._frequency_hz = frequency_hz
        self._found_sweep: list[int] | None = None
        self._undo = ["resume"]  # a scan pauses the display, and changes its number of points
        self._in_range: set[tuple[int, int]] = set()
        try:
            self._console.send("\r")  # ends half a command that somebody left
            self.identity = " ".join([*self._ask("version"), *self._ask("info")])
            is_tinysa = "tinysa" in self.identity.lower()
            if is_tinysa != (spec.kind == "tinysa"):
                found = 'a tinySA; set kind = "tinysa"' if is_tinysa else "no tinySA; check kind and port"
                raise LinkError(f"the instrument on {spec.port} is {found}")
        except BaseException:
            self._console.close()
            raise
        try:
            self._found_sweep = self._displayed_sweep()
            if self._found_sweep is None:
                warn(f"{self.name} does not report its sweep; make sure that the frequency is in its range")
            else:
                self._undo.insert(0, f"sweep {' '.join(map(str, self._found_sweep))}")
            self._set_up()
            self._check_range(Sweep.at(frequency_hz))
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        try:
            while self._undo:
                self._ask(self._undo[0])
                del self._undo[0]
        except LinkError as error:
            warn_on_closing(
                f"{self.name} may not be as it was found: {error}. "
                f"These commands put it back: {'; '.join(self._undo)}"
            )
        finally:
            self._console.close()

    def _set_up(self) -> None:
        for command in self._spec.setup:
            reply = self._ask(command)
            if reply and (reply[0].lower().startswith("usage") or reply[0] == f"{command.split()[0]}?"):
                raise LinkError(f"{self.name} answered {command!r} with {reply[0][:80]!r}")

    def _scan(self, sweep: Sweep, mask: int | None) -> Floats:
        """The last two numbers of each point. With no mask, S21 is asked for after the scan."""
        self._check_range(sweep)
        command = f"scan {sweep.start_hz} {sweep.stop_hz} {sweep.points}"
        if mask is not None:
            command += f" {mask}"
        lines = self._ask(command)
        if mask is None and not lines:
            lines = list(map(" ".join, zip(self._ask("frequencies"), self._ask("data 1"), strict=False)))
        width = 5 if mask == _FREQUENCY_S11_AND_S21 else 3
        with suppress(ValueError):
            # The tinySA prints a mantissa that rounds up to 10 as ':', the character after '9'.
            rows = np.array([line.replace(":.", "10.").split() for line in lines], float)
            if rows.shape == (sweep.points, width) and sweep.has_frequencies(rows[:, 0].tolist()):
                return rows[:, -2:]
        raise LinkError(
            f"{self.name} answered {command!r} with {' '.join(lines)[:80]!r}; check its frequency range"
            + ("" if mask is None else ", and that its firmware's scan takes an output mask")
        )

    def _check_range(self, sweep: Sweep) -> None:
        """A scan echoes any frequency, but the display's sweep is clipped to the instrument's range."""
        ends = (sweep.centre_hz,) * 2 if sweep.is_narrow else (sweep.start_hz, sweep.stop_hz)
        if self._found_sweep is None or ends in self._in_range:
            return
        self._ask(f"sweep {ends[0]} {ends[1]}")
        for wanted_hz, found_hz in zip(ends, self._displayed_sweep() or ends, strict=False):
            if abs(found_hz - wanted_hz) > sweep.tolerance_hz:
                raise LinkError(
                    f"{frequency_text(wanted_hz)} is outside the range of {self.name}, "
                    f"which went to {frequency_text(found_hz)}"
                )
        if "NanoVNA-H" in self.identity and ends[1] > _NANOVNA_H_RATED_HZ:
            warn(f"a NanoVNA-H gives mostly noise above {frequency_text(_NANOVNA_H_RATED_HZ)}")
        self._in_range.add(ends)

    def _displayed_sweep(self) -> list[int] | None:
        """Its start, stop and points."""
        text = " ".join(self._ask("sweep")).strip()
        return list(map(int, text.split())) if re.fullmatch(r"\d+ \d+ \d+", text) else None

    def _ask(self, command: str) -> list[str]:
        self._console.send(f"{command}\r")
        # Wait for its echo, past older prompts.
        self._console.expect(f"{command}\r\n".encode(), self._spec.timeout_s, command)
        text = self._console.expect(_PROMPT, self._spec.timeout_s, command)
        return [line for line in re.split("[\r\n]", text) if line.strip()]


class NanoVna(_Shell):
    coherent = can_tune = can_sweep = True

    def __init__(self, spec: DetectorSpec, frequency_hz: float) -> None:
        super().__init__(spec, frequency_hz, "the NanoVNA")
        self._mask: int | None = _FREQUENCY_S11_AND_S21
        self._least_points = LEAST_POINTS
        self._most_points = _NANOVNA_POINTS
        if _MASKLESS_MODELS.search(self.identity):
            self._mask = None
            self._least_points, self._most_points = _MASKLESS_POINTS

    def read(self) -> complex:
        return complex(self._measure(Sweep.at(self._frequency_hz, self._least_points)).mean())

    def read_sweep(self, frequencies_hz: Sequence[float]) -> list[complex]:
        return read_frequencies(frequencies_hz, self._most_points, self._measure, self._least_points)

    def tune(self, frequency_hz: float) -> None:
        self._frequency_hz = frequency_hz

    def _measure(self, sweep: Sweep) -> Complexes:
        return np.asarray(self._scan(sweep, self._mask) @ [1, 1j])


class TinySa(_Shell):
    """The peak within the span. A scan starts any averaging or max hold afresh."""

    coherent = False

    def __init__(self, spec: DetectorSpec, frequency_hz: float) -> None:
        super().__init__(spec, frequency_hz, "the tinySA")

    def _set_up(self) -> None:
        """A scan gives its levels in the display's unit."""
        found = self._unit()
        if found not in (None, "dBm"):
            self._undo.insert(0, f"trace {found}")
        super()._set_up()
        if self._ask("trace dBm"):
            warn(f"{self.name} does not take 'trace dBm'; make sure that it shows dBm")
        elif found is None:
            warn_on_closing(f"{self.name} does not report its unit, and is left showing dBm")

    def _unit(self) -> str | None:
        for word in " ".join(self._ask("trace")).split(" "):
            for printed, name in _TINYSA_UNITS.items():
                if re.fullmatch(printed, word):
                    return name
        return None

    def read(self) -> complex:
        points = min(_TINYSA_POINTS, self._found_sweep[2] if self._found_sweep else _TINYSA_POINTS)
        sweep = Sweep(round(self._frequency_hz), round(self._spec.span_hz), points)
        return complex(10 ** (min(self._scan(sweep, _FREQUENCY_AND_LEVEL)[:, 0].max(), MAX_READING_DB) / 20))
