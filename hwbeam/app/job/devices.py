"""The device that a job works on, and the board that it is."""

import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass
from typing import TypeVar

from hwbeam.app.job.keywords import GEOMETRY, BoardOptions, PathLike
from hwbeam.app.job.points import PointGrid
from hwbeam.app.job.setup import named_board, recognised_board
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.interfaces import Backend
from hwbeam.base.parallel import Progress
from hwbeam.base.text import frequency_text
from hwbeam.devices.link.connection import connect, implied_board
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table

Options = TypeVar("Options", bound=BoardOptions)
DeviceLike = Device | Backend | str | None


@dataclass(frozen=True)
class Link:
    port: DeviceLike = None
    baud: int | None = None
    record: PathLike | None = None

    @contextmanager
    def opened(self, board: Board | None) -> Iterator[Device]:
        """A device that the caller opened stays open, and keeps the board that it had."""
        if not isinstance(self.port, Device):
            with connect(self.port, board, baud=self.baud, record=self.record) as device:
                yield device
            return
        for name in ("baud", "record"):
            if getattr(self, name) is not None:
                raise InputError(f"the device is open already; give {argument(name)} when connecting")
        device, its_board = self.port, self.port.board
        if board is not None:
            device.check_fingerprint(board.fingerprint, board.name)
            device.board = board
        try:
            yield device
        finally:
            device.board = its_board

    def opened_for(self, options: BoardOptions) -> AbstractContextManager[Device]:
        return self.opened(named_board(self.completed(options)))

    def completed(self, options: Options) -> Options:
        """Keywords that name no board apply to the one that the port already has."""
        has_design_file = isinstance(getattr(options, "design", None), str | os.PathLike)
        known = None if options.given(*GEOMETRY) or has_design_file else implied_board(self.port)
        return options if known is None else options.with_board(known)


def board_holding(device: Device, table: Table, options: BoardOptions) -> Board:
    """The board that was named, or else the shipped one that the device's table was made for."""
    if device.board is None:
        device.board = recognised_board(table, options)
    return device.board


def warn_if_frequency_is_unused(table: Table, options: BoardOptions) -> None:
    """For jobs that predict a stored table, which has its own frequencies."""
    asked = PointGrid.of(options.frequency_hz, None).middle_hz
    if asked and table.frequency_hz not in (0, round(asked)) and not options.given(*GEOMETRY[1:]):
        warn(
            f"{argument('frequency_hz')} has no effect, "
            f"as the table is for {frequency_text(table.frequency_hz)}"
        )


def board_to_measure(device: Device, options: BoardOptions, progress: Progress) -> Board:
    """As `board_holding`, without a calibration. The table is read only if no board was named."""
    if device.board is None:
        table = device.read(progress)
        board = board_holding(device, table, options)
        if options.frequency_hz is None and table.frequency_hz not in (0, round(board.frequency_hz or 0)):
            warn(
                f"the board's table is for {frequency_text(table.frequency_hz)}, and this measures "
                f"{board.name} at {frequency_text(board.frequency_hz or 0)}; see {argument('frequency_hz')}"
            )
    return device.require_board().calibrated(None)
