"""Judging a measured pattern against a design."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.api.beams import BeamResult, check_plot_kind
from hwbeam.api.result import Document, job
from hwbeam.array.directions import parse_number
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Floats
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.tomlfile import validate
from hwbeam.files.cuts import ANGLE, LEVEL, Layout, checked_cut, read_pattern
from hwbeam.hardware.board import Board, BoardDetectorSpec, Tolerances
from hwbeam.lab.comparison import CutComparison, compare_cut
from hwbeam.lab.specification import Limits
from hwbeam.synthesis.designer import Design
from hwbeam.table.image import Table
from hwbeam.workflow.evaluation import Evaluation
from hwbeam.workflow.flashing import judge_compared
from hwbeam.workflow.options import BoardLike, DesignOptions, PathLike
from hwbeam.workflow.project import Project


class Comparison(BeamResult):
    """The verdict of `compare`.

    Attributes
    ----------
    passed : bool
    max_error_db, rms_error_db : float
        Between the measured and the predicted pattern, in the top 30 dB and clear of the noise floor.
    offset_deg : float or None
        The angle offset that was fitted and removed.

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

    def _describe(self) -> Document:
        facts = {name: value for name, value in vars(self._found).items() if name != "measurement"}
        comparison = {"file": self._source, "points": len(self._found.measurement.scan)} | facts
        return super()._describe() | {"comparison": comparison, "passed": self.passed}


@job
def compare(
    measured: PathLike | tuple[ArrayLike, ArrayLike],
    board: BoardLike = None,
    method: str | Sequence[str] | Design | Table | None = None,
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
        As for `flash`. An array without hardware will do.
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
        replace(ANGLE, column=None if angle_column is None else str(angle_column), unit=angle_unit),
        replace(LEVEL, column=None if level_column is None else str(level_column), unit=level_unit),
        {name: parse_number(str(value), argument("where")) for name, value in (where or {}).items()},
        cut,
        component,
        boresight_deg,
        reverse,
    )
    if options.get("element_patterns") is not None:  # they are cut as the measured file is
        options |= {"cut": cut, "component": component}
    project = Project.of(DesignOptions.of(options, board=board, method=method))
    check_plot_kind(project.array, plot_kind)
    source, readings = _readings(measured, layout, project.setup.frequency_hz)
    evaluation = project.evaluation(progress).only(beam)
    hardware = evaluation.board
    found = compare_cut(
        evaluation.array,
        evaluation.beams[0].weights,
        readings,
        (
            _tolerances(hardware, gain_error_db, phase_error_deg),
            hardware.detector if hardware else BoardDetectorSpec(),
        ),
        evaluation.array.planar and cut == "yz",
        fit_offset,
        floor_db,
    )
    limits = (require_sidelobe_db, require_null_db, require_pointing_deg, require_hpbw_deg, require_mask)
    found = replace(
        found, measurement=judge_compared(found.measurement, evaluation, project, Limits(*limits))
    )
    return Comparison(evaluation, found, source, progress, plot_kind)


def _readings(
    measured: PathLike | tuple[ArrayLike, ArrayLike], layout: Layout, frequency_hz: float | None
) -> tuple[str, tuple[Floats, Floats]]:
    if isinstance(measured, str | os.PathLike):
        return str(measured), read_pattern(Path(measured), layout, frequency_hz)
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
