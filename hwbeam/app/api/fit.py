"""Fitting a unit's errors to patterns that were measured at known codes."""

import math
import os
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Annotated, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.app.api.chamber import board_named, known_codes
from hwbeam.app.api.result import Document, PlottableResult, public_call
from hwbeam.app.job.pattern_files import pattern_layout
from hwbeam.app.job.setup import at_temperature
from hwbeam.app.options.beams import (
    StoreOption,
    TemperatureOption,
)
from hwbeam.app.options.board import (
    BoardKeywords,
    BoardOption,
)
from hwbeam.app.options.declaration import Option
from hwbeam.app.options.keywords import Keywords
from hwbeam.app.options.lab import (
    CopyOption,
    PatternFileKeywords,
    SourceDistanceOption,
)
from hwbeam.app.options.output import ProgressOption
from hwbeam.app.options.types import PathLike
from hwbeam.app.report import pattern_fit
from hwbeam.app.report.figures import Canvas
from hwbeam.app.report.grid import Block
from hwbeam.array.directions import BROADSIDE
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, RequirementError, warn
from hwbeam.base.numeric import Floats, Ints, pairs, to_db
from hwbeam.base.parallel import no_progress
from hwbeam.base.writing import check_new, check_writable, write_files
from hwbeam.devices.instruments.distance import distance_in_wavelengths
from hwbeam.devices.link.status import check_serial
from hwbeam.files.chamber import Layout
from hwbeam.files.cuts import checked_cut
from hwbeam.files.pattern_sets import element_fields_as_csv, read_pattern_set
from hwbeam.hardware.array_record import ArrayRecord
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.store import as_store
from hwbeam.lab.calibration.channel_run import check_gains
from hwbeam.lab.fitting.learned import calibration_of, learned_errors
from hwbeam.lab.fitting.pattern_fit import (
    FittedUnit,
    MeasuredPattern,
    fit_patterns,
    held_out_errors,
    nominal_level,
)
from hwbeam.lab.fitting.room import Room
from hwbeam.targets.table.image import Table, check_codes

Cut = tuple[ArrayLike, ArrayLike]

_PATTERNS = (2, 256)
_MAX_ERROR_PERCENT = 12.0  # rms: a model that is this far from its own data explains nothing
_MAX_COUPLING_DB = -5.0  # two neighbours would take most of the power
_MOST_NAMED_OUTLIERS = 6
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
        self._board = board
        self._patterns = patterns
        self._unit = unit
        self._facts = facts
        self.calibration = calibration
        self.coupling = unit.model.coupling if unit.has_coupling else None
        self.passed: bool = facts["passed"]
        self.path = Path(facts["file"]) if facts["file"] else None

    def predict(self, codes: ArrayLike, angles_deg: ArrayLike, phi_deg: float = 0.0) -> Floats:
        """Predict this unit's pattern for any codes: in the far field, even if it was measured closer.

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
        sines = np.sin(np.radians(np.atleast_1d(np.asarray(angles_deg, float))))
        phi = np.radians(phi_deg)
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


class FitKeywords(BoardKeywords, PatternFileKeywords, total=False):
    pass


@public_call
def fit(
    patterns: Annotated[
        PathLike | Sequence[PathLike | Cut],
        Option(
            "One cut for each set of codes, in their order: files as for `compare`, or a folder of them.",
            "FILE",
            note="Or one file with a beam column or a column per beam; or pairs of degrees and dB.",
            positional=True,
            repeats=True,
        ),
    ],
    board: BoardOption = None,
    *,
    codes: Annotated[
        PathLike | ArrayLike | None,
        Option(
            "The codes, with a beam for each pattern.",
            "FILE",
            note="Or their values by pattern, element and field.",
            common=True,
        ),
    ] = None,
    table: Annotated[
        Table | PathLike | None, Option("Or the table whose beams were measured.", "FILE", common=True)
    ] = None,
    serial: Annotated[
        str | None, Option("Store the channel errors as this unit's calibration.", common=True)
    ] = None,
    output: CopyOption = None,
    save_patterns: Annotated[
        PathLike | None,
        Option(
            "Save the element patterns, with their coupling. `element_patterns` reads them.",
            "FILE.csv",
            note="They hold the channel errors only if the patterns give no calibration.",
            common=True,
        ),
    ] = None,
    source_distance_m: SourceDistanceOption = None,
    temperature_c: TemperatureOption = None,
    store: StoreOption = True,
    progress: ProgressOption = no_progress,
    **options: Unpack[FitKeywords],
) -> PatternFit:
    """Fit channel errors, and coupling where it shows, to measured power patterns, as `hwbeam fit` does.

    On a planar array, `cut` says whether the patterns lie in "xz" or in "yz".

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
    layout, keywords = pattern_layout(Keywords(options, board=board))
    hardware = at_temperature(board_named(keywords), temperature_c)
    distance_in_wavelengths(source_distance_m, hardware.array, hardware.frequency_hz)
    if save_patterns is not None and hardware.array.planar:
        raise InputError(
            f"cuts do not give a planar array's element patterns; drop {argument('save_patterns')}"
        )
    if hardware.array.planar:  # the cut says along which axis the patterns lie
        layout = replace(layout, used_elsewhere=(*layout.used_elsewhere, "cut"))
    measured = _measured(patterns, _known(hardware, codes, table), layout, hardware)
    unit = fit_patterns(hardware, measured, Room.of(hardware, source_distance_m), progress)
    _warn_of_outliers(unit)
    measured = list(unit.patterns)
    facts = _errors(hardware, measured, unit) | {"outliers": [asdict(one) for one in unit.outliers]}
    calibration = calibration_of(
        hardware,
        [learned_errors(unit.model, with_states=False)],
        serial=serial or _UNKNOWN_SERIAL,
        method="patterns",
        # Coupling that the fit found is kept apart from the channels, which then hold with or without it.
        array=ArrayRecord.of(hardware.array, hardware.frequency_hz, [] if unit.has_coupling else [BROADSIDE]),
        readings=sum(len(one.u) for one in measured),
    )
    facts["temperature_c"] = hardware.temperature_c
    facts["determined"] = _is_determined(hardware, unit, calibration)
    facts["passed"] = facts["determined"] or (serial is None and output is None)
    if not facts["determined"]:
        output = None
    if save_patterns is not None:
        check_writable(Path(save_patterns))  # it may have been opened during the fit
    if output is not None:
        calibration.save(output)
    if save_patterns is not None:
        # Where the patterns give no calibration, nothing but this file can hold the channel errors.
        errors = None if facts["determined"] else calibration.gains
        write_files({Path(save_patterns): element_fields_as_csv(unit.model.element_fields, errors)})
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
    patterns = []
    for one, (angles_deg, level_db) in zip(codes, cuts, strict=True):
        sines = np.sin(np.radians(angles_deg))
        if along_y:
            patterns.append(MeasuredPattern(one, np.zeros_like(sines), sines, level_db))
        else:
            patterns.append(MeasuredPattern(one, sines, np.zeros_like(sines), level_db))
    return patterns


def _warn_of_outliers(unit: FittedUnit) -> None:
    texts = [
        f"pattern {one.pattern} at {one.angle_deg:g} deg ({one.excess_db:+.1f} dB)" for one in unit.outliers
    ]
    if len(texts) > _MOST_NAMED_OUTLIERS:
        texts[_MOST_NAMED_OUTLIERS:] = [f"and {len(texts) - _MOST_NAMED_OUTLIERS} more"]
    if texts:
        warn(f"these readings are outliers, and were left out of the fit: {', '.join(texts)}")


def _errors(board: Board, measured: Sequence[MeasuredPattern], unit: FittedUnit) -> Document:
    each = [
        {
            "points": len(one.u),
            "nominal_error_percent": round(one.error_percent(nominal_level(board, one, unit.model.room)), 3),
            "fitted_error_percent": round(
                one.error_percent(unit.model.level_in_room(one.codes, one.u, one.v)), 3
            ),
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
