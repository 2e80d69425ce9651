"""The page's connection to its board, and what it knows of whether that transmits."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from hwbeam.app.job.evaluation import device_document
from hwbeam.base.errors import HwbeamError, LinkError
from hwbeam.devices.link import notices
from hwbeam.devices.link.device import Device

Document = dict[str, Any]


class PageLink:
    """A job has the device to itself, except that `stop` may be called at any time."""

    def __init__(self, connect: Callable[[], Device]) -> None:
        self._connect = connect
        self._in_use = threading.Lock()
        self._changing = threading.RLock()  # the connection, or the status
        self._device: Device | None = connect()
        self.first_device = self._device
        # What the device last said of itself. It is replaced whole, so readers need no lock.
        self.status: Document = {"revision": 0}

    @contextmanager
    def used(self) -> Iterator[Device]:
        """For a job. If that fails or is cancelled, the board ends in receive."""
        with self._in_use, self._watched(self._connected()) as device:
            yield device

    def refresh(self) -> None:
        """Between jobs a board can fail, or be reset into transmit. One that is lost is left alone."""
        device = self._device
        if device is None or not device.can_transmit or not self._in_use.acquire(blocking=False):
            return
        try:
            with suppress(HwbeamError), self._watched(device, notes_status=False):
                self.note_status(device)
        finally:
            self._in_use.release()

    def stop(self) -> None:
        with self._changing:
            device = self._reached()
            try:
                device.off()
                self.note_status(device)
            except LinkError:
                self._drop(device)
                raise

    def close(self) -> None:
        """Nobody watches the board from now on, so it is left in receive."""
        with self._changing:
            if self._device is None and not self.first_device.can_transmit:
                return
            device = self._reached()
            try:
                device.ensure_receive()
            finally:
                self._device = None
                device.release()

    def note_status(self, device: Device) -> None:
        with self._changing:
            state = device.state()
            transmits = "maybe" if device.steps_into_transmit(state.stepping) else "no"
            self.status = device_document(device) | {
                "connected": True,
                "transmits": "yes" if state.mode == "tx" else transmits,
                "after_reset": device.reset_notice(),
                "fault": notices.found_fault(device.port, state) if state.fault else None,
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
            with self._changing:
                if is_lost or device.may_be_transmitting:
                    self._drop(device)
                elif notes_status and device is self._device:
                    try:
                        self.note_status(device)
                    except LinkError:
                        self._drop(device)

    def _connected(self) -> Device:
        with self._changing:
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
        if device is not self._device:
            return
        self._device = None
        transmits = "maybe" if device.can_transmit else "no"
        self.status = self.status | {
            "connected": False,
            "transmits": transmits,
            "revision": self.status["revision"] + 1,
        }
        with suppress(LinkError):
            device.release()
