"""The page's connection to its board, and what that last reported of itself."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hwbeam.app.job.evaluation import device_document
from hwbeam.app.live.holding import Holding
from hwbeam.app.live.wording import for_page
from hwbeam.base.errors import HwbeamError, LinkError
from hwbeam.devices.link import notices
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.ports import DEFAULT_PORT
from hwbeam.devices.sim.memory import StateFolder
from hwbeam.devices.sim.options import parse_url
from hwbeam.hardware.board import Board

Document = dict[str, Any]
# What another program can change on a simulated board.
_SHARED_FIELDS = {"table", "serial", "other_serials", "active_beam", "boot_beam", "live_codes", "stepping"}


class PageLink:
    """A job has the device to itself, except that `stop` may be called at any time."""

    def __init__(self, connect: Callable[[], Device]) -> None:
        self._connect = connect
        self._in_use = threading.Lock()
        self._changing = threading.RLock()  # the connection, or the status
        self._device: Device | None = connect()
        self._is_closed = False
        self.first_device = self._device
        # What the device last said of itself. It is replaced whole, so readers need no lock.
        self.status: Document = {"revision": 0}
        self._holding: Holding | None = None
        self._simulated: Document | None = None  # the state of a sim:// board, as this link left it
        self.board: Board | None = None  # once it is known; a device needs it to tell its codes

    @property
    def holding(self) -> Holding:
        """As of the last `note_holding`. A job's changes show once it has ended."""
        assert self._holding is not None
        return self._holding

    @contextmanager
    def used(self) -> Iterator[Device]:
        """For a job. If that fails or is cancelled, the board ends in receive."""
        with self._in_use, self._watched(self._current()) as device:
            yield device

    def refresh(self) -> None:
        """Between jobs a board can fail, be reset, or be unplugged.

        A lost board that can transmit is left alone, since opening its port may reset it into transmit.
        """
        if self._device is None and self.first_device.can_transmit:
            return
        if not self._in_use.acquire(blocking=False):
            return
        try:
            with suppress(HwbeamError), self._watched(self._current(), notes_status=False) as device:
                self.note_holding(device)
        finally:
            self._in_use.release()

    def stop(self) -> None:
        with self._changing:
            device = self._reached()
            try:
                device.off()
                self._note_status(device)
            except LinkError:
                self._drop(device)
                raise

    def close(self) -> None:
        """Nobody watches the board from now on, so it is left in receive."""
        with self._changing:
            if self._device is None and not self.first_device.can_transmit:
                self._is_closed = True
                return
            device = self._reached()
            self._is_closed = True
            try:
                device.ensure_receive()
            finally:
                self._device = None
                device.release()

    def note_holding(self, device: Device) -> None:
        """Only for whoever has the device to itself. `stop` does not wait for a table to be read."""
        device.board = self.board
        self._holding = Holding.read(device, self._holding)
        self._note_status(device)

    def _note_status(self, device: Device) -> None:
        with self._changing:
            state = device.state()
            self._simulated = _simulated_memory(device)
            transmits = "maybe" if device.steps_into_transmit(state.stepping) else "no"
            self.status = device_document(device) | {
                "connected": True,
                "transmits": "yes" if state.mode == "tx" else transmits,
                "after_reset": device.reset_notice(),
                "fault": for_page(notices.found_fault(device.port, state)) if state.fault else None,
                "revision": self.status["revision"] + 1,
            }

    @contextmanager
    def _watched(self, device: Device, notes_status: bool = True) -> Iterator[Device]:
        is_lost = False
        try:
            with device.guarded():
                yield device
        except LinkError:
            is_lost = not device.can_transmit  # any other has been connected again, if that was possible
            notes_status = True
            raise
        finally:
            if is_lost or device.may_be_transmitting:
                self._drop(device)
            elif notes_status and device is self._device:
                try:
                    self.note_holding(device)
                except LinkError:
                    self._drop(device)

    def _current(self) -> Device:
        """Unlike a real port, sim:// can be open in several programs, each with its own copy of the board."""
        with self._changing:
            device = self._device
            if device is not None and _simulated_memory(device) != self._simulated:
                self._device = self._connect()
                device.release()
            return self._connected()

    def _connected(self) -> Device:
        with self._changing:
            if self._is_closed:
                raise LinkError("the server is stopping")
            if self._device is None:
                self._device = self._connect()
            return self._device

    def _reached(self) -> Device:
        try:
            return self._connected()
        except LinkError as error:
            raise LinkError(f"{error}. {notices.was_not_reached(self.status['port'])}") from error

    def _drop(self, device: Device) -> None:
        """The next job connects again."""
        with self._changing:
            if device is not self._device:
                return
            self._device = None
            self.status = self.status | {
                "connected": False,
                "transmits": "maybe" if device.can_transmit else "no",
                "revision": self.status["revision"] + 1,
            }
            with suppress(LinkError):
                device.release()


def _simulated_memory(device: Device) -> Document | None:
    if not device.port.lower().startswith(DEFAULT_PORT):
        return None
    folder = StateFolder(parse_url(device.port).state)
    return folder.load(device.identity.fingerprint).model_dump(include=_SHARED_FIELDS)
