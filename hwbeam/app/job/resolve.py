"""From keywords, with the design file, the `Design` or the table that they name, to one `Job`."""

import os
import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from hwbeam.app.job.beams import beam_entries
from hwbeam.app.job.codes import table_of_codes
from hwbeam.app.job.devices import with_port_board
from hwbeam.app.job.job import Designed, Job, working_folder
from hwbeam.app.job.other_array import (
    check_same_array,
    gives_same_beams,
    override_saved,
    takes_board_frequency,
    warn_of_lost_calibration,
    warn_of_other_weights,
)
from hwbeam.app.job.points import temperature_of
from hwbeam.app.job.request import DesignFile, RequestKeys, load_design_file, override
from hwbeam.app.job.setup import Setup, board_object, named_board, recognised_board
from hwbeam.app.options.keywords import BEAMS, GEOMETRY, RADIATION, Keywords
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.parallel import Workers
from hwbeam.base.reading import read_start
from hwbeam.base.writing import TABLE_MAGIC
from hwbeam.beams.synthesis.spec import BeamSpec
from hwbeam.files.beams import BeamEntry
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.store import as_store
from hwbeam.lab.calibration.policy import CalibrationPolicy
from hwbeam.targets.table.image import Table, load_table
from hwbeam.targets.table.made_for import board_as_made, over_steered_range


def resolve(keywords: Keywords, has_port: bool = False, default_frequency_hz: float | None = None) -> Job:
    """With a port, keywords that name no board apply to the one that the port already has.

    The default frequency is for an array that neither a board, a design nor the keywords give one.
    """
    keywords = _with_objects_in_place(keywords)
    design = keywords["design"]
    if design is None and has_port:
        keywords = with_port_board(keywords)
    if keywords.given("codes"):
        return _of_codes(keywords)
    if keywords.given("table"):
        return _of_table(keywords, has_port)
    if design is None:
        _warn_of_design_as_board(keywords)
        return _of_keywords(keywords, default_frequency_hz)
    keywords.refuse(BEAMS, f"{argument('design')} holds the beams")
    if isinstance(design, Designed):
        return _of_design(keywords, design.job, default_frequency_hz)
    if not isinstance(design, str | os.PathLike):
        raise InputError(f"{argument('design')} is a Design or a design file, not {type(design).__name__}")
    return _of_file(keywords, load_design_file(Path(design)), default_frequency_hz)


def calibration_policy(keywords: Keywords) -> CalibrationPolicy:
    given = keywords["calibration"]
    policy = CalibrationPolicy(
        force=bool(keywords["force"]),
        store=as_store(keywords["store"]),
        temperature_c=temperature_of(keywords["temperature_c"]),
    )
    if given is None or isinstance(given, bool):
        return replace(policy, disabled=given is False)
    if isinstance(given, str | os.PathLike):
        is_id = re.fullmatch("0x[0-9a-fA-F]{8}", str(given)) and not Path(given).exists()
        return replace(policy, given=int(str(given), 16) if is_id else Path(given))
    if not isinstance(given, Calibration):
        raise InputError(f"{argument('calibration')} is a Calibration or a file, not {type(given).__name__}")
    return replace(policy, given=given)


def as_table(given: object) -> Table:
    if isinstance(given, Table):
        return given
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"{argument('table')} is a Table or its file, not {type(given).__name__}")
    if Path(given).suffix.lower() in (".csv", ".txt", ".xlsx"):
        start = read_start(Path(given), len(TABLE_MAGIC))
        if start and start != TABLE_MAGIC:
            raise InputError(f"{given} is not a table's image; for a list of codes, use {argument('codes')}")
    return load_table(given)


def _with_objects_in_place(keywords: Keywords) -> Keywords:
    """A `Design` or a `Table` may stand in the method's place, and a `Design` in the table's."""
    for place, kind, name in (
        ("method", Designed, "design"),
        ("method", Table, "table"),
        ("table", Designed, "design"),
    ):
        if isinstance(keywords[place], kind):
            keywords.refuse([name], f"{argument(place)} is a {name} already")
            keywords = keywords.changed(**{name: keywords[place], place: None})
    return keywords


def _warn_of_design_as_board(keywords: Keywords) -> None:
    if isinstance(keywords["board"], Designed) and not keywords.given(*BEAMS):
        warn(f"a Design in the board's place gives only its array; for its beams, use {argument('design')}")


def _of_keywords(keywords: Keywords, default_hz: float | None) -> Job:
    request = override(None, keywords)
    setup = Setup(request, board_object(keywords)).with_default_frequency(default_hz)
    entries = beam_entries(keywords, setup.array, setup.frequencies_hz)
    return _job(keywords, request, setup, _read(entries, setup))


def _of_file(keywords: Keywords, file: DesignFile, default_hz: float | None) -> Job:
    request = override_saved(file, Setup(file), keywords, default_hz)
    setup = Setup(request, board_object(keywords)).with_default_frequency(default_hz)
    return _job(keywords, request, setup, _read(file.beams, setup))


def _of_design(keywords: Keywords, earlier: Job, default_hz: float | None) -> Job:
    """As `_of_file`. A `Design` also brings what no file holds: a board's object, and a calibration."""
    names_array = bool(keywords.given(*GEOMETRY))
    if not names_array:
        keywords = _with_calibration_of(earlier, keywords)
    if earlier.table is not None:
        board = keywords["board"] if names_array else earlier.setup.board
        job = _of_table(keywords.changed(design=None, board=board, table=earlier.table))
        return replace(job, has_bare_codes=earlier.has_bare_codes)

    saved = earlier.request.with_paths(earlier.from_here)
    if takes_board_frequency(keywords, earlier):
        saved = saved.model_copy(update={"frequency_hz": None})
    request = override_saved(saved, earlier.setup, keywords, default_hz)
    if names_array:
        setup = Setup(request, board_object(keywords))
    elif request.setup_document() == saved.setup_document():
        setup = earlier.setup
    else:
        setup = Setup(request, earlier.setup.given)
    setup = setup.with_default_frequency(default_hz)
    if names_array:
        check_same_array(setup, earlier.setup)
        warn_of_lost_calibration(earlier, setup, keywords)
    design = earlier.require_design()
    job = _job(keywords, request, setup, design.specs)
    if job.has_raw_samples or request.steerable:
        return job
    if gives_same_beams(setup, earlier.setup):
        return replace(job, synthesized=design)
    if names_array and not keywords.given(*RADIATION, "frequency_hz", "mode"):
        warn_of_other_weights(job.require_design(), design)
    return job


def _of_codes(keywords: Keywords) -> Job:
    _refuse_beams(keywords, "codes", "table", "steerable")
    request = override(None, keywords)
    setup = Setup(request, board_object(keywords))
    return replace(_job(keywords, request, setup), table=table_of_codes(keywords, setup), has_bare_codes=True)


def _of_table(keywords: Keywords, has_port: bool = False) -> Job:
    _refuse_beams(keywords, "table", "frequency_hz", "mode")
    table = as_table(keywords["table"])
    if table.steering is None:
        keywords.refuse(["steerable"], f"{argument('table')} holds finished codes, and no steering data")
    keywords = keywords.changed(steerable=False)
    described = keywords
    if keywords.given("delay_bits", "delay_step_ps") and keywords["board"] is None:
        described = keywords.changed(frequency_hz=table.points[0].frequency_hz)  # which a delay needs
    board = named_board(described) or recognised_board(table, keywords)
    table.check_board(board)
    table.check_geometry(board, keywords["force"])
    board = board.at(table.points[0])
    board = over_steered_range(board, table)
    if has_port:
        board = board_as_made(board, table, as_store(keywords["store"]))
    setup = Setup(RequestKeys(), board)
    job = _job(keywords, override(None, keywords), setup)
    return replace(job, table=table, calibration=job.calibration.for_steering_of(table))


def _job(keywords: Keywords, request: RequestKeys, setup: Setup, beams: Iterable[BeamSpec] = ()) -> Job:
    return Job(
        setup=setup,
        request=request,
        beams=tuple(beams),
        calibration=replace(calibration_policy(keywords), spans_temperatures=request.steerable),
        workers=_workers(keywords),
        keywords=keywords,
        folder=working_folder(),
    )


def _read(entries: Iterable[BeamEntry], setup: Setup) -> list[BeamSpec]:
    return [entry.read(setup.array, setup.frequencies_hz) for entry in entries]


def _workers(keywords: Keywords) -> Workers:
    if not keywords.given("scheduler"):
        return Workers(keywords["workers"], None)
    if keywords["workers"] not in (None, 1):
        raise InputError(
            f"{argument('workers')} counts local processes, and a {argument('scheduler')} has its own"
        )
    return Workers(None, keywords["scheduler"])


def _refuse_beams(keywords: Keywords, name: str, *others: str) -> None:
    reason = f"{argument(name)} holds finished codes"
    keywords.refuse((*BEAMS, "quantizer", "effort", "max_loss_db", "design", *others), reason)
    keywords.warn_of_unused(("seed", "scheduler"), reason)


def _with_calibration_of(earlier: Job, keywords: Keywords) -> Keywords:
    inherited = earlier.keywords.only(("calibration", "force", "temperature_c")).values
    if isinstance(earlier.calibration.given, Path):
        inherited["calibration"] = earlier.from_here(str(earlier.calibration.given))
    return Keywords(inherited | keywords.values)
