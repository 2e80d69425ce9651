"""Choosing a state for each channel, given `fields`: what each adds to the field, by channel and state."""

import numpy as np

from hwbeam.base.numeric import Complexes, Floats, Ints, power
from hwbeam.beams.quantization.max_gain import convex_hull, strongest_vertices

_MOST_PAIRED = 4096  # changes of one channel, among which pairs are looked for
_PARTNERS = 4  # the nearest of each, since some are changes of the same channel
_PAIR_STEPS = 3


def strongest(fields: Complexes, direct: complex) -> Ints:
    """Exactly the states with the greatest |direct + sum|."""
    hulls = [convex_hull(row / (np.abs(row).max() or 1)) for row in fields]
    polygons = [row[hull] for row, hull in zip(fields, hulls, strict=True)]
    vertices = strongest_vertices(polygons, direct)
    return np.array([hull[vertex] for hull, vertex in zip(hulls, vertices, strict=True)])


def weakest(fields: Complexes, direct: complex, start: Ints, costs: Floats, rng: np.random.Generator) -> Ints:
    """States with a small |direct + sum|^2 + the sum of their `costs`, by a descent from `start`.

    No fast method finds the very least. Changes of two channels at once come close, as they are so many.
    """
    chosen = _descend(fields, direct, start, costs)
    for _ in range(_PAIR_STEPS):
        paired = _change_pair(fields, direct, chosen, costs, rng)
        if paired is None:
            break
        chosen = _descend(fields, direct, paired, costs)
    return chosen


def of_chosen(values: Complexes | Floats, chosen: Ints) -> Complexes:
    """Each channel's value in its chosen state."""
    return np.asarray(values[np.arange(len(values)), chosen])


def _changes(
    fields: Complexes, direct: complex, chosen: Ints, costs: Floats
) -> tuple[complex, Complexes, Floats]:
    """The field, and what each change of one channel adds to it and to the costs."""
    present = of_chosen(fields, chosen)
    return direct + present.sum(), fields - present[:, None], costs - of_chosen(costs, chosen).real[:, None]


def _descend(fields: Complexes, direct: complex, start: Ints, costs: Floats) -> Ints:
    """Makes the best change of one channel, until none helps."""
    chosen = start.copy()
    for _ in range(4 * len(chosen)):  # a bound, in case rounding makes two changes undo each other
        field, changes, added = _changes(fields, direct, chosen, costs)
        scores = power(field + changes) + added
        channel, state = np.unravel_index(scores.argmin(), scores.shape)
        if scores[channel, state] >= scores[channel, chosen[channel]]:
            break
        chosen[channel] = state
    return chosen


def _change_pair(
    fields: Complexes, direct: complex, chosen: Ints, costs: Floats, rng: np.random.Generator
) -> Ints | None:
    """After the best change of two channels. None if no pair helps."""
    from scipy.spatial import KDTree

    field, changes, added = _changes(fields, direct, chosen, costs)
    tried = np.flatnonzero(changes)
    if len(tried) < _PARTNERS:
        return None
    if len(tried) > _MOST_PAIRED:
        tried = rng.choice(tried, _MOST_PAIRED, replace=False)
    channels, states = np.unravel_index(tried, changes.shape)
    steps = changes[channels, states]
    extra = added[channels, states]
    wanted = -field - steps
    tree = KDTree(np.column_stack([steps.real, steps.imag]))
    distances, partners = tree.query(np.column_stack([wanted.real, wanted.imag]), _PARTNERS)
    scores = np.asarray(distances) ** 2 + extra[:, None] + extra[partners]
    scores[channels[partners] == channels[:, None]] = np.inf
    first, rank = np.unravel_index(scores.argmin(), scores.shape)
    if scores[first, rank] >= abs(field) ** 2:
        return None
    pair = [first, np.asarray(partners)[first, rank]]
    paired = chosen.copy()
    paired[channels[pair]] = states[pair]
    return paired
