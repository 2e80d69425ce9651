"""The codes with the most gain in one direction, exactly.

The fields that the whole array can give there are the Minkowski sum of each element's own. The strongest is
a vertex of that sum's convex hull. As a common phase sweeps round the circle, each element's best state
changes only at the normals of its own hull's edges, so sorting all those normals lists every vertex.
"""

from collections.abc import Sequence

import numpy as np

from hwbeam.base.numeric import Complexes, Ints, phasor
from hwbeam.beams.quantization.rounding import Problem

_MAX_LISTED_BITS = 16  # of a channel; with more, only its strongest states are listed
# Directions whose extreme states outline the hull, so that the states inside are dropped at once.
_OUTLINE = 64


def strongest_codes(problem: Problem) -> Ints:
    board = problem.board
    steer = problem.beam.steer
    turns = board.array.steering_vectors(steer.u, steer.v) * problem.factors
    live = np.flatnonzero(turns).tolist()
    if not live:
        return problem.rounded
    hulls = _hull_codes(problem, live)
    polygons = [
        board.channel.gains(hull, element) * turns[element] for element, hull in zip(live, hulls, strict=True)
    ]
    best = problem.rounded.copy()
    best[live] = [hull[vertex] for hull, vertex in zip(hulls, strongest_vertices(polygons), strict=True)]
    return best


def strongest_vertices(polygons: Sequence[Complexes], direct: complex = 0j) -> Ints:
    """A vertex of each convex, anticlockwise polygon, so that |direct + their sum| is the greatest."""
    # Start each polygon at the edge whose direction has the least angle; the vertex before it is best there.
    edges = [np.roll(vertices, -1) - vertices for vertices in polygons]
    firsts = np.array([np.angle(steps).argmin() for steps in edges])
    sizes = np.array([len(vertices) for vertices in polygons])
    total = direct + sum(vertices[first] for vertices, first in zip(polygons, firsts, strict=True))
    steps = np.concatenate(edges)
    order = np.argsort(np.angle(steps), kind="stable")
    taken = order[: np.abs(total + np.cumsum(steps[order])).argmax() + 1]
    owners = np.repeat(np.arange(len(polygons)), sizes)
    return np.asarray((firsts + np.bincount(owners[taken], minlength=len(polygons))) % sizes)


def _hull_codes(problem: Problem, live: list[int]) -> list[Ints]:
    """For each live element, the codes on the convex hull of its gains."""
    board = problem.board

    def on_hull(codes: Ints, element: int) -> Ints:
        return np.asarray(codes[convex_hull(board.channel.gains(codes, element))])

    if problem.delays is not None:  # each element has delays of its own to choose from
        return [on_hull(problem.channel.codes_of(element), element) for element in live]
    codes = _strong_codes(problem)
    if board.channel_errors and board.channel_errors.states:
        return [on_hull(codes, element) for element in live]
    return [on_hull(codes, 0)] * len(live)


def _strong_codes(problem: Problem) -> Ints:
    """Every code; or of a very fine channel, those nearest to a circle of full gain, and their neighbours."""
    channel = problem.board.channel
    if sum(field.bits for field in channel.fields) <= _MAX_LISTED_BITS:
        return channel.all_codes()
    count = 2 ** min(max(field.bits for field in channel.fields) + 3, _MAX_LISTED_BITS)
    circle = phasor(2 * np.pi * np.arange(count) / count)
    elements = len(problem.factors) if problem.board.calibration else 1
    nearest = channel.nearest(np.repeat(circle[:, None], elements, axis=1))
    return np.asarray(np.unique(nearest.reshape(-1, len(channel.fields)), axis=0))


def convex_hull(points: Complexes) -> Ints:
    """Indexes of the convex hull's vertices, anticlockwise: Andrew's monotone chain."""
    extremes = (points * phasor(-2 * np.pi * np.arange(_OUTLINE)[:, None] / _OUTLINE)).real.argmax(axis=1)
    outline = points[extremes]
    sides = np.roll(outline, -1) - outline
    inside = (((points - outline[:, None]) * sides.conj()[:, None]).imag[sides != 0] > 1e-12).all(axis=0)
    inside[extremes] = False
    kept = np.flatnonzero(~inside)
    # Sorted by the real, and then by the imaginary part.
    kept = kept[np.unique(points[kept].round(12), return_index=True)[1]]
    values = points.tolist()
    chains = []
    for ordered in (kept.tolist(), kept[::-1].tolist()):
        chain: list[int] = []
        for index in ordered:
            while len(chain) > 1 and _turn(values[chain[-2]], values[chain[-1]], values[index]) <= 1e-14:
                chain.pop()
            chain.append(index)
        chains += chain[:-1]
    return np.array(chains or kept[:1])


def _turn(first: complex, second: complex, third: complex) -> float:
    """Positive where the path through the three points turns anticlockwise."""
    return ((second - first).conjugate() * (third - second)).imag
