"""Which calibration a job uses. One is never used, or left out, without saying so."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import OperatingPoint
from hwbeam.devices.link.status import Identity
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration, load_calibration
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.table.image import Table

Calibrated = tuple[Board, Path | None]  # and the calibration's file


@dataclass(frozen=True)
class CalibrationPolicy:
    given: Calibration | Path | None = None
    disabled: bool = False
    force: bool = False
    store: CalibrationStore | None = None

    def for_new_table(
        self, board: Board, unit: Identity | None, points: Sequence[OperatingPoint] = ()
    ) -> Calibrated:
        """The calibration given, or else the one that the board already has, or else the connected unit's."""
        if self.disabled:
            return board.calibrated(None), None
        if isinstance(self.given, Path):
            return self._applied(board, load_calibration(self.given), self.given, unit)
        if self.given is not None:
            return self._applied(board, self.given, None, unit)
        if board.calibration is not None:
            self._check_unit(board.calibration, None, unit, board.calibration_is_forced)
            return board, None
        found = self.store.find_for_unit(board, unit.serial, points) if self.store and unit else None
        return self._applied(board, *found, unit) if found else (board, None)

    def for_table(self, board: Board, table: Table, unit: Identity | None, required: bool) -> Calibrated:
        """The calibration that made the table, so that its pattern can be predicted."""
        if self.given is not None or self.disabled or board.calibration is not None:
            board, path = self.for_new_table(board, unit)
            if table.calibration_id != (board.calibration.id if board.calibration else 0):
                warn("the table was made with another calibration than the one that predicts it here")
            return board, path
        if not table.calibration_id:
            if unit and self.store and self.store.find_for_unit(board, unit.serial):
                warn(
                    f"unit {unit.serial} has a calibration, but this table was made without one; flash again"
                )
            return board, None
        if table.calibration is not None:
            return self._applied_as_made(board, table.calibration, None, unit)
        serial = unit.serial if unit else None
        found = self.store.find_by_id(board.fingerprint, table.calibration_id, serial) if self.store else None
        if found is not None:
            return self._applied_as_made(board, *found, unit)
        message = (
            f"the table was made with calibration {table.calibration_id:#010x}, which is not on this computer"
        )
        if required:
            raise InputError(f"{message}; give it as {argument('calibration')}")
        warn(f"{message}; its gains are given as on nominal hardware")
        return board, None

    def _applied(
        self, board: Board, calibration: Calibration, path: Path | None, unit: Identity | None
    ) -> Calibrated:
        self._check_unit(calibration, path, unit)
        return board.calibrated(calibration, self.force), path

    def _applied_as_made(
        self, board: Board, calibration: Calibration, path: Path | None, unit: Identity | None
    ) -> Calibrated:
        """The codes hold this calibration, even for a command that leaves out the table's element model."""
        model = calibration.scope.other_model(board.array, board.frequency_hz)
        if model is None:
            return self._applied(board, calibration, path, unit)
        warn(f"the table's calibration was made with another {model} than {board.name} has here")
        self._check_unit(calibration, path, unit)
        return replace(board.calibrated(calibration, force=True), calibration_is_forced=self.force), path

    def _check_unit(
        self, calibration: Calibration, path: Path | None, unit: Identity | None, is_forced: bool = False
    ) -> None:
        if unit is not None and not self.force:
            calibration.check_unit(unit.serial, unit.simulated, str(path or "the calibration"), is_forced)
