"""From a board with its calibration, and a taper, to a unit's steering data.

    wanted(n) = taper(n) * exp(-j 2 pi position(n) . direction) / (feed(n) * element(n) * calibration(n))

All but the exponential is stored, as a phase offset and a level at each point. As on the host, the strongest
channel is at full gain, and the phase is taken at the array's centre.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, require_range
from hwbeam.base.numeric import Bools, Complexes, Floats, Ints, phasor, to_db
from hwbeam.base.operating import (
    TEMPERATURE_STEPS_PER_C,
    Mode,
    OperatingPoint,
    checked_temperature,
    is_same_frequency,
)
from hwbeam.hardware.board import Board
from hwbeam.targets.steering.data import UNSTATED_FREQUENCY_HZ, Steering
from hwbeam.targets.steering.elements import (
    check_coherence,
    element_factors,
    sample_directions,
    warn_of_distortion,
    warn_of_fixed_axis,
)
from hwbeam.targets.steering.grid import Grid, check_size, refined, unwrapped_turns, with_narrow_bands
from hwbeam.targets.steering.laws import (
    MAX_LEVEL_DB,
    attenuator_law,
    phase_sense,
    shifter_law,
    shifter_strays,
)
from hwbeam.targets.steering.layout import (
    FULL_AMPLITUDE,
    LEVEL_STEPS_PER_DB,
    MAX_IQ_BITS,
    MDEG_PER_DEG,
    TURN_STEPS,
    Law,
    Layout,
)
from hwbeam.targets.steering.taper import Taper, check_array, refusal

_OFF = 1e-9  # of the strongest weight: 0, but for rounding error
_MAX_PART_FREQUENCIES = 16  # of a part's fine sweep; each one stores a whole table of states
# Across one interval. The controller places a frequency to 2^-16 of that, which is then 0.09 degrees.
_MAX_FEED_TURNS = 16
_MAX_DELAY_TURNS = 0.4  # between channels across one interval, where under half a turn is unambiguous
# In 2^-32 turns, so 0.0002 degrees, and more for each wavelength from the centre. It is above the
# arithmetic's error, so that every phase half-way between two states falls to the lower one, as on the host.
# Ties that fell either way would spoil the beam.
_TIE_BREAK = 2048
_TIE_BREAK_PER_WL = 256
_LARGEST_POSITION = 2**31 - 2


def build_steering(
    board: Board,
    taper: Taper,
    frequencies_hz: Sequence[float] = (),
    modes: Sequence[Mode] = (),
    theta_deg: tuple[float, float] | None = None,
    temperatures_c: Sequence[float] = (),
) -> Steering:
    """The band runs from the lowest of `frequencies_hz` to the highest, and likewise the temperatures.

    The defaults are the board's own frequency and mode, every direction in which its array is judged, and
    the board's temperature or else all that its calibration covers. `theta_deg` is signed on a line.
    """
    check_board(board)
    if len(taper.weights) != len(board.array):
        raise InputError(f"the taper has {len(taper.weights)} weights, and {board.name} {len(board.array)}")
    theta_deg = _checked_directions(board, theta_deg)
    channels = _Channels(board, taper, sample_directions(board.array, theta_deg))
    grid = _measured_grid(board, frequencies_hz, modes, temperatures_c)
    for hertz in {grid.frequencies_hz[0], grid.frequencies_hz[-1]}:
        channels.check_elements(OperatingPoint(hertz, grid.modes[0]))
    is_iq = board.parts[0].kind == "iq"
    check_size(grid)
    grid = with_narrow_bands(grid, channels.feed_turns_too_far, "the phases of so long a feed")
    grid = with_narrow_bands(grid, channels.delays_turn_too_far, "the phases of such unequal delays")
    if not is_iq:
        strays = partial(shifter_strays, channels.board_at)
        grid = with_narrow_bands(grid, strays, "a shifter whose states change so fast with frequency")
    grid = refined(grid, channels.wanted, is_in_db=not is_iq)

    gains = grid.sample(channels.wanted)
    turns = np.zeros((len(grid.points), len(board.array)))
    amplitudes = np.zeros_like(turns)
    turns[:, channels.is_on] = unwrapped_turns(gains).reshape(len(turns), -1)
    turns[:, channels.is_on] += [channels.feed_paths_wl(point)[channels.is_on] for point in grid.points]
    amplitudes[:, channels.is_on] = np.abs(gains).reshape(len(turns), -1)

    sense = 1 if is_iq else phase_sense(board.channel.parts[0])
    shift = 63 - round(grid.frequencies_hz[-1]).bit_length()  # the highest frequency then has 31 bits
    positions, path_scale = _positions(board, -sense * channels.is_on, shift)
    boards = [channels.board_at(point) for point in grid.points]
    offsets, levels, shifter, attenuator = _settings(boards, grid, sense * turns, amplitudes)
    warn_of_fixed_axis(board.array)
    if taper.aligns_elements:
        warn_of_distortion(
            boards[0].array, taper, theta_deg
        )  # at the lowest frequency, where beams squint most
    radius_wl = boards[-1].array.diameter_wl / 2  # at the highest frequency
    temperatures_centi = [round(celsius * TEMPERATURE_STEPS_PER_C) for celsius in grid.temperatures_c]
    layout = Layout(
        fields=board.channel.fields,
        modes=tuple(grid.modes),
        theta_mdeg=(round(theta_deg[0] * MDEG_PER_DEG), round(theta_deg[1] * MDEG_PER_DEG)),
        frequency_shift=shift,
        frequencies=np.array([round(hertz) << shift >> 32 for hertz in grid.frequencies_hz]),
        temperatures_centi=np.array(temperatures_centi or [0]),
        any_temperature=not temperatures_centi,
        path_scale=path_scale,
        tie_break=0 if is_iq else -sense * (_TIE_BREAK + round(_TIE_BREAK_PER_WL * radius_wl)),
        positions=positions,
        offsets=offsets,
        levels=levels,
        shifter=shifter,
        attenuator=attenuator,
    )
    return Steering(layout.pack())


def check_board(board: Board) -> None:
    """Refuse a board whose codes the controller cannot compute."""
    check_array(board.array)
    names = [field.name for field in board.channel.fields]
    if board.has_delays:
        raise refusal("the codes of a true time delay")
    if board.exact is not None:
        advice = f"{argument('atten_bits')} or {argument('phase_only', True)}"
        raise refusal(
            f"an exact {board.exact}, which has no code",
            f"give {advice if board.exact == 'amplitude' else argument('phase_bits')}",
        )
    if names not in (["phase"], ["phase", "atten"], ["i", "q"]):
        raise refusal(f"a beam from {' and '.join(names)} codes", "it needs phase shifters or I/Q words")
    if names == ["i", "q"] and board.parts[0].bits > MAX_IQ_BITS:
        raise refusal(f"I/Q words of over {MAX_IQ_BITS} bits")


class _Channels:
    """What each channel must give at an operating point, before it is steered."""

    def __init__(self, board: Board, taper: Taper, directions: Floats) -> None:
        self._board = board
        self._taper = taper
        self._directions = directions
        self.is_on: Bools = np.abs(taper.weights) > _OFF * np.abs(taper.weights).max()
        self.is_on[list(board.dead_elements)] = False
        if not self.is_on.any():
            raise InputError("the beam uses only dead elements")
        self.board_at = cache(self._board_at)
        self.wanted = cache(self._wanted)
        self._element_factors = cache(self._find_element_factors)

    def _board_at(self, point: OperatingPoint) -> Board:
        return self._board.at(point if self._board.frequency_hz else replace(point, frequency_hz=None))

    def _find_element_factors(self, frequency_hz: float | None) -> Complexes:
        if not self._taper.aligns_elements:
            return np.ones(len(self.is_on), complex)
        array = self._board.array
        if frequency_hz and self._board.frequency_hz:
            array = array.scaled(frequency_hz / self._board.frequency_hz)
        return element_factors(array, self._directions)

    def feed_paths_wl(self, point: OperatingPoint) -> Floats:
        array = self.board_at(point).array
        return np.zeros(len(array)) if array.feed is None else array.feed.path_lengths_wl(array.xyz_wl)

    def feed_turns_too_far(self, band: Grid) -> bool:
        low, high = map(self.feed_paths_wl, band.points[:2])
        return bool(np.abs(high - low).max() > _MAX_FEED_TURNS)

    def delays_turn_too_far(self, band: Grid) -> bool:
        calibration = self._board.calibration
        delays_ps = [one.delay_ps for one in calibration.measured if one.delay_ps] if calibration else []
        spread_s = 1e-12 * max(map(np.ptp, delays_ps), default=0.0)
        return bool(spread_s * np.ptp(band.frequencies_hz) > _MAX_DELAY_TURNS)

    def _wanted(self, point: OperatingPoint) -> Complexes:
        """Of the channels that are on. The feed's paths are left out, as their whole turns are known."""
        board = self.board_at(point)
        factors = board.array.feed_factors * self._element_factors(point.frequency_hz)
        weights = self._taper.undoing(factors) * phasor(-2 * np.pi * self.feed_paths_wl(point))
        wanted = weights[self.is_on] / board.element_gains[self.is_on]
        if len(board.channel.fields) == 1:  # only phases can be set
            return phasor(np.angle(wanted))
        return np.asarray(wanted / np.abs(wanted).max())

    def check_elements(self, point: OperatingPoint) -> None:
        amplitudes = np.where(self.is_on, np.abs(self._taper.weights), 0)
        check_coherence(self.board_at(point).array, self._directions, amplitudes)


def _checked_directions(board: Board, theta_deg: tuple[float, float] | None) -> tuple[float, float]:
    lowest_deg = 0.0 if board.array.planar else -90.0
    highest_deg = 180.0 if board.array.whole_sphere else 90.0
    if theta_deg is None:
        return lowest_deg, highest_deg
    require_range("the lowest angle from broadside, in degrees,", theta_deg[0], lowest_deg, highest_deg)
    require_range("the highest angle from broadside, in degrees,", theta_deg[1], theta_deg[0], highest_deg)
    return theta_deg


def _measured_grid(
    board: Board, frequencies_hz: Sequence[float], modes: Sequence[Mode], temperatures_c: Sequence[float]
) -> Grid:
    """The ends of the ranges, and between them wherever the unit or its parts were measured."""
    if frequencies_hz and not board.frequency_hz:
        raise InputError(f"{board.name} states no frequency, so it has no band")
    ends_hz = list(frequencies_hz) or [board.frequency_hz or UNSTATED_FREQUENCY_HZ]
    chosen = sorted(set(modes) or {board.mode})
    calibration = board.calibration
    measured = [one for one in calibration.measured if one.mode in chosen] if calibration else []
    inner_hz = [one.frequency_hz for one in measured]
    for part in board.parts:
        swept_hz = [one.frequency_hz for one in part.by_frequency or ()]
        swept_hz = [hertz for hertz in swept_hz if min(ends_hz) < hertz < max(ends_hz)]
        inner_hz += swept_hz[:: math.ceil(len(swept_hz) / _MAX_PART_FREQUENCIES) or 1]
    stored_hz = [float(round(min(ends_hz)))]
    highest_hz = float(round(max(ends_hz)))
    for hertz in sorted(map(round, inner_hz)):
        is_new = not any(is_same_frequency(other, hertz) for other in (stored_hz[-1], highest_hz))
        if is_new and stored_hz[0] < hertz < highest_hz:
            stored_hz.append(float(hertz))
    if not is_same_frequency(stored_hz[0], highest_hz):
        stored_hz.append(highest_hz)
    grid = Grid(chosen, [], stored_hz)
    return replace(grid, temperatures_c=_temperatures(board, grid, temperatures_c))


def _temperatures(board: Board, grid: Grid, asked_c: Sequence[float]) -> list[float]:
    calibration = board.calibration
    ends_c = [checked_temperature(celsius) for celsius in asked_c]
    if not ends_c and board.temperature_c is not None:
        ends_c = [board.temperature_c]
    if calibration is None or not calibration.temperatures_c:
        return []
    if not ends_c:
        scope = calibration.scope
        spans = [scope.temperatures_at(point) or calibration.temperatures_c for point in grid.points]
        ends_c = [max(span[0] for span in spans), min(span[-1] for span in spans)]
    inner_c = [celsius for celsius in calibration.temperatures_c if min(ends_c) < celsius < max(ends_c)]
    return sorted({min(ends_c), *inner_c, max(ends_c)})


def _positions(board: Board, signs: Ints, frequency_shift: int) -> tuple[Ints, int]:
    """The stored positions p, and the scale s with which the controller's products give a phase.

    For the stored frequency F, its wave vector is F / 2 times the direction, and it keeps the high word:

        2^32 * turns = s * p * (F / 2) / 2^32,        turns = position_wl * F / F(board's frequency)
    """
    array = board.array
    axes = 3 if array.has_depth else array.axes
    own_frequency = (board.frequency_hz or UNSTATED_FREQUENCY_HZ) * 2.0 ** (frequency_shift - 32)
    products = signs[:, None] * array.xyz_wl[:, :axes] * 2.0**65 / own_frequency
    scale = max(1, math.ceil(np.abs(products).max() / _LARGEST_POSITION))
    return np.rint(products / scale).astype(np.int64), scale


def _settings(
    boards: Sequence[Board], grid: Grid, turns: Floats, amplitudes: Floats
) -> tuple[Ints, Ints, Law, Law]:
    """The stored offsets and levels, counted from the origins of the shifter's and the attenuator's laws."""
    names = [field.name for field in boards[0].channel.fields]
    shifter = Law()
    attenuator = Law()
    levels = np.zeros_like(amplitudes)
    if "i" in names:
        levels = FULL_AMPLITUDE * amplitudes
    if "phase" in names:
        shifter, origin_turns = shifter_law(boards, grid.shape, "atten" in names)
        turns = turns + origin_turns
    if "atten" in names:
        attenuator, origin_db, added_turns = attenuator_law(boards, grid.shape)
        turns = turns + added_turns
        levels = LEVEL_STEPS_PER_DB * (origin_db - to_db(amplitudes)).clip(0, MAX_LEVEL_DB)
    return np.rint(TURN_STEPS * turns).astype(np.int64), np.rint(levels).astype(np.int64), shifter, attenuator
