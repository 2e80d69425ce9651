"""Flashing and verifying, with every refusal made before anything is written."""

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.parallel import Progress, Workers
from hwbeam.hardware.board import Board, load_board, shipped_boards
from hwbeam.instruments.bench import Bench, open_bench
from hwbeam.instruments.spec import BenchFile
from hwbeam.lab.choice import Choice
from hwbeam.lab.verification import Verdict, can_measure, verify_table
from hwbeam.link.device import Device
from hwbeam.quantization.rounding import Problem
from hwbeam.table.image import Table, image_size
from hwbeam.table.quantize import build_table
from hwbeam.workflow.outcome import Outcome
from hwbeam.workflow.project import Project


@dataclass(frozen=True)
class Demands:
    """What a script insists on, which beams are measured (None: all), and with what."""

    hardware: bool = False
    measured: bool = False
    beams: tuple[int, ...] | None = None
    bench: Path | None = None
    calibration: Choice = field(default_factory=Choice)

    @contextmanager
    def checked(self, device: Device, board: Board, table_beams: int) -> Iterator[Bench]:
        """The bench, once it is sure that the demands can be met."""
        if self.hardware and device.identity.simulated:
            raise RequirementError(
                f"--require-hardware: {device.port} is a simulated board; give --port or set HWBEAM_PORT"
            )
        for beam in self.beams or ():
            if not 0 <= beam < table_beams:
                raise InputError(
                    f"there is no beam {beam} to measure: the table has beams 0 to {table_beams - 1}"
                )
        unused = nullcontext(Bench(BenchFile(), None, None))
        with unused if self.beams == () else open_bench(self.bench, device, board) as bench:
            if self.measured and not can_measure(bench, board):
                raise RequirementError(
                    f"--require-measured: the pattern would not be measured on {device.port}"
                )
            if self.bench is not None and self.beams != () and not bench.can_measure_patterns:
                bench.require_detector()
                raise InputError(
                    f'{self.bench} names no positioner; add one, or kind = "none" to sweep the beam'
                )
            yield bench


def check_flashable(project: Project) -> Board:
    """A table holds only codes, so nothing of the design may rest on a part that is merely 'exact'."""
    board = project.require_board()
    # The design is made now in any case, so that a bad request is refused before a port opens.
    for beam in project.design.beams:
        if board.exact and not np.allclose(Problem(board, beam).factors, board.element_gains):
            mend = "--atten-bits or --phase-only" if board.exact == "amplitude" else "--phase-bits"
            raise InputError(f"a board cannot set an exact {board.exact}; add {mend}")
    return board


def flash_project(
    project: Project, device: Device, demands: Demands, workers: Workers, progress: Progress
) -> Outcome:
    board, path = demands.calibration.for_new_table(check_flashable(project), device.identity)
    design = project.design
    with demands.checked(device, board, len(design.beams)) as bench:
        # Before a long search, not after it.
        device.check_room(image_size(board.channel.fields, len(board.array), len(design.beams)))
        table = build_table(board, design, project.file.quantizer, workers, progress)
        return Outcome(
            board.array, design, board, table, _flash(device, bench, board, table, demands, progress), path
        )


def flash_table(table: Table, board: Board, device: Device, demands: Demands, progress: Progress) -> Outcome:
    board, path = demands.calibration.for_table(board, table, device.identity, required=True)
    with demands.checked(device, board, len(table)) as bench:
        return Outcome(
            board.array, None, board, table, _flash(device, bench, board, table, demands, progress), path
        )


def verify_device(device: Device, board: Board, demands: Demands, progress: Progress) -> Outcome:
    table = device.read(progress)
    board = board.at_frequency(table.frequency_hz or None)
    board, path = demands.calibration.for_table(board, table, device.identity, required=demands.beams != ())
    with demands.checked(device, board, len(table)) as bench:
        verdict = verify_table(device, bench, board, table, demands.beams, progress)
    return Outcome(board.array, None, board, table, verdict, path)


def _flash(
    device: Device, bench: Bench, board: Board, table: Table, demands: Demands, progress: Progress
) -> Verdict:
    written = device.flash(table, progress)  # reads it back, byte for byte
    if device.identity.volatile:
        warn(
            f"the table on {device.port} is volatile: a reset or a power cut loses it; "
            "`hwbeam build` can build it in"
        )
    return replace(verify_table(device, bench, board, table, demands.beams, progress), written=written)


def recognise(fingerprint: int) -> Board | None:
    """The shipped board with this fingerprint."""
    return next(
        (board for board in map(load_board, shipped_boards()) if board.fingerprint == fingerprint), None
    )


def require_recognised(fingerprint: int) -> Board:
    board = recognise(fingerprint)
    if board is None:
        raise InputError(f"no shipped board has the fingerprint {fingerprint:#010x}; name yours with --board")
    return board
