"""The device that a job works on, and the board that it is."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from hwbeam.app.job.points import PointGrid
from hwbeam.app.job.setup import named_board, recognised_board
from hwbeam.app.options.keywords import GEOMETRY, Keywords
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.parallel import Progress
from hwbeam.base.text import frequency_text
from hwbeam.devices.instruments.bench import Instruments
from hwbeam.devices.link.connection import connect, implied_board
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table


@contextmanager
def opened(keywords: Keywords, board: Board | None) -> Iterator[Device]:
    """As `opened_to_read`, for a job that measures or applies codes. If that fails, the board receives."""
    with opened_to_read(keywords, board) as device, device.guarded():
        yield device


@contextmanager
def opened_to_read(keywords: Keywords, board: Board | None) -> Iterator[Device]:
    """The device of the keyword `port`. One that the caller opened stays open, and keeps its board."""
    port = keywords["port"]
    if not isinstance(port, Device):
        device = connect(port, board, baud=keywords["baud"], record=keywords["record"])
        try:
            yield device
            device.close()
        finally:
            device.release()
        return
    if settings := keywords.given("baud", "record"):
        raise InputError(f"the device is open already; give {argument(settings[0])} when connecting")
    its_board = port.board
    if board is not None:
        port.check_fingerprint(board.fingerprint, board.name)
        port.board = board
    try:
        yield port
    finally:
        port.board = its_board


def opened_for(keywords: Keywords) -> AbstractContextManager[Device]:
    """As `opened`, with the board that the keywords describe."""
    return opened(keywords, board_of(keywords))


def board_of(keywords: Keywords) -> Board | None:
    return named_board(with_port_board(keywords))


def with_port_board(keywords: Keywords) -> Keywords:
    """Keywords that name no board apply to the one that the port already has."""
    if keywords.given(*GEOMETRY):
        return keywords
    return keywords.changed(board=implied_board(keywords["port"]))


def instruments_of(keywords: Keywords) -> Instruments:
    return Instruments(
        keywords["bench"], keywords["detector"], keywords["positioner"], keywords["source_distance_m"]
    )


def board_holding(device: Device, table: Table, keywords: Keywords) -> Board:
    """The board that was named, or else the shipped one that the device's table was made for."""
    if device.board is None:
        device.board = recognised_board(table, keywords)
    return device.board


def warn_if_frequency_is_unused(table: Table, keywords: Keywords) -> None:
    """For jobs that predict a stored table, which has its own frequencies."""
    asked = PointGrid.of(keywords["frequency_hz"], None).middle_hz
    if asked and table.frequency_hz not in (0, round(asked)) and not keywords.given(*GEOMETRY[1:]):
        warn(
            f"{argument('frequency_hz')} has no effect, "
            f"as the table is for {frequency_text(table.frequency_hz)}"
        )


def board_to_measure(device: Device, keywords: Keywords, progress: Progress) -> Board:
    """As `board_holding`, without a calibration. The table is read only if no board was named."""
    if device.board is None:
        table = device.read(progress)
        board = board_holding(device, table, keywords)
        if keywords["frequency_hz"] is None and table.frequency_hz not in (0, round(board.frequency_hz or 0)):
            warn(
                f"the board's table is for {frequency_text(table.frequency_hz)}, and this measures "
                f"{board.name} at {frequency_text(board.frequency_hz or 0)}; see {argument('frequency_hz')}"
            )
    return device.require_board().calibrated(None)
