"""The calibration that the page's codes correct for. Another program may store a newer one at any time."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from hwbeam.app.job.resolve import calibration_policy
from hwbeam.app.live.settings import Arguments
from hwbeam.app.options.keywords import Keywords
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, recording_warnings, warn
from hwbeam.base.operating import Mode
from hwbeam.devices.link.status import Identity
from hwbeam.hardware.board import Board
from hwbeam.hardware.store_index import calibration_files
from hwbeam.targets.table.image import Table

Stamp = tuple[tuple[str, int, int], ...]  # each file's name, time and size
_KEPT_LOOK_UPS = 4  # both modes, before and after a change


@dataclass(frozen=True, eq=False)
class CalibratedBoard:
    board: Board
    path: Path | None  # of its calibration
    warnings: list[str]  # of looking that up


class Calibrations:
    """`keywords` are the calibration's options, as the server was started with them."""

    def __init__(self, board: Board, keywords: Arguments) -> None:
        self._board = board
        self.keywords = keywords
        self.policy = calibration_policy(Keywords(keywords))
        self._looked_up = lru_cache(_KEPT_LOOK_UPS)(self._look_up)

    def stamp(self, unit: Identity) -> Stamp:
        """It changes whenever a look-up might give another calibration."""
        policy = self.policy
        files = [policy.given] if isinstance(policy.given, Path) else []
        stamps = []
        with suppress(InputError, OSError):  # the look-up reports it
            if policy.store is not None and unit.serial:
                folder = policy.store.unit_folder(self._board.fingerprint, unit.serial)
                files += map(Path, calibration_files(folder))
            for file in files:
                facts = file.stat()
                stamps.append((file.name, facts.st_mtime_ns, facts.st_size))
        return tuple(stamps)

    def newest(self, unit: Identity, mode: Mode) -> CalibratedBoard:
        """The board as `flash` would now predict it for this unit."""
        return self._looked_up(unit, mode, self.stamp(unit))

    def keywords_for_trimmed(self, table: Table) -> Arguments:
        """A trimmed table is predicted by what its trim learned, whichever calibration that began with."""
        keywords = {name: value for name, value in self.keywords.items() if name != "calibration"}
        if self.policy.store is None and table.calibration is not None:
            keywords["calibration"] = table.calibration
        return keywords

    def keywords_naming(self, table: Table) -> Arguments:
        """With the calibration that made the table, for a command that gives it again after a newer one."""
        if "calibration" in self.keywords or self.policy.store is None:
            return self.keywords
        return self.keywords | {
            "calibration": f"{table.calibration.id:#010x}" if table.calibration else False
        }

    def keywords_to_calibrate(self) -> Arguments:
        if "calibration" in self.keywords or self.policy.store is None:
            raise InputError(
                "the page would not use a new calibration; start it without "
                f"{argument('calibration')} or {argument('calibration', False)}, and with a store"
            )
        return Keywords(self.keywords).only(("store", "temperature_c")).values

    def _look_up(self, unit: Identity, mode: Mode, stamp: Stamp) -> CalibratedBoard:
        policy = self.policy
        warnings: list[str] = []
        board = self._board.in_mode(mode)
        path = None
        with recording_warnings(warnings):
            try:
                board, path = policy.for_new_table(board, unit)
            except InputError as error:
                if policy.temperature_c is None or policy.given or board.calibration:
                    raise
                # The page must open at a new temperature, to calibrate there. Its flash is still refused.
                warn(f"the page uses no calibration yet: {error}")
        return CalibratedBoard(board, path, warnings)
