"""The small jobs on a connected unit: reading its table, switching its beam, and setting its serial."""

from typing import Any

from hwbeam.app.api.result import Document, FileMaker, PlottableResult, Result, job
from hwbeam.app.job.devices import DeviceLike, Link, board_holding, warn_if_frequency_is_unused
from hwbeam.app.job.evaluation import (
    Evaluation,
    calibration_document,
    code_objects,
    device_document,
    table_document,
)
from hwbeam.app.job.keywords import BoardLike, BoardOptions, PathLike, calibration_policy
from hwbeam.app.job.setup import frequency_of, named_board, shipped_board_of
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.summary import beam_line, calibration_line, codes_grid, port_line, table_line
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import pairs
from hwbeam.base.operating import Mode
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.devices.instruments.bench import Angle
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.status import check_beam, check_serial, check_stepping
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import Stepping
from hwbeam.hardware.store import StoreLike
from hwbeam.lab.measuring.directions import one_direction
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.lookup import beam_toward, beams_at


class UnitStatus(Result):
    """A unit's state after `select` or `label`.

    Attributes
    ----------
    serial : str or None
    active_beam : int or None
        None while live codes are applied.

    Examples
    --------
    >>> hwbeam.select(0, board="ula8").active_beam
    0
    """

    _command = "select"

    def __init__(self, device: Document, shows_beam: bool) -> None:
        self._device, self._shows_beam = device, shows_beam
        self.serial: str | None = device["device"]["serial"]
        self.active_beam: int | None = device["device"]["active_beam"]

    def summary(self) -> list[Block]:
        return [port_line(self._device), *[beam_line(self._device)] * self._shows_beam]

    def _describe(self) -> Document:
        return self._device


class Readout(PlottableResult):
    """The table that `read` found on a unit. Its plot shows the predicted beams, if the board is known.

    Attributes
    ----------
    table : Table
    board : Board or None
        With the calibration that made the table. None if it was neither named nor recognised.

    Examples
    --------
    >>> hwbeam.read(board="ula8").table.field_names
    ('phase', 'atten')
    """

    _command = "read"

    def __init__(self, table: Table, board: Board | None, facts: Document) -> None:
        self.table, self.board, self._facts = table, board, facts

    def summary(self) -> list[Block]:
        facts, table = self._facts, self.table
        return [
            port_line(facts),
            table_line(facts) + (f", for {self.board.name}" if self.board else ""),
            *([calibration_line(facts["calibration"])] if facts["calibration"] else []),
            beam_line(facts),
            "",
            f"Each element has {len(table.fields)} taps, which the JSON lists."
            if table.field_names[0] == "tap"
            else codes_grid(table, range(len(table))),
        ]

    def _describe(self) -> Document:
        beams: list[Document] = [{"codes": code_objects(self.table, codes)} for codes in self.table.codes]
        for beam, gains in zip(beams, self.table.gains(self.board) if self.board else (), strict=False):
            beam["weights"] = pairs(gains)
        return self._facts | {"beams": [{"quantized": beam} for beam in beams]}

    def _draw_kind(self, canvas: Canvas, kind: str | None) -> None:
        from hwbeam.app.report.plots import draw

        if self.board is None:
            raise InputError(f"a pattern needs the board's geometry; name it with {argument('board')}")
        draw(canvas, Evaluation(self.board.array, None, self.board, self.table), kind)

    def _files(self) -> dict[str, FileMaker]:
        return super()._files() | {"table": lambda path: self.table.image}


@job
def read(
    port: DeviceLike = None,
    *,
    baud: int | None = None,
    record: PathLike | None = None,
    store: StoreLike = True,
    progress: Progress = no_progress,
    **options: Any,
) -> Readout:
    """Read the table that a board holds, as `hwbeam read` does.

    Parameters
    ----------
    port, baud, record, progress : optional
        As for `flash`.
    store : CalibrationStore, str, path or None, optional
        Where the calibration that made the table is looked up.
    **options
        The keywords of `BoardOptions`, such as `board`.

    Returns
    -------
    Readout

    Examples
    --------
    >>> flashed = hwbeam.flash("ula8", "hann", quantizer="round", measure=False)
    >>> hwbeam.read().table == flashed.table
    True
    """
    given = BoardOptions.of(options)
    with Link(port, baud, record).opened_for(given) as device:
        table, board, path = device.read(progress), device.board, None
        warn_if_frequency_is_unused(table, given)
        if board is None and (shipped := shipped_board_of(table)):
            board = named_board(given.with_board(shipped))
        if board is not None:
            if not table.fits_geometry(board):
                warn(f"the table was made for other element positions than those of {board.name}")
            board = board.at_frequency(table.frequency_hz or None)
            board, path = calibration_policy(None, True, store).for_table(board, table, None, required=False)
        facts = device_document(device) | {
            "calibration": calibration_document(board.calibration, path) if board else None,
            "board": board and board.name,
            "table": table_document(table),
        }
    return Readout(table, board, facts)


@job
def select(
    beam: int | None = None,
    port: DeviceLike = None,
    *,
    frequency_hz: float | str | None = None,
    steer_deg: Angle | None = None,
    mode: Mode | None = None,
    every_ms: int | None = None,
    on_trigger: bool = False,
    hold: bool = False,
    built_in: bool = False,
    restart: bool = False,
    persist: bool = False,
    board: BoardLike = None,
    baud: int | None = None,
    record: PathLike | None = None,
) -> UnitStatus:
    """Switch a board to one beam of its table, as `hwbeam select` does.

    Parameters
    ----------
    beam : int, optional
        Its number, counted from 0.
    frequency_hz : float or str, optional
        In place of the number: the beam for this frequency, or for the nearest one of the table's range.
    steer_deg : float or (float, float), optional
        And the one that points closest to this angle, or (theta, phi), in degrees.
    mode : str, optional
        And the one for "rx" (the default) or "tx".
    port, board, baud, record : optional
        As for `flash`.
    every_ms : int, optional
        Then step through the beams, with this period in milliseconds.
    on_trigger : bool, optional
        Then step to the next beam on each trigger edge.
    hold : bool, optional
        Stop stepping.
    built_in : bool, optional
        First go back to the firmware's built-in table, permanently.
    restart : bool, optional
        First repeat the start-up of the board's chips, with a soft reset where that is safe.
    persist : bool, optional
        Also do so after a reset, which opening the port can cause.

    Returns
    -------
    UnitStatus

    Examples
    --------
    >>> _ = hwbeam.flash("ula8", steer_deg=[-20, 20], quantizer="round", measure=False)
    >>> hwbeam.select(1, persist=True).active_beam
    1
    >>> hwbeam.select(steer_deg=-20).active_beam
    0
    """
    is_looked_up = any(one is not None for one in (frequency_hz, steer_deg, mode))
    if is_looked_up == (beam is not None):
        raise InputError(
            f"give the beam's number, or else its {argument('frequency_hz')} and {argument('steer_deg')}"
        )
    if mode not in (None, "rx", "tx"):
        raise InputError(f'{argument("mode")} is "rx" or "tx", not {mode!r}')
    frequency_hz = None if frequency_hz is None else frequency_of(frequency_hz)
    asked: dict[Stepping, bool] = {"trigger": on_trigger, "hold": hold}
    steppings = [one for one in asked if asked[one]] + ([] if every_ms is None else [every_ms])
    if len(steppings) > 1:
        raise InputError(
            f"give one of {argument('every_ms')}, {argument('on_trigger', True)} and {argument('hold', True)}"
        )
    for stepping in steppings:
        check_stepping(stepping)
    with Link(port, baud, record).opened_for(BoardOptions(board=board)) as device:
        if restart:
            device.restart()
        if built_in:
            device.use_built_in()
        if beam is None:
            beam = _find_beam(device, frequency_hz, steer_deg, mode)
        check_beam(beam, device.state().beams)
        for stepping in steppings:
            device.step(stepping, persist)
        device.select(beam, persist)
        return UnitStatus(device_document(device), shows_beam=True)


def _find_beam(device: Device, frequency_hz: float | None, steer_deg: Angle | None, mode: Mode | None) -> int:
    table = device.read()
    numbers = beams_at(table, frequency_hz, mode)
    if steer_deg is None:
        if len(numbers) > 1:
            raise InputError(f"the table has {len(numbers)} such beams; choose with {argument('steer_deg')}")
        return numbers[0]
    board = board_holding(device, table, BoardOptions())
    table.check_geometry(board)
    policy = calibration_policy(None, False, True)
    board, _ = policy.for_table(board.at(table.points[0]), table, None, required=True)
    direction = one_direction(steer_deg, board.array, "steering angle")
    return beam_toward(table, board, numbers, direction, policy.store)


@job
def label(
    serial: str | None = None,
    port: DeviceLike = None,
    *,
    board: BoardLike = None,
    baud: int | None = None,
    record: PathLike | None = None,
) -> UnitStatus:
    """Set or show a unit's serial, under which its calibrations are stored, as `hwbeam label` does.

    Parameters
    ----------
    serial : str, optional
        Up to 16 printable ASCII characters. Without one, the serial is only read.
    port, board, baud, record : optional
        As for `flash`.

    Returns
    -------
    UnitStatus

    Examples
    --------
    >>> _ = hwbeam.label("SN-001")
    >>> hwbeam.label().serial
    'SN-001'
    """
    if serial is not None:
        check_serial(serial)
    with Link(port, baud, record).opened_for(BoardOptions(board=board)) as device:
        if serial is not None:
            device.label(serial)
        return UnitStatus(device_document(device), shows_beam=False)
