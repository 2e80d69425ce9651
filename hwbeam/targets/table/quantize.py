"""From a design to a table."""

from typing import Any

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.parallel import IN_PROCESS, Progress, Workers, no_progress
from hwbeam.base.tomlfile import dump_toml
from hwbeam.beams.quantization.codes import quantize_beams
from hwbeam.beams.quantization.quantizer import QuantizerSpec
from hwbeam.beams.quantization.requirements import BeamRequirements
from hwbeam.beams.quantization.rounding import Problem
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.hardware.board import Board
from hwbeam.targets.table.design_format import with_version
from hwbeam.targets.table.image import Origin, Table
from hwbeam.targets.table.pointing import warn_if_mispointed


def build_table(
    board: Board,
    design: IdealBeams,
    spec: QuantizerSpec,
    workers: Workers = IN_PROCESS,
    progress: Progress = no_progress,
    requirements: BeamRequirements | None = None,
    is_for_use: bool = False,
) -> Table:
    if not board.array.has_positions_of(design.array):
        raise InputError(
            f"the design was made for another array than {board.name}'s; design it for this board"
        )
    spec = spec.for_board(board)
    boards = {point: board.at(point) for point in set(design.points)}
    each = [boards[point] for point in design.points] or [board] * len(design.beams)
    # Without a calibration, a transmit beam has the codes of its receive twin, and is not searched again.
    # Drawn codes are each beam's own.
    keys = [
        (id(beam), one.mode if one.calibration or spec.draws else None)
        for beam, one in zip(design.beams, each, strict=True)
    ]
    problems = {key: Problem(one, beam) for key, one, beam in zip(keys, each, design.beams, strict=True)}
    if is_for_use and board.has_delays:
        from hwbeam.beams.quantization.delays import refuse_lost_beams  # few boards have them

        refuse_lost_beams([(one.board, one.delays) for one in problems.values() if one.delays])
    results = quantize_beams(list(problems.values()), spec, workers, progress, requirements)
    found = dict(zip(problems, results, strict=True))
    beams = [found[key] for key in keys]
    warn_if_mispointed(
        (one.board.array, one.board, one.beam, found[key].gains) for key, one in problems.items()
    )
    text = dump_toml(design_document(design, spec))
    names = tuple(beam.name for beam in design.beams)
    origin = Origin(text, names, spec.label, tuple(beams), design.beams, spec.bandwidth_hz)
    return Table.for_board(board, np.array([beam.codes for beam in beams]), origin, design.points)


def design_document(design: IdealBeams, spec: QuantizerSpec | None) -> dict[str, Any]:
    """The part of a design file that does not name the board."""
    document: dict[str, Any] = {}
    if spec is not None:
        document["quantizer"] = _quantizer_document(spec)
    document["beams"] = [beam.model_dump(exclude_defaults=True) for beam in design.specs]
    return with_version(document)


def _quantizer_document(spec: QuantizerSpec) -> dict[str, Any]:
    """Only the settings that it uses."""
    if spec.searches:
        return spec.model_dump(exclude_none=True)
    band = spec.model_dump(include={"bandwidth_hz"}, exclude_none=True)
    if not spec.draws:
        return {"name": "round"} | band
    return {"function" if spec.function else "name": spec.label, "seed": spec.seed} | band


def broadside_table(board: Board) -> Table:
    """A uniform broadside beam: what firmware holds if it is given nothing else."""
    count = len(board.array)
    band = board.array.band
    taps = None if band is None else np.tile(np.eye(band.taps)[band.taps // 2], (count, 1))
    codes = Problem(board, Beam(np.ones(count, complex), taps=taps)).rounded[None]
    return Table.for_board(board, codes)
