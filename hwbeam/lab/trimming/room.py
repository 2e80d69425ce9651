"""The room in which a unit is trimmed. The model holds it apart, so that the codes serve the far field."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import RequirementError, warn
from hwbeam.base.numeric import Floats, from_db, to_db
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.learned import learned_errors, with_errors
from hwbeam.lab.fitting.priors import Prior
from hwbeam.lab.fitting.unit_model import UnitModel
from hwbeam.lab.measuring.readings import Meter
from hwbeam.lab.trimming.beam import TrimmedBeam
from hwbeam.lab.trimming.target import TrimTarget
from hwbeam.lab.verification.acceptance import FLOOR_NOISE
from hwbeam.lab.verification.room import BenchRoom
from hwbeam.lab.verification.room_findings import share_db
from hwbeam.lab.verification.room_survey import RoomSurvey

_CHECK_SHARE = 0.26  # of the budget: the most that a check may take, so 48 readings need 200
_SURVEY_SHARE = 0.7  # of what is left after the check
_FEWEST_SURVEY_READINGS = 10  # per element: a little over its unknowns
_MOST_DIRECTIONS = 400  # of the sidelobes, in which the room's error is worked out


@dataclass(eq=False)
class TrimmingRoom:
    room: BenchRoom
    is_verified: bool  # the room's readings are then the verification's, and no part of the budget
    has_limits: bool  # on levels
    uncounted: int = 0  # the budget's readings, less those that went through the trim's meter

    def examine(self, board: Board, meter: Meter, budget: int) -> Board | None:
        """The board with the errors that a survey found, if the room needed one."""
        room = self.room
        room.board = board
        first = meter.count
        if self.is_verified:
            room.examine(meter=meter)
            if self.has_limits:
                room.examine_closely()
        elif _CHECK_SHARE * budget >= room.check_readings:
            self._examine_within(meter, budget)
        self.uncounted = (0 if self.is_verified else room.readings) - (meter.count - first)
        if room.survey is None:
            return None
        self._check(room.survey)
        if not room.survey.findings.is_corrected:
            return None
        return with_errors(board, learned_errors(room.survey.model))

    def _examine_within(self, meter: Meter, budget: int) -> None:
        room = self.room
        allowed = int(_SURVEY_SHARE * (budget - room.check_readings))
        needed = _FEWEST_SURVEY_READINGS * int(np.count_nonzero(room.board.element_gains))
        if allowed >= needed:
            room.examine(meter=meter, budget=allowed)
        elif room.can_check and not room.passes_check:
            warn(
                "the bench shows an echo, a near source or coupling, or an element is dead, and the budget "
                "is too small to tell which, so the trim may serve this room and not the far field; give "
                f"{argument('trim', math.ceil(needed / _SURVEY_SHARE) + 2 * room.check_readings)} or more"
            )

    def _check(self, survey: RoomSurvey) -> None:
        """A trim would put an unexplained field into the codes, so that must be below the unit's errors."""
        tolerances = self.room.board.tolerances
        errors = math.hypot(
            tolerances.total_gain_db * NEPERS_PER_DB, math.radians(tolerances.total_phase_deg)
        )
        found = survey.findings
        if (found.echoes or not found.is_identified) and found.unexplained > errors:
            raise RequirementError(
                f"{to_db(found.unexplained):.0f} dB of the field is unexplained, which is more than the "
                "unit's errors; put absorber on what reflects, or run `hwbeam diagnose`"
            )

    @property
    def offset_rad(self) -> Floats:
        assert self.room.survey is not None
        return self.room.survey.model.values["offset"].copy()

    def model(self, board: Board, priors: Mapping[str, Prior]) -> UnitModel:
        """With the room held as it was surveyed, or else as it is stated."""
        survey = self.room.survey
        if survey is None or not survey.findings.is_corrected:
            return UnitModel(board, priors, self.room.stated)
        model = UnitModel(board, priors, survey.model.room)
        model.values["cosine_power"] = survey.model.values["cosine_power"].copy()
        return model

    def limited(self, beam: TrimmedBeam, target: TrimTarget) -> tuple[TrimmedBeam, float | None]:
        """With no level under what the room leaves in doubt, and that floor in dB: the nulls', if any."""
        survey = self.room.survey
        if survey is None or not (survey.findings.is_corrected or survey.findings.unexplained):
            return beam, None
        points = np.arange(len(target.u))
        sidelobes = target.sidelobes[:: 1 + len(target.sidelobes) // _MOST_DIRECTIONS]
        floors = {}
        for name, some in (("sidelobe_db", sidelobes), ("null_db", points[target.nulls])):
            if len(some):
                chosen = np.append(points[target.reference][:1], some)
                floors[name] = survey.error(beam.codes, target.u[chosen], target.v[chosen]) / FLOOR_NOISE

        def raised(levels_db: dict[str, float | None]) -> dict[str, float | None]:
            return {
                name: level_db and round(float(to_db(math.hypot(from_db(level_db), floors[name]))), 2)
                for name, level_db in levels_db.items()
            }

        floor = floors.get("null_db", floors.get("sidelobe_db", 0.0))
        return replace(beam, before=raised(beam.before), after=raised(beam.after)), share_db(floor)
