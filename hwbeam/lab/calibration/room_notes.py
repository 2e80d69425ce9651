"""What a calibration says of its room: warnings, and plain data. None of it is stored with the unit."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from hwbeam.base.arguments import argument
from hwbeam.base.errors import warn
from hwbeam.devices.instruments.bench import Bench
from hwbeam.hardware.board import Board
from hwbeam.hardware.calibration import Calibration
from hwbeam.hardware.channel_errors import ChannelErrors
from hwbeam.lab.calibration.channel_run import fewest_to_spread
from hwbeam.lab.fitting.room_fit import RoomFindings
from hwbeam.lab.measuring.abilities import can_diagnose
from hwbeam.lab.measuring.source import MOST_AIMS, Aim, Source

Found = Sequence[tuple[ChannelErrors, RoomFindings]]  # for each operating point

_LOUD_DB = -26.0  # unexplained: it raises the sidelobes of a -30 dB beam by a decibel or more
_NOTABLE_OFFSET_DEG = 0.5  # about how well a careful user aligns a source
_WRONG_DISTANCE = 0.1  # relative: more than a tape's error in finding the antennas' phase centres


def warn_of_room(board: Board, source: Source, found: Found, bench: Bench) -> None:
    """Each thing is said once, however many frequencies show it."""
    rooms = [room for _, room in found]
    if not source.aims_deg:
        warn_of_one_direction(board, source, bench)
    if any(room.is_unexplained for room in rooms):
        diagnose = " with `hwbeam diagnose`" if can_diagnose(board) else ""
        warn(
            "no room explains the readings at the other source angles, so only those at "
            f"{source.direction.text(board.array)} deg were used, and any echo passes for channel errors; "
            "check that the positioner reaches every angle, "
            f"and its sense and the elements' places{diagnose}"
        )
    if estimated := [room for room in rooms if room.distance_uncertainty is not None]:
        _warn_of_distance(source, min(estimated, key=lambda room: room.distance_uncertainty or 0))
    elif any(room.is_far_instead for room in rooms):
        assumed = f"{source.distance_m:g} m" if source.distance_m else "the array's focus"
        warn(
            f"the readings show a far source, not one at {assumed}, and that was used; "
            f"check {argument('source_distance_m')}"
        )
    if (offset_deg := max(room.source_offset_deg or 0 for room in rooms)) > _NOTABLE_OFFSET_DEG:
        warn(
            f"the source seems to be {offset_deg:.1f} deg from where the bench says. The calibration trusts "
            "the bench, so every beam may be off by that much; align the source with the positioner's zero, "
            "and state any backlash as backlash_deg in the bench file"
        )
    unexplained_db = max((room.unexplained_db for room in rooms if room.unexplained_db), default=None)
    if unexplained_db is not None and unexplained_db > _LOUD_DB:
        warn(
            f"scatter of {unexplained_db:.0f} dB is left unexplained, and widens the uncertainties; "
            f"use absorber, describe the elements' patterns, or raise {argument('readings')}"
        )


def warn_of_refusals(planned: Sequence[Aim], visited: Sequence[Aim], bench: Bench) -> None:
    if not (refused := [aim for aim in planned if aim not in visited and aim in bench.refusals]):
        return
    outcome = "so other angles were used, from which an echo may still pass for channel errors"
    if len(set(visited)) == 1:
        outcome = "and from one source angle an echo cannot be told from channel errors"
    warn(
        f"the positioner refused {len(refused)} of the {len(planned)} source angles "
        f"({bench.refusals[refused[0]]}), {outcome}; reach_deg in the bench file states how far it turns"
    )


def warn_of_one_direction(board: Board, source: Source, bench: Bench | None) -> None:
    """With no `bench`, the readings were taken elsewhere."""
    remedy = "`hwbeam calibrate` with a positioner tells them apart"
    if bench is not None and bench.positioner is not None:
        fewest = fewest_to_spread(board, MOST_AIMS)
        remedy = (
            f"a motorised positioner tells them apart, in a new run with at least {fewest} "
            "readings an element and a method other than rev"
        )
    echo = "an echo"
    damping = "absorber or a network analyser's time gate"
    if bench is not None and bench.is_gated:
        echo = "an echo within the time gate"
        damping = "absorber"
    near = "" if source.distance_m else f". If the source is near, give {argument('source_distance_m')}"
    warn(
        f"from one source angle, {echo} cannot be told from channel errors; {remedy}, "
        f"and {damping} weakens the echo{near}"
    )


def _warn_of_distance(source: Source, room: RoomFindings) -> None:
    distance = f"{room.source_distance_wl:.3g} wavelengths"
    if room.source_distance_m is not None:
        distance = f"{room.source_distance_m:.3g} m"
    shown = f"the readings show a near source, at {distance} +- {100 * (room.distance_uncertainty or 0):.1f}%"
    option = argument("source_distance_m")
    if source.distance_m is None:
        warn(
            f"{shown}. The calibration is corrected to the far field, but a bowed array looks the same; "
            f"measure the distance, and give it as {option} here and when you verify"
        )
    elif abs((room.source_distance_m or 0) / source.distance_m - 1) > _WRONG_DISTANCE:
        warn(f"{shown}, not at {source.distance_m:g} m, and that was used; check {option}")


def room_document(source: Source, found: Found, calibration: Calibration) -> dict[str, Any]:
    """The room at the calibration's main point, with its `other_points`."""
    ordered = sorted(found, key=lambda pair: not pair[0].is_for(calibration.point))
    main, *others = [_at_point(*pair) for pair in ordered]
    return {"source_angles_deg": [list(aim) for aim in source.aims_deg]} | main | {"other_points": others}


def _at_point(errors: ChannelErrors, room: RoomFindings) -> dict[str, Any]:
    distance_m = room.source_distance_m
    uncertainty_m = None
    if distance_m is not None and room.distance_uncertainty is not None:
        uncertainty_m = distance_m * room.distance_uncertainty
    return {
        "frequency_hz": errors.frequency_hz,
        "mode": errors.mode,
        "directions": room.directions,
        "source_distance_m": _rounded(distance_m, 4),
        "distance_is_estimated": room.distance_uncertainty is not None,
        "distance_uncertainty_m": _rounded(uncertainty_m, 4),
        "echoes": [{key: round(one, 2) for key, one in asdict(echo).items()} for echo in room.echoes],
        "unexplained_db": _rounded(room.unexplained_db, 1),
        "source_offset_deg": _rounded(room.source_offset_deg, 2),
        "coupling_db": _rounded(room.coupling_db, 1),
    }


def _rounded(value: float | None, digits: int) -> float | None:
    return None if value is None else round(value, digits)
