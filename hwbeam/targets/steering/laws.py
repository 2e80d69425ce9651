"""The states of a phase shifter and an attenuator, as the laws by which a controller rounds to them.

A law counts its settings from an origin, so that it needs no sign and no wrap. The origin is added to each
channel's stored offset or level. Phases are multiplied by `sense`, so that they rise with the shifter's code.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from hwbeam.base.numeric import Floats, Ints
from hwbeam.base.operating import OperatingPoint
from hwbeam.hardware.board import Board
from hwbeam.hardware.parts import Part
from hwbeam.targets.steering.grid import Grid
from hwbeam.targets.steering.layout import (
    BORDERS,
    LEVEL_STEPS_PER_DB,
    SCALE_BITS,
    SIDE_EFFECT_ZERO,
    TURN_STEPS,
    Law,
)
from hwbeam.targets.steering.taper import refusal

# A level and the shifter's side effect must add up to under 128 dB, which is the controller's sign bit.
MAX_LEVEL_DB = 100.0
_MAX_RIPPLE_DB = 27.0
_SCALE_OF_ONE = 2 ** (SCALE_BITS - 16)  # with it, a law takes one step for each step of a stored setting
_HIGHEST_ENTRY = 2**16 - 1
_STEPS_PER_STATE = 1.35  # of the index: more are faster, but 64 ADAR1000 channels must stay under 2000 bytes
_EVEN = 1e-9  # of a step
# How far states may stray between stored frequencies, rms and half-way, where it is most. That is two thirds
# of the error of rounding, or for fine steps what measuring the states leaves.
_MAX_STRAY_STEPS = 0.2
_MAX_STRAY_DEG = 1.5

Shape = tuple[int, int, int]  # of the grid: modes, temperatures and frequencies


def phase_sense(shifter: Part) -> int:
    return -1 if (shifter.step_deg or 0) < 0 else 1


def shifter_law(boards: Sequence[Board], shape: Shape, has_attenuator: bool) -> tuple[Law, Floats]:
    """From the board at each point. Also the origin in turns, by point and element."""
    gain_db, turns = _states(boards, shape, "phase")
    count = turns.shape[-1]
    side_db = gain_db.clip(-_MAX_RIPPLE_DB, _MAX_RIPPLE_DB) if has_attenuator else np.zeros_like(gain_db)
    misplaced = (turns - turns[..., :1] - np.arange(count) / count + 0.5) % 1 - 0.5
    if np.abs(misplaced).max() < _EVEN / count and not side_db.any():
        return _even_law(TURN_STEPS / count, count), 0.5 / count - turns[..., 0]
    order, settings = _round_the_circle(turns)
    lowest_border = (settings[..., :1] + settings[..., -1:] - 1) / 2
    side_effects = LEVEL_STEPS_PER_DB * np.take_along_axis(side_db, order, -1)
    law = _table_law(TURN_STEPS * (settings - lowest_border), order, side_effects, TURN_STEPS)
    return law, -lowest_border[..., 0]


def _round_the_circle(turns: Floats) -> tuple[Ints, Floats]:
    """The codes in order of phase, and their rising phases.

    The sorted states go on round the circle, a turn higher each time. Of those, the ones in a row are taken
    whose sum is that of the states. They then move evenly from point to point, even past each other.
    """
    count = turns.shape[-1]
    wrapped = turns % 1
    first = np.rint((turns - wrapped).sum(axis=-1, keepdims=True)).astype(np.int64)
    whole_turns, places = np.divmod(first + np.arange(count), count)
    order = np.take_along_axis(np.argsort(wrapped, axis=-1, kind="stable"), places, -1)
    return order, np.take_along_axis(wrapped, order, -1) + whole_turns


def shifter_strays(board_at: Callable[[OperatingPoint], Board], band: Grid) -> bool:
    """Whether the shifter's states are not where the controller takes them to be, between two frequencies.

    It interpolates the phase of each place in the order, and takes that place's code from the nearer end.
    That is wrong where states pass each other, as a delay line's do once it spans over a turn.
    """
    ends = _states([board_at(point) for point in band.points], band.shape, "phase")[1]
    if np.array_equal(ends[0::2], ends[1::2]):
        return False
    middle = replace(band, frequencies_hz=[sum(band.frequencies_hz) / 2])
    true_turns = _states([board_at(point) for point in middle.points], middle.shape, "phase")[1]
    order, settings = _round_the_circle(ends)
    assumed_turns = (settings[0::2] + settings[1::2]) / 2
    misses = np.array([np.take_along_axis(true_turns, order[end::2], -1) - assumed_turns for end in (0, 1)])
    rms_turns = np.sqrt(np.mean((misses - np.rint(misses)) ** 2, axis=(-2, -1))).max()
    return bool(rms_turns > max(_MAX_STRAY_DEG / 360, _MAX_STRAY_STEPS / ends.shape[-1]))


def attenuator_law(boards: Sequence[Board], shape: Shape) -> tuple[Law, Floats, Floats]:
    """Also the origin in dB, and what is added to the phases in turns, each by point and element."""
    gain_db, turns = _states(boards, shape, "atten")
    part = boards[0].channel.parts[1]
    settings_db = -gain_db
    if part.off_word is not None:  # as on the host, it is nearest below half of the weakest amplitude
        settings_db[..., -1] = settings_db[..., :-1].max(axis=-1) + 40 * math.log10(2)
        turns[..., -1] = turns[..., -2]
    own_turns = turns[..., 0]
    side_turns = own_turns[..., None] - turns
    side_turns -= np.rint(side_turns[:1])
    if np.abs(side_turns).max() > 0.5:
        raise refusal("an attenuator whose phase passes 180 degrees within the band", "narrow the band")
    count = settings_db.shape[-1]
    step_db = part.step_db or 0.0
    if np.abs(settings_db - step_db * np.arange(count)).max() < _EVEN * step_db and not side_turns.any():
        return (
            _even_law(LEVEL_STEPS_PER_DB * step_db, count),
            np.full(own_turns.shape, step_db / 2),
            -own_turns,
        )
    order = np.argsort(settings_db, axis=-1, kind="stable")
    origin_db = -settings_db.min(axis=-1)
    settings = LEVEL_STEPS_PER_DB * (np.take_along_axis(settings_db, order, -1) + origin_db[..., None])
    settings = settings.clip(max=LEVEL_STEPS_PER_DB * MAX_LEVEL_DB)
    side_effects = TURN_STEPS * np.take_along_axis(side_turns, order, -1)
    return _table_law(settings, order, side_effects, settings.max() + 1), origin_db, -own_turns


def _states(boards: Sequence[Board], shape: Shape, name: str) -> tuple[Floats, Floats]:
    """Gains in dB and phases in turns, by point, by element if they were measured, and by usable code."""
    tables = []
    for board in boards:
        part = next(part for part in board.channel.parts if part.field_names[0] == name)
        measured = board.channel_errors.states.get(name) if board.channel_errors else None
        table = np.atleast_2d(*((measured.gain_db, measured.phase_deg) if measured else part.states()))
        tables.append(np.array(table)[..., : part.usable])
    gain_db, phase_deg = np.moveaxis(np.array(np.broadcast_arrays(*tables)), 1, 0)
    # A state keeps its whole turns from one frequency to the next, and from one temperature to the next.
    turns = phase_sense(boards[0].channel.parts[0]) * phase_deg.reshape(*shape, *phase_deg.shape[1:]) / 360
    for axis in (2, 1, 0):
        turns = np.unwrap(turns, period=1, axis=axis)
    return gain_db, turns.reshape(phase_deg.shape)


def _even_law(step: float, count: int) -> Law:
    return Law(round(_SCALE_OF_ONE / step), count - 1, count - 1)


def _table_law(settings: Floats, codes: Ints, side_effects: Floats, span: float) -> Law:
    """From the states in order of effect, in stored units from the origin. The settings are under `span`."""
    count = settings.shape[-1]
    borders = np.full(settings.shape, float(_HIGHEST_ENTRY))
    borders[..., :-1] = (settings[..., 1:] + settings[..., :-1]) / 2
    columns = [borders]
    if (codes != np.arange(count)).any() or np.rint(side_effects).any():
        columns += [codes.astype(float), side_effects + SIDE_EFFECT_ZERO]
    table = np.rint(np.stack(columns, axis=2)).clip(0, _HIGHEST_ENTRY).astype(np.int64)
    if (table == table[:1]).all():
        table = table[:1]
    if (table == table[:, :1]).all():
        table = table[:, :1]
    # A step's index is the first state whose border, in any row, may be above a setting within that step.
    steps = min(math.ceil(_STEPS_PER_STATE * count), math.ceil(span))
    scale = round(_SCALE_OF_ONE * steps / span)
    lowest_settings = np.arange(steps) * _SCALE_OF_ONE // scale
    index = np.searchsorted(table[:, :, BORDERS].max(axis=(0, 1)), lowest_settings, "right")
    return Law(scale, count - 1, steps - 1, index.clip(max=count - 1), table)
