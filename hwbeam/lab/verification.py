"""Measure what a board radiates, and judge it against what its table should give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.hardware.board import Board
from hwbeam.lab.judge import Check, Judge
from hwbeam.lab.registers import RegisterCheck, check_registers
from hwbeam.lab.scan import Scan
from hwbeam.link.device import Device, check_beam
from hwbeam.table.image import Table

_MAX_SCAN_VALUES = 2**24  # directions times elements, or times the boards that the judge draws


@dataclass(frozen=True, eq=False)
class Measurement:
    """One beam. Levels are relative to the highest reading; the band is what passes at each point."""

    beam: int
    scan: Scan
    level_db: Floats
    checks: tuple[Check, ...]
    band_db: tuple[Floats, Floats]
    looks_mirrored: bool

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks)


@dataclass(frozen=True, eq=False)
class Verdict:
    table: Table  # as read back
    simulated: bool
    measurements: tuple[Measurement, ...]
    registers: RegisterCheck | None = None  # None where the parts cannot be read back
    written: bool | None = None  # after a flash: False if the board already held the table

    @property
    def verified(self) -> str:
        """'pattern', or 'readback' where nothing was measured."""
        return "pattern" if self.measurements else "readback"

    @property
    def passed(self) -> bool:
        chips_agree = self.registers is None or not self.registers.wrong
        return chips_agree and all(measurement.passed for measurement in self.measurements)


def verify(device: Device, beams: Sequence[int] | None = None, progress: Progress = no_progress) -> Verdict:
    """Read the board's table, and measure and judge its beams (default: all) if it has the means.

    The device must have been connected with its board. The beam in use is restored afterwards.
    """
    if device.board is None:
        raise InputError("verify needs the board: pass it to connect")
    return verify_table(device, device.board, device.read(progress), beams, progress)


def verify_table(
    device: Device, board: Board, table: Table, beams: Sequence[int] | None, progress: Progress
) -> Verdict:
    """As `verify`, for a table that has just been read back from the device."""
    chosen = list(range(len(table)) if beams is None else dict.fromkeys(beams))
    for beam in chosen:
        check_beam(beam, len(table))
    board = board.at_frequency(table.frequency_hz or None)
    with device.borrowed():
        registers = check_registers(device, board, table, chosen or range(len(table)), progress)
        measurements = (
            _measure_all(device, board, table, chosen, progress) if can_measure(device, board) else []
        )
    return Verdict(table, device.identity.simulated, tuple(measurements), registers)


def can_measure(device: Device, board: Board) -> bool:
    if not device.identity.can_measure:
        return False
    fits = len(Scan.plan(board.array)) * max(len(board.array), 1024) <= _MAX_SCAN_VALUES
    if not fits:
        warn("this array is too large for its pattern to be measured and judged")
    return fits


def _measure_all(
    device: Device, board: Board, table: Table, beams: list[int], progress: Progress
) -> list[Measurement]:
    scan = Scan.plan(board.array)
    responses, gains = board.array.responses(scan.u, scan.v), table.gains(board)
    measurements = []
    for done, beam in enumerate(beams):
        device.select(beam)
        readings = np.empty(len(scan))
        for point, direction in enumerate(zip(scan.theta_deg.tolist(), scan.phi_deg.tolist(), strict=True)):
            device.turn(*direction)
            readings[point] = device.detector_db()
            progress("Measuring", done * len(scan) + point + 1, len(beams) * len(scan))
        measurements.append(
            _judge(board, gains[beam], responses, len(beams), beam, scan, readings - readings.max())
        )
    return measurements


def _judge(
    board: Board, gains: Complexes, responses: Complexes, beams: int, beam: int, scan: Scan, level_db: Floats
) -> Measurement:
    level_db = level_db.clip(-300)
    judge = Judge(board, gains, responses, beams)
    checks = judge.checks(level_db)
    # Every scan is symmetric about broadside, so reversing it mirrors the pattern.
    mirrored = not all(check.passed for check in checks) and all(
        check.passed for check in judge.checks(level_db[::-1])
    )
    return Measurement(beam, scan, level_db, checks, judge.band(level_db), mirrored)
