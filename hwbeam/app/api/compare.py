"""Judging a measured pattern against a design."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.app.api.beams import BeamResult, check_plot_kind
from hwbeam.app.api.result import Document, public_call
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.job import Designed, Job
from hwbeam.app.job.pattern_files import pattern_layout
from hwbeam.app.job.request import RequestKeys, override
from hwbeam.app.job.resolve import resolve
from hwbeam.app.job.verifying import judge_compared
from hwbeam.app.options.beams import (
    DesignKeywords,
    MethodOption,
)
from hwbeam.app.options.board import (
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.lab import (
    PatternFileKeywords,
    RequirementKeywords,
    SourceDistanceOption,
)
from hwbeam.app.options.output import PlotKindOption, ProgressOption
from hwbeam.app.options.types import PathLike
from hwbeam.array.geometry import Array
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings, require_range, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.tomlfile import validate
from hwbeam.base.units import DECIBELS, DEGREES
from hwbeam.devices.instruments.distance import distance_in_wavelengths
from hwbeam.files.chamber import Layout
from hwbeam.files.cuts import checked_cut, principal_cuts, read_pattern
from hwbeam.hardware.board import Board, BoardDetectorSpec, Tolerances
from hwbeam.lab.calibration.policy import Calibrated
from hwbeam.lab.verification.comparison import CutComparison, compare_cut

_WEAKEST_CUT = 0.1  # of the other cut's peak; 20 dB down, a cut shows little but the errors
_ON_A_STATE = 0.005  # rms share: weights that are written to three digits lie this close to their states


class Comparison(BeamResult):
    """The verdict of `compare`.

    Attributes
    ----------
    passed : bool
    max_error_db, rms_error_db : float
        Between the measured and the predicted pattern, in the top 30 dB and clear of the noise floor.
    offset_deg : float or None
        The angle offset that was fitted and removed.
    covered_deg : (float, float)
        The first and the last angle that were judged.

    Examples
    --------
    >>> array, angles_deg = hwbeam.Array.grid(8), np.arange(-90, 91)
    >>> weights = hwbeam.design(array, "hann", steer_deg=20).weights[0]
    >>> level_db = 20 * np.log10(abs(hwbeam.pattern(array, weights, np.sin(np.radians(angles_deg)))))
    >>> hwbeam.compare((angles_deg, level_db), array, "hann", steer_deg=-20).passed
    False
    """

    _command = "compare"

    def __init__(
        self,
        evaluation: Evaluation,
        found: CutComparison,
        source: str,
        progress: Progress,
        plot_kind: str | None,
        request: RequestKeys,
    ) -> None:
        self._request = request
        self.evaluation = replace(evaluation, compared=found.measurement)
        self._found = found
        self._source = source
        self._progress = progress
        self._plot_kind = plot_kind

    @property
    def passed(self) -> bool:
        return self._found.measurement.passed

    @property
    def max_error_db(self) -> float:
        return self._found.max_error_db

    @property
    def rms_error_db(self) -> float:
        return self._found.rms_error_db

    @property
    def offset_deg(self) -> float | None:
        return self._found.offset_deg

    @property
    def covered_deg(self) -> tuple[float, float]:
        return self._found.from_deg, self._found.to_deg

    def _describe(self) -> Document:
        facts = {name: value for name, value in vars(self._found).items() if name != "measurement"}
        comparison = {"file": self._source, "points": len(self._found.measurement.scan)} | facts
        return super()._describe() | {"comparison": comparison, "passed": self.passed}


class CompareKeywords(DesignKeywords, PatternFileKeywords, RequirementKeywords, total=False):
    pass


@public_call
def compare(
    measured: Annotated[
        PathLike | tuple[ArrayLike, ArrayLike],
        Option(
            "A chamber's or a simulator's file; or the angles in degrees and their levels in dB.",
            "FILE",
            positional=True,
        ),
    ],
    board: BoardOption = None,
    method: MethodOption = None,
    *,
    beam: Annotated[int | None, Option("Which beam was measured, where there are several.", "N")] = None,
    fit_offset: Annotated[
        bool, Option("Find and remove an angle offset of up to 15 degrees.", common=True)
    ] = False,
    floor_db: Annotated[
        float | None, Option("The noise floor, in dB below the peak.", "DB", DECIBELS, implied="estimated")
    ] = None,
    gain_error_db: Annotated[
        float | None, Option("The rms error of a good channel, in dB.", "DB", DECIBELS, implied="the board's")
    ] = None,
    phase_error_deg: Annotated[
        float | None, Option("Likewise, in degrees.", "DEG", DEGREES, implied="the board's")
    ] = None,
    source_distance_m: SourceDistanceOption = None,
    plot_kind: PlotKindOption = None,
    progress: ProgressOption = no_progress,
    **options: Unpack[CompareKeywords],
) -> Comparison:
    """Judge a measured pattern cut against a design, as `hwbeam compare` does.

    An array without hardware will do. The keywords `codes` and `table` give the codes that the board had.
    Given `weights` are rounded, unless a `quantizer` is named. `cut` and `component` also apply to the
    measured file; on a planar array both xz and yz are tried by default, and one that fails is reported.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> array, angles_deg = hwbeam.Array.grid(8), np.arange(-90, 91)
    >>> weights = hwbeam.design(array, "hann", steer_deg=20).weights[0]
    >>> level_db = 20 * np.log10(abs(hwbeam.pattern(array, weights, np.sin(np.radians(angles_deg)))))
    >>> hwbeam.compare((angles_deg, level_db), array, "hann", steer_deg=20).passed
    True
    """
    require_range(argument("floor_db"), floor_db or 0, -300, 300)
    layout, keywords = pattern_layout(Keywords(options, board=board, method=method))
    job = resolve(keywords)
    array = job.array
    cut = layout.plane
    check_plot_kind(array, plot_kind)
    calibrated = job.board_to_predict()
    if array.planar and cut != "xy":  # the cut also says along which axis the pattern lies
        layout = replace(layout, used_elsewhere=(*layout.used_elsewhere, "cut"))
    frequency_hz = _frequency_of_beam(job, beam)
    distance_in_wavelengths(source_distance_m, array, job.setup.frequency_hz)
    cuts = {}
    if array.planar and cut is None and isinstance(measured, str | os.PathLike):
        with ignoring_warnings():  # the cut that is chosen is read again, and reports for itself
            cuts = principal_cuts(Path(measured), layout, frequency_hz)
    # A file that cannot be read is refused before the search for codes.
    given = None if cuts else _readings(measured, layout, frequency_hz)
    evaluation = _evaluation(job, calibrated, beam, progress)
    hardware = evaluation.board
    expected = (
        _tolerances(hardware, gain_error_db, phase_error_deg),
        hardware.detector if hardware else BoardDetectorSpec(),
    )

    distance = _distance(source_distance_m, evaluation.array, frequency_hz)

    def judge(readings: tuple[Floats, Floats], plane: str | None) -> CutComparison:
        weights = evaluation.beams[0].weights
        along_y = array.planar and plane == "yz"
        return compare_cut(
            evaluation.array,
            weights,
            readings,
            expected,
            along_y,
            fit_offset,
            floor_db,
            layout.reverse,
            distance,
        )

    if cuts:
        with ignoring_warnings():
            planes = _lit_planes(evaluation, list(cuts))
            cut = next((one for one in planes if not judge(cuts[one], one).measurement.passed), planes[0])
    source, readings = given or _readings(measured, replace(layout, plane=cut), frequency_hz)
    found = judge(readings, cut)
    found = replace(found, measurement=judge_compared(found.measurement, evaluation, job))
    return Comparison(evaluation, found, source, progress, plot_kind, job.request)


def _distance(
    distance_m: float | None, array: Array, frequency_hz: float | None
) -> tuple[float, float] | None:
    """In metres, and in wavelengths at the beam's own frequency."""
    distance_wl = distance_in_wavelengths(distance_m, array, frequency_hz)
    return None if distance_m is None or distance_wl is None else (distance_m, distance_wl)


def _lit_planes(evaluation: Evaluation, planes: list[str]) -> list[str]:
    """The strongest cut first, and without one that runs along a null of the predicted pattern."""
    sines = np.linspace(-1, 1, 1001)
    weights = evaluation.beams[0].weights
    zeros = np.zeros_like(sines)
    along = {"xz": (sines, zeros), "yz": (zeros, sines)}
    tops = {
        plane: np.abs(pattern(evaluation.array, weights, *along.get(plane, (zeros, zeros)))).max()
        for plane in planes
    }
    lit = [plane for plane in planes if tops[plane] >= _WEAKEST_CUT * max(tops.values())]
    return sorted(lit, key=lambda plane: -round(tops[plane] / (max(tops.values()) or 1), 3))


def _frequency_of_beam(job: Job, beam: int | None) -> float | None:
    stated = job.table.beam_points if job.table else job.require_design().points
    return stated[beam or 0].frequency_hz if 0 <= (beam or 0) < len(stated) else job.setup.frequency_hz


def _evaluation(job: Job, calibrated: Calibrated | None, beam: int | None, progress: Progress) -> Evaluation:
    """Given weights are rounded, as a search would put other codes in their place.

    A design gets the codes that `flash` gives it, and so does a `Design` of weights that has its own table.
    """
    if calibrated is None or job.design is None:
        return job.evaluation(calibrated, progress).only(beam)
    is_chosen = bool(job.quantizer.model_fields_set)
    has_codes = isinstance(job.keywords["design"], Designed) and job.keywords["design"].job.setup.board
    are_given = not (is_chosen or has_codes) and all(one.method == "weights" for one in job.design.beams)
    if are_given:
        job = replace(job, request=override(job.request, Keywords(quantizer="round")), synthesized=job.design)
    evaluation = job.evaluation(calibrated, progress).only(beam)
    shown = evaluation.beams[0]
    table = evaluation.table
    assert table is not None
    assert shown.ideal is not None
    advice = f"if the board had other codes, give those as {argument('codes')} or {argument('table')}"
    if are_given and not _is_proportional(shown.ideal.weights, shown.weights):
        warn(
            "the weights lie between the board's states and were rounded to the nearest; "
            f"{argument('quantizer', 'search')} gives the codes that `flash` chooses, and {advice}"
        )
    found = table.origin.beams[shown.index] if table.origin else None
    if not is_chosen and found is not None and not np.array_equal(found.codes, found.rounded_codes):
        warn(f"no codes are given, so those that `flash` chooses for this design are judged; {advice}")
    return evaluation


def _is_proportional(wanted: Complexes, gains: Complexes) -> bool:
    scaled = wanted * np.vdot(wanted, gains) / np.vdot(wanted, wanted)
    return bool(np.linalg.norm(gains - scaled) <= _ON_A_STATE * np.linalg.norm(gains))


def _readings(
    measured: PathLike | tuple[ArrayLike, ArrayLike], layout: Layout, frequency_hz: float | None
) -> tuple[str, tuple[Floats, Floats]]:
    if isinstance(measured, str | os.PathLike):
        return str(measured), read_pattern(Path(measured), layout, frequency_hz)
    layout.warn_of_unused([*layout.table_options(), "cut", "component"], "the pattern is given as numbers")
    try:
        angles_deg, level_db = np.array(measured, float, ndmin=2)
    except (ValueError, TypeError) as error:
        raise InputError(f"{argument('measured')} is a file, or equally many angles and levels") from error
    return "the given pattern", checked_cut("the given pattern", angles_deg, level_db, layout)


def _tolerances(
    board: Board | None, gain_error_db: float | None, phase_error_deg: float | None
) -> Tolerances:
    values = (board.tolerances if board else Tolerances()).model_dump()
    for key, value in (("gain_db", gain_error_db), ("phase_deg", phase_error_deg)):
        if value is not None:
            values |= {key: float(value), f"state_{key}": 0.0}
    return validate(Tolerances, values)
