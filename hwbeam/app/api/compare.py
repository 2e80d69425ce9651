"""Judging a measured pattern against a design."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.app.api.beams import BeamResult, check_plot_kind
from hwbeam.app.api.result import Document, job
from hwbeam.app.job.evaluation import Evaluation
from hwbeam.app.job.flashing import judge_compared
from hwbeam.app.job.job import Project
from hwbeam.app.job.keywords import SEARCH, BoardLike, DesignOptions, PathLike
from hwbeam.array.directions import parse_number
from hwbeam.array.patterns import pattern
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, ignoring_warnings, require_range, warn
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.tomlfile import validate
from hwbeam.beams.synthesis.designer import IdealBeams
from hwbeam.files.chamber import ANGLE, LEVEL, Layout
from hwbeam.files.cuts import checked_cut, principal_cuts, read_pattern
from hwbeam.hardware.board import Board, BoardDetectorSpec, Tolerances
from hwbeam.lab.verification.comparison import CutComparison, compare_cut
from hwbeam.lab.verification.specification import Limits
from hwbeam.targets.table.image import Table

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
    ) -> None:
        self.evaluation = replace(evaluation, compared=found.measurement)
        self._found, self._source, self._progress, self._plot_kind = found, source, progress, plot_kind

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


@job
def compare(
    measured: PathLike | tuple[ArrayLike, ArrayLike],
    board: BoardLike = None,
    method: str | Sequence[str] | IdealBeams | Table | None = None,
    *,
    beam: int | None = None,
    angle_column: str | int | None = None,
    angle_unit: str | None = None,
    level_column: str | int | None = None,
    level_unit: str | None = None,
    where: Mapping[str, float | str] | None = None,
    cut: str | None = None,
    component: str | None = None,
    boresight_deg: float | None = None,
    reverse: bool = False,
    fit_offset: bool = False,
    floor_db: float | None = None,
    gain_error_db: float | None = None,
    phase_error_deg: float | None = None,
    require_sidelobe_db: float | None = None,
    require_null_db: float | None = None,
    require_pointing_deg: float | None = None,
    require_hpbw_deg: float | None = None,
    require_mask: PathLike | None = None,
    plot_kind: str | None = None,
    progress: Progress = no_progress,
    **options: Any,
) -> Comparison:
    """Judge a measured pattern cut against a design, as `hwbeam compare` does.

    Parameters
    ----------
    measured : str, path or (array_like, array_like)
        A chamber's or a simulator's file; or the angles in degrees and their levels in dB.
    board, method : optional
        As for `flash`. An array without hardware will do. The keywords `codes` and `table` give the codes
        that the board had. Given `weights` are rounded, unless a `quantizer` is named.
    beam : int, optional
        Which beam was measured, where there are several.
    angle_column, level_column : str or int, optional
        Words of a column's header, or its number counted from 1.
    angle_unit, level_unit : str, optional
        Where the header has none: "deg" or "rad"; "db", "amplitude" or "power".
    where : mapping, optional
        Keep only the rows that have these values in these columns.
    cut, component : str, optional
        In a simulator's file: the plane ("xz", "yz" or "xy") and the polarization ("theta" or "phi").
        On a planar array both xz and yz are tried by default, and one that fails is the one reported.
    boresight_deg : float, optional
        The file's angle at broadside, in degrees.
    reverse : bool, optional
        The file's angles grow toward element 0.
    fit_offset : bool, optional
        Find and remove an angle offset of up to 15 degrees.
    floor_db : float, optional
        The noise floor, in dB below the peak. By default it is estimated.
    gain_error_db, phase_error_deg : float, optional
        The rms error of a good channel. The default is the board's.
    require_sidelobe_db, require_null_db, require_pointing_deg, require_hpbw_deg, require_mask : optional
        As for `flash`.
    plot_kind, progress : optional
        As for `flash`.
    **options
        The keywords of `DesignOptions`, and the method's parameters.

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
    require_range(argument("boresight_deg"), boresight_deg or 0, -360, 360)
    require_range(argument("floor_db"), floor_db or 0, -300, 300)
    layout = Layout(
        ANGLE.as_given(angle_column, angle_unit),
        LEVEL.as_given(level_column, level_unit),
        {name: parse_number(str(value), argument("where")) for name, value in (where or {}).items()},
        cut,
        component,
        boresight_deg,
        reverse,
    )
    has_patterns = options.get("element_patterns") is not None
    if has_patterns:  # they are cut as the measured file is
        options |= {"cut": cut, "component": component}
    project = Project.of(DesignOptions.of(options, board=board, method=method))
    check_plot_kind(project.array, plot_kind)
    project.check_without_hardware()
    used_elsewhere = (
        ("cut", "component") if has_patterns else ("cut",) * (project.array.planar and cut != "xy")
    )
    layout = replace(layout, used_elsewhere=used_elsewhere)
    frequency_hz, array = _frequency_of_beam(project, beam), project.array
    cuts = {}
    if array.planar and cut is None and isinstance(measured, str | os.PathLike):
        with ignoring_warnings():  # the cut that is chosen is read again, and reports for itself
            cuts = principal_cuts(Path(measured), layout, frequency_hz)
    # A file that cannot be read is refused before the search for codes.
    given = None if cuts else _readings(measured, layout, frequency_hz)
    evaluation = _evaluation(project, beam, progress)
    hardware = evaluation.board
    expected = (
        _tolerances(hardware, gain_error_db, phase_error_deg),
        hardware.detector if hardware else BoardDetectorSpec(),
    )

    def judge(readings: tuple[Floats, Floats], plane: str | None) -> CutComparison:
        weights, along_y = evaluation.beams[0].weights, array.planar and plane == "yz"
        return compare_cut(
            evaluation.array, weights, readings, expected, along_y, fit_offset, floor_db, reverse
        )

    if cuts:
        with ignoring_warnings():
            planes = _lit_planes(evaluation, list(cuts))
            cut = next((one for one in planes if not judge(cuts[one], one).measurement.passed), planes[0])
    source, readings = given or _readings(measured, replace(layout, plane=cut), frequency_hz)
    found = judge(readings, cut)
    limits = (require_sidelobe_db, require_null_db, require_pointing_deg, require_hpbw_deg, require_mask)
    found = replace(
        found, measurement=judge_compared(found.measurement, evaluation, project, Limits(*limits))
    )
    return Comparison(evaluation, found, source, progress, plot_kind)


def _lit_planes(evaluation: Evaluation, planes: list[str]) -> list[str]:
    """The strongest cut first, and without one that runs along a null of the predicted pattern."""
    sines, weights = np.linspace(-1, 1, 1001), evaluation.beams[0].weights
    tops = {
        plane: np.abs(
            pattern(evaluation.array, weights, sines * (plane == "xz"), sines * (plane == "yz"))
        ).max()
        for plane in planes
    }
    lit = [plane for plane in planes if tops[plane] >= _WEAKEST_CUT * max(tops.values())]
    return sorted(lit, key=lambda plane: -round(tops[plane] / (max(tops.values()) or 1), 3))


def _frequency_of_beam(project: Project, beam: int | None) -> float | None:
    stated = project.given_table.beam_points if project.given_table else project.require_design().points
    return stated[beam or 0].frequency_hz if 0 <= (beam or 0) < len(stated) else project.setup.frequency_hz


def _evaluation(project: Project, beam: int | None, progress: Progress) -> Evaluation:
    """Given weights are rounded, as a search would put other codes in their place.

    A design has no codes of its own, so it gets those that `flash` gives it.
    """
    if project.setup.board is None or project.design is None:
        return project.evaluation(progress).only(beam)
    options = project.options
    is_chosen = bool(options.given(*SEARCH)) or project.quantizer.name is not None
    are_given = not is_chosen and all(one.method == "weights" for one in project.design.beams)
    if are_given:
        project = replace(project, options=replace(options, quantizer="round", design=project.design))
    evaluation = project.evaluation(progress).only(beam)
    shown, table = evaluation.beams[0], evaluation.table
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
        angles_deg, level_db = np.array(measured, float)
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
