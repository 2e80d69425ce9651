"""Which codes are set for each reading of a calibration. Seeded, so that a resumed run asks for the same."""

import math

import numpy as np

from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError
from hwbeam.base.numeric import Complexes, Ints, from_db, phasor
from hwbeam.hardware.board import Board

# Gains vary this much, so that no one attenuator state's own error passes for the channel's.
_GAIN_SPREAD_DB = 5.5
_NEAR_IN_GAIN = 0.1  # of the attenuator's states
_WEAKEST_SHARE_DB = -20.0  # weaker states are set as often as this one, so that the gain law's end shows


def count_phases(board: Board) -> int:
    """How many clearly different phases a channel has, up to 16."""
    turned = board.channel.gains(
        board.channel.nearest(np.outer(phasor(np.arange(16) * np.pi / 8), np.ones(len(board.array))))
    )
    return len(np.unique(np.round(turned[:, 0] / np.abs(turned[:, 0]), 1)))


def check_can_turn(board: Board, steps: int) -> None:
    """Without a phase, readings need three phases to tell an error from its negative; with it, two."""
    phases = count_phases(board)
    if phases >= steps:
        return
    need = f"this needs channels with at least {steps} phases, and those of {board.name} have"
    if phases < 2:
        raise InputError(f"{need} fewer")
    raise InputError(
        f"{need} two, with which power cannot tell a phase error from its negative. With a network analyser, "
        f"`hwbeam calibrate` and {argument('method', 'hadamard')} find each channel's error, and dead "
        "channels; from power alone, `hwbeam optimize` finds the best codes"
    )


def codes_for(board: Board, wanted: Complexes) -> Ints:
    """Dead elements are kept as quiet as they go, in case they are only faulty."""
    return board.channel.nearest(wanted * (board.element_gains != 0))


def _levels(board: Board, rng: np.random.Generator, count: int) -> Complexes:
    spread = rng.permuted(np.tile(np.linspace(0, -_GAIN_SPREAD_DB, count), (len(board.array), 1)), axis=1)
    return np.asarray(from_db(spread.T), complex)


def scattered(board: Board, rng: np.random.Generator, count: int) -> Ints:
    """Every element goes all round the circle, each in an order of its own."""
    turns = rng.permuted(np.tile(np.arange(count) / count, (len(board.array), 1)), axis=1).T
    return codes_for(board, _levels(board, rng, count) * phasor(2 * np.pi * turns))


def rotations(board: Board, base: Ints, steps: int) -> Ints:
    """Each live element in turn goes round the circle, while the others stay at `base`."""
    gains = board.channel.gains(base)
    live = np.flatnonzero(board.element_gains)
    levels = from_db(np.resize([0, -0.5, -1, -1.5, -2], steps))[:, None]
    turned = board.channel.nearest(
        levels * phasor(np.angle(gains) + 2 * np.pi * np.arange(steps)[:, None] / steps)
    )
    patterns = np.tile(base, (len(live), steps, 1, 1))
    for row, element in enumerate(live):
        patterns[row, :, element] = turned[:, element]
    return patterns.reshape(-1, *base.shape)


def hadamard_order(elements: int) -> int:
    """One more than the elements at least: the column of ones is left to what leaks past the array."""
    return int(2 ** math.ceil(math.log2(elements + 1)))


def hadamard(board: Board, rng: np.random.Generator, rounds: int) -> Ints:
    """Each round gives an element another pair of opposite states, so that their errors average out."""
    count = len(board.array)
    order = hadamard_order(len(board.array))
    signs = 1 - 2 * (np.bitwise_count(np.arange(order)[:, None] & np.arange(1, count + 1)) & 1).astype(int)
    states = _levels(board, rng, rounds) * phasor(rng.uniform(0, 2 * np.pi, (rounds, count)))
    return codes_for(board, (states[:, None] * signs).reshape(-1, count))


def every_state(board: Board, rng: np.random.Generator, count: int) -> Ints:
    """All states equally often."""
    return _states(board, rng, [np.arange(count) * part.listed // count for part in board.channel.parts])


def useful_states(board: Board, rng: np.random.Generator, count: int) -> Ints:
    """An attenuator's states in proportion to their amplitude, as their errors add to a pattern."""
    columns = []
    for part in board.channel.parts:
        gain_db = part.states()[0][: part.listed] * (part.kind == "attenuator")
        shares = np.cumsum(from_db(gain_db.clip(_WEAKEST_SHARE_DB)))
        columns.append(np.searchsorted(shares, (np.arange(count) + 0.5) / count * shares[-1]))
    return _states(board, rng, columns)


def _states(board: Board, rng: np.random.Generator, rising_codes: list[Ints]) -> Ints:
    """Each element takes each part's codes in an order of its own.

    In one reading the elements have like gains, or the weak ones would not show.
    """
    columns = []
    count = len(rising_codes[0])
    for part, some in zip(board.channel.parts, rising_codes, strict=True):
        disorder = count * (_NEAR_IN_GAIN if part.kind == "attenuator" else 100)
        order = (np.arange(count)[:, None] + disorder * rng.random((count, len(board.array)))).argsort(axis=0)
        columns.append(some[order.argsort(axis=0)])
    codes = np.stack(columns, axis=-1)[rng.permutation(count)]
    dead = board.element_gains == 0
    codes[:, dead] = codes_for(board, np.ones(len(board.array), complex))[dead]
    return codes
