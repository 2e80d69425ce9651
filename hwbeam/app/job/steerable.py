"""A request for steering data: its range of directions, its one listed beam, and what it cannot hold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self

import numpy as np

from hwbeam.app.job.request import RequestKeys
from hwbeam.app.job.setup import Setup
from hwbeam.app.options.keywords import Keywords
from hwbeam.array.directions import BROADSIDE, Direction, as_directions, parse_sector
from hwbeam.array.geometry import Array
from hwbeam.base.arguments import argument
from hwbeam.base.errors import InputError, UrgentWarning, warn
from hwbeam.base.text import frequency_text
from hwbeam.base.tomlfile import dump_toml
from hwbeam.beams.quantization.quantizer import Quantized, QuantizerSpec
from hwbeam.beams.quantization.rounding import has_one_phase_bit
from hwbeam.beams.synthesis.beam import Beam
from hwbeam.beams.synthesis.designer import IdealBeams, design_at_points, resolved_spec
from hwbeam.beams.synthesis.spec import BeamSpec, listed_places
from hwbeam.hardware.board import Board
from hwbeam.lab.verification.specification import Specification
from hwbeam.lab.verification.steering_range import SteeringRange, check_specification
from hwbeam.targets.steering.build import build_steering, check_board
from hwbeam.targets.steering.data import Steering
from hwbeam.targets.steering.taper import Taper, refusal, taper_of
from hwbeam.targets.table.design_format import with_version
from hwbeam.targets.table.image import Origin, Table
from hwbeam.targets.table.intent import inferred_beam
from hwbeam.targets.table.pointing import mirror_beam_notice, warn_if_mispointed
from hwbeam.targets.table.quantize import design_document

_MOST_OFFSET_LOBES = 0.25  # where a uniform beam is 1 dB down
_ANGLE_DIGITS = 3  # the data holds thousandths of a degree
_MIRROR_PROBE_DEG = 30.0  # far enough from broadside for a beam and its mirror image to be apart
_SHORT_OF_HORIZON_DEG = 89.0  # at the horizon itself, even half-wave spacing has a grating lobe


@dataclass(frozen=True, eq=False)
class SteerablePlan:
    """All of a steerable table that is the same for every unit."""

    setup: Setup
    taper: Taper
    theta_deg: tuple[float, float] | None  # None is every direction
    design: IdealBeams  # of the one listed beam, which the board applies after a reset

    @classmethod
    def of(cls, setup: Setup, request: RequestKeys, beams: Sequence[BeamSpec], keywords: Keywords) -> Self:
        _check_quantizer(request.quantizer, keywords)
        board = setup.require_board()
        check_board(board)
        specification = Specification.of(request)
        check_specification(specification)
        if len(beams) != 1:
            raise refusal(f"the beams of {len(beams)} methods", f"give one {argument('method')}")
        spec = beams[0]
        array = setup.array
        taper = taper_of(array, spec)
        theta_deg, boot = _range_and_boot(array, spec, specification)
        if array.subarrays is not None:
            theta_deg, boot = _within_subarrays(setup, spec, theta_deg, boot)
        aimed = spec if boot is None else spec.model_copy(update={"steer_deg": boot.text(array)})
        design = design_at_points(array, setup.frequency_hz, [aimed], [board.point])
        if spec.weights is not None and design.beams[0].kind != "shaped":
            _check_unsteered(array, taper)
        return cls(setup, taper, theta_deg, replace(design, specs=(resolved_spec(array, spec),)))

    def table(self, board: Board) -> Table:
        """The data holds every temperature of the board's calibration. The listed beam is for its own."""
        grid = self.setup.grid
        unit = replace(board, temperature_c=None)
        steering = build_steering(unit, self.taper, grid.frequencies_hz, grid.modes, self.theta_deg)
        beam = self.design.beams[0]
        point = replace(board.point, temperature_c=board.temperature_c)
        codes = steering.codes([beam.aim], point)
        gains = board.gains(codes[0])
        warn_if_mispointed([(board.array, board, beam, gains)])
        _warn_of_grating_lobe(board, steering, beam)
        _warn_of_lost_beams(board, steering)
        if not mirror_beam_notice(board.array, board, beam.steer, gains):
            _warn_of_mirror_beam(board, steering)
        text = dump_toml(with_version({"steerable": True} | design_document(self.design, None)))
        rounded = Quantized(codes[0], gains, codes[0], gains)
        origin = Origin(text, (beam.name,), "round", (rounded,), (beam,))
        return Table.for_board(board, codes, origin).with_steering(steering)

    def check_covered_by(self, steering: Steering) -> None:
        """Refuse data that lacks some of this request's directions, frequencies or modes."""
        array = self.setup.array
        whole_deg = (0.0 if array.planar else -90.0, 180.0 if array.whole_sphere else 90.0)
        ends = [Direction.from_angles(one, 0, whole_sphere=True) for one in self.theta_deg or whole_deg]
        try:
            for point in self.setup.points:
                steering.codes(ends, point)
        except InputError as error:
            raise InputError(f"the table does not cover the design: {error}") from error


def _check_quantizer(quantizer: QuantizerSpec, keywords: Keywords) -> None:
    reason = "the controller rounds its codes, and cannot search or draw them"
    if quantizer.label not in ("", "round"):
        raise InputError(f"{reason}; give {argument('quantizer', 'round')}, or store an ordinary table")
    keywords.refuse(("seed", "effort", "max_loss_db", "scheduler"), reason)
    if quantizer.bandwidth_hz is not None:
        raise refusal(
            f"codes that hold over {argument('bandwidth_hz')}",
            f"give the band that it is tuned over as {argument('frequency_hz')}, or store an ordinary table",
        )
    if quantizer.name is None and (keys := sorted(quantizer.model_fields_set)):
        raise InputError(f"{reason}; drop {keys[0]} from the design's [quantizer]")


def _check_unsteered(array: Array, taper: Taper) -> None:
    """Given weights with a phase slope of their own would point beside every direction that is asked for."""
    if array.has_depth:
        return
    centre = inferred_beam(array.bare, taper.weights).steer
    if np.hypot(*np.multiply((centre.u, centre.v), array.aperture_wl)) > _MOST_OFFSET_LOBES:
        raise refusal(
            f"a beam from weights that already point to {centre.text(array, 1)} degrees",
            "give those of a beam at broadside",
        )


def _range_and_boot(
    array: Array, spec: BeamSpec, specification: Specification
) -> tuple[tuple[float, float] | None, Direction | None]:
    """Several directions give the range, and one gives the listed beam. None keeps the request's own."""
    directions = _named_directions(array, spec)
    if len(directions) > 1:
        theta_deg = _span(array, directions)
    elif specification.judged_deg is not None:
        ends = [Direction.from_angles(one, 0, True) for one in _visible(array, specification.judged_deg)]
        theta_deg = _span(array, ends)
        if directions:
            return theta_deg, None
    else:
        return None, None if directions else BROADSIDE
    nearest_deg = min(max(0.0, theta_deg[0]), theta_deg[1])
    phi_deg = directions[0].phi_deg if directions and array.planar else 0.0
    return theta_deg, Direction.from_angles(nearest_deg, phi_deg, array.whole_sphere)


def _within_subarrays(
    setup: Setup, spec: BeamSpec, theta_deg: tuple[float, float] | None, boot: Direction | None
) -> tuple[tuple[float, float] | None, Direction | None]:
    """The range and the listed beam, kept to where subarrays hold a beam at the top of the band."""
    from hwbeam.array.grating import subarray_direction  # the main job has no need of these
    from hwbeam.targets.steering import subarrays

    board = setup.require_board()
    array = board.at_frequency(max(setup.grid.frequencies_hz, default=board.frequency_hz)).array
    if boot is None:
        subarrays.refuse_lost_beam(array, _named_directions(array, spec)[0])
    if array.has_depth:
        return theta_deg, boot
    lowest_deg, highest_deg = subarrays.steerable_range(array, theta_deg)
    if boot is None:  # a default range ends on whole degrees, and the listed beam may lie just past them
        listed = _named_directions(array, spec)[0]
        listed_deg = _span(array, [listed])
        return (min(lowest_deg, listed_deg[0]), max(highest_deg, listed_deg[1])), None
    tilt = subarray_direction(array)
    tilt_deg = round(tilt.theta_deg if array.planar else tilt.angle_deg, _ANGLE_DIGITS)
    if tilt_deg:
        phi_deg = round(tilt.phi_deg, _ANGLE_DIGITS) if array.planar else 0.0
        boot = Direction.from_angles(min(max(tilt_deg, lowest_deg), highest_deg), phi_deg)
    return (lowest_deg, highest_deg), boot


def _visible(array: Array, angles_deg: tuple[float, float]) -> list[float]:
    limit_deg = 180 if array.whole_sphere else 90
    return [min(max(one, -limit_deg), limit_deg) for one in angles_deg]


def _named_directions(array: Array, spec: BeamSpec) -> list[Direction]:
    """A range needs no step here, so FROM:TO will do."""
    found = []
    for place in [] if spec.steer_deg is None else listed_places(spec.steer_deg, array):
        sector = parse_sector(place, array, "steer") if isinstance(place, str) else None
        found += sector or as_directions(place, array, "steer")
    return found


def _span(array: Array, directions: Sequence[Direction]) -> tuple[float, float]:
    """A flat array's range is a cone about broadside. One with depth may leave out the cone's middle."""
    if not array.planar:
        angles_deg = [round(one.angle_deg, _ANGLE_DIGITS) for one in directions]
        return min(angles_deg), max(angles_deg)
    angles_deg = [round(one.theta_deg, _ANGLE_DIGITS) for one in directions]
    crosses_broadside = any(
        np.isclose(abs(one.phi_deg - other.phi_deg), 180) for one, other in pairwise(directions)
    )
    return min(angles_deg) if array.has_depth and not crosses_broadside else 0.0, max(angles_deg)


def _warn_of_mirror_beam(board: Board, steering: Steering) -> None:
    """The listed beam is often at broadside, which is its own mirror image."""
    if not has_one_phase_bit(board):
        return
    edge = SteeringRange(board, steering).edge(limit_deg=_MIRROR_PROBE_DEG)
    direction = max(edge, key=lambda one: one.theta_deg)
    gains = board.gains(steering.codes([direction], board.point)[0])
    if notice := mirror_beam_notice(board.array, board, direction, gains):
        warn(notice)


def _warn_of_grating_lobe(board: Board, steering: Steering, beam: Beam) -> None:
    from hwbeam.array.grating import grating_text  # the main job has no need of it

    steered = SteeringRange(board, steering)
    hertz = steered.frequencies_hz(2)[-1]
    array = board.calibrated(None).at_frequency(hertz).array
    for direction in steered.edge(limit_deg=_SHORT_OF_HORIZON_DEG):
        if lobe := grating_text(array, direction, np.abs(beam.weights), beam.design_level_db):
            where = f" at {frequency_text(hertz)}" if hertz else ""
            warn(
                f"steered to {direction.text(array)} degrees{where}, the beam has {lobe}; "
                f"{argument('steer_deg')} FROM:TO narrows the range"
            )
            return


def _warn_of_lost_beams(board: Board, steering: Steering) -> None:
    """A cone is round, and the directions in which subarrays hold a beam seldom are."""
    if board.array.subarrays is None:
        return
    from hwbeam.targets.steering.subarrays import is_lost

    steered = SteeringRange(board, steering)
    array = board.calibrated(None).at_frequency(steered.frequencies_hz(2)[-1]).array
    if lost := next((one for one in steered.edge() if is_lost(array, one)), None):
        warn(
            f"these subarrays cannot steer to some directions of the range, such as {lost.text(array)} "
            "degrees; `hwbeam select` refuses those, but the controller's own routine does not",
            UrgentWarning,
        )
