"""From a design to a table."""

import zlib
from typing import Any

import numpy as np

from hwbeam.base.errors import InputError
from hwbeam.base.parallel import IN_PROCESS, Progress, Workers, no_progress
from hwbeam.base.tomlfile import dump_toml, validate
from hwbeam.hardware.board import Board
from hwbeam.quantization.quantizer import QuantizerSpec, quantize_beams
from hwbeam.quantization.rounding import Problem
from hwbeam.synthesis.beam import Beam
from hwbeam.synthesis.designer import Design
from hwbeam.table.image import Origin, Table

DESIGN_FORMAT_VERSION = 1


def quantize(
    board: Board,
    design: Design,
    quantizer: str | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    max_loss_db: float = 0.5,
    workers: int | None = 1,
) -> Table:
    """Choose codes with "round", "search" (the default) or "exact".

    `workers=None` spreads many beams over all cores; a script then needs `if __name__ == "__main__":`.
    """
    spec = validate(
        QuantizerSpec, {"name": quantizer, "seed": seed, "effort": effort, "max_loss_db": max_loss_db}
    )
    return build_table(board, design, spec, Workers(workers))


def build_table(
    board: Board,
    design: Design,
    spec: QuantizerSpec,
    workers: Workers = IN_PROCESS,
    progress: Progress = no_progress,
) -> Table:
    positions = board.array.positions_wl
    if positions.shape != design.array.positions_wl.shape or not np.allclose(
        positions, design.array.positions_wl
    ):
        raise InputError(
            f"the design was made for another array than {board.name}'s; design it for this board"
        )
    spec = spec.for_board(board)
    beams = quantize_beams([Problem(board, beam) for beam in design.beams], spec, workers, progress)
    text = dump_toml(design_document(design, spec))
    return Table(
        codes=np.array([beam.codes for beam in beams]),
        fields=board.channel.fields,
        fingerprint=board.fingerprint,
        frequency_hz=round(board.frequency_hz or 0),
        design_hash=zlib.crc32(text.encode() + (positions.round(9) + 0.0).astype("<f8").tobytes()),
        calibration_id=board.calibration.id if board.calibration else 0,
        origin=Origin(text, tuple(beam.name for beam in design.beams), spec.name or "", tuple(beams)),
    )


def design_document(design: Design, spec: QuantizerSpec | None) -> dict[str, Any]:
    """The part of a design file that does not name the board."""
    document: dict[str, Any] = {"format_version": DESIGN_FORMAT_VERSION}
    if spec is not None:
        document["quantizer"] = (
            {"name": "round"} if spec.name == "round" else spec.model_dump(exclude_none=True)
        )
    document["beams"] = [beam.model_dump(exclude_defaults=True) for beam in design.specs]
    return document


def broadside_table(board: Board) -> Table:
    """A uniform broadside beam: what firmware holds if it is given nothing else."""
    count, band = len(board.array), board.array.band
    taps = None if band is None else np.tile(np.eye(band.taps)[band.taps // 2], (count, 1))
    codes = Problem(board, Beam(np.ones(count, complex), taps=taps)).rounded[None]
    calibration_id = board.calibration.id if board.calibration else 0
    return Table(
        codes, board.channel.fields, board.fingerprint, round(board.frequency_hz or 0), 0, calibration_id
    )
