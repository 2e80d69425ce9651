"""Measure what a board radiates, and judge it against what its table should give."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from typing import TYPE_CHECKING

import numpy as np

from hwbeam.base.errors import ignoring_warnings, warn
from hwbeam.base.numeric import Complexes, Floats, phasor, to_db
from hwbeam.base.operating import OperatingPoint, band_frequencies, beams_by_point
from hwbeam.base.parallel import Progress
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.devices.instruments.bench import Bench
from hwbeam.devices.link.device import Device
from hwbeam.devices.link.status import check_beam
from hwbeam.hardware.board import Board
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.verification.acceptance import AcceptanceLimits, Measurement
from hwbeam.lab.verification.assessment import warn_of_unjudged_angles
from hwbeam.lab.verification.play import allowing_for_play, can_measure_backlash, remove_backlash
from hwbeam.lab.verification.prediction import PredictedPattern
from hwbeam.lab.verification.registers import RegisterReadback, check_registers
from hwbeam.lab.verification.requirements import Forecast, judge, warn_of_predicted_misses
from hwbeam.lab.verification.room import BenchRoom
from hwbeam.lab.verification.scan import Scan
from hwbeam.lab.verification.specification import Specification, null_directions
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import inferred_beam

if TYPE_CHECKING:
    from hwbeam.lab.verification.steering_check import SteeringCheck

_MAX_SCAN_VALUES = 2**24  # directions times elements, or times the boards that the Monte Carlo run draws
LIVE_LOCATION = "memory only"  # of a table that is applied as live codes
_BY_HAND_STEP_DEG = 10.0
_INSIDE_HORIZON = 1 - 1e-12  # on it, an element may give no field, and so no phase to steer by
_LIMITS_ON_ANGLES = ("require_pointing_deg", "require_null_db", "require_mask")
_BEAMS_SEARCHED_FOR_ROOM = 4  # of one operating point; an echo shows in nearly any beam


@dataclass(frozen=True, eq=False)
class Verdict:
    table: Table  # as read back
    simulated: bool
    measurements: tuple[Measurement, ...]
    registers: RegisterReadback | None = None  # None where the parts cannot be read back
    bench: dict[str, str | None] = field(default_factory=dict)
    table_location: str | None = None  # where the table is kept, if not on the board
    codes_were_read: bool = False  # from a board whose table is kept elsewhere
    written: bool | None = None  # after a flash: False if the board already held the table
    trim: dict[str, object] | None = None  # what trimming did before it
    steering: "SteeringCheck | None" = None  # of a steerable table; the measurements are then of its beams
    bandwidth_hz: float | None = None  # that the beams must hold over

    @property
    def verified(self) -> str:
        """How far the check went: 'pattern', 'readback', or 'none' where nothing can be read back."""
        if self.measurements:
            return "pattern"
        is_read = self.table_location is None or self.registers or self.codes_were_read
        return "readback" if is_read else "none"

    @property
    def passed(self) -> bool:
        chips_agree = self.registers is None or not self.registers.wrong
        steers_right = self.steering is None or self.steering.passed
        return chips_agree and steers_right and all(measurement.passed for measurement in self.measurements)


@dataclass(frozen=True, eq=False)
class Inspection:
    """Which beams are measured, and what they are held to beside their prediction."""

    beams: Sequence[int] | None = None  # None: all
    specification: Specification = field(default_factory=Specification)
    intents: Sequence[
        Beam
    ] = ()  # one for each beam of the table; without them, each is inferred from its codes
    is_live: bool = False  # the table is not the device's, and its beams are applied as live codes
    coupled: Complexes | None = None  # what coupling adds to each beam's gains, where trimming fitted it
    apply: Callable[[int], None] | None = None  # sets a beam that the device computes, and does not list
    rooms: Mapping[OperatingPoint, BenchRoom] = field(default_factory=dict)  # that trimming has examined
    bandwidth_hz: float | None = None  # the beams are also measured at this band's edges


def verify_table(
    device: Device, bench: Bench, board: Board, table: Table, inspection: Inspection, progress: Progress
) -> Verdict:
    """Measure and judge each beam at its own operating point, and restore the device's beam."""
    chosen = list(range(len(table)) if inspection.beams is None else dict.fromkeys(inspection.beams))
    for beam in chosen:
        check_beam(beam, len(table))
    measurements: list[Measurement] = []
    registers = None
    reads_codes = device.reads_codes_back and not inspection.is_live
    with device.borrowed():
        if not inspection.is_live:
            registers = check_registers(
                device, board, table, chosen or range(len(table)), progress, inspection.apply
            )
        if reads_codes:
            _apply_each(inspection.apply or device.select, chosen or range(len(table)), progress)
        if chosen and can_measure(bench, board):
            measurements = _Inspector(device, bench, table, inspection, progress).measure_all(board, chosen)
    used = bench.description() if measurements else {}
    location = LIVE_LOCATION if inspection.is_live else device.table_location
    simulated = device.identity.simulated
    return Verdict(
        table,
        simulated,
        tuple(measurements),
        registers,
        used,
        location,
        reads_codes,
        bandwidth_hz=inspection.bandwidth_hz,
    )


def _apply_each(apply: Callable[[int], None], beams: Sequence[int], progress: Progress) -> None:
    """The device reads each back, and fails if it differs."""
    for done, beam in enumerate(beams, 1):
        apply(beam)
        progress("Reading the codes", done, len(beams))


def can_measure(bench: Bench, board: Board) -> bool:
    if not bench.can_measure_patterns:
        return False
    fits = len(_plan(bench, board)) * max(len(board.array), 1024) <= _MAX_SCAN_VALUES
    if not fits:
        warn("this array is too large for its pattern to be measured and judged")
    return fits


def predicted_on(
    bench: Bench, board: Board, specification: Specification, gains: Complexes, intent: Beam
) -> PredictedPattern:
    """Over all that the requirements mean: every direction, or the one cut that this bench measures."""
    cut = None
    if specification.judges_cut and board.array.planar and not (scan := _plan(bench, board)).array.planar:
        cut = scan
    return PredictedPattern(board.array, gains, intent, cut)


def rounded_gains(table: Table, beam: int) -> Complexes | None:
    """Those of plain rounding, where a search chose the codes in their place."""
    found = table.origin.beams[beam] if table.origin else None
    return found.rounded_gains if found and found.objective_db is not None else None


def _plan(bench: Bench, board: Board) -> Scan:
    spec = bench.file.positioner
    positioner = bench.positioner
    step_deg = spec.step_deg or (_BY_HAND_STEP_DEG if spec.kind == "manual" else None)
    # A broadband array's beams are far wider than its length allows.
    step_deg = step_deg or (1.0 if board.array.band else None)
    return Scan.plan(board.array, step_deg, spec.reach_deg, positioner is None or positioner.has_two_axes)


@dataclass(frozen=True, eq=False)
class _Inspector:
    device: Device
    bench: Bench
    table: Table
    inspection: Inspection
    progress: Progress
    is_at_edge: bool = False  # the board is at an edge of the band, and not at the table's frequency

    def measure_all(self, board: Board, beams: list[int]) -> list[Measurement]:
        band = board.array.band
        points = self.table.points
        measurements = []
        judged = len(beams) * (len(band.frequencies(1)) if band else 1)
        has_edges = self._can_measure_edges()
        if has_edges:
            judged *= 3  # the middle and two edges
        if self.bench.sweeps_electronically and self.inspection.specification.names:
            warn(
                "with no positioner the specification is judged on a swept beam, "
                "whose codes are rounded anew for each angle, and from one position an echo cannot be "
                "told from the channels' errors"
            )
        if self.inspection.specification.names:
            self._warn_of_predicted_misses(board, beams)
        for point, places in beams_by_point([points[beam] for beam in beams]).items():
            tuned = board.at(point) if self.table.beam_points else board
            self.bench.tune(tuned.frequency_hz)
            chosen = [beams[place] for place in places]
            found = self._measure(tuned, chosen, judged)
            measurements += found
            if has_edges:
                measurements += self._at_edges(tuned, found, judged)
        warn_of_unjudged_angles(measurements[0].scan, board.array)
        if band is not None and self.device.identity.can_measure:
            measurements += self._across_band(board, beams, judged)
        return measurements

    def _can_measure_edges(self) -> bool:
        if self.inspection.bandwidth_hz is None:
            return False
        if self.bench.can_tune and not self.bench.sweeps_electronically:
            return True
        lacks = "has no positioner" if self.bench.sweeps_electronically else "cannot be tuned"
        warn(f"the band's edges are predicted and not measured, as this bench {lacks}")
        return False

    def _at_edges(self, board: Board, in_middle: list[Measurement], judged: int) -> list[Measurement]:
        """The same codes, held to what was asked of them in the middle of the band."""
        assert self.inspection.bandwidth_hz is not None
        intents = {one.beam: one.intent for one in in_middle if one.intent}
        any_intent = next(iter(intents.values()))
        listed = [intents.get(beam, any_intent) for beam in range(len(self.table))]
        inspection = replace(self.inspection, intents=listed, coupled=None, rooms={})
        at_edge = replace(self, inspection=inspection, is_at_edge=True)
        measurements = []
        for hertz in band_frequencies(board.frequency_hz, self.inspection.bandwidth_hz)[::2]:
            self.bench.tune(hertz)
            with ignoring_warnings():  # a calibration that stops short shows in the verdict
                tuned = board.at_frequency(hertz)
            found = at_edge._measure(tuned, list(intents), judged)
            measurements += [replace(one, other_frequency_hz=hertz) for one in found]
        self.bench.tune(board.frequency_hz)
        return measurements

    def _across_band(self, board: Board, beams: list[int], judged: int) -> list[Measurement]:
        """At each octave. Only the simulated bench's source can be tuned from here."""
        band = board.array.band
        measurements = []
        assert band is not None
        for hertz in band.frequencies(1).tolist():
            if (tuned := board.at_frequency(hertz)) is not board:
                self.device.tune(hertz)
                found = self._measure(tuned, beams, judged)
                measurements += [replace(one, other_frequency_hz=hertz) for one in found]
        self.device.tune(band.frequency_hz)
        return measurements

    def _measure(self, board: Board, beams: list[int], judged: int) -> list[Measurement]:
        board = self.bench.as_measured(board)
        scan = _plan(self.bench, board)
        gains = self._gains(board)
        room = self.inspection.rooms.get(board.point) or BenchRoom(
            self.device, self.bench, board, self.progress
        )
        if self.bench.sweeps_electronically:
            found = [self._swept(room, scan, beam, gains[beam], judged) for beam in beams]
        else:
            levels_db = self._turn(scan, beams)
            found = self._checked(board, room, scan, beams, levels_db, judged)
            approach = self.bench.approach
            if self._removes_backlash(board, room, [measurement for measurement, _ in found]):
                levels_db = self._turn(scan, beams)
            if self.bench.approach != approach:
                found = self._checked(board, room, scan, beams, levels_db, judged)
        play_deg = max(self.bench.measured_backlash_deg or [0.0]) / 2
        measurements = []
        for measurement, peak_db in found:
            beam = measurement.beam
            intent = self._intent(board, beam, gains[beam])
            null_db = self._null_levels(room, beam, gains[beam], intent) - peak_db
            conditions = replace(measurement.conditions, play_deg=play_deg)
            measurements.append(replace(measurement, null_db=null_db, intent=intent, conditions=conditions))
        self._examine(room, measurements)

        def judge_all() -> list[Measurement]:
            results = []
            for measurement, (_, peak_db) in zip(measurements, found, strict=True):
                far = self._out_of_room(board, room, measurement, peak_db, judged)
                assert far.intent is not None
                rounded = None if self.is_at_edge else rounded_gains(self.table, far.beam)
                results.append(judge(self.inspection.specification, far, far.intent, rounded))
            return results

        results = judge_all()
        if room.survey is None and any(room.may_overturn(each.requirements) for each in results):
            room.examine_closely()
            return results if room.survey is None else judge_all()
        return results

    def _checked(
        self, board: Board, room: BenchRoom, scan: Scan, beams: list[int], levels_db: Floats, judged: int
    ) -> list[tuple[Measurement, float]]:
        """Each beam's measurement, and its highest reading in dB."""
        gains = self._gains(board)
        steering = room.steering_vectors(scan.u, scan.v)
        found = []
        for beam, level_db in zip(beams, levels_db, strict=True):
            limits = partial(
                AcceptanceLimits, board.array, board.tolerances, board.detector, gains[beam], beams=judged
            )
            measurement = limits(steering).measurement(beam, scan, level_db - level_db.max())
            measurement = allowing_for_play(measurement, self.bench.approach, room.steering_vectors, limits)
            found.append((measurement, float(level_db.max())))
        return found

    def _removes_backlash(self, board: Board, room: BenchRoom, measurements: Sequence[Measurement]) -> bool:
        """It is measured where a limit or a trimmed null rests on the angles, or where a beam fails."""
        specification = self.inspection.specification
        rests_on_angles = any(name in _LIMITS_ON_ANGLES for name in specification.names)
        if self.inspection.coupled is not None:  # a trim reports its nulls at the table's own angles
            rests_on_angles |= any(intent.all_nulls for intent in self.inspection.intents or ())
        is_wanted = rests_on_angles or not all(one.is_within_tolerances for one in measurements)
        if not (is_wanted and can_measure_backlash(self.bench)):
            return False
        nearest = min(measurements, key=lambda one: abs(one.scan.theta_deg[one.level_db.argmax()]))
        self._apply(nearest.beam)
        is_calibrated = board.channel_errors is not None
        return remove_backlash(self.bench, nearest, room.steering_vectors, is_calibrated)

    def _examine(self, room: BenchRoom, measurements: Sequence[Measurement]) -> None:
        """Only where a limit rests on the room, or where something points to one, are readings added."""
        if self.bench.sweeps_electronically:
            return
        signs = [room.signs_in(one) for one in measurements[:_BEAMS_SEARCHED_FOR_ROOM]]
        is_suspect = any(one.needs_more_sources for one in signs)
        is_in_doubt = (
            self.bench.source_distance_m is not None
            or any(one.shows_echo for one in signs)
            or not all(one.is_within_tolerances for one in measurements)
            # A calibration from one position holds the room, and cancels it in the beam's own readings.
            or room.board.channel_errors is not None
        )
        if is_suspect or is_in_doubt or self.inspection.specification.names:
            room.examine(is_suspect)

    def _out_of_room(
        self, board: Board, room: BenchRoom, measurement: Measurement, peak_db: float, judged: int
    ) -> Measurement:
        """`peak_db` is the highest reading, to which the measurement's levels are relative."""
        measurement = replace(measurement, conditions=replace(measurement.conditions, room=room.findings))
        if self.bench.sweeps_electronically or (room.survey is None and not room.findings.is_corrected):
            return measurement
        from hwbeam.lab.verification.far_field import BeamModel, in_far_field  # it needs SciPy

        survey = room.survey
        model = None
        if survey is not None and survey.findings.is_corrected:
            trimmed = None if self.inspection.coupled is None else measurement.conditions.gains
            model = BeamModel.surveyed(survey, self.table.codes[measurement.beam], peak_db, trimmed)
        elif self.bench.source_distance_m is not None and room.findings.is_identified:
            model = BeamModel.of_gains(measurement.conditions, board.detector, room.stated)
        if survey is not None and not survey.findings.is_corrected:  # the bench's angles then stand
            conditions = replace(measurement.conditions, offset_deg=survey.offset_deg)
            measurement = replace(measurement, conditions=conditions)
        return in_far_field(measurement, model, board.detector, judged, self.bench.approach)

    def _warn_of_predicted_misses(self, board: Board, beams: list[int]) -> None:
        specification = self.inspection.specification
        gains = self._gains(board)
        forecasts = []
        for beam in beams:
            tuned = board.at(self.table.points[beam]) if self.table.beam_points else board
            intent = self._intent(tuned, beam, gains[beam])
            pattern = predicted_on(self.bench, tuned, specification, gains[beam], intent)
            forecasts.append((beam, Forecast(specification, pattern, rounded_gains(self.table, beam))))
        warn_of_predicted_misses(forecasts)

    def _gains(self, board: Board) -> Complexes:
        """With which the elements radiate. What coupling adds does not hold for a sweep's other codes."""
        gains = board.gains(self.table.codes) if self.is_at_edge else self.table.gains(board)
        if self.inspection.coupled is None or self.bench.sweeps_electronically:
            return gains
        return gains + self.inspection.coupled

    def _intent(self, board: Board, beam: int, gains: Complexes) -> Beam:
        return self.inspection.intents[beam] if self.inspection.intents else inferred_beam(board.array, gains)

    def _swept(
        self, room: BenchRoom, scan: Scan, beam: int, gains: Complexes, judged: int
    ) -> tuple[Measurement, float]:
        """The measurement, and its highest reading in dB."""
        board = room.board
        level_db, terms = self._sweep(room, scan.u, scan.v, gains)
        tolerances = board.tolerances
        limits = AcceptanceLimits(board.array, tolerances, board.detector, np.ones_like(gains), terms, judged)
        own = np.abs(board.array.steering_vectors(scan.u, scan.v) @ gains)
        peak = max(float(own.max()), 1e-300)
        # The sweep differs from the beam's own pattern by its rounding, and by the errors of other states.
        rounding = float(np.sqrt(np.mean((limits.predicted - own / peak) ** 2)))
        state_error = math.hypot(
            tolerances.state_gain_db * NEPERS_PER_DB, math.radians(tolerances.state_phase_deg)
        )
        states = state_error * float(np.linalg.norm(gains)) / peak
        conditions = replace(
            limits.conditions, gains=gains, is_swept=True, swept_error=math.hypot(rounding, states)
        )
        measurement = limits.measurement(beam, scan, level_db - level_db.max())
        return replace(measurement, conditions=conditions), float(level_db.max())

    def _null_levels(self, room: BenchRoom, beam: int, gains: Complexes, intent: Beam) -> Floats:
        """A scan's samples miss the bottom of a null, so the positioner goes there."""
        if not intent.all_nulls:
            return np.zeros(0)
        u, v = null_directions(room.board.array, intent)
        if self.bench.sweeps_electronically:
            return self._sweep(room, u, v, gains)[0]
        directions = room.directions
        level_db = np.full(len(u), np.nan)
        self._apply(beam)
        for index in np.flatnonzero(directions.sees(u, v)).tolist():
            self.bench.move(*directions.angles_deg(u[index], v[index]))
            level_db[index] = to_db(self.bench.read())
        return level_db

    def _apply(self, beam: int) -> None:
        if self.inspection.apply is not None:
            self.inspection.apply(beam)
        elif self.inspection.is_live:
            self.device.set_codes(self.table.codes[beam], self.table.modes[beam])
        else:
            self.device.select(beam)

    def _turn(self, scan: Scan, beams: list[int]) -> Floats:
        """One row a beam. A real positioner goes round only once."""
        bench = self.bench
        order = list(product(range(len(beams)), range(len(scan))))
        if bench.positioner is not None and bench.positioner.is_slow:
            order.sort(key=lambda pair: pair[1])
        readings = np.empty((len(beams), len(scan)), complex)
        selected = None
        for done, (row, point) in enumerate(order):
            if row != selected:
                self._apply(beams[selected := row])
            bench.move(float(scan.theta_deg[point]), float(scan.phi_deg[point]))
            readings[row, point] = bench.read()
            self.progress("Measuring", done + 1, len(order))
        return to_db(readings)

    def _sweep(self, room: BenchRoom, u: Floats, v: Floats, gains: Complexes) -> tuple[Floats, Complexes]:
        """The beam is steered past a fixed source, and focused on it if it is near.

        Gives the levels, and each element's predicted part in them.
        """
        board = room.board
        source = self.bench.source(board.array)
        factors = board.element_gains
        toward_source = room.steering_vectors(np.array([source.u]), np.array([source.v]))[0]
        toward_points = board.array.steering_vectors(_INSIDE_HORIZON * u, _INSIDE_HORIZON * v)
        slopes = phasor(np.angle(toward_points * toward_source.conj()))
        codes = board.channel.nearest(
            slopes * np.divide(gains, factors, out=np.zeros_like(gains), where=factors != 0)
        )
        readings = []
        for point in codes:
            self.device.set_codes(point, board.mode)
            readings.append(self.bench.read())
            self.progress("Sweeping", len(readings), len(codes))
        return to_db(readings), board.gains(codes) * toward_source
