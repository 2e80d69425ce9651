"""Flashing and verifying, with every refusal made before anything is written."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field, replace

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.parallel import Progress
from hwbeam.hardware.board import Board
from hwbeam.instruments.bench import Bench, Instruments, open_bench
from hwbeam.instruments.benchfile import BenchFile
from hwbeam.lab.policy import CalibrationPolicy
from hwbeam.lab.verification import can_measure, verify_table
from hwbeam.link.device import Device
from hwbeam.table.image import Table, image_size
from hwbeam.workflow.evaluation import Evaluation
from hwbeam.workflow.project import Project


@dataclass(frozen=True)
class Requirements:
    """What a caller insists on, which beams are measured (None: all), and with what."""

    hardware: bool = False
    measured: bool = False
    beams: tuple[int, ...] | None = None
    instruments: Instruments = field(default_factory=Instruments)

    def __post_init__(self) -> None:
        if self.beams == () and self.instruments.are_named:
            warn("the instruments are not used, as no beam is measured")

    @contextmanager
    def checked(self, device: Device, board: Board, table_beams: int) -> Iterator[Bench]:
        """The bench, once it is certain that the requirements can be met."""
        if self.hardware and device.identity.simulated:
            raise RequirementError(
                f"{argument('require_hardware', True)}: {device.port} is a simulated board; "
                f"give {argument('port')} or set HWBEAM_PORT"
            )
        for beam in self.beams or ():
            if not 0 <= beam < table_beams:
                raise InputError(
                    f"there is no beam {beam} to measure: the table has beams 0 to {table_beams - 1}"
                )
        unused = nullcontext(Bench(BenchFile(), None, None))
        with unused if self.beams == () else open_bench(self.instruments, device, board) as bench:
            if self.measured and not can_measure(bench, board):
                raise RequirementError(
                    f"{argument('require_measured', True)}: "
                    f"the pattern would not be measured on {device.port}"
                )
            if self.instruments.are_named and self.beams != () and not bench.can_measure_patterns:
                bench.require_detector()
                raise InputError(
                    f"{self.instruments.bench} names no positioner; "
                    'add one, or kind = "none" to sweep the beam'
                )
            yield bench


def beams_to_measure(beams: Sequence[int] | None, measure: bool) -> tuple[int, ...] | None:
    chosen = None if beams is None else tuple(map(int, beams))
    if chosen and not measure:
        raise InputError(
            f"{argument('beams')} asks for a measurement, and {argument('measure', False)} for none"
        )
    return chosen if measure else ()


def flash_project(
    project: Project, device: Device, requirements: Requirements, progress: Progress
) -> Evaluation:
    board, path = project.calibrated_board(device.identity)
    device.board, design = board, project.design
    count = len(design.beams) if design else len(project.given_table or ())
    with requirements.checked(device, board, count) as bench:
        if design is not None:  # before a long search, not after it
            device.check_room(image_size(board.channel.fields, len(board.array), count))
        table = project.table_for(board, progress)
        written = device.flash(table, progress, force=project.options.force)  # reads it back, byte for byte
        if device.identity.volatile:
            warn(
                f"the table on {device.port} is volatile: a reset or a power cut loses it; "
                "`hwbeam build` can build it in"
            )
        verdict = verify_table(device, bench, board, table, requirements.beams, progress)
    return Evaluation(board.array, design, board, table, replace(verdict, written=written), path)


def verify_device(
    device: Device,
    board: Board,
    table: Table,
    policy: CalibrationPolicy,
    requirements: Requirements,
    progress: Progress,
) -> Evaluation:
    """`table` has just been read from the device."""
    table.check_geometry(board, policy.force)
    board = board.at(table.points[0])
    board, path = policy.for_table(board, table, device.identity, required=requirements.beams != ())
    with requirements.checked(device, board, len(table)) as bench:
        verdict = verify_table(device, bench, board, table, requirements.beams, progress)
    return Evaluation(board.array, None, board, table, verdict, path)
