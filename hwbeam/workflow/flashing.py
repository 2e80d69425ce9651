"""Flashing and verifying, with every refusal made before anything is written."""

from dataclasses import dataclass, replace

import numpy as np

from hwbeam.base.errors import InputError, RequirementError
from hwbeam.base.parallel import Progress, Workers
from hwbeam.hardware.board import Board, load_board, shipped_boards
from hwbeam.lab.verification import Verdict, can_measure, verify_table
from hwbeam.link.device import Device
from hwbeam.quantization.rounding import Problem
from hwbeam.table.image import Table, image_size
from hwbeam.workflow.project import Project


@dataclass(frozen=True)
class Demands:
    """What a script insists on, and which beams are measured (None: all)."""

    hardware: bool = False
    measured: bool = False
    beams: tuple[int, ...] | None = None

    def check(self, device: Device, board: Board, table_beams: int) -> None:
        if self.hardware and device.identity.simulated:
            raise RequirementError(
                f"--require-hardware: {device.port} is a simulated board; give --port or set HWBEAM_PORT"
            )
        if self.measured and (self.beams == () or not can_measure(device, board)):
            raise RequirementError(f"--require-measured: the pattern would not be measured on {device.port}")
        for beam in self.beams or ():
            if not 0 <= beam < table_beams:
                raise InputError(
                    f"there is no beam {beam} to measure: the table has beams 0 to {table_beams - 1}"
                )


def check_flashable(project: Project) -> Board:
    """A table holds only codes, so nothing of the design may rest on a part that is merely 'exact'."""
    board = project.require_board()
    for beam in project.design.beams if board.exact else ():
        if not np.allclose(Problem(board, beam).factors, board.element_gains):
            mend = "--atten-bits or --phase-only" if board.exact == "amplitude" else "--phase-bits"
            raise InputError(f"a board cannot set an exact {board.exact}; add {mend}")
    return board


def flash_project(
    project: Project, device: Device, demands: Demands, workers: Workers, progress: Progress
) -> tuple[Table, Verdict]:
    board, beams = check_flashable(project), len(project.design.beams)
    demands.check(device, board, beams)
    device.check_room(image_size(board.channel.fields, len(board.array), beams))  # before a long search
    table = project.table(workers, progress)
    return table, flash_table(table, board, device, demands, progress)


def flash_table(table: Table, board: Board, device: Device, demands: Demands, progress: Progress) -> Verdict:
    demands.check(device, board.at_frequency(table.frequency_hz or None), len(table))
    written = device.flash(table, progress)  # reads it back, byte for byte
    return replace(verify_table(device, board, table, demands.beams, progress), written=written)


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
