"""Judging the table that a board already holds, or a pattern from a file."""

from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.flashing import Requirements, StatedIntent, beams_of, evaluation_of, specification_of
from hwbeam.app.job.job import Job
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError
from hwbeam.base.parallel import Progress
from hwbeam.devices.link.device import Device
from hwbeam.hardware.board import Board
from hwbeam.lab.calibration.policy import CalibrationPolicy
from hwbeam.lab.verification.acceptance import Measurement
from hwbeam.lab.verification.assessment import warn_of_unjudged_angles
from hwbeam.lab.verification.requirements import judge
from hwbeam.lab.verification.verdict import Inspection, can_measure, verify_table
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.intent import (
    inferred_beam,
    recalled_coupling,
)
from hwbeam.targets.table.made_for import board_as_made
from hwbeam.targets.table.record import naming_lost_record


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
    return evaluation_of(None, board, verdict, path, intents)
