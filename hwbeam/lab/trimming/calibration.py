"""The calibration that a trim leaves. It holds only what was measured on that unit."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.errors import InputError, ignoring_warnings
from hwbeam.base.numeric import phasor, to_db
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channel_errors import ChannelErrors, rounded
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.fitting.learned import calibration_of


@dataclass(frozen=True)
class TrimmedUnit:
    serial: str
    simulated: bool
    board: Board  # as the table was made for it, perhaps with another unit's calibration
    store: CalibrationStore | None

    @property
    def _earlier(self) -> Calibration | None:
        """The board's calibration, if it is of this unit and this array."""
        calibration = self.board.calibration
        return calibration if calibration is not None and self._is_own(calibration) else None

    def _is_own(self, calibration: Calibration) -> bool:
        if calibration.serial != self.serial or (calibration.simulated and not self.simulated):
            return False
        return self.board.mismatch_with(calibration.scope) is None

    def first_model(self) -> Board:
        """Another unit's channel errors are a first guess, as all are measured anew. Its states are not."""
        board = self.board.with_dead(self.board.dead_elements)
        if board.calibration is None or self._earlier is not None:
            return board
        channels_only = [one.model_copy(update={"states": {}}) for one in board.calibration.measured]
        return replace(board, calibration=board.calibration.with_points(channels_only))

    def calibration(self, errors: Sequence[ChannelErrors], readings: int) -> Calibration:
        """What the trim did not measure keeps the unit's own earlier numbers, if there are any."""
        earlier = self._earlier
        # Runs at other temperatures stay in their own files, which the store joins with this one.
        alike = [
            one
            for one in (earlier.measured if earlier else ())
            if one.temperature_c == self.board.temperature_c
        ]
        kept = [one for one in alike if not any(new.is_for(one.point) for new in errors)]
        left_out = set(self.board.dead_elements)
        dead: set[int] = set()
        unmeasured = set(earlier.unmeasured_elements) if earlier and kept else set()
        completed = []
        for new in errors:
            own = self._own_at(new) if left_out else None
            if own is None:
                unmeasured |= left_out
                completed.append(new)
                continue
            dead |= left_out & set(own.dead_elements)
            unmeasured |= left_out & set(own.unmeasured_elements)
            completed.append(_completed(new, left_out, own))
        calibration = calibration_of(
            self.board,
            completed + kept,
            serial=self.serial,
            simulated=self.simulated,
            method="trim",
            readings=readings + (earlier.readings if earlier else 0),
            source_deg=earlier.source_deg if earlier else 0.0,
            interpolate=bool(earlier and earlier.interpolate and alike),
            dead_elements=sorted(dead),
            unmeasured_elements=sorted(unmeasured - dead),
        )
        # The points that are kept were fitted on the array that the earlier calibration records.
        return calibration.model_copy(update={"array": earlier.array}) if earlier and kept else calibration

    def _own_at(self, errors: ChannelErrors) -> Calibration | None:
        """The unit's calibration at that point, even if the table was made without it."""
        if self._earlier is not None or self.store is None:
            return self._earlier
        with suppress(InputError), ignoring_warnings():
            found = self.store.find_for_unit(self.board, self.serial, [errors.point])
            if found is not None and self._is_own(found[0]):
                return found[0]
        return None


def _completed(new: ChannelErrors, left_out: set[int], own: Calibration) -> ChannelErrors:
    """With the earlier errors of the elements that were left out, against the new common gain and phase."""
    old = own.errors_at(new.point)
    unknown = {*own.dead_elements, *own.unmeasured_elements}
    copied = sorted(left_out - unknown)
    shared = sorted(set(range(len(new.gain_db))) - left_out - unknown)
    if not (copied and shared):
        return new
    ratios = new.gains[shared] / old.gains[shared]
    gain_db = np.array(new.gain_db)
    gain_db[copied] = np.array(old.gain_db)[copied] + to_db(ratios).mean()
    phase_deg = np.array(new.phase_deg)
    phase_deg[copied] = np.angle(old.gains[copied] * phasor(np.angle(ratios)).sum(), deg=True)
    changes = {"gain_db": rounded(gain_db, 4), "phase_deg": rounded(phase_deg, 3)}
    for name in ("gain_uncertainty_db", "phase_uncertainty_deg"):
        now = getattr(new, name)
        before = getattr(old, name)
        if now is not None and before is not None:
            changes[name] = [before[index] if index in copied else one for index, one in enumerate(now)]
    return new.model_copy(update=changes)
