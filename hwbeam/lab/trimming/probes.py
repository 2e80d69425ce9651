"""The codes that trimming tries: a small working set of states per element, and readings that mix them.

A state's error can be learned only by setting it, so the budget of readings decides how many states are used.
"""

import itertools

import numpy as np

from hwbeam.base.numeric import Floats, Ints
from hwbeam.hardware.board import Board

_STEP_SIZE = 0.03  # of an element's gain: about what its errors are. Finer hardware takes several steps
_WEAKEST_GAIN = 0.3  # a weaker element takes steps as large as one of this gain
_UNKNOWNS_PER_READING = 0.6  # leaves enough spare readings to resolve the phases from power
_MAX_RADIUS = 4
_FEWEST_CHANGES = 1.5  # elements, on average, in the readings that stay closest to their base
_FLIP_CHANCE = 0.4  # under a half, so that the sum is low and yet clear of the floor


def working_radius(board: Board, equations: int) -> int:
    """How many steps the working set reaches to each side, in each field."""
    per_element = _UNKNOWNS_PER_READING * equations / np.count_nonzero(board.element_gains)
    for radius in range(_MAX_RADIUS, 1, -1):
        is_iq = board.channel.parts[0].is_digital  # each of its pairs of words has an error of its own
        states = (2 * radius + 1) ** 2 if is_iq else 1 + 2 * radius * len(board.channel.fields)
        if 2 * states <= per_element:
            return radius
    return 1


def neighbours(board: Board, codes: Ints, radius: int, is_coarse: bool = True) -> Ints:
    """Setting by element by field: the codes within `radius` steps in every field."""
    fields = len(board.channel.fields)
    steps = np.array(list(itertools.product(range(-radius, radius + 1), repeat=fields)))[:, None]
    steps = steps * (_strides(board, codes) if is_coarse else 1) * (board.element_gains != 0)[:, None]
    return board.channel.shifted(np.broadcast_to(codes, steps.shape), steps)


def _strides(board: Board, codes: Ints) -> Ints:
    channel = board.channel
    gains = board.channel.gains(codes)
    strides = []
    for direction in np.eye(len(channel.fields), dtype=int):
        moved = [
            channel.gains(channel.shifted(codes, np.broadcast_to(side * direction, codes.shape)))
            for side in (-1, 1)
        ]
        size = np.abs(moved - gains).max(axis=0) / np.abs(gains).clip(_WEAKEST_GAIN)
        strides.append(np.rint(_STEP_SIZE / np.where(size > 0, size, np.inf)).clip(1))
    return np.transpose(strides).astype(int)


def mixtures(bases: Ints, working_set: Ints, count: int, rng: np.random.Generator) -> tuple[Ints, Floats]:
    """Codes that are one of `bases` with a few or many elements changed, and how many those are."""
    elements = working_set.shape[1]
    draws = rng.random((count, elements))
    # The share of changed elements runs from a few to all, and is most often large.
    share = (_FEWEST_CHANGES / elements) ** (rng.random((count, 1)) ** 2)
    is_changed = draws < share
    others = working_set[rng.integers(len(working_set), size=(count, elements)), np.arange(elements)]
    codes = np.where(is_changed[..., None], others, bases[rng.integers(len(bases), size=count)])
    return codes, is_changed.sum(axis=1).clip(1)


def with_flips(board: Board, codes: Ints, centre: Ints, rng: np.random.Generator) -> Ints:
    """Some elements in antiphase. That gives low, sensitive readings where the beam itself has no null."""
    flipped = board.channel.nearest(-board.channel.gains(centre))
    is_flipped = (rng.random(codes.shape[:2]) < _FLIP_CHANCE) & (board.element_gains != 0)
    return np.where(is_flipped[..., None], flipped, codes)
