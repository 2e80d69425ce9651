"""The small jobs on a connected unit: reading its table, switching its beam, and setting its serial."""

from contextlib import suppress
from typing import Annotated, Unpack

from hwbeam.app.api.result import Document, FileMaker, PlottableResult, Result, public_call
from hwbeam.app.job.devices import (
    board_holding,
    board_of,
    opened_for,
    opened_to_read,
    warn_if_frequency_is_unused,
)
from hwbeam.app.job.evaluation import (
    Evaluation,
    calibration_document,
    code_objects,
    device_document,
    steering_document,
    table_document,
)
from hwbeam.app.job.points import frequency_of
from hwbeam.app.job.resolve import calibration_policy
from hwbeam.app.job.setup import named_board, shipped_board_of
from hwbeam.app.options.beams import (
    StoreOption,
    TemperatureOption,
)
from hwbeam.app.options.board import (
    BoardKeywords,
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.lab import (
    LinkKeywords,
    PortOption,
)
from hwbeam.app.options.output import ProgressOption
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.page import Page
from hwbeam.app.report.steering import steered_line, steering_lines
from hwbeam.app.report.summary import beam_line, calibration_line, codes_grid, port_line, table_line
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, LinkError, warn
from hwbeam.base.numeric import pairs
from hwbeam.base.operating import Mode
from hwbeam.base.parallel import no_progress
from hwbeam.devices.instruments.bench import Angle, one_direction
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.status import check_beam, check_serial, check_stepping
from hwbeam.hardware.board import Board
from hwbeam.hardware.controller import Stepping
from hwbeam.hardware.store import CalibrationStore
from hwbeam.hardware.store_index import calibration_files
from hwbeam.targets.protocol import Capability
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.lookup import beam_toward, beams_at
from hwbeam.targets.table.made_for import board_as_made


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

    def __init__(self, device: Document, board: Board | None, shows_beam: bool) -> None:
        self._device = device
        self._board = board
        self._shows_beam = shows_beam
        self.serial: str | None = device["device"]["serial"]
        self.active_beam: int | None = device["device"]["active_beam"]

    def summary(self) -> list[Block]:
        if "steered" in self._device:
            return [port_line(self._device), steered_line(self._device), beam_line(self._device)]
        if self._shows_beam:
            return [port_line(self._device), beam_line(self._device)]
        return [port_line(self._device)]

    def _describe(self) -> Document:
        return self._device

    def _page(self) -> Page:
        from hwbeam.app.report.provenance import summary_page

        board = {"board": self._board.name} if self._board else {}
        return summary_page(self._command, self._document | board, self.summary())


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
        self.table = table
        self.board = board
        self._facts = facts

    def summary(self) -> list[Block]:
        facts = self._facts
        table = self.table
        return [
            port_line(facts),
            table_line(facts) + (f", for {self.board.name}" if self.board else ""),
            *([calibration_line(facts["calibration"])] if facts["calibration"] else []),
            *steering_lines(facts),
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


class ReadKeywords(BoardKeywords, LinkKeywords, total=False):
    pass


@public_call
def read(
    port: PortOption = None,
    *,
    board: BoardOption = None,
    store: StoreOption = True,
    progress: ProgressOption = no_progress,
    **options: Unpack[ReadKeywords],
) -> Readout:
    """Read the table that a board holds, as `hwbeam read` does.

    Returns
    -------
    Readout

    Examples
    --------
    >>> flashed = hwbeam.flash("ula8", "hann", quantizer="round", measure=False)
    >>> hwbeam.read().table == flashed.table
    True
    """
    keywords = Keywords(options, port=port, board=board, store=store)
    with opened_to_read(keywords, board_of(keywords)) as device:
        table = device.read(progress)
        board = device.board
        path = None
        warn_if_frequency_is_unused(table, keywords)
        if board is None and (shipped := shipped_board_of(table)):
            board = named_board(keywords.changed(board=shipped))
        if board is not None:
            if not table.fits_geometry(board):
                warn(f"the table was made for other element positions than those of {board.name}")
            policy = calibration_policy(keywords.changed(force=True))
            board = board_as_made(board.at_frequency(table.frequency_hz or None), table, policy.store)
            board, path = policy.for_table(board, table, None, required=False)
        facts = device_document(device) | {
            "calibration": calibration_document(board, path) if board else None,
            "board": board and board.name,
            "table": table_document(table),
            **steering_document(table),
        }
    return Readout(table, board, facts)


@public_call
def select(
    beam: Annotated[
        int | None, Option("Its number, counted from 0.", "N", flags=("number",), positional=True)
    ] = None,
    port: PortOption = None,
    *,
    frequency_hz: Annotated[
        float | str | None,
        Option(
            "In place of a number: the beam for this frequency. In hertz, within the table's range.",
            "HZ",
            common=True,
        ),
    ] = None,
    steer_deg: Annotated[
        Angle | None,
        Option(
            "And the one that points nearest this angle; a steerable table's controller computes it. "
            "ANGLE or THETA,PHI, in degrees.",
            "ANGLE",
            flags=("--steer", "--angle"),
            common=True,
        ),
    ] = None,
    mode: Annotated[
        Mode | None, Option("And the one in this mode.", choices=("rx", "tx"), implied="rx", common=True)
    ] = None,
    temperature_c: TemperatureOption = None,
    every_ms: Annotated[
        int | None, Option("Then step through the beams, one every MS milliseconds.", "MS", common=True)
    ] = None,
    on_trigger: Annotated[bool, Option("Then step to the next beam on each trigger.", common=True)] = False,
    hold: Annotated[bool, Option("Stop stepping.", common=True)] = False,
    built_in: Annotated[bool, Option("First go back to the firmware's built-in table, permanently.")] = False,
    restart: Annotated[
        bool, Option("First repeat the start-up of the board's chips, with a soft reset where that is safe.")
    ] = False,
    persist: Annotated[
        bool, Option("Also after a reset, which opening the port can cause.", common=True)
    ] = False,
    board: BoardOption = None,
    **options: Unpack[LinkKeywords],
) -> UnitStatus:
    """Switch a board to one beam of its table, as `hwbeam select` does.

    With a steerable table, the controller computes the beam for `steer_deg`, and the result's `to_dict` gives
    its `codes`. A request outside the stored ranges is refused, and the beam stays as it was, even
    if it transmits.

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
    policy = calibration_policy(Keywords(temperature_c=temperature_c))
    if built_in and temperature_c is not None:
        raise InputError(f"give {argument('built_in', True)} by itself, and then {argument('temperature_c')}")
    with opened_for(Keywords(options, port=port, board=board)) as device:
        if temperature_c is not None and beam is not None:
            policy.check_temperature(device.read(), device.identity)
        if restart:
            device.restart()
        if built_in:
            device.use_built_in()
        if beam is not None:
            return _selected(device, beam, steppings, persist)
        table = device.read()
        if table.steering is not None:
            from hwbeam.app.job.steered import Selection  # seldom needed

            selection = Selection(
                steer_deg, frequency_hz, mode, policy.temperature_c, steppings, persist, policy.store
            )
            steered = selection.apply(device, table)
            return UnitStatus(device_document(device) | steered, device.board, shows_beam=True)
        if temperature_c is not None:
            policy.check_temperature(table, device.identity)
        return _selected(device, _find_beam(device, table, frequency_hz, steer_deg, mode), steppings, persist)


def _selected(device: Device, beam: int, steppings: list[Stepping], persist: bool) -> UnitStatus:
    check_beam(beam, device.state().beams)
    for stepping in steppings:
        device.step(stepping, persist)
    if device.board is None and device.can_transmit and not device.identity.has(Capability.FAIL_SAFE):
        # The host has to check such firmware's chips, and needs the board for it.
        with suppress(LinkError):
            device.board = shipped_board_of(device.read())
    device.select(beam, persist)
    device.conclude()
    return UnitStatus(device_document(device), device.board, shows_beam=True)


def _find_beam(
    device: Device, table: Table, frequency_hz: float | None, steer_deg: Angle | None, mode: Mode | None
) -> int:
    numbers = beams_at(table, frequency_hz, mode)
    if steer_deg is None:
        if len(numbers) > 1:
            raise InputError(f"the table has {len(numbers)} such beams; choose with {argument('steer_deg')}")
        return numbers[0]
    if table.is_optimized:
        raise InputError("`hwbeam optimize` found this table's codes, which have no direction; select beam 0")
    board = board_holding(device, table, Keywords())
    table.check_geometry(board)
    policy = calibration_policy(Keywords())
    board = board_as_made(board.at(table.points[0]), table, policy.store, prefers_table=True)
    board, _ = policy.for_table(board, table, None, required=True)
    direction = one_direction(steer_deg, board.array, "steering angle")
    return beam_toward(table, board, numbers, direction, policy.store)


@public_call
def label(
    serial: Annotated[
        str | None,
        Option("Up to 16 printable ASCII characters. Without one, the serial is only read.", positional=True),
    ] = None,
    port: PortOption = None,
    *,
    board: BoardOption = None,
    **options: Unpack[LinkKeywords],
) -> UnitStatus:
    """Set or show a unit's serial, under which its calibrations are stored, as `hwbeam label` does.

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
    keywords = Keywords(options, port=port, board=board)
    with opened_to_read(keywords, board_of(keywords)) as device:
        if serial is not None:
            before = device.identity.serial
            device.label(serial)
            if serial != before:
                _warn_of_stored_calibrations(device.identity.fingerprint, before, serial)
        facts = device_document(device)
        # Opening its port may have reset the board into transmit.
        return UnitStatus(facts, device.board, shows_beam=facts["device"]["mode"] == "tx")


def _warn_of_stored_calibrations(fingerprint: int, before: str | None, serial: str) -> None:
    """A calibration follows the serial, so a new serial can lose one or take another unit's."""
    with suppress(InputError):  # a store that cannot be read is no reason to fail a label
        store = CalibrationStore()
        if calibration_files(store.unit_folder(fingerprint, serial)):
            warn(
                f"a calibration is already stored for {serial}, and flash will use it for this unit; "
                "if it is another unit's, choose another serial"
            )
        elif before and calibration_files(store.unit_folder(fingerprint, before)):
            warn(
                f"this unit's calibration is stored for its old serial, {before}, so flash no longer uses "
                "it; calibrate the unit again, or give it its old serial back"
            )
