"""What a job's table is made from, as hashes that hold neither paths nor searched codes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from hwbeam.app.job.job import Job
from hwbeam.array.geometry import Array
from hwbeam.base.digest import digest
from hwbeam.base.errors import ignoring_warnings
from hwbeam.base.parallel import no_progress
from hwbeam.beams.synthesis.designer import resolved_spec
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.hardware.board import Board
from hwbeam.lab.verification.specification import Specification
from hwbeam.targets.table.image import Table
from hwbeam.targets.table.manifest import Inputs


def inputs_of(job: Job) -> Inputs:
    """Of the resolved request, so that flags, files and objects which say the same give the same."""
    with ignoring_warnings():  # they are given where the table is made
        if job.table is not None and not job.has_bare_codes:
            return _of_saved_table(job, job.table)
        board, _ = job.calibrated_board()
        points = job.setup.points if job.table is None else job.table.points
        calibration = board.calibration
        inputs = _hardware(board, [point.frequency_hz for point in points]) | {
            "frequencies and modes": digest([(point.frequency_hz, point.mode) for point in points]),
            "calibration": digest(calibration and dict(calibration)),
            "temperature": digest(board.temperature_c if calibration else None),
        }
        if job.table is not None:
            return inputs | {"codes": digest(job.table.codes.tolist())}
        if (plan := job.steerable) is not None:
            spec = plan.design.specs[0].model_copy(update={"steer_deg": None})
            aim = plan.design.beams[0].aim
            ranges = digest(plan.theta_deg, np.array([aim.u, aim.v]))
            return inputs | {"beams": digest([_beam(job.array, spec)]), "steerable": ranges}
        quantizer = job.quantizer.for_board(board)
        is_rounded = quantizer.name == "round"
        if quantizer.function is not None:  # only its codes tell whether a function has changed
            inputs["codes"] = digest(job.table_for(board, no_progress).codes.tolist())
        return inputs | {
            "beams": digest([_beam(job.array, spec) for spec in job.beams]),
            "quantizer": digest((quantizer.bandwidth_hz or "round") if is_rounded else quantizer),
            "requirements": digest(Specification.of(job.request) if quantizer.searches else None),
        }


def _of_saved_table(job: Job, table: Table) -> Inputs:
    """The image names its calibration, so no store is searched. One that the request names counts too."""
    policy = job.calibration
    board, _ = replace(policy, temperature_c=None).for_new_table(job.setup.require_board(), None)
    inputs = _hardware(board, ()) | {"table": digest(table.image)}
    if policy.disabled or board.calibration is not None:
        inputs["calibration"] = digest(board.calibration and dict(board.calibration))
    if policy.temperature_c is not None:
        inputs["temperature"] = digest(policy.temperature_c)
    return inputs


def _hardware(board: Board, frequencies_hz: Sequence[float | None]) -> Inputs:
    """What of a board can change a table or its files. Its controller and its storage cannot."""
    bare = board.calibrated(None)
    arrays = [bare.at_frequency(hertz).array for hertz in dict.fromkeys([None, *frequencies_hz])]
    facts = {
        "name": board.name,
        "arrays": [replace(one, element_patterns=None) if one.pattern_files else one for one in arrays],
        "frequency_hz": board.frequency_hz,
        "dead_elements": board.marked_dead,
        "wiring": board.fingerprint,
        "exact": board.exact,
        "tolerances": board.tolerances,
        "datapath": board.datapath,
    }
    return {"board": digest(facts), "parts": digest(board.parts, board.chip, board.registers)}


def _beam(array: Array, spec: BeamSpec) -> object:
    """Angles count by their value. Weights and covariances may be computed, so they are rounded as arrays."""
    spec = resolved_spec(array, spec)
    steers = None if spec.steer_deg is None else np.array([(one.u, one.v) for one in spec.directions(array)])
    arrays = {"weights": spec.weights, "covariance": spec.covariance}
    rows = {name: [np.array(row, float) for row in given] for name, given in arrays.items() if given}
    return (
        spec.model_copy(update=dict.fromkeys([*arrays, "steer_deg", "nulls_deg"])),
        rows,
        steers,
        spec.nulls(array),
    )
