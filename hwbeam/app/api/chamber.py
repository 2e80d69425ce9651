"""Calibration with no link to the unit, for a chamber that has its own software."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Unpack

import numpy as np

from hwbeam.app.api.calibrate import CalibrationResult, joined_facts
from hwbeam.app.api.result import Document, FileMaker, Result, public_call
from hwbeam.app.job.resolve import as_table
from hwbeam.app.job.setup import at_temperature, named_board, split_points
from hwbeam.app.options.beams import (
    StoreOption,
    TemperatureOption,
)
from hwbeam.app.options.board import (
    BoardKeywords,
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import SETUP, Keywords
from hwbeam.app.options.lab import (
    AngleUnitOption,
    CopyOption,
    LevelColumnOption,
    LevelUnitOption,
    PhaseColumnOption,
    SerialOption,
    SourceDistanceOption,
)
from hwbeam.app.options.output import OUTPUT_FLAGS
from hwbeam.app.options.types import PathLike
from hwbeam.app.report.grid import Block
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.tables.overrule import plain_file
from hwbeam.base.writing import check_new, write_new
from hwbeam.devices.instruments.bench import Angle, one_direction
from hwbeam.devices.instruments.distance import distance_in_wavelengths
from hwbeam.devices.link.status import check_serial
from hwbeam.files.plans import (
    LEVEL,
    PHASE,
    CodePlan,
    plan_as_csv,
    read_folder_readings,
    read_plan,
    read_readings,
)
from hwbeam.hardware.board import Board
from hwbeam.hardware.store import as_store
from hwbeam.lab.calibration.offline import fit_readings, frequencies_to_fit, planned_codes
from hwbeam.lab.calibration.room_notes import warn_of_one_direction
from hwbeam.lab.calibration.run import DEFAULT_READINGS, Plan
from hwbeam.lab.fitting.learned import calibration_of
from hwbeam.lab.measuring.abilities import check_can_measure_states, check_size
from hwbeam.lab.measuring.source import Source
from hwbeam.targets.table.image import Table


class CalibrationPlan(Result):
    """The codes that `plan` wrote.

    Attributes
    ----------
    path : Path
    table : Table
        The same codes, with a beam for each step. A board can hold it, and step through it on a trigger.

    Examples
    --------
    >>> hwbeam.plan("ula8", "plan.csv", readings=4).table.codes.shape
    (32, 8, 2)
    """

    _command = "plan"

    def __init__(self, path: Path, board: Board, table: Table) -> None:
        self.path = path
        self.table = table
        self._board = board

    def summary(self) -> list[Block]:
        return [
            f"Wrote {self.path}: {len(self.table)} sets of codes for {self._board.name}",
            "Take a reading at each, from one direction, and give them to `hwbeam import readings`.",
        ]

    def _describe(self) -> Document:
        return {
            "file": str(self.path),
            "board": self._board.name,
            "frequency_hz": self._board.frequency_hz,
            "steps": len(self.table),
        }

    def _files(self) -> dict[str, FileMaker]:
        return {"table": lambda path: self.table.image}


@public_call
def plan(
    board: BoardOption = None,
    output: Annotated[
        PathLike | None,
        Option(
            "The file to write, with one row per reading. An existing file is never replaced.",
            "FILE.csv",
            flags=OUTPUT_FLAGS,
            required=True,
            common=True,
        ),
    ] = None,
    *,
    readings: Annotated[int, Option("Per element, from 3.", "N", common=True)] = DEFAULT_READINGS,
    states: Annotated[bool, Option("Add the series that measures the states.", common=True)] = False,
    source_distance_m: SourceDistanceOption = None,
    **options: Unpack[BoardKeywords],
) -> CalibrationPlan:
    """Write the codes of a calibration for other software to measure, as `hwbeam plan` does.

    Returns
    -------
    CalibrationPlan

    Examples
    --------
    >>> len(hwbeam.plan("ula8", "plan.csv").table)
    128
    """
    assert output is not None
    keywords = Keywords(options, board=board)
    keywords.warn_of_unused(("element", "focus_m", "feed_m", "incident_deg"), "a plan holds only codes")
    measured = board_named(keywords)
    distance_in_wavelengths(source_distance_m, measured.array, measured.frequency_hz)
    if source_distance_m is not None:
        warn(f"a plan holds only codes, so give {argument('source_distance_m')} again with its readings")
    channels, more = planned_codes(measured, Plan(states=states, readings=readings))
    write_new(Path(output), plan_as_csv(measured, channels, more))
    return CalibrationPlan(
        Path(output), measured, Table.for_board(measured, np.concatenate([channels, more]))
    )


@public_call
def import_readings(
    source: Annotated[
        PathLike,
        Option(
            "A table with a level, and optionally a phase, a step and a frequency, in each row.",
            "FILE",
            note="The plan with its levels filled in will do. Or a folder of one Touchstone file a step.",
            positional=True,
        ),
    ],
    serial: SerialOption,
    *,
    board: BoardOption = None,
    codes: Annotated[
        PathLike | None,
        Option(
            "The plan, if the readings have no codes. Any file with a beam for each step will do.",
            "FILE",
            common=True,
        ),
    ] = None,
    table: Annotated[Table | PathLike | None, Option("Or a table with a beam for each step.", "FILE")] = None,
    source_deg: Annotated[
        Angle, Option("Where the source lay, in degrees.", "ANGLE", flags=("--source-angle",), common=True)
    ] = 0.0,
    source_distance_m: SourceDistanceOption = None,
    states: Annotated[bool, Option("Also fit the states.", implied="if the plan has their series")] = False,
    level_column: LevelColumnOption = None,
    level_unit: LevelUnitOption = None,
    phase_column: PhaseColumnOption = None,
    phase_unit: AngleUnitOption = None,
    temperature_c: TemperatureOption = None,
    output: CopyOption = None,
    store: StoreOption = True,
    **options: Unpack[BoardKeywords],
) -> CalibrationResult:
    """Make a calibration from readings at known codes, as `hwbeam import readings` does.

    Without `frequency_hz`, every frequency of the readings is calibrated.

    Returns
    -------
    CalibrationResult

    Raises
    ------
    RequirementError
        If the readings do not support a calibration.

    Examples
    --------
    >>> board = hwbeam.load_board("ula8")
    >>> gains = hwbeam.plan(board, "plan.csv").table.gains(board)
    >>> gains[:, 3] *= 1j  # a chamber would measure this unit, whose element 3 is 90 degrees off
    >>> np.savetxt("levels.csv", 20 * np.log10(abs(gains.sum(axis=1))), header="level_db", comments="")
    >>> found = hwbeam.import_readings("levels.csv", "SN-1", board=board, codes="plan.csv")
    >>> round(found.phase_deg[3] - found.phase_deg[0])
    90
    """
    check_serial(serial)
    if output is not None:
        check_new(Path(output))
    keywords, grid = split_points(Keywords(options, board=board))
    if len(grid.modes) > 1:
        raise InputError(f"readings are for one {argument('mode')}; import each by itself")
    board = at_temperature(board_named(keywords), temperature_c)
    direction = one_direction(source_deg, board.array, "source angle")
    known = known_codes(board, codes, table)
    level = replace(LEVEL, column=None if level_column is None else str(level_column), unit=level_unit)
    phase = replace(PHASE, column=None if phase_column is None else str(phase_column), unit=phase_unit)
    if plain_file(Path(source)).is_dir():
        if known is None or not board.frequency_hz:
            raise InputError(f"an analyser's files need {argument('frequency_hz' if known else 'codes')}")
        frequencies_hz = grid.frequencies_hz or [board.frequency_hz]
        found = read_folder_readings(Path(source), len(known.codes), frequencies_hz, [level, phase])
    else:
        known, found = read_readings(Path(source), board, known, level, phase)
    if states := states or known.has_states:
        check_can_measure_states(board)
    boards = [board.at_frequency(hertz) for hertz in frequencies_to_fit(found, grid.frequencies_hz, board)]
    board = boards[len(boards) // 2]
    distance_in_wavelengths(source_distance_m, board.array, board.frequency_hz)
    calibration = calibration_of(
        board,
        [fit_readings(one, known, found, Source(direction, source_distance_m), states) for one in boards],
        serial=serial,
        method="imported S21" if found.coherent else "imported power",
        source_deg=direction.angles_deg(board.array),
        readings=len(np.unique(found.steps)),
    )
    warn_of_one_direction(board, Source(direction, source_distance_m), None)
    if output is not None:
        calibration.save(output)
    kept = as_store(store)
    facts = {"file": str(kept.add(calibration)) if kept else None, "copy": output and str(output)}
    return CalibrationResult.of(calibration, board, facts | joined_facts(kept, board, calibration))


def board_named(keywords: Keywords) -> Board:
    if not keywords.given(*SETUP):
        raise InputError(f"no unit is connected here, so name its board with {argument('board')}")
    board = named_board(keywords)
    assert board is not None
    check_size(board)
    return board.calibrated(None)


def known_codes(board: Board, codes: PathLike | None, table: Table | PathLike | None) -> CodePlan | None:
    if codes is not None and table is not None:
        raise InputError(f"give {argument('codes')} or {argument('table')}, not both")
    if table is None:
        return None if codes is None else read_plan(Path(codes), board)
    table = as_table(table)
    table.check_board(board)
    return CodePlan(table.codes)
