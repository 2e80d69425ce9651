"""Where the source of a calibration lies. Every element must radiate toward it."""

from dataclasses import dataclass

import numpy as np

from hwbeam.array.directions import Direction
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, warn
from hwbeam.base.numeric import Floats, to_db
from hwbeam.devices.instruments.bench import Angle, Bench
from hwbeam.hardware.board import Board

_POOR_DB = -10.0  # an element this weak toward broadside is reason to look for a better direction
_UNSEEN_DB = -20.0  # its error would be ten times as uncertain as the others'
_SUBARRAY_EDGE_DB = -6.0  # of a subarray's beam: above its sidelobes, and well short of its null
_STEP_DEG = 5.0
_MOST_NAMED = 8
_WIDEST_DEG = 50.0  # real elements still radiate well there
_NARROWEST_DEG = 15.0  # over less, an echo hardly changes against the direct wave
# Shares of the widest angle, and on a plane phi, in the order in which the bench takes up its backlash.
# They are uneven, so that no echo looks alike from all of them.
_LINE_SHARES = (-1.0, -0.7, -0.32, 0.36, 0.66, 1.0)
_PLANE_SHARES = ((1.0, 240.0), (1.0, 120.0), (1.0, 0.0), (0.55, 300.0), (0.55, 180.0), (0.55, 60.0))
_FEWEST_OTHERS = 3
MOST_AIMS = 1 + len(_LINE_SHARES)

Aim = tuple[float, float]  # the positioner's theta and phi, in degrees


@dataclass(frozen=True)
class Source:
    direction: Direction
    distance_m: float | None = None
    # If the readings are spread: the positioner's angles for `direction`, and then the others.
    aims_deg: tuple[Aim, ...] = ()


def spread_aims(bench: Bench, board: Board, source: Direction) -> tuple[Aim, ...]:
    """`Source.aims_deg`. A table that is turned by hand is left where it is."""
    positioner = bench.positioner
    widest = min(bench.file.positioner.reach_deg, _WIDEST_DEG)
    if positioner is None or not bench.turns_by_itself or widest < _NARROWEST_DEG:
        return ()
    has_phi = board.array.planar and positioner.has_two_axes
    first = (source.theta_deg, source.phi_deg) if has_phi else (round(source.angle_deg, 6), 0.0)
    shares = _PLANE_SHARES if has_phi else [(share, 0.0) for share in _LINE_SHARES]
    middle_deg = 0.0 if has_phi else _tilt_deg(board)
    widest = min(widest, bench.file.positioner.reach_deg - abs(middle_deg))
    while True:
        aims = [(round(middle_deg + share * widest, 1), phi) for share, phi in shares]
        if widest >= _NARROWEST_DEG and _subarrays_cover(
            board, [Direction.from_angles(*aim) for aim in aims]
        ):
            break
        widest -= _STEP_DEG
        if widest < _NARROWEST_DEG:
            return ()
    levels_db = _levels_db(board, [Direction.from_angles(*aim) for aim in aims]).min(axis=1)
    others = [aim for aim, level in zip(aims, levels_db, strict=True) if level > _UNSEEN_DB and aim != first]
    return (first, *others) if len(others) >= _FEWEST_OTHERS else ()


def _tilt_deg(board: Board) -> float:
    """Where the subarrays point, in the x-z plane."""
    from hwbeam.array.grating import subarray_direction  # the main job has no need of it

    return Direction(subarray_direction(board.array).u).angle_deg


def _subarrays_cover(board: Board, directions: list[Direction]) -> bool:
    """Near a subarray's null, and beyond it, its pattern depends on errors that no code can correct."""
    array = board.array
    if array.subarrays is None:
        return True
    u, v = np.transpose([(one.u, one.v) for one in directions])
    each = array.radiators.steering_vectors(u, v)
    losses_db = to_db(array.channel_sums(each)) - to_db(array.channel_sums(np.abs(each).astype(complex)))
    return bool(losses_db[:, board.element_gains != 0].min() > _SUBARRAY_EDGE_DB)


def choose_source(bench: Bench, board: Board, given: Angle | None) -> Direction:
    """As given or as the bench file says; or else broadside, unless that is poor for some element."""
    source = bench.source(board.array, given)
    positioner = bench.positioner
    is_free = given is None and not bench.file.source_deg
    is_poor = _levels_db(board, [source]).min() < _POOR_DB or not _subarrays_cover(board, [source])
    if is_free and positioner is not None and is_poor:
        reach_deg = bench.file.positioner.reach_deg
        has_phi = board.array.planar and positioner.has_two_axes
        thetas = np.arange(0, reach_deg + 1e-9, _STEP_DEG).tolist()
        phis = np.arange(0, 360, 3 * _STEP_DEG if has_phi else 180).tolist()
        choices = [Direction.from_angles(theta, phi) for theta in thetas for phi in phis]
        best = choices[int(_levels_db(board, choices).min(axis=1).round(1).argmax())]
        if best != source and not unseen_elements(board, best):
            warn(
                f"some elements radiate little toward broadside, "
                f"so the source is put at {best.text(board.array)} deg"
            )
            return best
    check_source(board, source)
    return source


def check_source(board: Board, source: Direction) -> None:
    if elements := unseen_elements(board, source):
        named = ", ".join(map(str, elements[:_MOST_NAMED]))
        if len(elements) > _MOST_NAMED:
            named += " and more"
        noun = "element" if len(elements) == 1 else "elements"
        where = "out of sight of" if board.array.subarrays is None else "in a null of the subarray of"
        raise InputError(
            f"the source at {source.text(board.array)} deg is {where} "
            f"{noun} {named}; choose another {argument('source_deg')}, "
            f"or leave them out with {argument('dead_elements')}"
        )
    if not _subarrays_cover(board, [source]):
        warn(
            f"the source at {source.text(board.array)} deg lies outside the beam of some subarrays, where "
            f"errors inside them pass for their channels'; choose another {argument('source_deg')}"
        )


def unseen_elements(board: Board, source: Direction) -> list[int]:
    return list(np.flatnonzero(board.element_gains)[_levels_db(board, [source])[0] < _UNSEEN_DB].tolist())


def _levels_db(board: Board, directions: list[Direction]) -> Floats:
    """By direction and live element, relative to a typical element where the array is strongest."""
    vectors = board.array.steering_vectors([one.u for one in directions], [one.v for one in directions])
    if board.array.subarrays is not None:  # a small subarray is weak in every direction
        sizes = np.bincount(board.array.subarrays.channel_of, board.array.subarrays.taper)
        vectors = vectors * sizes.mean() / sizes
    return to_db(vectors[:, board.element_gains != 0] * len(board.array) / board.array.full_gain_level)
