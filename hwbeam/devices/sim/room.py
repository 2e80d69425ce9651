"""The room around a simulated unit: a near source, echoes, and coupling that no board file states.

    field = (p(theta) + sum_k a_k exp(j (1.1 k - 2 pi f tau_k)) p(theta + delta_k)) (I + M) w

p holds each element's path to a source at that angle, w is what the channels drive the elements with, and M
is the coupling. Paths are traced here, not by the host's code. Only the elements' patterns and the feed are
the board file's.
"""

import cmath
import math

import numpy as np

from hwbeam.array import steering
from hwbeam.array.geometry import SPEED_OF_LIGHT, Array
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Floats
from hwbeam.devices.sim.options import Options
from hwbeam.hardware.board import Board

# Both phases are arbitrary, and chosen so that no symmetry hides an error.
_ECHO_RAD = 1.1
_COUPLING_RAD = 0.9
_NEIGHBOUR_WL = 0.5  # the spacing at which the coupling has its stated level
_MAX_COUPLED_ELEMENTS = 2048  # their matrix takes 64 MB


class Room:
    def __init__(self, options: Options, board: Board) -> None:
        self._options = options
        self._is_mirrored = any(fault.kind == "mirror" for fault in options.faults)
        self._check(board)

    @property
    def is_perfect(self) -> bool:
        options = self._options
        return options.distance is None and options.coupling is None and not options.echoes

    def paths(self, board: Board, theta_deg: float, phi_deg: float, frequency_hz: float | None) -> Complexes:
        """What a unit gain on each channel gives at the detector. Receiving and transmitting are alike."""
        array = board.array.radiators
        paths = self._toward(board, theta_deg, phi_deg)
        for number, echo in enumerate(self._options.echoes, 1):
            phase = number * _ECHO_RAD - 2 * math.pi * (frequency_hz or 0) * echo.delay_ns * 1e-9
            factor = cmath.rect(10 ** (echo.level_db / 20), phase)
            paths = paths + factor * self._toward(board, theta_deg + echo.angle_deg, phi_deg)
        if array.coupling is not None and array.coupling.drive is not None:
            paths = paths @ array.coupling.drive
        if self._options.coupling is not None:
            paths = paths + paths @ _mutual(board, self._options.coupling)
        return board.array.channel_sums(paths * array.feed_factors)

    def _toward(self, board: Board, theta_deg: float, phi_deg: float) -> Complexes:
        """exp(j 2 pi x.r) for a far source. At a range R it is (R / d) exp(-j 2 pi (d - R)), d away."""
        array = board.array.radiators
        theta = math.radians(-theta_deg if self._is_mirrored else theta_deg)
        phi = math.radians(phi_deg)
        toward = np.array([math.sin(theta) * math.cos(phi), math.sin(theta) * math.sin(phi), math.cos(theta)])
        range_wl = self._range_wl(board)
        if range_wl is None:
            phases = np.exp(2j * np.pi * array.xyz_wl @ toward)
            return np.asarray(phases * _elements(array, toward[None], toward))
        rays = range_wl * toward - array.xyz_wl
        lengths = np.linalg.norm(rays, axis=1)
        spread = range_wl / lengths * np.exp(-2j * np.pi * (lengths - range_wl))
        return np.asarray(spread * _elements(array, rays / lengths[:, None], toward))

    def _range_wl(self, board: Board) -> float | None:
        """With no distance, a focused array is measured on the sphere through its focus."""
        array = board.array
        if self._options.distance is None:
            return None if array.focus_wl is None else float(np.linalg.norm(array.focus_wl))
        return self._options.distance * (board.frequency_hz or 0) / (array.wave_speed_m_s or SPEED_OF_LIGHT)

    def _check(self, board: Board) -> None:
        options = self._options
        if not board.frequency_hz and (options.distance or any(echo.delay_ns for echo in options.echoes)):
            raise InputError(f"a sim:// distance or echo delay needs a frequency, and {board.name} has none")
        if options.distance and (self._range_wl(board) or 0) <= board.array.diameter_wl / 2:
            raise InputError(
                f"the sim:// distance of {options.distance:g} m puts the source inside the array"
            )
        if options.coupling is not None and len(board.array.radiators) > _MAX_COUPLED_ELEMENTS:
            raise InputError(f"sim:// coupling is for at most {_MAX_COUPLED_ELEMENTS} elements")


def _elements(array: Array, rays: Floats, toward: Floats) -> Complexes:
    """Each element's field along its own ray."""
    fields = steering.element_fields(array, rays[None], toward[None])
    return np.asarray(steering.probed_component(array, fields, toward[None])[0])


def _mutual(board: Board, level_db: float) -> Complexes:
    """M = c (0.5 / d0) exp(j (0.9 - 2 pi d)) off the diagonal, for elements d wavelengths apart.

    d0 is d at the nominal frequency, so only the phase changes with frequency.
    """
    apart_wl = np.sqrt(sum(np.subtract.outer(axis, axis) ** 2 for axis in board.array.radiators.xyz_wl.T))
    ratio = board.frequency_hz / board.nominal_hz if board.frequency_hz and board.nominal_hz else 1.0
    nominal_wl = apart_wl / ratio
    np.fill_diagonal(nominal_wl, np.inf)
    level = 10 ** (level_db / 20) * _NEIGHBOUR_WL / nominal_wl
    return np.asarray(level * np.exp(1j * (_COUPLING_RAD - 2 * np.pi * apart_wl)))
