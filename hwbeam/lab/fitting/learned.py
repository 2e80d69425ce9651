"""From fitted numbers to the channel errors that a calibration stores."""

from dataclasses import replace
from typing import Any

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, to_db
from hwbeam.hardware.array_record import ArrayRecord
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channel_errors import ChannelErrors, StateTable, relative_phases_deg, rounded
from hwbeam.hardware.spread import NEPERS_PER_DB
from hwbeam.lab.fitting.channel_fit import ChannelFit
from hwbeam.lab.fitting.state_fit import StateFit
from hwbeam.lab.fitting.unit_model import UnitModel

_MAX_STORED_STATES = 2**17  # elements times codes: about two megabytes of text
_MAX_INTERPOLATION_ERROR_DEG = 8.0  # halving the step leaves a quarter: the usual tolerance of 2 degrees
_SHARED_VARIANCE = 0.9  # of the best-known state's variance, the part that it shares with its channel


def channel_errors(
    board: Board, gains: Complexes, uncertainty_db: Floats, uncertainty_deg: Floats, **more: Any
) -> ChannelErrors:
    """The arrays have one value per live element."""

    def for_all(values: Floats, digits: int) -> Any:
        every = np.zeros(len(board.array))
        every[board.element_gains != 0] = values
        return rounded(every, digits)

    return ChannelErrors(
        frequency_hz=board.frequency_hz or 0.0,
        mode=board.mode,
        temperature_c=board.temperature_c,
        gain_db=for_all(to_db(gains) - to_db(gains).mean(), 4),
        phase_deg=for_all(relative_phases_deg(gains), 3),
        gain_uncertainty_db=for_all(uncertainty_db, 4),
        phase_uncertainty_deg=for_all(uncertainty_deg, 3),
        **more,
    )


def fitted_errors(board: Board, fit: ChannelFit, states: StateFit | None = None) -> ChannelErrors:
    more: dict[str, Any] = {
        "misfit": round((states or fit).residual_ratio, 3),
        "drift_db": round(fit.drift_db, 3),
    }
    if states is not None:
        more |= {
            "states": _fitted_tables(board, states),
            "state_uncertainty_db": round(float(states.uncertainty_db), 4),
            "state_uncertainty_deg": round(states.uncertainty_deg, 3),
        }
    return channel_errors(
        board, (states or fit).gains, fit.gain_uncertainty_db, fit.phase_uncertainty_deg, **more
    )


def _fitted_tables(board: Board, fit: StateFit) -> dict[str, StateTable]:
    tables = {}
    for part, factors in zip(board.channel.parts, fit.factors, strict=True):
        every = np.ones((len(board.array), part.usable), complex)
        every[board.element_gains != 0, : part.listed] = factors[:, : part.listed]
        every = np.pad(every, ((0, 0), (0, 2**part.bits - part.usable)), "edge")
        gain_db, phase_deg = part.states()
        tables[part.field_names[0]] = StateTable(
            gain_db=rounded(gain_db + to_db(every), 3),
            phase_deg=rounded(phase_deg + np.angle(every, deg=True), 2),
        )
    return tables


def calibration_of(board: Board, errors: list[ChannelErrors], **facts: Any) -> Calibration:
    """The errors at the board's own operating point become the main ones."""
    main, *others = sorted(errors, key=lambda one: not one.is_for(board.point))
    modes = [one.mode for one in errors]
    defaults: dict[str, Any] = {
        "interpolate": len(set(modes)) < len(modes),
        "dead_elements": list(board.dead_elements),
    }
    calibration = Calibration(
        board=board.name,
        fingerprint=f"{board.fingerprint:#010x}",
        positions_wl=rounded(
            board.array.positions_wl * (main.frequency_hz / board.frequency_hz if board.frequency_hz else 1),
            6,
        ),
        other_points=[ChannelErrors(**one.as_keys()) for one in others],
        **main.as_keys(),
        **defaults | facts,
    )
    if "array" not in facts:
        array = ArrayRecord.of(board.array, board.frequency_hz, [calibration.source])
        keys: dict[str, Any] = dict(calibration) | {"array": array}
        if "format_version" not in facts:
            del keys["format_version"]  # subarrays need a later one
        calibration = Calibration(**keys)
    if "interpolate" not in facts:
        _warn_of_coarse_sweep(calibration)
    return calibration


def with_errors(board: Board, errors: ChannelErrors) -> Board:
    """For work in progress: the calibration has no unit, and is never stored."""
    return replace(
        board, calibration=calibration_of(board, [errors], serial="none", method="none", array=None)
    )


def _warn_of_coarse_sweep(calibration: Calibration) -> None:
    error_deg = calibration.interpolation_error_deg
    if error_deg is not None and error_deg > _MAX_INTERPOLATION_ERROR_DEG:
        warn(
            f"a calibrated frequency differs by {error_deg:.0f} deg rms from what its neighbours predict, so "
            "the calibration is unreliable between its frequencies; measure in finer steps"
        )


def learned_errors(model: UnitModel, with_states: bool = True) -> ChannelErrors:
    """The board's calibration with what the model has learned. Coupling has no place in it."""
    board = model.board
    live = board.element_gains != 0
    variances = model.channel_variances()
    return channel_errors(
        board,
        (board.element_gains * model.channel_factors)[live],
        np.sqrt(variances[0]) / NEPERS_PER_DB,
        np.degrees(np.sqrt(variances[1])),
        misfit=round(model.residual_ratio, 3),
        states=_state_tables(model) if with_states else {},
    )


def _state_tables(model: UnitModel) -> dict[str, StateTable]:
    board = model.board
    tables = {}
    elements, fields, codes = model.states.places
    known = board.channel_errors.states if board.channel_errors else {}
    variances = model.variances()
    for index, part in enumerate(board.channel.parts):
        shape = len(board.array), 2**part.bits
        if part.is_digital or np.prod(shape) > _MAX_STORED_STATES:
            continue
        earlier = known.get(part.field_names[0])
        gain_db, phase_deg = (
            np.broadcast_to(one, shape).copy()
            for one in ((earlier.gain_db, earlier.phase_deg) if earlier else part.states())
        )
        own = (fields == index) & (codes < part.listed)  # an "off" state stays off
        places = elements[own], codes[own]
        gain_db[places] += to_db(model.state_factors[own])
        phase_deg[places] += np.angle(model.state_factors[own], deg=True)
        has_earlier = earlier is not None and earlier.uncertainty is not None
        variance = (
            np.square(earlier.uncertainty)
            if earlier and earlier.uncertainty
            else np.full(shape, model.state_spread() ** 2)
        )
        is_new = np.ones(shape, bool)
        variance[places] = (variances["state_gain"] + variances["state_phase"])[own]
        is_new[places] = False
        if not has_earlier:  # the channel's gain is defined by the states that were measured
            shared = _SHARED_VARIANCE * variance.min(axis=1, keepdims=True)
            variance += np.where(is_new, shared, -shared)
        tables[part.field_names[0]] = StateTable(
            gain_db=rounded(gain_db, 3),
            phase_deg=rounded(phase_deg, 2),
            uncertainty=rounded(np.sqrt(variance), 4),
        )
    return tables
