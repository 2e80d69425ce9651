"""Stopping a board from transmitting, whatever it holds and whatever is known of it."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Unpack

from hwbeam.app.api.result import Document, Result, public_call
from hwbeam.app.job.devices import board_of
from hwbeam.app.job.evaluation import device_document
from hwbeam.app.options.board import BoardOption
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.lab import LinkKeywords, PortOption
from hwbeam.app.report.grid import Block
from hwbeam.app.report.summary import beam_line, port_line
from hwbeam.base.arguments import argument
from hwbeam.base.errors import HwbeamError, LinkError, warn
from hwbeam.base.shell import from_environment
from hwbeam.devices.link import notices
from hwbeam.devices.link.connection import connect_to_any_board, is_surface_port, port_name
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.targets.protocol import Capability


class OffResult(Result):
    """A board that `off` has switched to receive, and has read back.

    Attributes
    ----------
    was_transmitting : bool
    transmits_after_reset : bool
        Whether its stored beam or stepping will make it transmit again, with no host.

    Examples
    --------
    >>> hwbeam.off(board="ula8").was_transmitting
    False
    """

    _command = "off"

    def __init__(self, device: Device, was_transmitting: bool) -> None:
        self._device = device_document(device)
        self._can_transmit = device.can_transmit
        self.was_transmitting = was_transmitting
        self.transmits_after_reset = device.reset_notice() is not None

    def summary(self) -> list[Block]:
        if not self._can_transmit:
            outcome = "hwbeam cannot make this board transmit, so nothing was changed."
        elif self.was_transmitting:
            outcome = "Stopped: the board was transmitting, and now receives."
        else:
            outcome = "The board receives, and does not step."
        return [port_line(self._device), outcome, beam_line(self._device)]

    def _describe(self) -> Document:
        return self._device | {
            "can_transmit": self._can_transmit,
            "was_transmitting": self.was_transmitting,
            "transmits_after_reset": self.transmits_after_reset,
        }


@public_call
def off(port: PortOption = None, *, board: BoardOption = None, **options: Unpack[LinkKeywords]) -> OffResult:
    """Stop a board from transmitting and stepping, whatever table it holds, as `hwbeam off` does.

    Nothing is stored. A board file that is wrong or missing does not prevent it. If the board does not
    confirm that it receives, the error says that it may be transmitting.

    Returns
    -------
    OffResult

    Examples
    --------
    >>> with hwbeam.connect("sim://", "adar16-tr") as device:
    ...     device.set_codes([[0, 0]] * 16, "tx")
    ...     hwbeam.off(device).was_transmitting
    True
    """
    keywords = Keywords(options, port=port, board=board)
    with _reached(keywords) as device:
        was_transmitting = False
        with suppress(LinkError):  # `off` then tries a new link
            was_transmitting = device.state().mode == "tx"
        device.off()
        _warn_of_what_remains(device)
        return OffResult(device, was_transmitting)


@contextmanager
def _reached(keywords: Keywords) -> Iterator[Device]:
    port = keywords["port"]
    if isinstance(port, Device):
        yield port
        return
    if not (port or from_environment("HWBEAM_PORT")):
        warn(f"this stops only the simulated board; for real hardware, give {argument('port')}")
    board = None
    cause = ""
    try:
        board = board_of(keywords)
    except HwbeamError as error:
        cause = f"{error}; "
        warn(f"{error}; going on without the board's file")
    try:
        device = connect_to_any_board(port, board, keywords["baud"], keywords["record"])
    except HwbeamError as error:
        notice = notices.was_not_reached(port_name(port))
        if is_surface_port(port):
            notice = "An OpenSourceRIS has no transmitter, so there is nothing to stop"
        error.args = (f"{cause}{error}. {notice}",)
        raise
    try:
        _warn_of_another_board(device, board)
        yield device
    finally:
        device.release()


def _warn_of_another_board(device: Device, board: Board | None) -> None:
    if board is not None and board.fingerprint != device.identity.fingerprint:
        warn(f"the board on {device.port} is not {board.name}; check that this is the one that you meant")


def _warn_of_what_remains(device: Device) -> None:
    if not device.can_transmit:
        return
    if notice := device.reset_notice():
        warn(notice)
    if device.identity.protocol_version and not device.identity.has(Capability.FAIL_SAFE):
        warn(notices.lacks_fail_safe(device.port))
        if device.board is not None and device.board.bus_spec.tr_control == "external":
            raise LinkError(
                f"the firmware on {device.port} cannot overrule the external TR signal, so the board "
                "may be transmitting; set that signal to receive, or switch the board's power off"
            )
