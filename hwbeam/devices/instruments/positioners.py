"""What turns the array. An angle is where the source then lies, as the array sees it."""

import sys
from typing import Protocol

from hwbeam.base.errors import InputError
from hwbeam.base.interfaces import Positioner
from hwbeam.devices.link.device import Device


class BeyondLimitError(InputError):
    """A move that was not begun, so the positioner can take the next one."""


class PositionerDriver(Protocol):
    name: str
    identity: str  # what its controller says of itself, if anything
    has_two_axes: bool
    is_slow: bool  # slower than changing the beam

    def move(self, theta_deg: float, phi_deg: float) -> None:
        """Returns once it has arrived."""

    def close(self) -> None: ...


class BoardTurntable:
    name = "the board's turntable"
    identity = ""
    has_two_axes = True
    is_slow = False

    def __init__(self, device: Device) -> None:
        self.move = device.turn

    def close(self) -> None:
        """It belongs to the board's link."""


class GivenPositioner:
    """A user's `Positioner`, with defaults for what it leaves out."""

    identity = ""
    is_slow = True

    def __init__(self, positioner: Positioner) -> None:
        self.move = positioner.move
        self.has_two_axes = bool(getattr(positioner, "has_two_axes", False))
        self.name = str(getattr(positioner, "name", type(positioner).__name__))

    def close(self) -> None:
        """It belongs to the user."""


class ByHand:
    name = "turned by hand"
    identity = ""
    has_two_axes = False
    is_slow = True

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
