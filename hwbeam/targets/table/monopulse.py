"""A table's monopulse pairs, and the look-up table from which firmware finds a source's direction."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import takewhile
from typing import Any

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.array.geometry import Array
from hwbeam.base.errors import warn
from hwbeam.base.numeric import Complexes, Floats, Ints
from hwbeam.base.operating import OperatingPoint
from hwbeam.base.templates import render
from hwbeam.beams.synthesis.beam import DIFFERENCE_ROLES, Beam, has_pairs
from hwbeam.beams.synthesis.discriminator import Curve, SumCut, ratios, split_axes
from hwbeam.hardware.board import Board
from hwbeam.targets.table.image import Table

RATIO_ONE = 4096  # a ratio of 1 in the look-up table; 16 bits then hold +-8, and a beam's edge is near 1
MONOPULSE_FILES = ("hwb_monopulse.c", "hwb_monopulse.h")

# Along each axis, by the number of axes. Straight lines between them err by about 0.2% and 1% of the width.
_POINTS = {1: 17, 2: 9}
_REACH = 0.6  # of the half-power width, to each side: a search may move the peak by a tenth of it
_SHARES = 0.85 ** np.arange(12)  # of the widest range, tried in turn until the curve can be inverted
_MOST_COUPLING = 0.6  # of the two axes; the look-up's eight passes then leave under 2% of its first error
_LOOSEST_PHASE_DEG = 15.0  # from 90: beams of unknown origin that hold this are taken for a pair


@dataclass(frozen=True, eq=False)
class LookUp:
    """The ratios at even steps of angle. Its axes are those of the pair's difference beams."""

    range_mdeg: Ints  # by axis: the first and the last angle
    ratios: Ints  # times RATIO_ONE, by axis, by step along the other axis, and by step along its own


@dataclass(frozen=True, eq=False)
class Pair:
    """A sum beam with its one or two difference beams, which follow it in the table."""

    sum_beam: int
    point: OperatingPoint
    curves: tuple[Curve, ...]

    @cached_property
    def look_up(self) -> LookUp | None:
        """Over the sum beam, or as much of it as the ratios rise over. None if they never do."""
        centres_deg = np.degrees(np.arcsin([[curve.cut.centre] for curve in self.curves]))
        reach_deg = np.array([_widest_range_deg(curve.cut) for curve in self.curves]) - centres_deg
        for share in _SHARES:
            range_mdeg = np.rint(1000 * (centres_deg + share * reach_deg)).astype(int)
            u, v = self._directions(range_mdeg)
            if np.hypot(u, v).max() >= 1:
                continue
            found = [ratios(one.cut.array, one.cut.weights, one.weights, u, v).imag for one in self.curves]
            scaled = np.rint(RATIO_ONE * np.array([found[0], *(one.T for one in found[1:])]))
            if _can_be_inverted(scaled):
                return LookUp(range_mdeg, scaled.astype(int))
        return None

    def _directions(self, range_mdeg: Ints) -> tuple[Floats, Floats]:
        """u and v of the look-up's points, with the first axis along the rows."""
        steps = [np.linspace(low, high, _POINTS[len(self.curves)]) / 1000 for low, high in range_mdeg]
        sines = [np.sin(np.radians(angles_deg)) for angles_deg in steps]
        if len(sines) == 1:
            return self.curves[0].cut.points(sines[0][None])
        u, v = np.meshgrid(*sines)
        return u, v


def _widest_range_deg(cut: SumCut) -> Floats:
    low = min(cut.span[0], cut.centre - _REACH * cut.width)
    high = max(cut.span[1], cut.centre + _REACH * cut.width)
    return np.degrees(np.arcsin(cut.visible(np.array([low, high]))))


def _can_be_inverted(scaled: Floats) -> bool:
    along = np.diff(scaled, axis=2)
    if along.min() <= 0 or np.abs(scaled).max() > np.iinfo(np.int16).max:
        return False
    if len(scaled) == 1:
        return True
    across = np.abs(np.diff(scaled, axis=1)).mean(axis=(1, 2))
    return bool(across.prod() < _MOST_COUPLING * along.mean(axis=(1, 2)).prod())


def pairs_of(
    beams: Sequence[Beam | None],
    weights: Complexes,
    points: Sequence[OperatingPoint],
    array_at: Callable[[OperatingPoint], Array],
) -> list[Pair]:
    """`weights` are what each beam really has, one row a beam."""
    numbers = [number for number, beam in enumerate(beams) if beam and beam.monopulse == "sum"]
    arrays = {point: array_at(point) for point in {points[number] for number in numbers}}
    pairs = []
    for number in numbers:
        array = arrays[points[number]]
        following = filter(None, beams[number + 1 : number + 1 + len(DIFFERENCE_ROLES)])
        differences = takewhile(lambda beam: beam.monopulse in DIFFERENCE_ROLES, following)
        curves = tuple(
            Curve(SumCut(array, weights[number], beam.steer, beam.split_axis), weights[place])
            for place, beam in enumerate(differences, number + 1)
        )
        pairs.append(Pair(number, points[number], curves))
    return pairs


def inferred_pair(array: Array, beams: Sequence[Beam | None]) -> list[Beam]:
    """The first of these beams, marked as a pair if their codes make one. Otherwise none."""
    axes = split_axes(array)
    group = [beam for beam in beams[: 1 + len(axes)] if beam is not None]
    if not axes or [beam.kind for beam in group] != ["pencil", *["difference"] * len(axes)]:
        return []
    total, *differences = group
    place = [total.steer.u, total.steer.v]
    for axis, difference in zip(axes, differences, strict=True):
        curve = Curve(SumCut(array, total.weights, Direction(*place), axis), difference.weights)
        if curve.null is None or curve.phase_error_deg > _LOOSEST_PHASE_DEG:
            return []
        place[axis] = curve.null
    return [replace(total, monopulse="sum")] + [
        replace(difference, steer=Direction(*place), monopulse=DIFFERENCE_ROLES[axis])
        for axis, difference in zip(axes, differences, strict=True)
    ]


def monopulse_sources(board: Board, table: Table, intents: Sequence[Beam | None]) -> dict[str, str]:
    """The discriminator table as a C file and its header, for a project that `build` writes."""
    context = monopulse_context(board, table, intents) if has_pairs(intents) else None
    if context is None:
        return {}
    values = {"table": table, "name": "hwb", "macro": "HWB", "monopulse": context}
    return {name: render(f"c/{name}.j2", **values) for name in MONOPULSE_FILES}


def monopulse_context(board: Board, table: Table, intents: Sequence[Beam | None]) -> dict[str, Any] | None:
    """What templates know of the pairs. None if no pair has a look-up table."""
    pairs = pairs_of(intents, table.gains(board), table.points, lambda point: board.at(point).array)
    if unusable := [pair.sum_beam for pair in pairs if pair.look_up is None]:
        others = f" (and of {len(unusable) - 1} more)" if len(unusable) > 1 else ""
        warn(
            f"the ratios of the monopulse pair at beam {unusable[0]}{others} do not tell one direction from "
            "another, so it is left out of the discriminator table"
        )
    listed = [
        {
            "sum_beam": pair.sum_beam,
            "range_mdeg": pair.look_up.range_mdeg.tolist(),
            "ratios": pair.look_up.ratios.tolist(),
        }
        for pair in pairs
        if pair.look_up is not None
    ]
    if not listed:
        return None
    axes = [DIFFERENCE_ROLES[curve.cut.axis] for curve in pairs[0].curves]
    return {"axes": axes, "points": _POINTS[len(axes)], "ratio_one": RATIO_ONE, "pairs": listed}
