"""Putting a table on a board, and judging what the board then radiates."""

from collections.abc import Sequence
from typing import Any

from hwbeam.app.api.beams import BeamResult, check_plot_kind
from hwbeam.app.api.result import Document, job
from hwbeam.app.job.devices import DeviceLike, Link, board_holding, warn_if_frequency_is_unused
from hwbeam.app.job.evaluation import Evaluation, device_document
from hwbeam.app.job.flashing import (
    Requirements,
    StatedIntent,
    beams_to_measure,
    flash_project,
    specification_of,
    verify_device,
)
from hwbeam.app.job.job import Project
from hwbeam.app.job.keywords import (
    GEOMETRY,
    BoardLike,
    BoardOptions,
    CalibrationLike,
    DesignOptions,
    PathLike,
    calibration_policy,
)
from hwbeam.app.job.setup import shipped_board_of
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.interfaces import Detector, Positioner
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.devices.instruments.bench import Instruments
from hwbeam.devices.link.device import Device
from hwbeam.hardware.store import StoreLike
from hwbeam.lab.verification.specification import Limits
from hwbeam.targets.table.image import Table, load_table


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
        trim = {"trim": self._verdict.trim} if self._verdict.trim else {}
        return self._device | super()._describe() | trim

    def _title(self) -> str:
        return "hwbeam verify" if self._verdict.written is None else "hwbeam flash"


@job
def flash(
    board: BoardLike = None,
    method: str | Sequence[str] | IdealBeams | Table | None = None,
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
    require_sidelobe_db: float | None = None,
    require_null_db: float | None = None,
    require_pointing_deg: float | None = None,
    require_hpbw_deg: float | None = None,
    require_mask: PathLike | None = None,
    trim: int | None = None,
    restart: bool = False,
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
    require_sidelobe_db, require_null_db : float, optional
        The highest measured sidelobe and null that pass, in dB from the peak, of either sign.
    require_pointing_deg, require_hpbw_deg : float, optional
        The largest pointing error and half-power beamwidth that pass, in degrees.
    require_mask : str or path, optional
        A mask file of upper limits. A design file may hold all five of these as keys.
    trim : int, optional
        Before storing, measure the unit and choose better codes, with at most this many readings per beam.
        What that learns is added to the store as the unit's newest calibration.
    restart : bool, optional
        Do not resume an interrupted trim.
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
    limits = Limits(
        require_sidelobe_db, require_null_db, require_pointing_deg, require_hpbw_deg, require_mask
    )
    instruments, chosen = Instruments(bench, detector, positioner), beams_to_measure(beams, measure)
    link = Link(port, baud, record)
    project = Project.of(link.completed(DesignOptions.of(options, board=board, method=method)))
    check_plot_kind(project.array, plot_kind)
    specification = specification_of(limits, project, measure)
    request = None
    if trim is not None:
        from hwbeam.lab.trimming.run import (
            TrimRequest,  # and with it the fits, which a plain flash does not need
        )

        request = TrimRequest(trim, specification, project.options.policy.store, restart)
    elif restart:
        warn(f"{argument('restart', True)} has no effect without {argument('trim')}")
    requirements = Requirements(
        require_hardware, require_measured, chosen, instruments, specification, request
    )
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
    require_sidelobe_db: float | None = None,
    require_null_db: float | None = None,
    require_pointing_deg: float | None = None,
    require_hpbw_deg: float | None = None,
    require_mask: PathLike | None = None,
    design: IdealBeams | PathLike | None = None,
    steer_deg: Any = None,
    nulls_deg: Any = None,
    table: Table | PathLike | None = None,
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
    require_sidelobe_db, require_null_db, require_pointing_deg, require_hpbw_deg, require_mask : optional
        As for `flash`. The beams' directions and nulls are known if the table was flashed from this computer.
    design : Design, str or path, optional
        Otherwise, the design that made the table. A design file also brings its board and its specification.
    steer_deg, nulls_deg : optional
        Or each beam's direction, and the nulls of all beams, as in `DesignOptions`.
    table : Table, str or path, optional
        Measure this table in place of the board's, with live codes. Nothing is written.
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
    limits = Limits(
        require_sidelobe_db, require_null_db, require_pointing_deg, require_hpbw_deg, require_mask
    )
    given, policy = BoardOptions.of(options), calibration_policy(calibration, force, store)
    if design is not None and (steer_deg is not None or nulls_deg is not None):
        raise InputError(
            f"{argument('design')} holds the beams; drop {argument('steer_deg')} and {argument('nulls_deg')}"
        )
    for name, value in (("steer_deg", steer_deg), ("nulls_deg", nulls_deg)):
        if value is not None and not measure:
            warn(f"{argument(name)} has no effect, as no beam is measured")
    if table is not None and not measure:
        raise InputError(f"{argument('table')} is only measured; drop {argument('measure', False)}")
    link = Link(device, baud, record)
    project = None if design is None else Project.of(link.completed(DesignOptions.of(options, design=design)))
    if project is not None and project.setup.board is not None:
        given = BoardOptions(board=project.setup.board)
    requirements = Requirements(
        require_hardware,
        require_measured,
        beams_to_measure(beams, measure),
        Instruments(bench, detector, positioner),
        specification_of(limits, project, measure),
    )
    stated = StatedIntent(project.design if project else None, steer_deg, nulls_deg)
    live = table if isinstance(table, Table | None) else load_table(table)
    if live is not None and not given.given(*GEOMETRY) and getattr(device, "board", None) is None:
        given = given.with_board(shipped_board_of(live))
    with link.opened_for(given) as opened:
        judged = live or opened.read(progress)
        warn_if_frequency_is_unused(judged, given)
        board = board_holding(opened, judged, given)
        opened.check_fingerprint(judged.fingerprint, "the table")
        check_plot_kind(board.array, plot_kind)
        evaluation = verify_device(
            opened, board, judged, policy, requirements, progress, stated, live is not None
        )
        return Verification(evaluation, opened, progress, plot_kind)
