"""A broadband beam's taps on one board, with its calibration and its dead elements."""

import numpy as np

from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, from_db, phasor
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.text import frequency_text
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.hardware.board import Board


def board_taps(board: Board, beam: Beam) -> Floats:
    from hwbeam.beams.synthesis.broadband import for_channels  # slow to import, and seldom needed

    assert beam.taps is not None
    if board.calibration is None and not board.dead_elements:
        return beam.taps
    return for_channels(board.array, beam, lambda frequencies_hz: _channel_gains(board, frequencies_hz))


def _channel_gains(board: Board, frequencies_hz: Floats) -> Complexes:
    """By frequency and element.

    A calibration knows no gain or phase that all channels share, and gives each frequency its own. That is
    taken out, as the filters could not follow its jumps.
    """
    gains = np.zeros((len(frequencies_hz), len(board.array)), complex)
    calibration = board.calibration
    live = np.setdiff1d(np.arange(len(board.array)), board.dead_elements)
    if calibration is None:
        gains[:, live] = 1
        return gains
    points = [OperatingPoint(hertz, board.mode, board.temperature_c) for hertz in frequencies_hz.tolist()]
    if not (calibration.covers(points[0]) and calibration.covers(points[-1])):
        warn(
            f"the calibration is for {calibration.coverage}, and its nearest values serve for the rest "
            f"of the band, {frequency_text(frequencies_hz[0])} to {frequency_text(frequencies_hz[-1])}"
        )
    errors = [calibration.errors_at(point) for point in points]
    gain_db = np.array([one.gain_db for one in errors])[:, live]
    phase = np.radians([one.phase_deg for one in errors])[:, live]
    phase = np.unwrap(phase - phase[:, :1], axis=0)
    shared = np.angle(phasor(phase[0]).sum()) + (phase - phase[0]).mean(axis=1, keepdims=True)
    gains[:, live] = from_db(gain_db - gain_db.mean(axis=1, keepdims=True)) * phasor(phase - shared)
    return gains
