"""Quantization-error and tolerance studies."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hwbeam.app.api.result import Document, FileMaker, PlottableResult, job
from hwbeam.app.job.evaluation import calibration_document
from hwbeam.app.job.keywords import BoardLike, DesignOptions, PathLike
from hwbeam.app.job.sweeps import Sweep, plan_study
from hwbeam.app.report import study as report
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.page import Page
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.beams.studies.checkpoint import Checkpoint
from hwbeam.beams.studies.csvfile import to_csv
from hwbeam.beams.studies.sweep import run_study
from hwbeam.beams.synthesis.designer import IdealBeams


class StudyResult(PlottableResult):
    """What `study` found. `write(csv=path)` gives one row per case.

    Attributes
    ----------
    cases : list of dict
        Each combination of hardware, beam, quantizer and frequency, with the percentiles of its figures.
    fewest_bits : dict or None
        The cheapest hardware that meets the requirement, if there is one.
    passed : bool
        False only if a requirement was given and no hardware meets it.
    resumed : int
        The pieces of work that an interrupted run had already done.

    Examples
    --------
    >>> result = hwbeam.study(None, "chebyshev", elements=16, steer_deg=13, phase_bits=[3, 6], trials=50,
    ...                       quantizer="round", phase_error_deg=1, require_sidelobe_db=22)
    >>> len(result.cases), result.fewest_bits["phase_bits"]
    (2, 6)
    """

    _command = "study"

    def __init__(self, document: Document, resumed: int) -> None:
        self._found, self.resumed = document, resumed

    @property
    def cases(self) -> list[dict[str, Any]]:
        return list(self.to_dict()["cases"])

    @property
    def fewest_bits(self) -> dict[str, Any] | None:
        return self._found.get("fewest_bits")

    @property
    def passed(self) -> bool:
        return bool(self._found.get("passed", True))

    def summary(self) -> list[Block]:
        return report.summary(self._found)

    def _describe(self) -> Document:
        return self._found

    def _draw(self, canvas: Canvas) -> None:
        report.draw(canvas, self._found)

    def _page(self) -> Page:
        return report.page(self._found)

    def _files(self) -> dict[str, FileMaker]:
        return super()._files() | {"csv": lambda path: to_csv(self._found)}


@job
def study(
    board: BoardLike = None,
    method: str | Sequence[str] | IdealBeams | None = None,
    *,
    phase_bits: Sweep = None,
    atten_bits: Sweep = None,
    atten_step_db: Sweep = None,
    word_bits: Sweep = None,
    quantizer: Sweep = None,
    frequency_hz: Sweep = None,
    design_frequency_hz: float | str | None = None,
    gain_error_db: float | None = None,
    phase_error_deg: float | None = None,
    position_error_wl: float | None = None,
    failure_rate: float | None = None,
    trials: int = 1000,
    require_sidelobe_db: float | None = None,
    require_yield: float | str | None = None,
    checkpoint: PathLike | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> StudyResult:
    """Run a Monte Carlo study over every combination of the lists, as `hwbeam study` does.

    To resume an interrupted study, make the same call again.

    Parameters
    ----------
    board, method : optional
        As for `flash`. An array without hardware will do.
    phase_bits, atten_bits, atten_step_db, word_bits : number or sequence, optional
        The hardware to try. The attenuator's step is in dB.
    quantizer : str or sequence of str, optional
        "round", "search" (the default), "exact", or "independent" for the textbook's independent errors.
    frequency_hz : float or sequence of float, optional
        Where the patterns are evaluated. The codes stay those of the design frequency.
    design_frequency_hz : float, optional
        The default is the board's, or else the middle of the list.
    gain_error_db, phase_error_deg : float, optional
        The rms of each channel's normal error. The default is the board's, or else 0.
    position_error_wl : float, optional
        The rms error along each of the array's axes, in wavelengths.
    failure_rate : float, optional
        The probability that an element is dead.
    trials : int, optional
        The number of random boards per case.
    require_sidelobe_db : float, optional
        Find the fewest bits that meet this level.
    require_yield : float, optional
        The share of boards that must meet it. The default is 0.95.
    checkpoint : str or path, optional
        A folder for finished work, in place of the user's cache.
    progress : callable, optional
        Called with the stage's name, the steps done and their total.
    **options
        The other keywords of `DesignOptions`, and the method's parameters.

    Returns
    -------
    StudyResult

    Examples
    --------
    >>> case, = hwbeam.study("ula8", "taylor", steer_deg=20, quantizer="round", trials=200).cases
    >>> case["peak_sidelobe_db"]["p50"] < case["peak_sidelobe_db"]["p95"] < -18
    True
    """
    given = DesignOptions.of(options, board=board, method=method, frequency_hz=design_frequency_hz)
    sweeps = {
        "phase_bits": phase_bits,
        "atten_bits": atten_bits,
        "atten_step_db": atten_step_db,
        "word_bits": word_bits,
        "quantizer": quantizer,
        "frequency_hz": frequency_hz,
    }
    errors = {
        "gain_error_db": gain_error_db,
        "phase_error_deg": phase_error_deg,
        "position_error_wl": position_error_wl,
        "failure_rate": failure_rate,
    }
    plan = plan_study(given, sweeps, errors, trials, require_sidelobe_db, require_yield)
    saved = Checkpoint(None if checkpoint is None else Path(checkpoint))
    document = run_study(plan, saved, given.pool, progress)
    saved.finish()
    first, path = plan.boards[0], given.policy.given
    calibration = calibration_document(
        first.calibration if first else None, path if isinstance(path, Path) else None
    )
    return StudyResult(document | {"calibration": calibration}, saved.resumed)
