"""Steering a board whose table has steering data, through the rule for the safe state."""

from abc import abstractmethod
from dataclasses import replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError, RequirementError
from hwbeam.base.numeric import Ints
from hwbeam.base.operating import Mode, OperatingPoint
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.devices.link.borrowing import Borrowing
from hwbeam.devices.link.safe_state import Transmission
from hwbeam.devices.link.status import State
from hwbeam.targets.protocol import Capability
from hwbeam.targets.table.image import Table

if TYPE_CHECKING:
    from hwbeam.targets.steering.data import Steering
    from hwbeam.targets.steering.model import Request

_KEPT_BEAMS = 64  # a measurement applies each of its beams again at every angle of the turntable


@lru_cache(_KEPT_BEAMS)
def _modelled(steering: "Steering", direction: Direction, point: OperatingPoint) -> "tuple[Request, Ints]":
    return steering.request(direction, point), steering.codes([direction], point)[0]


class SteeringDevice(Borrowing):
    """The part of `Device` that applies a beam by its direction."""

    _known_steering: "tuple[int, Steering | None] | None" = None  # with its table's CRC

    def steer(self, direction: Direction, point: OperatingPoint) -> Ints:
        """Apply the beam that the steering data gives, and return its codes by element and field.

        Firmware computes them itself, and they are read back and compared with the model's. Nothing is
        stored. As with `select`, a transmit beam goes on after `close`, and an error ends in receive.
        A request outside the data is refused with nothing sent, so the beam stays as it was.
        """
        with self.guarded():
            steering = self.read_steering()
            with self.checking_request():
                request, expected = _modelled(steering, direction, point)
            self._check_mode(point.mode)
            is_lasting = not (self._is_borrowed or self._is_on_trial)
            transmits = self.can_transmit and self._transmits(replace(self.state(), mode=point.mode))
            with self._switching_to(Transmission(None, point.mode, is_lasting) if transmits else None):
                applied = self._steer(request, expected, is_limited=transmits and not is_lasting)
            if not np.array_equal(applied, expected):
                raise RequirementError(
                    f"{self.port} applied other codes than its steering data gives for "
                    f"{direction.text(steering.planar)}; flash it again"
                )
            self._has_selected = point.mode == "tx" and is_lasting
        return applied

    def read_steering(self) -> "Steering":
        """The steering data of the table in use. It is read once for each table."""
        self.require_steering()
        steering = self._steering_of(self.state())
        if steering is None:
            raise InputError(
                f"{self.port} holds no steering data; flash it with {argument('steerable', True)} first"
            )
        return steering

    def require_steering(self) -> None:
        """Refuse a board that cannot take a steerable table."""
        if self.identity.has(Capability.STEER):
            return
        if self.identity.volatile:
            raise LinkError(
                f"{self.port} cannot steer: an FPGA core only holds listed beams. `hwbeam generate` with "
                f"{argument('steerable', True)} gives the routine for a processor beside it. "
                "Nothing was written"
            )
        raise LinkError(
            f"the firmware on {self.port} cannot steer; build it again with {argument('steerable', True)}, "
            "and load that. Nothing was written"
        )

    def _steering_of(self, state: State) -> "Steering | None":
        if self._known_steering is None or self._known_steering[0] != state.table_crc32:
            self._known_steering = state.table_crc32, self.read().steering if state.beams else None
        return self._known_steering[1]

    def _transmits(self, state: State) -> bool:
        """An external TR signal can also switch to the last beam that was steered in transmit."""
        if super()._transmits(state):
            return True
        if not (self._is_switched_externally and self.identity.has(Capability.TRANSMIT | Capability.STEER)):
            return False
        steering = self._steering_of(state)
        return steering is not None and "tx" in steering.modes

    def _steer(self, request: "Request", expected: Ints, is_limited: bool) -> Ints:
        """Returns the codes that are then applied. Without firmware, the host applies the model's."""
        self._set_codes(expected.copy(), "tx" if request.mode else "rx")
        return self.codes()

    @abstractmethod
    def read(self, progress: Progress = no_progress) -> Table: ...
    @abstractmethod
    def codes(self) -> Ints: ...
    @abstractmethod
    def _check_mode(self, mode: Mode) -> None: ...
