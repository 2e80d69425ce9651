"""What turns the array. An angle is where the source then lies, as the array sees it."""

import contextlib
import sys
from typing import Protocol

from hwbeam.base.errors import InputError, LinkError
from hwbeam.base.interfaces import Positioner
from hwbeam.instruments.benchfile import PositionerSpec
from hwbeam.instruments.console import Console
from hwbeam.link.device import Device

_GREETING_S = 2.5  # opening the port resets most GRBL boards
_GRBL_ERRORS = {
    "error:9": "it is locked by an alarm; add $H or $X to setup",
    "error:20": "it has no such axis or command",
    "ALARM:1": "a limit switch was hit",
    "ALARM:2": "the move is beyond its soft limits; lower reach_deg",
}


class PositionerDriver(Protocol):
    name: str
    has_two_axes: bool
    is_slow: bool  # slower than changing the beam

    def move(self, theta_deg: float, phi_deg: float) -> None:
        """Returns once it has arrived."""

    def close(self) -> None: ...


class BoardTurntable:
    name, has_two_axes, is_slow = "the board's turntable", True, False

    def __init__(self, device: Device) -> None:
        self.move = device.turn

    def close(self) -> None:
        """It belongs to the board's link."""


class GivenPositioner:
    """A user's `Positioner`, with defaults for what it leaves out."""

    is_slow = True

    def __init__(self, positioner: Positioner) -> None:
        self.move, self.has_two_axes = positioner.move, bool(getattr(positioner, "has_two_axes", False))
        self.name = str(getattr(positioner, "name", type(positioner).__name__))

    def close(self) -> None:
        """It belongs to the user."""


class ByHand:
    name, has_two_axes, is_slow = "turned by hand", False, True

    def move(self, theta_deg: float, phi_deg: float) -> None:
        print(
            f"Turn the array so that the source is at {theta_deg:zg} degrees, then press Enter: ",
            end="",
            file=sys.stderr,
            flush=True,
        )
        if not sys.stdin or not sys.stdin.readline():
            print(file=sys.stderr)
            raise InputError("turning by hand needs a keyboard, and the input has ended")

    def close(self) -> None:
        """There is nothing to release."""


class Grbl:
    """Source: GRBL 1.1's interface notes.

    Each line gets 'ok' or 'error:N', and a dwell's comes once all motion is over.
    """

    is_slow = True

    def __init__(self, spec: PositionerSpec) -> None:
        self._spec, self._console = spec, Console("the GRBL turntable", str(spec.port), spec.baud)
        self.name, self.has_two_axes = self._console.name, spec.phi_axis is not None
        self._angles_deg, self._is_sound = (0.0, 0.0), True
        try:
            self._wake()
            for line in (*spec.setup, "G21 G90 G94"):  # millimetres, absolute, units a minute
                self._command(line, 360 / spec.speed_deg_per_s * line.startswith("$H"))
        except BaseException:
            self._console.close()
            raise

    def move(self, theta_deg: float, phi_deg: float) -> None:
        spec = self._spec
        words = [
            f"{axis}{angle * spec.units_per_deg:z.4f}"
            for axis, angle in ((spec.axis, theta_deg), (spec.phi_axis, phi_deg))
            if axis
        ]
        way_deg = abs(theta_deg - self._angles_deg[0]) + abs(phi_deg - self._angles_deg[1])
        self._is_sound = False
        try:
            self._command(f"G1 {' '.join(words)} F{60 * spec.speed_deg_per_s * abs(spec.units_per_deg):.3f}")
            self._command("G4 P0.01", way_deg / spec.speed_deg_per_s)
        except KeyboardInterrupt:
            self._console.send("!")  # feed hold
            raise
        self._angles_deg, self._is_sound = (theta_deg, phi_deg), True

    def close(self) -> None:
        """Back to zero, because the next run takes where it starts for broadside."""
        try:
            with contextlib.suppress(LinkError):
                if self._is_sound and any(self._angles_deg):
                    self.move(0, 0)
        finally:
            self._console.close()

    def _wake(self) -> None:
        """An empty line gets 'ok' from a controller that runs, and is lost on one that is still starting."""
        self._console.send("\n")
        while (line := self._console.until(b"\n", _GREETING_S)) is not None:
            if line.strip() == "ok" or line.strip().lower().startswith("grbl"):
                break
        while self._console.until(b"\n", 0.1) is not None:
            pass

    def _command(self, line: str, busy_s: float = 0.0) -> None:
        self._console.send(f"{line}\n")
        while (reply := self._console.expect(b"\n", self._spec.timeout_s + busy_s, line).strip()) != "ok":
            if reply.startswith(("error", "ALARM")):
                cause = f": {_GRBL_ERRORS[reply]}" if reply in _GRBL_ERRORS else ""
                raise LinkError(f"{self.name} answered {line!r} with {reply[:60]}{cause}")
            if reply.lower().startswith("grbl"):
                raise LinkError(f"{self.name} restarted, and has lost its position")
