"""The bit-true model of firmware/core/hwb_steer.c, step for step, for many requests at once.

    phase(n) = offset(n; f, T) + f * position(n) . direction        level(n) = level(n; f, T)

A phase is a fraction of a turn in 32 bits. Arrays run over the requests and then over the elements.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from numpy.typing import ArrayLike

from hwbeam.base.numeric import Bools, Ints
from hwbeam.base.operating import ROOM_TEMPERATURE_C, TEMPERATURE_STEPS_PER_C
from hwbeam.targets.steering.layout import (
    ALL_COLUMNS,
    BORDERS,
    CODES,
    MDEG_PER_DEG,
    SCALE_BITS,
    SIDE_EFFECTS,
    Law,
    Layout,
)

NO_TEMPERATURE = -(2**15)  # in place of one: room temperature, or the nearest end of the stored range

_WORD = 2**32 - 1
_SIGN_BIT = 2**31
_WHOLE_STEPS = 0xFFFF0000  # of an interpolated level
_QUARTER_TURN = 2**30
_SHARE_BITS = 16
_SINE_BITS = 28
_ROUNDS = 2  # of choosing each part's state for what the other one does, as on the host
_FULL_TURN_MDEG = 360 * MDEG_PER_DEG
_PHASE_PER_MDEG = round(2**64 / _FULL_TURN_MDEG)  # with 32 bits below the point
# Of z^9 down to z, in the minimax fit to sin(pi z / 2) on -1 <= z <= 1; scaled by 2^37 down to 2^29.
_SINE_COEFFICIENTS = (20728619, -160536528, 684518835, -1387195753, 843314837)


class Status(IntEnum):
    """As `enum hwb_steer_status`."""

    OK = 0
    BAD_DATA = 1
    BAD_DIRECTION = 2
    BAD_FREQUENCY = 3
    BAD_MODE = 4
    BAD_TEMPERATURE = 5


@dataclass(frozen=True)
class Request:
    """As `struct hwb_steer_request`. For many requests, each member is an array or is shared by all."""

    frequency_hz: ArrayLike
    theta_mdeg: ArrayLike
    phi_mdeg: ArrayLike = 0
    temperature_centi: ArrayLike = NO_TEMPERATURE
    mode: ArrayLike = 0  # 1 is transmit


@dataclass(frozen=True)
class _Place:
    """Among stored values: at which, and how far toward the next, of 65536."""

    index: Ints
    share: Ints
    is_inside: Bools


@dataclass(frozen=True)
class _Cell:
    """The four stored points around each request, on the first axis."""

    points: Ints
    weights: Ints
    nearest: Ints


def compute(layout: Layout, request: Request) -> tuple[Ints, Ints]:
    """Each request's `Status`, and the codes by request, element and field. A refused request has zeros."""
    others = (request.theta_mdeg, request.phi_mdeg, request.temperature_centi, request.mode)
    frequency_hz, theta_mdeg, phi_mdeg, temperature, mode = np.broadcast_arrays(
        np.array(request.frequency_hz, np.uint64, ndmin=1), *(np.array(one, np.int64) for one in others)
    )
    shift = np.uint64(layout.frequency_shift)
    scaled_hz = frequency_hz << shift
    frequency = _signed((scaled_hz >> np.uint64(32)).astype(np.int64))
    by_frequency = _find_place(layout.frequencies, frequency)
    is_stated = temperature != NO_TEMPERATURE
    room_centi = round(ROOM_TEMPERATURE_C * TEMPERATURE_STEPS_PER_C)
    by_temperature = _find_place(layout.temperatures_centi, np.where(is_stated, temperature, room_centi))
    refusals = {
        Status.BAD_DIRECTION: ~_is_in_range(layout, theta_mdeg, phi_mdeg),
        Status.BAD_FREQUENCY: (scaled_hz >> shift != frequency_hz) | ~by_frequency.is_inside,
        Status.BAD_MODE: ~np.isin(mode, [int(one == "tx") for one in layout.modes]),
        Status.BAD_TEMPERATURE: is_stated & ~(by_temperature.is_inside | layout.any_temperature),
    }
    status = np.select(list(refusals.values()), list(refusals), Status.OK)

    cell = _find_cell(layout, mode.clip(0, len(layout.modes) - 1), by_frequency, by_temperature)
    wave = _wave_vector(frequency, theta_mdeg, phi_mdeg)[:, None, : layout.positions.shape[1]]
    paths = _high_product(layout.positions, wave).sum(axis=-1)
    phase = (paths * layout.path_scale + layout.tie_break + _blend(cell, layout.offsets[cell.points])) & _WORD
    level = _blend(cell, layout.levels[cell.points])
    if bits := layout.bits("i"):
        codes = [_word(phase + _QUARTER_TURN, level, bits), _word(phase, level, bits)]
    else:
        codes = _states(layout, cell, phase, level)
    return status, np.where((status == Status.OK)[:, None, None], np.stack(codes, axis=-1), 0)


def _signed(word: Ints) -> Ints:
    return np.asarray(((word & _WORD) ^ _SIGN_BIT) - _SIGN_BIT)


def _high_product(first: Ints, second: Ints | int) -> Ints:
    return np.asarray(first * second >> 32)


def _is_in_range(layout: Layout, theta_mdeg: Ints, phi_mdeg: Ints) -> Bools:
    lowest, highest = layout.theta_mdeg
    if layout.positions.shape[1] == 1:
        has_phi = phi_mdeg == 0
    else:
        has_phi = np.abs(phi_mdeg) <= _FULL_TURN_MDEG
        theta_mdeg = _signed(np.abs(theta_mdeg))
    return np.asarray(has_phi & (lowest <= theta_mdeg) & (theta_mdeg <= highest))


def _find_place(stored: Ints, value: Ints) -> _Place:
    """A value outside the stored ones is placed at the nearer end."""
    inside = value.clip(stored[0], stored[-1])
    index = np.searchsorted(stored, inside, "right") - 1
    spans = np.append(np.diff(stored), 1)
    return _Place(index, _share_of(inside - stored[index], spans[index]), inside == value)


def _share_of(part: Ints, whole: Ints) -> Ints:
    """The controller divides a byte at a time, so a divisor of over 24 bits loses its last 7."""
    return np.where(
        whole >> 24, (part >> 7 << _SHARE_BITS) // ((whole >> 7) + 1), (part << _SHARE_BITS) // whole
    )


def _find_cell(layout: Layout, mode_index: Ints, frequency: _Place, temperature: _Place) -> _Cell:
    row = len(layout.frequencies)
    both = frequency.share * temperature.share >> _SHARE_BITS
    neither = 2**_SHARE_BITS - frequency.share - temperature.share + both
    weights = np.array([neither, frequency.share - both, temperature.share - both, both])
    cold = (mode_index * len(layout.temperatures_centi) + temperature.index) * row + frequency.index
    warm = cold + np.where(temperature.share, row, 0)
    higher = np.where(frequency.share, 1, 0)
    half_way = _SHARE_BITS - 1
    nearest = cold + (frequency.share >> half_way) + (temperature.share >> half_way) * row
    return _Cell(np.array([cold, cold + higher, warm, warm + higher]), weights, nearest)


def _blend(cell: _Cell, corners: Ints) -> Ints:
    """65536 times the interpolated value."""
    return np.asarray((cell.weights[..., None] * corners).sum(axis=0) & _WORD)


def _sine(phase: Ints) -> Ints:
    """2^28 sin(phase). The phase is first mirrored into the half turn about 0."""
    doubled = phase << 1
    z = _signed(np.where((phase ^ doubled) & _SIGN_BIT, ~doubled, doubled))
    square = _high_product(z, z)
    total = np.zeros_like(z)
    for coefficient in _SINE_COEFFICIENTS:
        total = _high_product(total, square) + coefficient
    return _high_product(total, z)


def _sine_of_angle(angle_mdeg: Ints, lead: int) -> Ints:
    """2^30 sin(angle + lead)."""
    whole, fraction = divmod(_PHASE_PER_MDEG, 2**32)
    return 4 * _sine(angle_mdeg * whole + _high_product(angle_mdeg, fraction) + lead)


def _wave_vector(frequency: Ints, theta_mdeg: Ints, phi_mdeg: Ints) -> Ints:
    """Half the frequency, times the direction's unit vector."""
    radial = _high_product(_sine_of_angle(theta_mdeg, 0), frequency)
    x = 8 * _high_product(_sine_of_angle(phi_mdeg, _QUARTER_TURN), radial)
    y = 8 * _high_product(_sine_of_angle(phi_mdeg, 0), radial)
    z = 2 * _high_product(_sine_of_angle(theta_mdeg, _QUARTER_TURN), frequency)
    return np.stack([x, y, z], axis=-1)


def _word(phase: Ints, amplitude: Ints, bits: int) -> Ints:
    dropped = _SINE_BITS - bits
    rounded = _high_product(_sine(phase), amplitude >> 1) + (1 << dropped - 1) >> dropped
    return np.asarray(np.minimum(rounded, 2 ** (bits - 1) - 1))


def _states(layout: Layout, cell: _Cell, phase: Ints, level: Ints) -> list[Ints]:
    """The shifter's loss changes the attenuation that is needed, and the attenuator's phase the phase."""
    shifter = layout.shifter
    attenuator = layout.attenuator
    phase_state = _nearest_state(shifter, cell, phase)
    if not layout.bits("atten"):
        return [_code(shifter, cell, phase_state, layout.bits("phase"))]
    for _ in range(_ROUNDS):
        rest = _signed(level + _side_effect(shifter, cell, phase_state))
        atten_state = _nearest_state(attenuator, cell, rest.clip(0) & _WHOLE_STEPS)
        if attenuator.columns != ALL_COLUMNS:
            break
        rest = phase + _side_effect(attenuator, cell, atten_state) & _WORD
        phase_state = _nearest_state(shifter, cell, rest)
    return [
        _code(shifter, cell, phase_state, layout.bits("phase")),
        _code(attenuator, cell, atten_state, layout.bits("atten")),
    ]


def _entries(law: Law, points: Ints, column: int, state: Ints) -> Ints:
    """A table that does not vary by point or by element has one entry on that axis."""
    assert law.table is not None
    stored_points, rows = law.table.shape[:2]
    return np.asarray(law.table[points[..., None] % stored_points, np.arange(rows), column, state])


def _nearest_state(law: Law, cell: _Cell, setting: Ints) -> Ints:
    products = setting.astype(np.uint64) * np.uint64(law.scale)
    step = np.minimum((products >> np.uint64(SCALE_BITS)).astype(np.int64), law.last_step)
    if law.index is None:
        return np.asarray(step)
    state = law.index[step]
    while True:
        border = _blend(cell, _entries(law, cell.points, BORDERS, state))
        moves_on = (setting >= border) & (state < law.last_state)
        if not moves_on.any():
            return np.asarray(state)
        state = state + moves_on


def _side_effect(law: Law, cell: _Cell, state: Ints) -> Ints:
    if law.columns != ALL_COLUMNS:
        return np.zeros_like(state)
    return _blend(cell, _entries(law, cell.points, SIDE_EFFECTS, state)) ^ _SIGN_BIT


def _code(law: Law, cell: _Cell, state: Ints, bits: int) -> Ints:
    code = _entries(law, cell.nearest, CODES, state) if law.columns == ALL_COLUMNS else state
    return np.asarray(code & 2**bits - 1)
