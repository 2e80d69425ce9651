"""Which calibration a job uses. One is never used, or left out, without saying so."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.operating import OperatingPoint, temperature_text
from hwbeam.devices.link.status import Identity
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration, load_calibration
from hwbeam.hardware.joining import warn_of_coarse_temperatures
from hwbeam.hardware.store import CalibrationStore
from hwbeam.targets.table.image import Table

Calibrated = tuple[Board, Path | None]  # and the calibration's file


@dataclass(frozen=True)
class CalibrationPolicy:
    given: Calibration | Path | int | None = None  # a number is the id of one in the store
    disabled: bool = False
    force: bool = False
    store: CalibrationStore | None = None
    temperature_c: float | None = None
    spans_temperatures: bool = False  # the table holds them all, so none needs to be given
    will_calibrate: bool = False  # a trim follows, whose calibration takes the temperature

    def for_steering_of(self, table: Table) -> "CalibrationPolicy":
        """Steering data serves at any temperature that is given. With none, its listed beam's holds."""
        return replace(self, spans_temperatures=table.steering is not None and self.temperature_c is not None)

    def for_new_table(
        self, board: Board, unit: Identity | None, points: Sequence[OperatingPoint] = ()
    ) -> Calibrated:
        """The calibration given, or else the one that the board already has, or else the connected unit's."""
        if self.temperature_c is not None:
            board = replace(board, temperature_c=self.temperature_c)
        wanted = [replace(one, temperature_c=board.temperature_c) for one in points or [board.point]]
        board, path = self._chosen(board, unit, wanted)
        if board.calibration is None and self.temperature_c is not None and not self.will_calibrate:
            warn(f"{argument('temperature_c')} has no effect, as no calibration is used")
        if not self.spans_temperatures:
            _warn_of_temperature(board, wanted)
        return board, path

    def _chosen(self, board: Board, unit: Identity | None, points: Sequence[OperatingPoint]) -> Calibrated:
        if self.disabled:
            return board.calibrated(None), None
        if isinstance(self.given, Path):
            return self._applied(board, load_calibration(self.given), self.given, unit)
        if isinstance(self.given, int):
            return self._applied(board, *self._stored(self.given, board, unit), unit)
        if self.given is not None:
            return self._applied(board, self.given, None, unit)
        if board.calibration is not None:
            self._check_unit(board.calibration, None, unit, board.calibration_is_forced)
            if self.temperature_c is not None and not self.force:
                board.check_calibration_holds()
            return board, None
        found = self.store.find_for_unit(board, unit.serial, points) if self.store and unit else None
        return self._applied(board, *found, unit) if found else (board, None)

    def _stored(self, calibration_id: int, board: Board, unit: Identity | None) -> tuple[Calibration, Path]:
        serial = unit.serial if unit else None
        found = self.store.find_by_id(board.fingerprint, calibration_id, serial) if self.store else None
        if found is None:
            raise InputError(
                f"calibration {calibration_id:#010x} of {board.name} is not on this computer; "
                f"give its file as {argument('calibration')}"
            )
        return found

    def for_table(
        self, board: Board, table: Table, unit: Identity | None, required: bool, is_measured: bool = False
    ) -> Calibrated:
        """The calibration that made the table, at the table's temperature, to predict its pattern.

        A table that `is_measured` may be at another temperature. It must then still give the beams that it
        was made to give: a prediction for that temperature would pass a beam that the drift has spoilt.
        """
        board, path = self._of_table(replace(board, temperature_c=None), table, unit, required)
        calibration = board.calibration
        if calibration is None:
            self._check_temperature(None, table, is_measured)
            return board, path
        if self.spans_temperatures or not calibration.made(table.calibration_id):
            board = board.at(replace(board.point, temperature_c=self.temperature_c))
            if not self.spans_temperatures:
                _warn_of_temperature(
                    board, [replace(one, temperature_c=self.temperature_c) for one in table.points]
                )
            return board, path
        self._check_temperature(calibration, table, is_measured)
        return replace(board, temperature_c=calibration.temperature_of(table.calibration_id)), path

    def check_temperature(self, table: Table, unit: Identity) -> None:
        """Refuse a table that was made for another temperature, for a command that needs no board."""
        store = self.store if table.calibration_id else None
        found = store.find_by_id(table.fingerprint, table.calibration_id, unit.serial) if store else None
        self._check_temperature(found[0] if found else None, table, is_measured=False)

    def _check_temperature(self, calibration: Calibration | None, table: Table, is_measured: bool) -> None:
        """`calibration` is the one that made the table, if that is known."""
        if self.temperature_c is None:
            return
        option = argument("temperature_c")
        if calibration is None and table.calibration_id and not self.disabled:
            raise InputError(
                f"the table's calibration is not on this computer, so its temperature is unknown; "
                f"drop {option}"
            )
        if calibration is None or calibration.temperature_c is None:
            warn(f"{option} has no effect, as no calibration that states a temperature is used")
            return
        points = list(dict.fromkeys(table.points))
        recorded_c = calibration.temperature_of(table.calibration_id)
        made_c = _temperatures_used(calibration, points) if recorded_c is None else [recorded_c]
        if made_c == [self.temperature_c]:
            return
        mismatch = f"the table was made for {temperature_text(made_c)}, not for {self.temperature_c:g} C"
        is_covered = all(calibration.covers(replace(one, temperature_c=self.temperature_c)) for one in points)
        if not (is_covered or self.force):
            raise InputError(f"{mismatch}, and its calibration is only for {calibration.coverage}")
        if not (is_measured or self.force):
            raise InputError(
                f"{mismatch}; make it again with {argument('temperature_c', self.temperature_c)}"
            )
        warn(f"{mismatch}; it is still predicted for {temperature_text(made_c)}")

    def _of_table(self, board: Board, table: Table, unit: Identity | None, required: bool) -> Calibrated:
        if self.given is None and not self.disabled and board.calibration is None:
            return self._as_made(board, table, unit, required)
        chosen, path = self._chosen(board, unit, ())
        if chosen.calibration.made(table.calibration_id) if chosen.calibration else not table.calibration_id:
            return chosen, path
        self._check_steering(table)
        if unit is None or not required or self.force:
            warn("the table was made with another calibration than the one that predicts it here")
            return chosen, path
        # The unit would match the other calibration's prediction, however wrong a beam that is.
        made = self._that_made(board, table, unit)
        if table.calibration_id and made is None:
            warn(
                "the table was made with another calibration than the one that predicts it here. "
                f"Its own ({table.calibration_id:#010x}) is not on this computer, so a pass shows only that "
                f"the unit matches that prediction; give the table's own as {argument('calibration')}, "
                "or state limits on the beam"
            )
            return chosen, path
        warn(
            "the table was made with another calibration than the one that is chosen, and is judged by the "
            "beams that it was made to give; flash it again from its design, or give "
            f"{argument('force', True)} to test only whether the unit matches the chosen calibration"
        )
        bare = board.calibrated(None)
        if made is None:
            return bare, None
        # It only tells which beams were meant, so it may be another unit's.
        as_made, path = self._applied_as_made(bare, *made, None)
        return replace(as_made, calibration_is_forced=True), path

    def _that_made(
        self, board: Board, table: Table, unit: Identity | None
    ) -> tuple[Calibration, Path | None] | None:
        """None if the table has no calibration, or if that is not on this computer."""
        if not table.calibration_id:
            return None
        if table.calibration is not None:
            return table.calibration, None
        serial = unit.serial if unit else None
        return self.store.find_by_id(board.fingerprint, table.calibration_id, serial) if self.store else None

    def _as_made(self, board: Board, table: Table, unit: Identity | None, required: bool) -> Calibrated:
        if not table.calibration_id:
            if unit and self.store and self.store.find_for_unit(board, unit.serial):
                warn(
                    f"unit {unit.serial} has a calibration, but this table was made without one; flash again"
                )
            return board, None
        if (made := self._that_made(board, table, unit)) is not None:
            return self._applied_as_made(board, *made, unit)
        message = (
            f"the table was made with calibration {table.calibration_id:#010x}, which is not on this computer"
        )
        if required:
            raise InputError(f"{message}; give it as {argument('calibration')}")
        warn(f"{message}; its gains are given as on nominal hardware")
        return board, None

    def _check_steering(self, table: Table) -> None:
        """Steered beams would match another calibration's prediction wherever they point."""
        if table.steering is not None and not self.force:
            made = f"calibration {table.calibration_id:#010x}" if table.calibration_id else "no calibration"
            raise InputError(
                f"the table's steering data was made with {made}, and that cannot be changed afterwards; "
                f"make it again from its design, or drop "
                f"{argument('calibration', False if self.disabled else None)}"
            )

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


def _temperatures_used(calibration: Calibration, points: Sequence[OperatingPoint]) -> list[float]:
    """Rising. Each point takes the nearest that was calibrated there, so they can differ."""
    return sorted({calibration.errors_at(point).temperature_c or 0.0 for point in set(points)})


def _warn_of_temperature(board: Board, points: Sequence[OperatingPoint]) -> None:
    """If the calibration is taken at a temperature that was not given, or between runs that differ much."""
    calibration = board.calibration
    if calibration is None or calibration.temperature_c is None:
        return
    if board.temperature_c is None:
        used = temperature_text(_temperatures_used(calibration, points))
        warn(
            f"no temperature is given, so the calibration is taken at {used}; if the unit is at another, "
            f"give {argument('temperature_c')}"
        )
    elif board.calibration_is_forced:
        used = temperature_text(_temperatures_used(calibration, points))
        if used != temperature_text([board.temperature_c]):
            warn(f"the calibration does not reach {board.temperature_c:g} C, and is taken at {used}")
    warn_of_coarse_temperatures(calibration, calibration.errors_at(points[0]).point)
