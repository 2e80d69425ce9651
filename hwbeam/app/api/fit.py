"""Fitting a unit's errors to patterns that were measured at known codes."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.app.api.chamber import board_named, known_codes
from hwbeam.app.api.result import Document, PlottableResult, job
from hwbeam.app.job.keywords import BoardLike, BoardOptions, PathLike
from hwbeam.app.report import pattern_fit
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.array.directions import parse_number
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.numeric import Floats, Ints, pairs, to_db
from hwbeam.base.parallel import Progress, no_progress
from hwbeam.base.writing import check_new, check_writable, write_files
from hwbeam.devices.link.status import check_serial
from hwbeam.files.chamber import ANGLE, LEVEL, Layout
from hwbeam.files.cuts import checked_cut
from hwbeam.files.pattern_sets import element_fields_as_csv, read_pattern_set
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.store import StoreLike, as_store
from hwbeam.lab.calibration.channel_run import check_gains
from hwbeam.lab.fitting.learned import calibration_of, learned_errors
from hwbeam.lab.fitting.pattern_fit import (
    FittedUnit,
    MeasuredPattern,
    fit_patterns,
    held_out_errors,
    nominal_level,
)
from hwbeam.targets.table.image import Table, check_codes

Cut = tuple[ArrayLike, ArrayLike]

_PATTERNS = (2, 256)
_MAX_ERROR_PERCENT = 12.0  # rms: a model that is this far from its own data explains nothing
_MAX_COUPLING_DB = -5.0  # two neighbours would take most of the power
_UNKNOWN_SERIAL = "unknown"


class PatternFit(PlottableResult):
    """What `fit` found. Its plot shows each measured pattern with its nominal and its fitted prediction.

    Attributes
    ----------
    calibration : Calibration
        The channel errors.
    coupling : ndarray of complex, shape (elements, elements), or None
        Column n is what the elements radiate when channel n is driven. None if the patterns show no coupling.
    path : Path or None
        The calibration's file in the store.
    passed : bool
        False if a calibration was to be saved, and the patterns do not determine one.

    Methods
    -------
    predict

    Examples
    --------
    >>> board, angles_deg = hwbeam.load_board("ula6"), np.arange(-90, 91, 3)
    >>> codes = np.random.default_rng(0).integers(0, (64, 8), (4, 6, 2))
    >>> fields = hwbeam.pattern(board, board.gains(codes), np.sin(np.radians(angles_deg)))
    >>> hwbeam.fit([(angles_deg, 20 * np.log10(abs(one))) for one in fields], board, codes=codes).coupling
    """

    _command = "fit"

    def __init__(
        self,
        board: Board,
        patterns: Sequence[MeasuredPattern],
        unit: FittedUnit,
        calibration: Calibration,
        facts: Document,
    ) -> None:
        self._board, self._patterns, self._unit, self._facts = board, patterns, unit, facts
        self.calibration, self.coupling = calibration, unit.model.coupling if unit.has_coupling else None
        self.passed: bool = facts["passed"]
        self.path = Path(facts["file"]) if facts["file"] else None

    def predict(self, codes: ArrayLike, angles_deg: ArrayLike, phi_deg: float = 0.0) -> Floats:
        """Predict this unit's pattern for any codes.

        Parameters
        ----------
        codes : array_like of int, shape (elements, fields)
        angles_deg : array_like
            Angles from broadside, in degrees.
        phi_deg : float, optional
            The plane of the cut, on a planar array.

        Returns
        -------
        ndarray
            The levels in dB, relative to the highest of them.

        Examples
        --------
        >>> board, angles_deg = hwbeam.load_board("ula6"), np.arange(-90, 91, 3)
        >>> codes = np.random.default_rng(0).integers(0, (64, 8), (4, 6, 2))
        >>> fields = hwbeam.pattern(board, board.gains(codes), np.sin(np.radians(angles_deg)))
        >>> found = hwbeam.fit([(angles_deg, 20 * np.log10(abs(one))) for one in fields], board, codes=codes)
        >>> int(angles_deg[found.predict(np.zeros((6, 2), int), angles_deg).argmax()])
        0
        """
        sines, phi = np.sin(np.radians(np.atleast_1d(np.asarray(angles_deg, float)))), np.radians(phi_deg)
        (one,) = _as_codes([codes], self._board)
        level_db = to_db(self._unit.model.level(one, sines * np.cos(phi), sines * np.sin(phi)))
        return np.asarray(level_db - level_db.max())

    def summary(self) -> list[Block]:
        return pattern_fit.fit_summary(self.calibration, self._document)

    def _describe(self) -> Document:
        names = {"board", "serial", "frequency_hz", "mode", "gain_db", "phase_deg"}
        names |= {"gain_uncertainty_db", "phase_uncertainty_deg"}
        coupling = None if self.coupling is None else [pairs(row) for row in self.coupling]
        found = {"coupling_db": self._unit.coupling_db, "coupling": coupling}
        return self.calibration.model_dump(include=names) | found | self._facts

    def _draw(self, canvas: Canvas) -> None:
        pattern_fit.draw_fit(canvas, self._board, self._patterns, self._unit.model)


@job
def fit(
    patterns: PathLike | Sequence[PathLike | Cut],
    board: BoardLike = None,
    *,
    codes: PathLike | ArrayLike | None = None,
    table: Table | PathLike | None = None,
    serial: str | None = None,
    angle_column: str | int | None = None,
    angle_unit: str | None = None,
    level_column: str | int | None = None,
    level_unit: str | None = None,
    where: Mapping[str, float | str] | None = None,
    boresight_deg: float | None = None,
    reverse: bool = False,
    output: PathLike | None = None,
    save_patterns: PathLike | None = None,
    store: StoreLike = True,
    progress: Progress = no_progress,
    **options: Any,
) -> PatternFit:
    """Fit channel errors, and coupling where it shows, to measured power patterns, as `hwbeam fit` does.

    Parameters
    ----------
    patterns : str, path or sequence
        One cut for each set of codes, in their order: files as for `compare`, or pairs of angles in degrees
        and levels in dB. Or a folder of such files, or one file with a `beam` column or a column per beam.
    board : Board, str or path
    codes : str, path or array_like of int, optional
        A file of codes, or their values by pattern, element and field.
    table : Table, str or path, optional
        Or the table whose beams were measured.
    serial : str, optional
        The unit's. With it, the channel errors go to the store as that unit's calibration.
    angle_column, angle_unit, level_column, level_unit, where, boresight_deg, reverse : optional
        As for `compare`.
    output, store, progress : optional
        As for `calibrate`.
    save_patterns : str or path, optional
        Write the fitted element patterns, with their coupling, for the keyword `element_patterns`.
    **options
        The keywords of `BoardOptions`, such as `frequency_hz`. On a planar array, `cut` is "xz" or "yz".

    Returns
    -------
    PatternFit

    Raises
    ------
    RequirementError
        If no such errors explain the patterns.

    Examples
    --------
    >>> board, angles_deg = hwbeam.load_board("ula6"), np.arange(-90, 91, 3)
    >>> codes = np.random.default_rng(0).integers(0, (64, 8), (4, 6, 2))
    >>> gains = board.gains(codes) * [1, 1, 1j, 1, 1, 1]  # element 2 is 90 degrees off
    >>> fields = hwbeam.pattern(board, gains, np.sin(np.radians(angles_deg)))
    >>> found = hwbeam.fit([(angles_deg, 20 * np.log10(abs(one))) for one in fields], board, codes=codes)
    >>> round(found.calibration.phase_deg[2] - found.calibration.phase_deg[0])
    90
    """
    if serial is not None:
        check_serial(serial)
    for check, path in ((check_new, output), (check_writable, save_patterns)):
        if path is not None:
            check(Path(path))
    layout = Layout(
        angle=replace(ANGLE, column=None if angle_column is None else str(angle_column), unit=angle_unit),
        level=replace(LEVEL, column=None if level_column is None else str(level_column), unit=level_unit),
        where={name: parse_number(str(value), argument("where")) for name, value in (where or {}).items()},
        plane=options.get("cut"),
        component=options.get("component"),
        boresight_deg=boresight_deg,
        reverse=reverse,
        used_elsewhere=("cut", "component") if options.get("element_patterns") is not None else (),
    )
    if options.get("element_patterns") is None:  # otherwise they are cut as the measured files are
        options = {name: value for name, value in options.items() if name not in ("cut", "component")}
    hardware = board_named(BoardOptions.of(options, board=board))
    if save_patterns is not None and hardware.array.planar:
        raise InputError(
            f"cuts do not give a planar array's element patterns; drop {argument('save_patterns')}"
        )
    if hardware.array.planar:  # the cut says along which axis the patterns lie
        layout = replace(layout, used_elsewhere=(*layout.used_elsewhere, "cut"))
    measured = _measured(patterns, _known(hardware, codes, table), layout, hardware)
    unit = fit_patterns(hardware, measured, progress)
    facts = _errors(hardware, measured, unit)
    calibration = calibration_of(
        hardware,
        [learned_errors(unit.model, with_states=False)],
        serial=serial or _UNKNOWN_SERIAL,
        method="patterns",
        readings=sum(len(one.u) for one in measured),
    )
    facts["determined"] = _is_determined(hardware, unit, calibration)
    facts["passed"] = facts["determined"] or (serial is None and output is None)
    if not facts["determined"]:
        output = None
    if output is not None:
        calibration.save(output)
    if save_patterns is not None:
        write_files({Path(save_patterns): element_fields_as_csv(unit.model.element_fields)})
    kept = as_store(store) if serial and facts["determined"] else None
    facts |= {
        "file": str(kept.add(calibration)) if kept else None,
        "copy": output and str(output),
        "patterns_file": save_patterns and str(save_patterns),
    }
    return PatternFit(hardware, measured, unit, calibration, facts)


def _known(board: Board, codes: PathLike | ArrayLike | None, table: Table | PathLike | None) -> Ints:
    if codes is not None and not isinstance(codes, str | os.PathLike) and table is None:
        return _as_codes(codes, board)
    plan = known_codes(board, codes, table)  # type: ignore[arg-type]  # values come here only to be refused
    if plan is None:
        raise InputError(
            f"the fit needs each pattern's codes; give {argument('codes')} or {argument('table')}"
        )
    return plan.codes


def _as_codes(values: Any, board: Board) -> Ints:
    shape = len(board.array), len(board.channel.fields)
    try:
        codes = np.asarray(values)
    except ValueError:
        codes = np.zeros(0)
    if codes.shape[1:] != shape or codes.dtype.kind not in "iu" or not codes.size:
        raise InputError(f"the codes of a pattern are integers, {shape[0]} rows of {shape[1]}")
    check_codes(codes, board.channel.fields)
    return codes.astype(np.int64)


def _measured(
    given: PathLike | Sequence[PathLike | Cut], codes: Ints, layout: Layout, board: Board
) -> list[MeasuredPattern]:
    if not _PATTERNS[0] <= len(codes) <= _PATTERNS[1]:
        raise InputError(
            f"the fit takes {_PATTERNS[0]} to {_PATTERNS[1]} patterns, and there are codes for {len(codes)}"
        )
    items = [given] if isinstance(given, str | os.PathLike) else list(given)
    paths = [Path(item) for item in items if isinstance(item, str | os.PathLike)]
    if len(paths) == len(items):
        cuts = read_pattern_set(paths, len(codes), layout, board.frequency_hz)
    else:
        layout.warn_of_unused(
            [*layout.table_options(), "cut", "component"], "the patterns are given as numbers"
        )
        try:
            arrays = [np.array(item, float).reshape(2, len(item[0])) for item in items]  # type: ignore[index, arg-type]
        except (ValueError, TypeError) as error:
            raise InputError("the patterns are files, or pairs of equally many angles and levels") from error
        cuts = [checked_cut(f"pattern {index}", one[0], one[1], layout) for index, one in enumerate(arrays)]
    if len(cuts) != len(codes):
        raise InputError(f"there are {len(cuts)} patterns, and codes for {len(codes)}")
    along_y = board.array.planar and layout.plane == "yz"
    return [
        MeasuredPattern(
            one, np.sin(np.radians(angles)) * (not along_y), np.sin(np.radians(angles)) * along_y, level_db
        )
        for one, (angles, level_db) in zip(codes, cuts, strict=True)
    ]


def _errors(board: Board, measured: Sequence[MeasuredPattern], unit: FittedUnit) -> Document:
    each = [
        {
            "points": len(one.u),
            "nominal_error_percent": round(one.error_percent(nominal_level(board, one)), 3),
            "fitted_error_percent": round(one.error_percent(unit.model.level(one.codes, one.u, one.v)), 3),
        }
        for one in measured
    ]
    errors = [one["fitted_error_percent"] for one in each]
    advice = f"check the order of the codes, {argument('boresight_deg')} and {argument('reverse', True)}"
    if not unit.unexplained_percent <= _MAX_ERROR_PERCENT:
        raise RequirementError(
            "no channel errors explain these patterns: "
            f"the best fit is off by {unit.unexplained_percent:.0f}% of the peak; {advice}"
        )
    if (unit.coupling_db or -math.inf) > _MAX_COUPLING_DB:
        raise RequirementError(
            f"only coupling of {unit.coupling_db:.0f} dB would explain these patterns, "
            f"which no array has; {advice}"
        )
    if max(errors) > max(3 * float(np.median(errors)), _MAX_ERROR_PERCENT / 3):
        warn(f"pattern {np.argmax(errors)} fits far worse than the others; check its file and its codes")
    number, error = held_out_errors(board, measured, unit)
    return {"patterns": each, "held_out": {"pattern": number, "error_percent": round(error, 3)}}


def _is_determined(board: Board, unit: FittedUnit, calibration: Calibration) -> bool:
    """Patterns may be predicted well by errors that are not the unit's, and those would spoil other beams."""
    spreads = [
        max(one or [0]) for one in (calibration.gain_uncertainty_db, calibration.phase_uncertainty_deg)
    ]
    reason = "other channel errors explain them equally well" if unit.is_ambiguous else None
    try:
        check_gains(board, calibration.gains[board.element_gains != 0], *spreads)
    except RequirementError as error:
        reason = str(error).partition(";")[0]
    if reason:
        warn(
            f"the patterns do not give a calibration, as {reason}, so none is saved. Beams that are only "
            "steered look much alike; add patterns at unlike codes, such as those of `hwbeam plan`"
        )
    return reason is None
