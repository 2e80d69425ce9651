"""Which calibration a command uses. It is never taken, or done without, in silence."""

from dataclasses import dataclass
from pathlib import Path

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration, load_calibration
from hwbeam.lab import store
from hwbeam.link.status import Identity
from hwbeam.table.image import Table


@dataclass(frozen=True)
class Choice:
    file: Path | None = None
    none: bool = False
    force: bool = False

    def __post_init__(self) -> None:
        if self.none and self.file is not None:
            raise InputError(f"give {argument('calibration')} or {argument('calibration', False)}, not both")

    def for_new_table(self, board: Board, unit: Identity | None) -> tuple[Board, Path | None]:
        """The file named, or else the connected unit's own."""
        if self.file is not None:
            return self._applied(board, (load_calibration(self.file), self.file), unit)
        return self._applied(
            board, store.find_for_unit(board, unit.serial) if unit and not self.none else None, unit
        )

    def for_table(
        self, board: Board, table: Table, unit: Identity | None, required: bool
    ) -> tuple[Board, Path | None]:
        """The one that made the table, so that its pattern can be predicted."""
        if self.file is not None or self.none:
            board, path = self.for_new_table(board, unit)
            if table.calibration_id != (board.calibration.id if board.calibration else 0):
                warn("the table was made with another calibration than the one that predicts it here")
            return board, path
        if not table.calibration_id:
            if unit is not None and store.find_for_unit(board, unit.serial):
                warn(
                    f"unit {unit.serial} has a calibration, but this table was made without one; flash again"
                )
            return board, None
        found = store.find_by_id(board, table.calibration_id, unit.serial if unit else None)
        if found is None:
            message = (
                f"the table was made with calibration {table.calibration_id:#010x}, "
                "which is not on this computer"
            )
            if required:
                raise InputError(f"{message}; give it as {argument('calibration')}")
            warn(f"{message}; its gains are given as on nominal hardware")
        return self._applied(board, found, unit)

    def _applied(
        self, board: Board, found: tuple[Calibration, Path] | None, unit: Identity | None
    ) -> tuple[Board, Path | None]:
        if found is None:
            return board, None
        calibration, path = found
        if unit is not None and not self.force and calibration.serial != unit.serial:
            raise InputError(
                f"{path} is for unit {calibration.serial}, and this one "
                f"{f'is {unit.serial}' if unit.serial else 'has no serial'}; "
                f"{argument('force', True)} uses it anyway"
            )
        if unit is not None and not self.force and calibration.simulated and not unit.simulated:
            raise InputError(
                f"{path} is of a simulated board; calibrate this one, "
                f"or give {argument('calibration', False)}"
            )
        return board.calibrated(calibration, self.force), path
