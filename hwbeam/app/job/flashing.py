"""Flashing and verifying, with every refusal made before anything is written."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from hwbeam.app.job.beams import listed_angles
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.job import Job
from hwbeam.app.job.points import PointGrid
from hwbeam.app.job.requirements import Requirements, specification_of
from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.parallel import Progress
from hwbeam.base.tomlfile import validate
from hwbeam.beams.synthesis.beam import DIFFERENCE_ROLES, Beam, has_pairs
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import CalibrationStore
from hwbeam.lab.calibration.policy import CalibrationPolicy
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.assessment import warn_of_unjudged_angles
from hwbeam.lab.verification.requirements import judge
from hwbeam.lab.verification.specification import Specification
from hwbeam.lab.verification.verdict import Inspection, Verdict, can_measure, verify_table
from hwbeam.targets.table.image import Table, table_size
from hwbeam.targets.table.intent import (
    designed_beams,
    inferred_beam,
    known_beams,
    recalled_coupling,
    remember_intent,
    with_inferred_pairs,
)
from hwbeam.targets.table.made_for import board_as_made, remember_array
from hwbeam.targets.table.record import naming_lost_record

if TYPE_CHECKING:
    from hwbeam.app.job.steerable import SteerablePlan

Item = TypeVar("Item")


def flash_job(job: Job, device: Device, requirements: Requirements, progress: Progress) -> Evaluation:
    requirements = requirements.for_table(job.table, job.calibration.store)
    board, path = job.calibrated_board(device.identity)
    first_calibration_id = board.calibration.id if board.calibration else 0
    device.board = board
    job = job.for_calibrated(board)
    design = job.design
    points = job.points_on(board)
    specification = requirements.specification
    store = job.calibration.store
    trim = requirements.trim
    trimmed = None
    intents: Sequence[Beam] = (
        job.require_design().beams if job.table is None else beams_of(job.table, board, specification, store)
    )
    steered = None
    if job.steerable is not None or (job.table is not None and job.table.steering is not None):
        from hwbeam.app.job.steered import SteeredJob  # seldom needed

        steered = SteeredJob.of(
            board, job.table_for(board, progress), requirements.beams, specification, job.calibration
        )
        intents = steered.intents
        points = steered.points
    with naming_lost_record(store, job.table):
        requirements.check(intents, board)
    if trim is not None:
        if design is None:
            raise InputError(f"{argument('trim')} needs a design to aim for, and finished codes have none")
        trim.check(board)
        if has_pairs(intents):
            raise InputError(
                f"{argument('trim')} changes each beam alone, and would lose a monopulse pair's phase; "
                "use `hwbeam calibrate`, which the pair then allows for"
            )
    with device.on_trial() as trial, requirements.checked(device, board, points) as bench:
        if steered is not None:
            device.check_room(len(steered.table.image), steers=True)
            steered.check_bench(bench)
        elif design is not None:  # before a long search, not after it
            device.check_room(table_size(board, points))
        table = steered.table if steered else job.table_for(board, progress, is_for_use=True)
        if trim is not None:
            from hwbeam.lab.trimming.run import trim_table

            trim = replace(trim, is_verified=requirements.beams != () and bench.can_measure_patterns)
            trimmed = trim_table(device, bench, board, table, intents, trim, progress)
            table = trimmed.table
            board = trimmed.board
            if trimmed.is_new:
                path = trimmed.path
            device.board = board
        written = device.write_table(table, progress, job.calibration.force)
        coupled = trimmed.coupled if trimmed else recalled_coupling(store, table)
        if store is not None and (asked := designed_beams(table)):
            remember_intent(store, table, asked, coupled)
        remember_array(store, table, board, job.request.array)
        if device.identity.volatile:
            warn(
                f"the table on {device.port} is volatile: a reset or a power cut loses it; "
                "`hwbeam build` can build it in"
            )
        inspection = Inspection(
            requirements.beams,
            specification,
            intents,
            coupled=coupled,
            bandwidth_hz=requirements.bandwidth_hz,
        )
        if trimmed is not None:
            inspection = replace(inspection, rooms=trimmed.rooms)
        verify = steered.verify if steered else verify_table
        verdict = verify(device, bench, board, table, inspection, progress)
        trial.has_passed = verdict.passed
        if trimmed is not None:  # it used the bench, even if no beam was then measured
            verdict = replace(verdict, bench=bench.description())
    device.conclude()
    verdict = replace(verdict, written=written, trim=trimmed.document if trimmed else None)
    return replace(
        _evaluation(design, board, verdict, path, intents), first_calibration_id=first_calibration_id
    )


def _evaluation(
    design: IdealBeams | None, board: Board, verdict: Verdict, path: Path | None, intents: Sequence[Beam]
) -> Evaluation:
    """Of a steerable table, the beams that are shown are those that were measured."""
    if verdict.steering is None or not verdict.measurements:
        return Evaluation(
            board.array,
            design,
            board,
            verdict.table,
            verdict,
            path,
            bandwidth_hz=verdict.bandwidth_hz,
            intents=intents,
        )
    modelled = verdict.steering.modelled
    board = board.at(modelled.points[0])
    return Evaluation(board.array, None, board, modelled, verdict, path)


@dataclass(frozen=True, eq=False)
class StatedIntent:
    """What the caller says that a table's beams are for, since a table holds only codes."""

    design: IdealBeams | None = None
    steer_deg: Any = None
    nulls_deg: Any = None
    point: PointGrid = field(default_factory=PointGrid)  # at which a steerable table is to be measured
    steerable: "SteerablePlan | None" = None  # of the design

    def applied_to(self, beams: list[Beam], array: Array) -> list[Beam]:
        if self.design is not None:
            return _one_each(list(self.design.beams), beams, "design")
        if self.steer_deg is None and self.nulls_deg is None:
            return beams
        keywords = {
            name: listed_angles(name, getattr(self, name), array)
            for name in ("steer_deg", "nulls_deg")
            if getattr(self, name) is not None
        }
        spec = validate(BeamSpec, {"method": "uniform", **keywords})
        if self.nulls_deg is not None:
            beams = [replace(beam, nulls=spec.nulls(array)) for beam in beams]
        if self.steer_deg is not None:
            directions = _one_a_beam_or_pair(spec.directions(array), beams)
            beams = [
                replace(beam, steer=one, asked_steer=None, name="")
                for beam, one in zip(beams, directions, strict=True)
            ]
        return beams


def _one_each(items: list[Item], beams: Sequence[Beam], name: str) -> list[Item]:
    """A table repeats its directions at each operating point."""
    if len(beams) % len(items):
        raise InputError(f"{argument(name)} gives {len(items)} beams, and the table has {len(beams)}")
    return items * (len(beams) // len(items))


def _one_a_beam_or_pair(directions: list[Direction], beams: Sequence[Beam]) -> list[Direction]:
    """A direction for each beam. As in the design, the beams of a monopulse pair share one."""
    if not has_pairs(beams):
        return _one_each(directions, beams, "steer_deg")
    starts = [beam.monopulse not in DIFFERENCE_ROLES for beam in beams]
    if sum(starts) % len(directions):
        raise InputError(
            f"{argument('steer_deg')} gives {len(directions)} directions, and the table has {sum(starts)}, "
            "as the beams of a monopulse pair share one"
        )
    return [directions[(count - 1) % len(directions)] for count in accumulate(starts)]


def beams_of(
    table: Table,
    board: Board,
    specification: Specification,
    store: CalibrationStore | None,
    stated: StatedIntent | None = None,
) -> list[Beam]:
    """What a specification is judged against: as stated, or else as flashed, or else as predicted."""
    stated = stated or StatedIntent()
    gains = table.gains(board)
    beams = known_beams(store, table, gains)
    if beams is None:
        is_stated = any(one is not None for one in (stated.design, stated.steer_deg, stated.nulls_deg))
        if not (specification.names or is_stated):
            return []
        if specification.pointing_deg is not None and stated.design is None and stated.steer_deg is None:
            warn(
                "the table's design is not on this computer, so pointing is judged against each beam's "
                f"predicted peak; `hwbeam verify` takes {argument('steer_deg')} and {argument('design')}"
            )
        arrays = {point: board.at(point).array for point in set(table.points)}
        beams = [inferred_beam(arrays[point], one) for one, point in zip(gains, table.points, strict=True)]
        beams = with_inferred_pairs([arrays[point] for point in table.points], beams)
    return stated.applied_to(beams, board.array)


def judge_compared(measurement: Measurement, evaluation: Evaluation, job: Job) -> Measurement:
    """A pattern from a file against the specification. `evaluation` shows its one beam."""
    specification = specification_of(job.keywords, job.request)
    shown = evaluation.beams[0]
    warn_of_unjudged_angles(measurement.scan, evaluation.array)
    intent = shown.ideal
    if intent is None:
        assert evaluation.table is not None and evaluation.board is not None
        intents = beams_of(evaluation.table, evaluation.board, specification, job.calibration.store)
        intent = intents[shown.index] if intents else inferred_beam(shown.array, shown.weights)
    specification.check([intent], shown.array)
    return judge(specification, measurement, intent)


def verify_device(
    device: Device,
    board: Board,
    table: Table,
    policy: CalibrationPolicy,
    requirements: Requirements,
    progress: Progress,
    stated: StatedIntent | None = None,
    is_live: bool = False,
) -> Evaluation:
    """`table` has just been read from the device, unless it `is_live`."""
    requirements = requirements.for_table(table, policy.store)
    table.check_board(board)
    table.check_geometry(board, policy.force)
    if not is_live:
        device.check_beam_is_held()
    board = board_as_made(board.at(table.points[0]), table, policy.store)
    if device.complete_simulation is not None:
        device.complete_simulation(board)
    is_measured = requirements.beams != ()
    policy = policy.for_steering_of(table)
    board, path = policy.for_table(board, table, device.identity, is_measured, is_measured)
    steered = None
    if table.steering is not None:
        from hwbeam.app.job.steered import SteeredJob, wanted_of  # seldom needed

        if requirements.bandwidth_hz is not None:
            raise InputError(
                f"a steerable table is measured at one frequency; drop {argument('bandwidth_hz')}"
            )
        stated = stated or StatedIntent()
        wanted = wanted_of(board.array, stated.steer_deg, stated.nulls_deg, stated.point)
        if stated.steerable is not None:
            stated.steerable.check_covered_by(table.steering)
        elif stated.design is not None:
            raise InputError(
                "the table is steerable, and the design is not; "
                f"give the directions to measure as {argument('steer_deg')}"
            )
        specification = requirements.specification
        steered = SteeredJob.of(
            board, table, requirements.beams, specification, policy, stated.design, wanted
        )
    intents = (
        steered.intents
        if steered
        else beams_of(table, board, requirements.specification, policy.store, stated)
    )
    with naming_lost_record(policy.store, table):
        requirements.check(intents, board)
    points = steered.points if steered else table.points
    with requirements.checked(device, board.at(points[0]) if steered else board, points) as bench:
        if is_live and not can_measure(bench, board):
            raise RequirementError(
                f"the pattern cannot be measured on {device.port}, so there is nothing to verify"
            )
        coupled = recalled_coupling(policy.store, table)
        inspection = Inspection(
            requirements.beams,
            requirements.specification,
            intents,
            is_live,
            coupled,
            bandwidth_hz=requirements.bandwidth_hz,
        )
        verify = steered.verify if steered else verify_table
        verdict = verify(device, bench, board, table, inspection, progress)
    return _evaluation(None, board, verdict, path, intents)
