"""Measuring a unit's channels."""

from pathlib import Path
from typing import Any, ClassVar

from hwbeam.app.api.result import Document, PlottableResult, job
from hwbeam.app.job.devices import DeviceLike, Link, board_to_measure
from hwbeam.app.job.evaluation import device_document
from hwbeam.app.job.keywords import BoardOptions, PathLike
from hwbeam.app.job.setup import split_points
from hwbeam.app.report import lab
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.page import Page
from hwbeam.base.interfaces import Detector, Positioner
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.writing import check_new
from hwbeam.devices.instruments.bench import Angle, Instruments
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.store import StoreLike, as_store
from hwbeam.lab.calibration.run import DEFAULT_READINGS, Plan, run_calibration


class CalibrationResult(PlottableResult, Calibration):
    """A `Calibration`, with the record of the run that made it. It equals the calibration in its file.

    Attributes
    ----------
    path : Path or None
        Its file in the store, or None if there was no store.

    Examples
    --------
    >>> result = hwbeam.calibrate("sim://?unit=raw", board="ula8")
    >>> hwbeam.load_calibration(result.path) == result
    True
    """

    _command: ClassVar[str] = "calibrate"
    _kept: Any = None
    _board: Board
    _facts: Document

    @classmethod
    def of(cls, calibration: Calibration, board: Board, facts: Document) -> "CalibrationResult":
        """`facts` are the keys of the JSON beside the calibration's own."""
        result = cls.model_construct(**dict(calibration))
        result._board, result._facts = board, facts
        return result

    @property
    def path(self) -> Path | None:
        return Path(self._facts["file"]) if self._facts["file"] else None

    def summary(self) -> list[Block]:
        return lab.calibration_summary(self, self._document)

    def _describe(self) -> Document:
        return (
            self._facts
            | self.model_dump(exclude={"format_version"})
            | {
                "id": f"{self.id:#010x}",
                "delay_ps": self.delays_ps(self.mode),
                "interpolation_error_deg": self.interpolation_error_deg,
            }
        )

    def _draw(self, canvas: Canvas) -> None:
        lab.draw_calibration(canvas, self._board, self)

    def _page(self) -> Page:
        if "port" not in self._facts:  # it was imported
            return super()._page()
        return lab.calibration_page(self._board, self, self._document)


@job
def calibrate(
    device: DeviceLike,
    method: str | None = None,
    *,
    states: bool = False,
    source_deg: Angle | None = None,
    readings: int = DEFAULT_READINGS,
    accuracy_deg: float | None = None,
    restart: bool = False,
    bench: PathLike | None = None,
    detector: Detector | None = None,
    positioner: Positioner | None = None,
    store: StoreLike = True,
    output: PathLike | None = None,
    baud: int | None = None,
    record: PathLike | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> CalibrationResult:
    """Measure a unit's channels, so that `flash` corrects for them, as `hwbeam calibrate` does.

    Parameters
    ----------
    device : Device, Backend, str or None
        An open device, your own backend, or a port. None is HWBEAM_PORT, or else the simulated board.
    method : str, optional
        "power", "rev" or "hadamard". The default is "hadamard" with a coherent detector, or else "power".
    states : bool, optional
        Also measure the states of every channel.
    source_deg : float or (float, float), optional
        Where the source lies, in degrees: an angle, or (theta, phi). A positioner turns it there.
    readings : int, optional
        The most readings per element, from 3.
    accuracy_deg : float, optional
        Stop once the channels' rms error is below this many degrees, with 95% confidence.
    restart : bool, optional
        Do not resume an interrupted run.
    bench, detector, positioner, baud, record : optional
        As for `flash`.
    store : CalibrationStore, str, path or None, optional
        Where the calibration and its readings are kept, and where an interrupted run resumes from. True is
        the user's default store, and None keeps nothing.
    output : str or path, optional
        Also save a copy here.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    **options
        The keywords of `BoardOptions`, such as `board`. With several frequencies in `frequency_hz`, the
        calibration also holds between them. `mode` is "rx", "tx" or "both".

    Returns
    -------
    CalibrationResult

    Raises
    ------
    RequirementError
        If the readings do not support a calibration. Nothing but the readings is then stored.

    Examples
    --------
    >>> raw = "sim://?unit=raw"
    >>> calibration = hwbeam.calibrate(raw, board="ula8")
    >>> hwbeam.flash("ula8", "taylor", quantizer="round", port=raw).passed
    True
    """
    if output is not None:
        check_new(Path(output))
    given, grid = split_points(BoardOptions.of(options))
    instruments = Instruments(bench, detector, positioner)
    with Link(device, baud, record).opened_for(given) as opened:
        board = board_to_measure(opened, given, progress)
        plan = Plan(
            method, states, source_deg, readings, restart, accuracy_deg, tuple(grid.points(board.point))
        )
        run = run_calibration(opened, board, plan, instruments, as_store(store), progress)
        facts = device_document(opened) | {
            "file": run.path and str(run.path),
            "copy": output and str(output),
            "resumed_readings": run.resumed,
            "bench": run.bench,
            "passed": True,
        }
    if output is not None:
        run.calibration.save(output)
    return CalibrationResult.of(run.calibration, board, facts)
