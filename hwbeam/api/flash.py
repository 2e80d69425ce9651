"""Putting a table on a board, and judging what the board then radiates."""

from collections.abc import Sequence
from typing import Any

from hwbeam.api.beams import BeamResult, check_plot_kind
from hwbeam.api.result import Document, job
from hwbeam.base.interfaces import Detector, Positioner
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.hardware.store import StoreLike
from hwbeam.instruments.bench import Instruments
from hwbeam.link.device import Device
from hwbeam.synthesis.designer import Design
from hwbeam.table.image import Table
from hwbeam.workflow.devices import DeviceLike, Link, board_holding
from hwbeam.workflow.evaluation import Evaluation, device_document
from hwbeam.workflow.flashing import Requirements, beams_to_measure, flash_project, verify_device
from hwbeam.workflow.options import (
    BoardLike,
    BoardOptions,
    CalibrationLike,
    DesignOptions,
    PathLike,
    calibration_policy,
)
from hwbeam.workflow.project import Project


class Verification(BeamResult):
    """The verdict of `flash` or `verify`. A board that fails gives a result, not an error: check `passed`.

    Attributes
    ----------
    passed : bool
    verified : str
        How far the check went: "pattern", "readback" where nothing was measured, or "none" where a backend
        can read nothing back either.
    simulated : bool
        Whether the board was simulated.
    table : Table
        What the board holds.

    Examples
    --------
    >>> result = hwbeam.flash("ula8", "hann", quantizer="round", port="sim://?fault=dead:3")
    >>> result.passed, result.verified, result.simulated
    (False, 'pattern', True)
    """

    _command = "flash"

    def __init__(
        self, evaluation: Evaluation, device: Device, progress: Progress, plot_kind: str | None
    ) -> None:
        assert evaluation.verdict is not None
        self.evaluation, self._verdict, self._device = evaluation, evaluation.verdict, device_document(device)
        self._progress, self._plot_kind = progress, plot_kind

    @property
    def passed(self) -> bool:
        return self._verdict.passed

    @property
    def verified(self) -> str:
        return self._verdict.verified

    @property
    def simulated(self) -> bool:
        return self._verdict.simulated

    @property
    def table(self) -> Table:
        return self._verdict.table

    def _describe(self) -> Document:
        return self._device | super()._describe()

    def _title(self) -> str:
        return "hwbeam verify" if self._verdict.written is None else "hwbeam flash"


@job
def flash(
    board: BoardLike = None,
    method: str | Sequence[str] | Design | Table | None = None,
    *,
    port: DeviceLike = None,
    baud: int | None = None,
    record: PathLike | None = None,
    bench: PathLike | None = None,
    detector: Detector | None = None,
    positioner: Positioner | None = None,
    beams: Sequence[int] | None = None,
    measure: bool = True,
    require_hardware: bool = False,
    require_measured: bool = False,
    plot_kind: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Verification:
    """Design, quantize, push, read back, measure and judge, as `hwbeam flash` does.

    The connected unit's calibration is used if the store has one. Every refusal comes before anything is
    written.

    Parameters
    ----------
    board : Board, str or path, optional
        A board, its name or its file. The default is the board of the design, the table or the device.
    method : str, list of str, Design or Table, optional
        A name that `methods` lists, or beams that are already designed or quantized.
    port : str, Device or Backend, optional
        The default is the environment variable HWBEAM_PORT, or else the simulated board.
    baud : int, optional
        The line rate, in bits per second.
    record : str or path, optional
        A file for the whole exchange, which the port "replay://FILE" plays back.
    bench : str or path, optional
        A bench file. The default is HWBEAM_BENCH, or else the board's own instruments.
    detector : Detector, optional
        Your own, in place of the bench file's. Without a positioner, the beam is swept past the source.
    positioner : Positioner, optional
        Your own, in place of the bench file's.
    beams : sequence of int, optional
        The beams to measure. The default is all of them.
    measure : bool, optional
        False reads the table back, and no more.
    require_hardware, require_measured : bool, optional
        Raise `RequirementError` if the board is simulated, or if its pattern cannot be measured.
    plot_kind : str, optional
        What `plot` and `report` draw by default.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    **options
        The keywords of `DesignOptions`, such as `steer_deg`, and the method's parameters.

    Returns
    -------
    Verification

    Examples
    --------
    >>> hwbeam.flash("ula8", "kaiser", steer_deg=20).passed
    True
    """
    instruments = Instruments(bench, detector, positioner)
    requirements = Requirements(
        require_hardware, require_measured, beams_to_measure(beams, measure), instruments
    )
    link = Link(port, baud, record)
    project = Project.of(link.completed(DesignOptions.of(options, board=board, method=method)))
    check_plot_kind(project.array, plot_kind)
    with link.opened(project.check_flashable()) as device:
        return Verification(
            flash_project(project, device, requirements, progress), device, progress, plot_kind
        )


@job
def verify(
    device: DeviceLike,
    beams: Sequence[int] | None = None,
    progress: Progress = no_progress,
    *,
    baud: int | None = None,
    record: PathLike | None = None,
    bench: PathLike | None = None,
    detector: Detector | None = None,
    positioner: Positioner | None = None,
    measure: bool = True,
    require_hardware: bool = False,
    require_measured: bool = False,
    calibration: CalibrationLike = None,
    force: bool = False,
    store: StoreLike = True,
    plot_kind: str | None = None,
    **options: Any,
) -> Verification:
    """Measure and judge the table that a board holds, as `hwbeam verify` does. Its beam is restored.

    Parameters
    ----------
    device : Device, Backend, str or None
        An open device, your own backend, or a port. None is HWBEAM_PORT, or else the simulated board.
    beams : sequence of int, optional
        The beams to measure. The default is all of them.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    baud, record, bench, detector, positioner : optional
        As for `flash`.
    measure, require_hardware, require_measured, plot_kind : optional
        As for `flash`.
    calibration, force, store : optional
        As in `DesignOptions`. By default, the calibration that made the table is looked up in the store.
    **options
        The keywords of `BoardOptions`, such as `board`. Without them, the board is the device's, or else the
        shipped one whose wiring and geometry the table records.

    Returns
    -------
    Verification

    Examples
    --------
    >>> with hwbeam.connect("sim://", "ula8") as device:
    ...     hwbeam.verify(device).passed
    True
    """
    instruments = Instruments(bench, detector, positioner)
    requirements = Requirements(
        require_hardware, require_measured, beams_to_measure(beams, measure), instruments
    )
    given, policy = BoardOptions.of(options), calibration_policy(calibration, force, store)
    with Link(device, baud, record).opened_for(given) as opened:
        table = opened.read(progress)
        board = board_holding(opened, table, given)
        check_plot_kind(board.array, plot_kind)
        evaluation = verify_device(opened, board, table, policy, requirements, progress)
        return Verification(evaluation, opened, progress, plot_kind)
