"""Quantization-error and tolerance studies."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Unpack

from hwbeam.app.api.result import Document, FileMaker, PlottableResult, public_call
from hwbeam.app.job.evaluation import calibration_document
from hwbeam.app.job.sweep_values import Sweep
from hwbeam.app.job.sweeps import plan_studies
from hwbeam.app.options.beams import (
    BeamKeywords,
    CalibrationKeywords,
    MethodOption,
    SearchKeywords,
)
from hwbeam.app.options.board import (
    ArrayKeywords,
    BoardOption,
    DelayBitsOption,
    DelayStepOption,
    ModeKeywords,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import SHARED, Keywords
from hwbeam.app.options.output import ProgressOption
from hwbeam.app.options.types import PathLike
from hwbeam.app.report import study as report
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.app.report.page import Page
from hwbeam.app.report.study_plot import draw_study
from hwbeam.base.parallel import no_progress
from hwbeam.base.units import DECIBELS, SHARE
from hwbeam.beams.quantization.quantizer import QuantizerLike
from hwbeam.beams.studies.checkpoint import Checkpoint
from hwbeam.beams.studies.csvfile import to_csv
from hwbeam.beams.studies.sweep import run_study

_SEVERAL = "START:STOP:STEP sweeps it."


class StudyResult(PlottableResult):
    """What `study` found. `write(csv=path)` gives one row per case.

    Attributes
    ----------
    cases : list of dict
        Each combination of size, beam, quantizer, hardware, frequency and errors, with its figures.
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

    def __init__(self, document: Document, resumed: int, board: str | None = None) -> None:
        self._board = board
        self._found = document
        self.resumed = resumed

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
        draw_study(canvas, self._found)

    def _page(self) -> Page:
        return report.page(self._found, self._board)

    def _files(self) -> dict[str, FileMaker]:
        return super()._files() | {"csv": lambda path: to_csv(self._found)}


class StudyKeywords(
    ArrayKeywords, ModeKeywords, BeamKeywords, SearchKeywords, CalibrationKeywords, total=False
):
    """Two of the shared options take several values here."""

    elements: Annotated[  # type: ignore[misc]
        int | str | Iterable[int | str | Sequence[int]] | None,
        replace(
            SHARED["elements"].option,
            help="Uniform lines or rectangles, in place of a board: as 16, 8,16 or 4x4,8x8.",
            note='Two bare numbers are columns and rows, so write two lines as "8,16".',
        ),
    ]
    sidelobe_db: Annotated[  # type: ignore[misc]
        Sweep,
        replace(
            SHARED["sidelobe_db"].option,
            help=f"The sidelobe level, in dB of either sign. {_SEVERAL}",
            units=None,
        ),
    ]


_sweep = partial(Option, metavar="LIST", repeats=True, section="Cases")
_error = partial(Option, section="Random errors")
_OF_THE_BOARD = "the board's, or else 0"
_OF_THE_PATH = "the board's or 16, if the other width is given"


@public_call
def study(
    board: BoardOption = None,
    method: MethodOption = None,
    *,
    phase_bits: Annotated[Sweep, _sweep("The phase shifters to try, as 3,4,6 or 3:6.", common=True)] = None,
    atten_bits: Annotated[Sweep, _sweep("The attenuators to try.")] = None,
    atten_step_db: Annotated[Sweep, _sweep("Their steps, in dB.")] = None,
    delay_bits: DelayBitsOption = None,
    delay_step_ps: DelayStepOption = None,
    word_bits: Annotated[Sweep, _sweep("The signed I and Q words to try.")] = None,
    sample_bits: Annotated[
        Sweep,
        _sweep(
            "The widths of a digital board's samples to try. Each case gets its SQNR.", implied=_OF_THE_PATH
        ),
    ] = None,
    output_bits: Annotated[Sweep, _sweep("The widths of its output to try.", implied=_OF_THE_PATH)] = None,
    quantizer: Annotated[
        QuantizerLike | Iterable[QuantizerLike] | None,
        _sweep(
            "round, search, exact, dither, two-probable, mean-zero, or the textbook's independent errors: "
            "independent.",
            implied="search",
            note="Or your own `function(wanted, states, rng)`, called in each trial; see `ChannelStates`.",
        ),
    ] = None,
    frequency_hz: Annotated[
        Sweep, _sweep("Where the patterns are taken, in hertz. The codes stay those of the design frequency.")
    ] = None,
    design_frequency_hz: Annotated[
        float | str | None,
        Option("In hertz.", "HZ", implied="the board's, or else the middle of the list", section="Cases"),
    ] = None,
    gain_error_db: Annotated[
        Sweep,
        _error(
            f"Of each channel: rms and normal, in dB. {_SEVERAL}", "DB", implied=_OF_THE_BOARD, common=True
        ),
    ] = None,
    phase_error_deg: Annotated[
        Sweep,
        _error(
            f"Of each channel: rms and normal, in degrees. {_SEVERAL}",
            "DEG",
            implied=_OF_THE_BOARD,
            common=True,
        ),
    ] = None,
    position_error_wl: Annotated[
        Sweep, _error(f"Rms along each of the array's axes, in wavelengths. {_SEVERAL}", "WL")
    ] = None,
    failure_rate: Annotated[Sweep, _error(f"The chance that an element is dead. {_SEVERAL}", "P")] = None,
    trials: Annotated[int, _error("The number of random boards in each case.", "N")] = 1000,
    require_sidelobe_db: Annotated[
        float | None,
        Option(
            "Find the fewest bits that meet this level, in dB. It fails if none do.",
            "DB",
            DECIBELS,
            common=True,
        ),
    ] = None,
    require_yield: Annotated[
        float | None,
        Option("The share of boards that must meet it, as 0.95 or 95%.", "SHARE", SHARE, implied="0.95"),
    ] = None,
    checkpoint: Annotated[
        PathLike | None, Option("Keep finished work here, not in the user's cache.", "DIR")
    ] = None,
    progress: ProgressOption = no_progress,
    **options: Unpack[StudyKeywords],
) -> StudyResult:
    """Run a Monte Carlo study over every combination of the lists, as `hwbeam study` does.

    To resume an interrupted study, make the same call again.

    Returns
    -------
    StudyResult

    Examples
    --------
    >>> case, = hwbeam.study("ula8", "taylor", steer_deg=20, quantizer="round", trials=200).cases
    >>> case["peak_sidelobe_db"]["p50"] < case["peak_sidelobe_db"]["p95"] < -18
    True
    """
    keywords = Keywords(options, board=board, method=method, frequency_hz=design_frequency_hz)
    keywords = keywords.changed(delay_bits=delay_bits, delay_step_ps=delay_step_ps)
    sweeps = {
        "elements": keywords["elements"],
        "sidelobe_db": keywords["sidelobe_db"],
        "phase_bits": phase_bits,
        "atten_bits": atten_bits,
        "atten_step_db": atten_step_db,
        "word_bits": word_bits,
        "sample_bits": sample_bits,
        "output_bits": output_bits,
        "quantizer": quantizer,
        "frequency_hz": frequency_hz,
        "gain_error_db": gain_error_db,
        "phase_error_deg": phase_error_deg,
        "position_error_wl": position_error_wl,
        "failure_rate": failure_rate,
    }
    job, plans = plan_studies(keywords, sweeps, trials, require_sidelobe_db, require_yield)
    saved = Checkpoint(None if checkpoint is None else Path(checkpoint))
    document = run_study(plans, saved, job.workers, progress)
    saved.finish()
    first = plans[0].boards[0]
    path = job.calibration.given
    calibration = first and calibration_document(first, path if isinstance(path, Path) else None)
    board = job.setup.named_board
    return StudyResult(document | {"calibration": calibration}, saved.resumed, board.name if board else None)
